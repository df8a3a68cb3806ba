"""What `simulate` makes of unusual input, and what it refuses."""

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg
from tests.support.comparisons import assert_same
from tests.support.models import MODEL, MODELS
from tests.support.realizations import lattice

GAUSSIAN = ["turning_bands", "cholesky", "sequential_gaussian"]
TRUNCATED, INDICATOR = {"method": "truncated_gaussian"}, {"method": "sequential_indicator"}
CELLS = lattice(2, (12, 10))
IMAGE = (CELLS.x // 9 + CELLS.y // 7) % 2


def annealing(**settings):
    return {"method": xg.Annealing(**settings)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "turningbands"}, "Did you mean 'turning_bands'"),
        ({"method": xg.Gibbs()}, "Unknown method"),
        ({"realizations": 0}, "realizations must be"),
        ({"seed": -1}, "seed must be"),
        ({"conditional": "no"}, "True or False"),
        ({"dtype": int}, "dtype must be"),
        ({"chunks": {"realization": 0}}, "chunks must be"),
        ({"chunks": {"time": 1}}, "Unknown dim"),
        ({"target": None}, "Say where to simulate"),
        ({"indicator": [0]}, "no use for indicator"),
        (INDICATOR, "like a measurement"),
        ({"conditional": False, "drift": "linear"}, "drift= is for conditioning"),
        ({"conditional": False, "neighbors": 8}, "neighbors= is for conditioning"),
        ({"conditional": False, "error_variance": 0}, "error_variance= is for conditioning"),
        (
            {"conditional": False, "method": GAUSSIAN[2], "neighbors": xg.Neighborhood(radius=5)},
            "nearest nodes",
        ),
        ({"model": MODELS["tilted"]}, "3-D model"),
        ({"model": xg.GeneralizedCovariance(linear=1, cubic=-3.3, quintic=1)}, "valid in 3-D"),
        (annealing() | {"block": True}, "no use for block"),
        (annealing() | {"neighbors": 8}, "no use for neighbors"),
        (annealing() | {"mean": 3}, "Leave out mean"),
        (annealing() | {"indicator": [0]}, "Thresholds are for"),
        (annealing() | {"target": xg.points({"x": [1], "y": [1]})}, "evenly spaced grid"),
        (annealing() | {"model": xg.GeneralizedCovariance(cubic=1)}, "needs a model with a sill"),
        (annealing(max_lag=0.1), "No lag between cells"),
        (annealing(histogram=["a"]), "finite values"),
        (annealing(variogram=xr.Dataset()), "give one"),
        (annealing(variogram=xr.Dataset()) | {"model": None}, "result of .geo.variogram"),
        (annealing(start=IMAGE), "target's coordinates"),
        (annealing(training_image=IMAGE[0]), "must be a grid in"),
        (annealing(training_image=IMAGE[:1, :1]), "too small"),
        (annealing(training_image=IMAGE, variogram_weight=0), "leaves out the variogram"),
    ],
)
def test_refusals_for_values(obs, grid, no_compute, options, message):
    with no_compute(), pytest.raises(xg.GeostatError, match=message):
        obs.isel(point=slice(20)).geo.simulate(**({"target": grid, "model": MODEL} | options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (TRUNCATED | {"block": True}, "no use for block"),
        (INDICATOR | {"drift": "linear"}, "no use for drift"),
        (TRUNCATED | {"mean": [0.5, 0.6]}, "sum to 1"),
        (TRUNCATED | {"mean": [0, 1]}, "no share to 0"),
        (INDICATOR | {"mean": [0, 1]}, "no share to 0"),
        (INDICATOR | {"mean": ["y", "y"]}, "from 0 to 1"),
        (TRUNCATED | {"mean": {"a": 0.5, "b": 0.5}}, "mix text and numbers"),
        (TRUNCATED | {"model": [MODEL, xg.Nugget()]}, "takes one model"),
        (TRUNCATED | {"model": xg.Linear()}, "with a sill"),
        (TRUNCATED | {"model": "power"}, "with a sill"),
        (INDICATOR | {"model": xg.Linear()}, "with a sill"),
        (INDICATOR | {"neighbors": "all"}, "at most 128"),
        (INDICATOR | {"neighbors": xg.Neighborhood(sectors=4)}, "no use for sectors"),
        ({"method": xg.TruncatedGaussian(order=[0, 2])}, "each of the categories"),
        ({"method": xg.TruncatedGaussian(max_lag=9)}, "model= is held"),
        ({"method": xg.TruncatedGaussian(sweeps=9), "conditional": False}, "unconditional"),
        (annealing(histogram=[1]) | {"indicator": "categories"}, "for continuous values"),
    ],
)
def test_refusals_for_categories(obs, grid, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        (obs > 0).astype(int).geo.simulate(**({"target": grid, "model": MODEL} | options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no variable to fit"),
        ({"model": MODEL, "conditional": True}, "Name the variable"),
        ({"model": MODEL} | TRUNCATED, "name the categories"),
        ({"mean": [0.5, 0.5]} | TRUNCATED, "no variable to fit"),
        ({"model": MODEL, "indicator": [1]} | INDICATOR, "Thresholds need samples"),
        ({"model": xg.Linear()} | annealing(), "histogram="),
        (
            {"model": MODEL, "realizations": 3} | annealing(start=IMAGE.expand_dims(realization=2)),
            "too few",
        ),
    ],
)
def test_refusals_without_data(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        CELLS.geo.simulate(**options)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (xg.TurningBands, {"lines": 0}),
        (xg.TurningBands, {"lines": 10**9}),
        (xg.TruncatedGaussian, {"order": "abc"}),
        (xg.TruncatedGaussian, {"sweeps": 0.5}),
        (xg.Annealing, {"misfit": "relativ"}),
        (xg.Annealing, {"cooling": 1}),
        (xg.Annealing, {"temperature": -1}),
        (xg.Annealing, {"tolerance": None}),
        (xg.Annealing, {"pattern_weight": 2}),
        (xg.Annealing, {"classes": 5, "pattern_weight": 0, "training_image": IMAGE}),
        (xg.Annealing, {"directions": [0, 90], "variogram_weight": 0, "training_image": IMAGE}),
        (xg.Annealing, {"start": np.zeros(3)}),
    ],
)
def test_bad_settings(kind, settings):
    with pytest.raises(xg.OptionError, match=next(iter(settings))):
        kind(**settings)


@pytest.mark.parametrize("method", GAUSSIAN)
@pytest.mark.parametrize("name", ["spherical", "gaussian", "linear", "flexible", "nugget"])
def test_the_smallest_inputs(method, name):
    one = xg.points({"x": [3.0], "y": [7.0], "value": [5.0]})
    options = {"model": MODELS[name], "method": method, "realizations": 2, "seed": 1}
    for target in one, CELLS.isel(x=[1], y=[2]), CELLS.isel(x=[1]), CELLS.isel(y=[2]):
        assert (one.geo.simulate(target=target, **options) == 5).sum() == 2
        assert np.isfinite(one.geo.simulate(target=target, conditional=False, **options)).all()


@pytest.mark.parametrize("method", GAUSSIAN)
def test_constant_data(obs, grid, method):
    assert (xr.full_like(obs, 4.5).geo.simulate(target=grid, method=method) == 4.5).all()


@pytest.mark.parametrize("method", GAUSSIAN)
def test_repeated_missing_and_distant_points(obs, method):
    target = xg.points({"x": [5, 5, 6, 1e9, 7], "y": [5, 5, 5, 0, 7]})
    target = target.assign_coords(x=target.x.where(target.x != 7))
    fields = obs.geo.simulate(target=target, model=MODEL, method=method, realizations=50, seed=1)
    assert (fields[:, 0] == fields[:, 1]).all()
    assert fields.notnull().all("realization").values.tolist() == [True] * 4 + [False]
    assert 0.7 < fields[:, 3].std() < 1.5


@pytest.mark.parametrize("method", [*GAUSSIAN, "truncated_gaussian", "sequential_indicator"])
def test_empty_targets(obs, grid, method):
    for target in obs.isel(point=[]), grid.isel(x=[]):
        fields = (obs > 0).geo.simulate(target=target, model=MODEL, method=method)
        assert fields.compute().size == 0


def test_text_needs_a_method_for_categories():
    with pytest.raises(xg.DataError, match="truncated_gaussian"):
        xg.points({"x": [0, 1], "y": [0, 1], "soil": ["a", "b"]}).geo.simulate("soil", target=CELLS)


def test_data_without_a_variable_gives_only_places(grid):
    plain = grid.geo.simulate(model=MODEL, seed=1)
    assert (plain.name, plain.rio.crs, plain.simulation) == ("field", grid.rio.crs, "turning_bands")
    first = plain[0].drop_vars("realization").compute()
    several = grid.assign(a=first, b=first > 0)
    assert_same(several.geo.simulate(model=MODEL, conditional=False, seed=1), plain)
    assert_same(several[["b"]].geo.simulate(model=MODEL, mask="b", seed=1), plain.where(several.b))
    with pytest.raises(xg.DataError, match="Name the variable"):
        several.geo.simulate(model=MODEL)


def test_an_unconditional_template_is_not_read(grid, no_compute):
    template = (grid.x * grid.y).chunk(16).rename("head").assign_attrs(units="m")
    with no_compute():
        fields = template.geo.simulate(model=MODEL, conditional=False)
    assert (fields.name, fields.units, fields.chunks[1:]) == ("head", "m", template.chunks)


def test_the_first_realizations_are_drawn():
    panels = CELLS.geo.simulate(model=MODEL, realizations=40).geo.plot()
    assert [panel.get_title() for panel in panels] == [f"realization {n}" for n in range(6)]
