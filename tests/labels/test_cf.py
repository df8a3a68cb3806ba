"""CF's cell bounds, grid mappings, single levels and station files, in the data and in results."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.robustness import methods
from tests.robustness.methods import CRS, MODEL, assert_alike, cells, each, survey
from tests.support.samples import places_of

pytestmark = methods.any_fit

DAYS = pd.date_range("2021-03-01", periods=3)


def krige(data=None, **options):
    data = survey() if data is None else data
    return data.geo.krige("value", **{"target": cells(), "model": MODEL} | options)


def bounded(data, **ends):
    for name, values in ends.items():
        data = data.assign({f"{name}_bnds": ((*data[name].dims, "nv"), values)})
        data[name].attrs["bounds"] = f"{name}_bnds"
    return data


def block_at(points):
    """Return the mean and the variance over some points, from all the samples."""
    places = places_of(survey())
    weights, variance = oracles.solve(MODEL, places, points.mean(axis=0), block=points)
    return [weights @ survey().value.values, variance]


def found_at(result, **cell):
    return [result[name].isel(cell).item() for name in ("estimate", "variance")]


@pytest.mark.parametrize("decoded", [False, True])
def test_uneven_bounds_set_the_blocks(decoded, tmp_path):
    x, y = [[0, 12], [20, 24], [24, 50]], [[70, 40], [30, 29]]
    target = bounded(xr.Dataset(coords={"x": [10, 22, 24], "y": [50, 30]}), x=x, y=y)
    target.to_netcdf(tmp_path / "cells.nc")
    target = xr.load_dataset(tmp_path / "cells.nc", decode_coords="all" if decoded else True)
    result = krige(target=target, block=True, neighbors="all").compute()
    for row, column in np.ndindex(2, 3):
        box = np.array([x[column], y[row]])
        points = box.mean(axis=1) + oracles.subcells(np.ptp(box, axis=1))
        assert_allclose(found_at(result, y=row, x=column), block_at(points))
    result.to_netcdf(tmp_path / "result.nc")
    stored = xr.load_dataset(tmp_path / "result.nc", decode_coords="all")
    assert (stored[stored.x.encoding["bounds"]].values.tolist(), list(stored)) == (x, list(result))


def test_even_bounds_allow_a_change_of_support():
    target = cells(resolution=20)
    target = bounded(target, **{name: target[name].values[:, None] + [-3, 3] for name in "xy"})
    scores = survey().geo.nscore("value")
    result, sized = (krige(scores, target=target, block=b).geo.back_transform() for b in (True, 6))
    assert_alike(result, sized)
    assert (result.estimate.cell_methods, "cell_methods" in result.variance.attrs) == (
        "area: mean",
        False,
    )


def test_points_with_bounds_are_blocks():
    target = bounded(
        xg.points({"x": [10, 40], "y": [20, 30]}), x=[[8, 12], [30, 50]], y=[[19, 21], [20, 40]]
    )
    result = krige(target=target, block=True, neighbors="all")
    assert_allclose(
        found_at(result, point=1), block_at(oracles.subcells([20, 20]) + np.array([40, 30]))
    )


def test_corners_of_curvilinear_cells():
    rows, columns = np.mgrid[:3, :4]
    x, y = 20 + 10 * columns + 3 * rows, 20 + 10 * rows - 3 * columns
    target = xr.Dataset(coords={"x": (("j", "i"), x), "y": (("j", "i"), y)})
    target = bounded(target, x=x[..., None] + [-2, 2, 2, -2], y=y[..., None] + [-1, -1, 1, 1])
    result = krige(target=target, block=True, neighbors="all").compute()
    points = np.array([x[1, 2], y[1, 2]]) + oracles.subcells([4, 2])
    assert_allclose(found_at(result, j=1, i=2), block_at(points))


def test_bounds_across_the_seam():
    data = xg.points({"lon": [350, 5, 20], "lat": [0, 9, -4], "value": [1, 3, 2]}, crs=4326)
    target = xg.grid(bounds=(-5, -5, 15, 5), resolution=10, crs=4326)
    options = {"model": xg.Linear(1), "block": True}
    result = krige(data, target=bounded(target, x=[[355, 5], [5, 15]]), **options)
    assert_alike(result, krige(data, target=target, **options))


def test_bounds_decide_the_cell_under_a_point():
    mask = bounded(
        xr.Dataset({"wet": (("y", "x"), [[True, False]])}, {"x": [10, 60], "y": [45]}),
        x=[[0, 21], [21, 99]],
        y=[[0, 99]],
    )
    mask = mask.set_coords(["x_bnds", "y_bnds"]).assign(wet=mask.wet * 1.0)
    data = survey().drop_vars("height")
    result = krige(data, target=mask, mean="wet", model=xg.Nugget(1), diagnostics=True)
    residuals = data.geo.krige(
        "value", target=mask, drift="wet", model=xg.Nugget(1), neighbors="all"
    )
    west = data.x < 21
    assert_allclose(residuals.estimate, [[data.value[west].mean(), data.value[~west].mean()]])
    assert_allclose(result.estimate, [[1, 0]])


def test_bounds_that_were_left_behind():
    target = cells()
    target = bounded(target, x=target.x.values[:, None] + [100, 105])
    with pytest.warns(xg.GeostatWarning, match="do not enclose 'x'"):
        assert_alike(krige(target=target, block=True), methods.ALL["block"].usual())


@pytest.mark.parametrize("listed", ["wgs: lat lon utm: x y", "utm:x y   wgs:lat lon"])
def test_the_extended_grid_mapping(listed):
    data = methods.moved(survey()).drop_vars("spatial_ref")
    lon, lat = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(data.x, data.y)
    mappings = {
        name: ((), 0, pyproj.CRS(code).to_cf()) for name, code in [("wgs", 4326), ("utm", CRS)]
    }
    data = data.assign_coords(mappings | {"lon": ("point", lon), "lat": ("point", lat)})
    for variable in data.values():
        variable.attrs["grid_mapping"] = listed
    result = krige(data, target=data)
    assert (result.rio.crs, data.geo.variogram("value").lag.units) == (CRS, "metre")
    assert data.drop_vars(["x", "y"]).geo.grid(resolution=1).rio.crs == "EPSG:4326"


def daily():
    data = survey()[["value"]].expand_dims(time=DAYS).copy()
    data.value.attrs |= {"standard_name": "air_temperature", "units": "K"}
    data.value.attrs["cell_methods"] = "time: maximum (interval: 1 hour) area: point"
    return bounded(data, time=np.column_stack([DAYS, DAYS + pd.Timedelta("1D")]))


@pytest.mark.parametrize("model", [MODEL, xg.Metric(MODEL, time_range="1 day")])
@pytest.mark.parametrize("chunks", [None, 1])
def test_a_series_keeps_its_bounds_and_names(model, chunks, tmp_path):
    result = krige(daily().chunk(time=chunks) if chunks else daily(), model=model)
    result.to_netcdf(tmp_path / "days.nc")
    stored = xr.load_dataset(tmp_path / "days.nc")
    assert stored[stored.time.bounds].variable.equals(daily().time_bnds.variable)
    assert stored.estimate.standard_name == "air_temperature"
    assert "standard_name" not in stored.variance.attrs


def test_cell_methods():
    kept = "time: maximum (interval: 1 hour)"
    assert krige(daily()).estimate.cell_methods == kept
    assert krige(daily(), block=True).estimate.cell_methods == f"{kept} area: mean"
    fields = daily().geo.simulate("value", target=cells(), model=MODEL, block=True)
    assert (fields.cell_methods, fields.standard_name) == (f"{kept} area: mean", "air_temperature")
    assert "bounds" not in fields.time.attrs
    assert "cell_methods" not in krige(daily().isel(time=0, drop=True)).estimate.attrs


def test_a_long_table_keeps_its_bounds():
    table = daily().stack(row=["point", "time"]).reset_index("row").transpose("row", ...)
    table.time.attrs["bounds"] = "time_bnds"
    assert krige(table).time_bnds.variable.equals(daily().time_bnds.variable)


@pytest.mark.parametrize("day", [1, [1]])
def test_one_day_comes_back_as_a_scalar(day):
    target = cells().assign_coords(time=np.datetime64("1999-01-01", "ns"))
    result = krige(daily().isel(time=day), target=target)
    assert (result.estimate.ndim, result.time.values) == (2, DAYS[1])
    assert list(result.time_bnds.values) == list(DAYS[1:])


def test_indicator_blocks_say_what_is_of_points():
    result = krige(indicator=[4.5, 5.5], quantiles=[0.5], block=True)
    of_points = [name for name in result if "points of each block" in result[name].long_name]
    means = [name for name in result if "cell_methods" in result[name].attrs]
    assert (of_points, means) == (["variance", "quantiles"], ["probability", "estimate"])


def at_level(data, depth=5.0):
    data = data.expand_dims(depth=[depth])
    data.depth.attrs |= {"units": "m", "positive": "down"}
    return data


@pytest.mark.quick_cases("moving-*", "series-*", "space_time-*", "turning_bands-*")
@pytest.mark.parametrize("side", ["data", "target"])
@each(methods.MAPS)
def test_a_level_on_one_side(method, side):
    data = at_level(survey()) if side == "data" else survey()
    result = method(data, target=at_level(cells()) if side == "target" else cells())
    assert_alike(result, method.usual())
    assert result.depth.item() == 5


@each(methods.VARIOGRAMS, methods.DECLUSTERING, "fit", "fit_likelihood")
def test_a_level_of_the_data(method):
    assert_alike(method(at_level(survey())).squeeze(), method.usual().squeeze())


def test_a_level_under_a_planar_model():
    result = krige(at_level(survey()), target=at_level(cells()), model=methods.TILTED)
    assert_alike(result, krige(model=methods.TILTED))


def test_another_level_is_further_away():
    same, deeper = (krige(at_level(survey()), target=at_level(cells(), z)) for z in (5, 15))
    assert_alike(same.squeeze(), krige())
    assert deeper.variance.min() > 0.3 > same.variance.min()


def test_a_global_field_at_one_level_and_time():
    field = xg.grid(bounds=(0, -90, 360, 90), resolution=20, crs=4326)
    field["sst"] = (np.cos(np.radians(field.y)) + np.sin(np.radians(field.x))).where(field.x != 90)
    wrapped, model = at_level(field).expand_dims(time=DAYS[:1]), xg.Exponential(range=6e6)
    for call in (
        lambda data: data.geo.krige(model=model, mask=data.sst.isnull()),
        lambda data: data.geo.cross_validate(model=model),
        lambda data: data.geo.simulate(model=model, seed=1).to_dataset(),
    ):
        result = call(wrapped)
        assert_alike(result, call(field))
        assert (result.depth.item(), result.time.values) == (5, DAYS[0])
    assert_alike(wrapped.geo.variogram(), field.geo.variogram())


def stations(width=1.0):
    """Return CF's orthogonal form of three days at twelve stations, with a gap."""
    random = np.random.default_rng(4)
    lon, lat, alt = random.uniform(-width, width, (3, 12))
    values = random.normal(size=(12, 3))
    values[2, 1] = np.nan
    coordinates = {
        "lon": ("station", lon, {"units": "degrees_east"}),
        "lat": ("station", lat, {"units": "degrees_north"}),
        "alt": ("station", 500 + alt, {"standard_name": "height", "axis": "Z", "positive": "up"}),
        "time": DAYS,
    }
    return xr.Dataset(
        {"value": (("station", "time"), values)}, coordinates, {"featureType": "timeSeries"}
    )


def ragged(form):
    data = stations()
    station, day = np.nonzero(data.value.notnull().values)
    order = np.argsort(day, kind="stable") if form == "indexed" else slice(None)
    station, day = station[order], day[order]
    table = data.drop_dims("time").assign(value=("obs", data.value.values[station, day]))
    table = table.assign_coords(time=("obs", DAYS[day]))
    if form == "indexed":
        return table.assign(index=("obs", station, {"instance_dimension": "station"}))
    if form == "contiguous":
        return table.assign(size=("station", np.bincount(station), {"sample_dimension": "obs"}))
    times = np.where(data.value.notnull(), DAYS.values, np.datetime64("NaT"))
    return data.drop_vars("time").rename(time="obs").assign_coords(time=(("station", "obs"), times))


WIDE = xg.Exponential(range=2e5)


@pytest.mark.parametrize("form", ["contiguous", "indexed", "incomplete"])
def test_ragged_stations(form, tmp_path):
    ragged(form).to_netcdf(tmp_path / "stations.nc")
    data, flat = xr.load_dataset(tmp_path / "stations.nc"), stations().drop_vars("alt")
    target = data.geo.grid(resolution=0.5)
    assert_alike(data.geo.krige(target=target, model=WIDE), krige(flat, target=target, model=WIDE))
    assert data.geo.variogram("value").sizes["time"] == 3
    assert data.geo.krige("alt", target=target, model=WIDE).estimate.ndim == 2


def test_counts_that_do_not_add_up():
    with pytest.raises(xg.DataError, match="add up to 35, but 'obs' has 10"):
        ragged("contiguous").isel(obs=slice(10)).geo.variogram("value")


@pytest.mark.parametrize("width", [1, 80])
def test_stations_with_an_altitude(width):
    data, flat = stations(width), stations(width).reset_coords("alt")
    target = data.geo.grid(resolution=width / 2)
    for model in [WIDE, xg.Metric(WIDE, time_range="1 day")] if width == 1 else [xg.Linear(1)]:
        assert_alike(
            krige(data, target=target, model=model), krige(flat, target=target, model=model)
        )
    target["alt"] = 500 + 0 * target.x + target.y
    options = {"target": target, "model": xg.Linear(1), "drift": "alt"}
    assert_alike(krige(data, **options), krige(flat, **options))
    assert data.geo.cross_validate(model=xg.Linear(1)).residual.count() == 35


def test_samples_above_each_other_need_a_z():
    data = stations().isel(time=0)
    masts = xr.concat([data, data.assign_coords(alt=data.alt + 10)], "station")
    with pytest.raises(xg.DataError, match="but the target has"):
        krige(masts, target=data.geo.grid(resolution=0.5), model=WIDE)


@pytest.mark.parametrize("days", [slice(None), [1]])
def test_zoned_times_reach_netcdf_in_utc(days, tmp_path):
    zoned = DAYS.tz_localize("Asia/Tokyo")[days]
    krige(survey()[["value"]].expand_dims(time=len(zoned)).assign_coords(time=zoned)).geo.to_netcdf(
        tmp_path / "days.nc"
    )
    stored = xr.load_dataset(tmp_path / "days.nc").time.values.ravel()
    assert list(stored) == list(DAYS[days] - pd.Timedelta("9h"))


def test_a_label_that_no_file_can_hold_stays_behind(tmp_path):
    data = survey()[["value"]].expand_dims(size=1).assign_coords(size=pd.interval_range(0, 1))
    krige(data).to_netcdf(tmp_path / "map.nc")
    assert set(xr.load_dataset(tmp_path / "map.nc").coords) == {"x", "y", "spatial_ref"}


def test_blocks_at_one_level_are_flat():
    result = krige(at_level(survey()), target=at_level(cells()), block=True)
    assert_alike(result, krige(block=True))
