"""Cross-variograms, coregionalization and cokriging, against R gstat and plain NumPy."""

import pickle

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests import oracles
from tests.support.cokriging import MEANS, MODEL, NAMES, draw, rows_of
from tests.support.comparisons import assert_same, both
from tests.support.paths import REFERENCE
from tests.support.samples import places_of


@pytest.fixture
def data(random):
    """Each variable lacks some places of its own."""
    whole = draw(random, random.uniform(0, 100, (70, 2)))
    return whole.assign({name: whole[name].where(random.random(70) < 0.7) for name in NAMES})


@pytest.fixture
def cells():
    return xg.grid(bounds=(30, 30, 42, 40), resolution=2)


@pytest.fixture
def metals():
    meuse = xg.datasets.meuse()
    return np.log(meuse[["zinc", "lead"]])


@pytest.mark.parametrize(
    "neighbors", ["all", xg.Neighborhood(max_points=200, radius=1e6)], ids=["global", "moving"]
)
def test_cokriging_matches_gstat(metals, neighbors):
    expected = pd.read_csv(REFERENCE / "kriging.csv").query("case == 'cokriging_all'")
    sills = {
        xg.Nugget(): [[0.05, 0.04], [0.04, 0.05]],
        xg.Spherical(range=900): [[0.59, 0.53], [0.53, 0.52]],
    }
    options = {"model": xg.Coregionalization(["zinc", "lead"], sills), "neighbors": neighbors}
    options["target"] = xg.read_points(REFERENCE / "targets.csv")
    together = metals.assign(zinc=metals.zinc.where(metals.point % 3 == 0))
    for data, secondary in (
        (together, None),
        (metals[["zinc"]].isel(point=slice(0, None, 3)), metals.lead),
    ):
        result = data.geo.krige(["zinc", "lead"], secondary=secondary, **options)
        assert_allclose(both(result), expected[["estimate", "variance"]].T, rtol=0, atol=1e-9)


def test_cross_variogram_and_its_fit_match_gstat(metals):
    result = metals.geo.variogram(["zinc", "lead"], max_lag=1500)
    model = result.geo.fit(xg.Nugget() + xg.Spherical(range=900))
    expected, fits = (
        pd.read_csv(REFERENCE / f"cross_{name}.csv", index_col="case")
        for name in ("variogram", "fit")
    )
    for case, place in {"zinc": (0, 0), "lead": (1, 1), "zinc.lead": (0, 1)}.items():
        for name in "distance", "semivariance":
            assert_allclose(result[name][place], expected.loc[case, name], rtol=0, atol=1e-9)
        assert_allclose([sills[place] for sills in model.sills.values()], fits.loc[case], atol=1e-6)


@pytest.mark.parametrize("neighbors", [7, "all"])
@pytest.mark.parametrize("kind", ["ordinary", "simple", "block", "errors"])
def test_against_plain_numpy(data, cells, neighbors, kind):
    corners = [(dx, dy) for dx in (-1, 1) for dy in (-1, 1)]
    ours, theirs = {
        "ordinary": ({}, {}),
        "simple": ({"mean": dict(zip(NAMES, MEANS, strict=True))}, {"means": MEANS}),
        "block": ({"block": 4, "discretization": 2}, {"block": corners}),
        "errors": ({"error_variance": 0.3}, {"error": 0.3}),
    }[kind]
    result = data.geo.krige(NAMES, target=cells, model=MODEL, neighbors=neighbors, chunks=4, **ours)
    count = 99 if neighbors == "all" else neighbors
    expected = [
        oracles.cokrige(MODEL, rows_of(data), own, count, **theirs) for own in places_of(result)
    ]
    assert_allclose(both(result), np.transpose(expected), atol=1e-9)


@pytest.mark.parametrize("neighbors", [7, "all"])
@pytest.mark.parametrize("mode", [True, "target"])
def test_collocated_against_plain_numpy(random, cells, neighbors, mode):
    data = draw(random, random.uniform(0, 100, (70, 2)))
    cells = cells.assign(b=np.sin(cells.x + cells.y) - 3, c=100 + cells.x - cells.y)
    options = {"collocated": mode, "mean": list(MEANS) if mode == "target" else None}
    result = data.geo.krige(
        NAMES, target=cells, model=MODEL, neighbors=neighbors, **options
    ).transpose("x", "y")
    known, count = (
        rows_of(data, NAMES[: 1 if mode == "target" else 3]),
        99 if neighbors == "all" else neighbors,
    )
    expected = [
        oracles.cokrige(
            MODEL, known, place, count, MEANS if mode == "target" else None, [(1, b), (2, c)]
        )
        for place, b, c in zip(
            places_of(result), cells.b.values.ravel(), cells.c.values.ravel(), strict=True
        )
    ]
    assert_allclose(both(result), np.transpose(expected), atol=1e-9)


@pytest.mark.parametrize("neighbors", [12, "all"])
def test_a_raster_on_the_target_is_collocated(random, neighbors):
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=4)
    centres = grid.stack(point=["y", "x"]).reset_index("point")
    truth = draw(random, np.c_[centres.x, centres.y], MODEL._among(["a", "b"]))
    grid = grid.assign(b=(("y", "x"), truth.b.values.reshape(25, 25)))
    data = truth.isel(point=random.choice(625, 50, replace=False))
    options = {"target": grid.chunk(10), "neighbors": neighbors}
    result = data[["a"]].geo.krige(["a", "b"], model=MODEL, **options).compute()
    assert_same(result, data.geo.krige(["a", "b"], model=MODEL, collocated=True, **options))
    alone, fitted = (
        data.geo.krige("a", model=MODEL["a"], **options),
        data[["a"]].geo.krige(["a", "b"], **options),
    )
    misses = [np.std(own.estimate.values.ravel() - truth.a) for own in (result, fitted, alone)]
    assert misses[0] < 0.9 * misses[2]
    assert misses[1] < misses[2]
    assert_array_equal(result.estimate.sel(x=data.x, y=data.y), data.a)
    holed = data.geo.krige(
        ["a", "b"], target=grid.where(grid.x > 4), model=MODEL, collocated=True, diagnostics=True
    )
    assert_array_equal(holed.status[0, :2], [6, 0])


def test_uncorrelated_variables_do_not_help(data, cells):
    model = xg.Coregionalization(
        ["a", "b"], {xg.Spherical(range=(50, 20), azimuth=30): np.diag([2, 3])}
    )
    near = xg.Neighborhood(max_points=8, sectors=4, radius=40, min_points=7)
    result = data.geo.krige(["a", "b"], target=cells, model=model, neighbors=near)
    assert_same(result, data.geo.krige("a", target=cells, model=model["a"], neighbors=near))


def test_order_and_units_change_nothing(data, cells):
    result = data.geo.krige(NAMES, target=cells, model=MODEL)
    assert_same(
        data.isel(point=slice(None, None, -1)).geo.krige(
            ["a", "c", "b"], target=cells, model=MODEL
        ),
        result,
    )
    units = np.outer([1, 1e-9, 1e9], [1, 1e-9, 1e9])
    model = xg.Coregionalization(
        NAMES, {part: sills * units for part, sills in MODEL.sills.items()}
    )
    assert_same(
        data.assign(b=data.b * 1e-9, c=data.c * 1e9).geo.krige(NAMES, target=cells, model=model),
        result,
    )
    assert_same(pickle.loads(pickle.dumps(result)), result)
    assert result.geo.model == MODEL


def test_secondary_points_may_have_another_crs(metals):
    lead = metals.lead.isel(point=slice(1, None, 2))

    x, y = pyproj.Transformer.from_crs(28992, 3035, always_xy=True).transform(lead.x, lead.y)
    moved = xg.points({"x": x, "y": y, "lead": lead.values}, crs=3035)
    zinc, grid = metals[["zinc"]].isel(point=slice(0, None, 2)), metals.geo.grid(resolution=500)
    model = metals.geo.variogram(["zinc", "lead"]).geo.fit()
    results = (
        zinc.geo.krige(["zinc", "lead"], target=grid, model=model, secondary=own)
        for own in (lead, moved)
    )
    assert_same(*results, tolerance=1e-4)
    found = (
        metals[["zinc"]].geo.variogram(["zinc", "lead"], secondary=own) for own in (lead, moved)
    )
    assert_same(*found)


def test_secondary_points_add_to_the_datas_own(data, cells):
    own, other = data.assign(b=data.b.where(data.point < 40)), data.b.isel(point=slice(30, None))
    result = own.geo.krige(NAMES, target=cells, model=MODEL, secondary=other)
    assert_same(result, data.geo.krige(NAMES, target=cells, model=MODEL))


def test_collocated_units_are_compared(data, cells):
    raster, data.b.attrs["units"] = (
        cells.assign(b=(cells.x + cells.y).assign_attrs(units="km")),
        "m",
    )
    with pytest.warns(xg.GeostatWarning, match="in m in the data but in km"):
        data.geo.krige(["a", "b"], target=raster, model=MODEL, collocated=True)


@pytest.mark.parametrize("neighbors", [7, "all"])
def test_cross_validation_with_the_collocated_value_alone(random, neighbors):
    data = draw(random, random.uniform(0, 100, (70, 2)))
    known, count = rows_of(data, ["a"]), 99 if neighbors == "all" else neighbors
    expected = [
        oracles.cokrige(
            MODEL, np.delete(known, n, 0), known[n, :2], count, MEANS, [(1, data.b[n].item())]
        )
        for n in range(1, 70)
    ]
    data.b[0] = np.nan
    options = {"model": MODEL, "neighbors": neighbors, "mean": list(MEANS[:2])}
    with pytest.warns(xg.GeostatWarning, match="1 of the 70 samples"):
        check = data.geo.cross_validate(["a", "b"], collocated="target", **options)
    assert_allclose(both(check), np.transpose([[np.nan] * 2, *expected]), atol=1e-9)


def test_a_copy_of_a_variable_is_regularised(data, cells):
    twins = data.assign(b=2 * data.a)
    model = xg.Coregionalization(["a", "b"], {xg.Spherical(range=40): [[1, 2], [2, 4]]})
    result = twins.geo.krige(["a", "b"], target=cells, model=model, diagnostics=True)
    assert_allclose(
        result.estimate, data.geo.krige("a", target=cells, model=model["a"]).estimate, atol=1e-4
    )
    assert (result.status == 3).all()


@pytest.mark.parametrize("neighbors", [7, "all"])
def test_cross_validation_leaves_out_the_first_variable_only(data, neighbors):
    known, count = rows_of(data), 99 if neighbors == "all" else neighbors
    check = data.geo.cross_validate(NAMES, model=MODEL, neighbors=neighbors).dropna("point")
    expected = [
        oracles.cokrige(MODEL, np.delete(known, n, 0), known[n, :2], count)
        for n in range(int(data.a.count()))
    ]
    assert_allclose(both(check), np.transpose(expected), atol=1e-9)
    folded = data.geo.cross_validate(NAMES, model=MODEL, neighbors=neighbors, folds=data.point)
    assert_allclose(both(folded.dropna("point")), both(check), atol=1e-9)


def test_scores_are_cokriged_about_zero_and_come_back(metals):
    scores = metals.geo.nscore("zinc").geo.nscore("lead")
    grid = metals.geo.grid(resolution=400)
    result = scores.geo.krige(["zinc", "lead"], target=grid, block=True)
    assert_same(result, scores.geo.krige(["zinc", "lead"], target=grid, block=True, mean=[0, 0]))
    assert metals.zinc.min() < result.geo.back_transform().estimate.min()


def test_cross_variogram_against_plain_numpy(data):
    result = data.geo.variogram(NAMES, bins=[0, 20, 50])
    shared = data[["a", "c"]].dropna("point")
    first, second = np.triu_indices(shared.sizes["point"], 1)
    dx, dy, da, dc = (shared[name].values[first] - shared[name].values[second] for name in "xyac")
    chosen = (np.hypot(dx, dy) > 20) & (np.hypot(dx, dy) <= 50)
    assert result.semivariance[2, 0, 1] == pytest.approx(np.mean((da * dc)[chosen]) / 2)
    assert_allclose(
        result.semivariance[1, 1], data.geo.variogram("b", bins=[0, 20, 50]).semivariance
    )
    assert not result.apart.any()


def test_variables_without_a_common_place(random):
    sills = {xg.Nugget(): np.eye(2) / 10, xg.Spherical(range=12): [[1, -1.6], [-1.6, 4]]}
    data = draw(random, random.uniform(0, 100, (1200, 2)), xg.Coregionalization(["a", "b"], sills))
    data = data.assign(a=data.a.where(data.point < 500), b=data.b.where(data.point >= 500))
    empirical = data.geo.variogram(["a", "b"], max_lag=25)
    assert empirical.apart[0, 1]
    model = empirical.geo.fit("spherical")
    (first, cross), (_, second) = model.total_sill
    assert_allclose([first, second], [1.1, 4.1], rtol=0.25)
    # From seed to seed this correlation has a standard deviation of about 0.09.
    assert cross / np.sqrt(first * second) == pytest.approx(-0.75, abs=0.25)
    assert (
        data.geo.cross_validate(["a", "b"], model=model).rmse
        < 0.93 * data.geo.cross_validate("a", model=model["a"]).rmse
    )


def test_a_fit_recovers_a_model_with_its_anisotropy(data):
    part = xg.Spherical(range=(60, 25), azimuth=40)
    model = xg.Coregionalization(
        NAMES, dict(zip([xg.Nugget(), part], MODEL.sills.values(), strict=False))
    )
    empirical = data.geo.variogram(NAMES, directions=[0, 45, 90, 135], max_lag=60).drop_vars(
        "deviation"
    )
    angles = np.radians(empirical.direction)
    lags = [(empirical.distance * own).fillna(0).values for own in (np.sin(angles), np.cos(angles))]
    empirical.semivariance[:] = np.einsum("ijijdl->ijdl", model(*lags))
    found = empirical.geo.fit("spherical")
    assert_allclose(found([10, 30], [20, -5]), model([10, 30], [20, -5]), rtol=0.03, atol=0.02)


@pytest.mark.quick_cases("0")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
def test_a_fit_is_valid_whatever_the_variogram(data, seed):
    empirical = data.geo.variogram(NAMES)
    noise = np.random.default_rng(seed).normal(0, 30, empirical.semivariance.shape)
    empirical["semivariance"] = empirical.semivariance + noise * (1 - np.eye(3))[..., None]
    for sills in empirical.geo.fit().sills.values():
        assert np.linalg.eigvalsh(sills).min() > -1e-9


@pytest.mark.parametrize("seed", [10, 34])
@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
def test_noise_is_fitted_though_its_structure_cannot_be_told_from_the_nugget(seed):
    random = np.random.default_rng(seed)
    points = draw(random, random.uniform(0, 100, (70, 2)))
    noise = points.assign({name: points[name].copy(data=random.normal(size=70)) for name in NAMES})
    empirical = noise.geo.variogram(NAMES)
    level = empirical.semivariance.weighted(empirical.pairs / empirical.distance**2).mean("lag")
    model = empirical.geo.fit()
    assert_allclose([model[name](20.0) for name in NAMES], np.diag(level), rtol=1e-4)


def test_a_model_survives_a_file(data, cells, tmp_path):
    data.geo.krige(NAMES, target=cells, model=MODEL).to_netcdf(tmp_path / "a.nc")
    assert {xr.load_dataset(tmp_path / "a.nc").geo.model, pickle.loads(pickle.dumps(MODEL))} == {
        MODEL
    }
    data.geo.variogram(NAMES).to_netcdf(tmp_path / "b.nc")
    assert xr.load_dataset(tmp_path / "b.nc").geo.fit(MODEL["a"]) == data.geo.variogram(
        NAMES
    ).geo.fit(MODEL["a"])


def test_bad_input_is_refused(data, cells):
    def krige(names=NAMES, **options):
        return data.geo.krige(names, **{"target": cells, "model": MODEL} | options)

    raster = cells.assign(b=cells.x + cells.y, c=cells.x * cells.y)
    cases = {
        "not positive semidefinite": lambda: xg.Coregionalization(
            ["a", "b"], {xg.Nugget(): [[1, 2], [2, 1]]}
        ),
        "not symmetric": lambda: xg.Coregionalization(
            ["a", "b"], {xg.Nugget(): [[1, 0], [0.5, 1]]}
        ),
        "must be 2 x 2": lambda: xg.Coregionalization(["a", "b"], {xg.Nugget(): np.eye(3)}),
        "one structure with a sill": lambda: xg.Coregionalization(
            ["a", "b"], {xg.Linear(): np.eye(2)}
        ),
        "needs an xg.Coregionalization": lambda: krige(model=MODEL["a"]),
        "model of several variables": lambda: krige("a"),
        "Unknown variable 'bb'": lambda: krige(["a", "bb"]),
        "variable of the model 'x'": lambda: krige(["a", "x"]),
        "different ones": lambda: krige(["a", "a"]),
        "mean is known": lambda: krige(drift="linear", mean=[1, 2, 3]),
        "classes= does not go": lambda: krige(classes="x"),
        "a number for each": lambda: krige(mean=5),
        "not transformed alike": lambda: data.geo.nscore("b").geo.krige(
            NAMES, target=raster, model=MODEL, collocated=True
        ),
        "variable of secondary 'b'": lambda: krige(secondary=data.a),
        "needs mean=": lambda: krige(target=raster, collocated="target"),
        "as a variable of the target": lambda: krige(collocated=True),
        "does not go with blocks": lambda: krige(target=raster, collocated=True, block=True),
        "Put a raster on the target": lambda: krige(secondary=raster),
        "needs a list of variables": lambda: krige("a", model=MODEL["a"], collocated=True),
        "Select one step": lambda: krige(secondary=data[["b"]].expand_dims(time=2)),
        "with a range, unlike 'power'": lambda: data.geo.variogram(NAMES).geo.fit("power"),
        "may be 0 or negative": lambda: data.geo.variogram(NAMES).geo.fit(weights="cressie"),
    }
    for message, call in cases.items():
        with pytest.raises(xg.GeostatError, match=message):
            call()


@pytest.mark.parametrize("neighbors", [20, "all"])
def test_a_model_too_smooth_for_its_samples_is_regularised(random, neighbors):
    x = np.arange(40) * 0.01
    data = xg.points({"x": x, "y": 0 * x, "a": random.normal(size=40), "b": random.normal(size=40)})
    model = xg.Coregionalization(["a", "b"], {xg.Gaussian(range=10): [[1, 0.5], [0.5, 1]]})
    cells = xg.grid(bounds=(-5, -5, 5, 5), resolution=1)
    with pytest.warns(xg.GeostatWarning, match="too smooth"):
        result = data.geo.krige(["a", "b"], target=cells, model=model, neighbors=neighbors)
    assert abs(result.estimate).max() < 10
    assert result.added_nugget > 0
