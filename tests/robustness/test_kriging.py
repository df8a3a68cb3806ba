"""The exact outcomes of ordinary kriging for input that is degenerate or mistaken."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.models import MODEL
from tests.support.samples import as_points, places_of
from xgeostat.kriging import plan

EITHER_SOLVER = pytest.mark.parametrize("neighbors", [16, "all"])


def test_duplicates_are_averaged_with_one_warning(grid):
    repeated = as_points(
        [[9, 9], [50, 50], [9, 9], [70, 20], [70, 20], [70, 20]], [1, 5, 3, 0, 0, 3]
    )
    with pytest.warns(xg.GeostatWarning, match="5 samples of 'value' share 2 location") as caught:
        result = repeated.geo.krige(target=grid, model=MODEL)
    assert [warning.filename for warning in caught] == [__file__]
    averaged = as_points([[9, 9], [50, 50], [70, 20]], [2, 5, 1])
    assert_same(result, averaged.geo.krige(target=grid, model=MODEL))


def with_twin(obs):
    """Add a sample almost on the first, and return also the data with their mean in its place."""
    places, values = places_of(obs), obs.value.values
    twins = as_points(np.vstack([places, places[0] + 1e-12]), np.append(values, values[0] + 2))
    return twins, as_points(places, values + np.eye(len(values))[0])


@pytest.mark.parametrize("model", [xg.Exponential(range=40), xg.Linear(0.1), xg.Cubic(range=12)])
def test_near_duplicates_act_as_their_mean(obs, grid, model):
    twins, merged = with_twin(obs)
    for neighbors in "all", xg.Neighborhood(max_points=100, radius=20):
        options = {"target": grid, "model": model, "neighbors": neighbors}
        with pytest.warns(xg.GeostatWarning, match="regularised"):
            result = twins.geo.krige(**options)
        assert_same(result, merged.geo.krige(**options), tolerance=1e-2)


def test_singular_systems_that_the_call_missed_are_rescued(obs, grid, monkeypatch):
    monkeypatch.setattr(plan, "needed_nugget", lambda *arguments: 0.0)
    twins, merged = with_twin(obs)
    options = {"target": grid, "model": xg.Exponential(range=40), "diagnostics": True}
    near = xg.Neighborhood(max_points=100, radius=20)
    result = twins.geo.krige(neighbors=near, **options).compute()
    assert_same(result.estimate, merged.geo.krige(neighbors=near, **options).estimate, 1e-3)
    affected = np.hypot(result.y - obs.y.values[0], result.x - obs.x.values[0]) <= 20
    assert (result.status == 3 * affected).all()
    with pytest.warns(xg.GeostatWarning, match="151 samples are singular"):
        result = twins.geo.krige(neighbors="all", **options).compute()
    assert_same(result.estimate, merged.geo.krige(neighbors="all", **options).estimate, 1e-3)


@EITHER_SOLVER
@pytest.mark.parametrize(("axes", "count"), [(1, 30), (2, 30), (1, 100)])
def test_gaussian_model_without_nugget_stays_tame(neighbors, axes, count, random):
    values = random.standard_normal(count)
    obs = as_points(np.outer(np.arange(count) * 0.01, [1, 0][:axes]), values)
    grid = xg.grid(bounds=(-10, -10, 10, 10)[:: 3 - axes], resolution=0.13)
    options = {"model": xg.Gaussian(range=10), "neighbors": neighbors, "diagnostics": True}
    with pytest.warns(xg.GeostatWarning, match="regularised with a nugget of .* times the sill"):
        result = obs.geo.krige(target=grid, **options).compute()
    assert abs(result.estimate - values.mean()).max() < 1.2 * np.ptp(values)
    assert (result.variance >= 0).all()
    assert (result.status == 3).all()
    assert 0 < result.attrs["added_nugget"] <= 0.1


def test_regularising_smooth_data_costs_little_accuracy(random, grid):
    places = random.uniform(-10, 110, (600, 2))
    obs = as_points(places, np.sin(places[:, 0] / 30))
    with pytest.warns(xg.GeostatWarning, match="regularised"):
        result = obs.geo.krige(target=grid, model=xg.Gaussian(range=100))
    assert abs(result.estimate - np.sin(grid.x / 30)).max() < 1e-3


def test_solvable_but_wild_model_is_exact_and_warns():
    obs, model = xg.datasets.meuse(), xg.Gaussian(sill=150_000, range=700)
    target = as_points([[179_300, 332_000]])
    with pytest.warns(xg.GeostatWarning, match="far outside the data's range"):
        result = obs.geo.krige("zinc", target=target, model=model)
    expected = oracles.krige_ordinary(model, places_of(obs), obs.zinc.values, places_of(target), 32)
    assert_allclose(both(result), expected, rtol=1e-7)


def test_requests_that_give_no_map_warn(obs, grid):
    with pytest.warns(xg.GeostatWarning, match="Every target is at least"):
        obs.geo.krige(target=grid.assign_coords(y=grid.y + 5e6), model=MODEL)
    with pytest.warns(xg.GeostatWarning, match="exceeds the 150 samples"):
        obs.geo.krige(
            target=grid, model=MODEL, neighbors=xg.Neighborhood(max_points=200, min_points=160)
        )


def test_purely_zonal_model(grid):
    obs = as_points([[10, 20], [60, 20], [30, 60]], [1, 3, 7])
    with pytest.warns(xg.GeostatWarning, match="regularised"):
        result = obs.geo.krige(target=grid, model=xg.Linear(ratio=np.inf))
    expected = np.interp(grid.y, [20, 60], [2, 7])[:, None]
    assert_allclose(result.estimate, np.broadcast_to(expected, (32, 40)), atol=1e-4)


def test_cell_centre_equal_to_a_sample_but_for_rounding():
    grid = xg.grid(bounds=(0, 1), resolution=0.1)
    obs = xg.points({"x": np.round(grid.x.values, 2), "value": np.arange(10.0)})
    assert (obs.x.values != grid.x.values).any()
    assert both(obs.geo.krige(target=grid, model=MODEL)).tolist() == [[*range(10)], [0] * 10]


@EITHER_SOLVER
def test_large_northings(obs, grid, neighbors):
    obs = obs.assign_coords(x=obs.x.round(1), y=(obs.y * 64).round() / 64)
    model = xg.Nugget(0.1) + xg.Exponential(range=(60, 20), azimuth=35)
    near, far = (
        obs.assign_coords(y=obs.y + shift).geo.krige(
            target=grid.assign_coords(y=grid.y + shift), model=model, neighbors=neighbors
        )
        for shift in (0, 5e6)
    )
    assert_allclose(both(far), both(near), atol=1e-12)


@pytest.mark.parametrize("dtype", ["int16", "uint8", "float32", ">f8", ">i4"])
def test_any_storage_gives_the_same_result(dtype, grid, random):
    cells = random.choice(10_000, 60, replace=False)
    table = np.column_stack([cells // 100, cells % 100, random.integers(0, 250, 60)])
    stored = table.astype(dtype)
    stored.flags.writeable = False
    x, y, value = stored.T  # not contiguous
    expected = as_points(table[:, :2].astype(float), table[:, 2].astype(float))
    by_hand = xr.Dataset({"value": ("well", value)}, {"x": ("well", x), "y": ("well", y)})
    for data in by_hand, xg.points({"x": x, "y": y, "value": value}):
        assert_same(*(each.geo.krige(target=grid, model=MODEL) for each in (data, expected)))
        assert_same(data.geo.variogram(), expected.geo.variogram())


def test_input_is_not_changed(obs, grid):
    before = obs.copy(deep=True), grid.copy(deep=True)
    obs.geo.krige(target=grid, model=MODEL).compute()
    xr.testing.assert_identical(obs, before[0])
    xr.testing.assert_identical(grid, before[1])


def test_missing_samples_are_left_out(obs, grid):
    gappy = obs.copy(deep=True)
    gappy.value[0] = gappy.x[1] = gappy.y[2] = np.nan
    rest = obs.isel(point=slice(3, None))
    assert_same(*(data.geo.krige(target=grid, model=MODEL) for data in (gappy, rest)))
    assert_same(gappy.geo.variogram(), rest.geo.variogram())
    at_gaps = rest.geo.krige(target=gappy, model=MODEL).estimate
    assert np.flatnonzero(at_gaps.isnull()).tolist() == [1, 2]


@pytest.mark.parametrize("name", ["value", "x"])
def test_infinite_values_are_refused_by_name(obs, grid, name):
    obs[name][3] = -np.inf
    for call in obs.geo.variogram, lambda: obs.geo.krige(target=grid, model=MODEL):
        with pytest.raises(xg.DataError, match=f"'{name}' has 1 infinite"):
            call()


@pytest.mark.parametrize(
    ("dtype", "attrs"),
    [
        ("int16", {"_FillValue": -9999}),
        ("float64", {"missing_value": -9999.0}),
        ("float32", {"nodata": -3.4e38}),
        ("float32", {"_FillValue": -np.inf}),
    ],
)
def test_declared_nodata_is_missing(dtype, attrs, random):
    coordinates = {"y": np.arange(9.0), "x": np.arange(8.0)}
    values = np.where(random.random((9, 8)) < 0.3, np.nan, random.integers(0, 99, (9, 8)))
    clean = xr.DataArray(values, coordinates)
    stored = clean.fillna(*attrs.values()).astype(dtype).assign_attrs(attrs).expand_dims(band=[1])
    assert_same(stored.geo.krige(model=MODEL), clean.geo.krige(model=MODEL))


def test_one_sample_or_none(grid):
    obs = as_points([[10, 10], [20, 20]], [4, np.nan])
    for model in MODEL, xg.Linear(2):
        result = obs.geo.krige(target=grid, model=model)
        assert_allclose(result.estimate, 4)
        assert_allclose(result.variance, 2 * model(np.hypot(grid.y - 10, grid.x - 10)))
    for call in obs.geo.variogram, lambda: obs.geo.krige(target=grid):
        with pytest.raises(xg.DataError, match="1 valid sample"):
            call()
    with pytest.raises(xg.DataError, match=r"0 valid sample\(s\) of 2"):
        (obs * np.nan).geo.krige(target=grid, model=MODEL)


@EITHER_SOLVER
@pytest.mark.parametrize("constant", [0.0, 7.3])
def test_constant_field(obs, grid, neighbors, constant):
    obs = xr.full_like(obs, constant)
    assert (obs.geo.krige(target=grid, model=MODEL, neighbors=neighbors).estimate == constant).all()
    result = obs.geo.krige(target=grid, neighbors=neighbors)
    assert (result.estimate == constant).all()
    assert (result.variance == 0).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"var": "valeu"}, xg.DataError, "Did you mean 'value'"),
        ({"model": "sperical"}, xg.OptionError, "Did you mean 'spherical'"),
        ({"model": xg.Spherical}, xg.ModelError, "must be a model"),
        ({"model": xg.Nugget(0)}, xg.ModelError, "0 everywhere"),
        ({"neighbors": "al"}, xg.OptionError, "Did you mean 'all'"),
        ({"neighbors": 0}, xg.OptionError, "at least 1"),
        ({"neighbors": 2.5}, xg.OptionError, "whole number"),
        ({"chunks": "atuo"}, xg.OptionError, "Did you mean 'auto'"),
        ({"chunks": 0}, xg.OptionError, "positive"),
        ({"chunks": (1, 2, 3)}, xg.OptionError, "does not fit"),
        ({"chunks": {"X": 5}}, xg.OptionError, "Did you mean 'x'"),
        ({"dtype": "int16"}, xg.OptionError, "float32"),
        ({"target": None}, xg.DataError, "target="),
        ({"target": np.zeros((3, 2))}, xg.DataError, "xg.points or xg.grid"),
        ({"target": xr.Dataset(coords={"x": [1], "y": 2})}, xg.DataError, "scalar coordinate"),
        ({"target": xr.Dataset(coords={"lon": [1], "lat": [200]})}, xg.DataError, "beyond 90"),
        (
            {"target": xr.Dataset(coords={"x": ("x", [1], {"units": "hPa"}), "y": [2]})},
            xg.DataError,
            "x is in m.* but the target's in hPa",
        ),
    ],
)
def test_mistakes_are_named_at_the_call(obs, grid, options, error, message, no_compute):
    with no_compute(), pytest.raises(error, match=message):
        obs.geo.krige(**{"target": grid, "model": MODEL} | options)


@pytest.mark.parametrize(
    "options", [{"max_points": 0}, {"min_points": 40}, {"radius": -1}, {"isotropic": "no"}]
)
def test_invalid_neighborhood(options):
    with pytest.raises(xg.OptionError, match=next(iter(options))):
        xg.Neighborhood(**options)


@pytest.mark.parametrize(
    "method", ["variogram_map", "variogram_cloud", "fit_likelihood", "decluster"]
)
def test_methods_of_one_step_refuse_a_series(obs, method):
    cases = {
        r"\.isel\(time=0\)": obs.expand_dims(time=2),
        "sampled at 3 times": obs.assign_coords(time=obs.point % 3),
    }
    for message, data in cases.items():
        with pytest.raises(xg.DataError, match=message):
            getattr(data.geo, method)()


def test_unusable_data_is_refused(obs):
    cases = {
        "beyond 90": obs.rio.write_crs(4326),
        "Name the variable": obs.assign(other=obs.value),
        "150 value.* not numbers, such as '<0.5'": obs.value.copy(data=["<0.5"] * 150),
        r"has \['value', 'row'\]": obs.assign(
            value=obs.value.astype(str).where(obs.value > 0, "<0"), row=obs.point
        ),
        "no space coordinates": obs.drop_vars(["x", "y"]),
    }
    for message, data in cases.items():
        with pytest.raises(xg.DataError, match=message):
            data.geo.variogram()
