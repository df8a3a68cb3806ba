"""Axes in any unit and direction give the map that metres or degrees give."""

import geopandas
import numpy as np
import pint
import pint_xarray  # noqa: F401
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.robustness import methods
from tests.robustness.methods import CRS, MODEL, assert_alike, cells, each, elevation, survey
from xgeostat.kriging import halo_kriging
from xgeostat.labels.units import compass_point, unit_ratio

pytestmark = methods.any_fit

FOOT = 0.3048
LINEAR = xg.Linear(slope=1)


def expressed(data, size, units, axes="xy", **attrs):
    """Return data with some axes in a unit that is `size` of their present ones."""
    for name in axes:
        labels = data[name].attrs | {"units": units} | attrs
        if "cell_size" in labels:
            labels["cell_size"] = labels["cell_size"] / abs(size)
        data = data.assign_coords({name: (data[name].dims, data[name].values / size, labels)})
    return data


def gap(pair):
    """Return the distance between two samples, which is half the variance under a slope of 1."""
    result = pair.isel(point=[0]).geo.krige("v", target=pair.isel(point=[1]), model=LINEAR)
    return result.variance.item() / 2


def solid(crs=CRS):
    random = np.random.default_rng(5)
    table = dict(zip("xyzv", random.uniform(0, 80, (4, 70)), strict=True))
    data = xg.points(table, z="z", crs=crs)
    data.z.attrs |= {"units": "m", "positive": "up"}
    return data


def levels():
    return solid().geo.grid(resolution=20)


@pytest.mark.parametrize(
    ("first", "second", "ratio"),
    [
        ("km", "metre", 1000),
        ("Kilometers", "100 m", 10),
        ("feet", "m", FOOT),
        ("US_survey_foot", "m", 1200 / 3937),
        ("ft", "0.304800609601219 metre", 1),
        ("nautical_mile", "km", 1.852),
        ("m above sea level", "cm", 100),
        ("radian", "degrees_east", 180 / np.pi),
        ("hPa", "Pa", 100),
        ("dbar", "millibar", 100),
        ("ms", "m", None),
        ("m", "hPa", None),
        ("degC", "degree", None),
    ],
)
def test_spellings(first, second, ratio):
    assert unit_ratio(first, second) == pytest.approx(ratio)


def test_a_plural_is_no_south():
    spellings = "degrees", "degs", "degree_S", "degreesW", "degrees_east"
    assert [*map(compass_point, spellings)] == [None, None, "s", "w", "e"]


@pytest.mark.quick_cases("moving", "block", "external", "series", "turning_bands", "annealing")
@each(methods.MAPS)
def test_a_target_in_another_unit(method):
    target = expressed(cells(), 0.5, "50 cm")  # which leaves no rounding
    result = method(survey(), target=target)
    assert_alike(result, method.usual())
    assert result.x.units == "50 cm"
    assert_allclose(result.x, target.x)


@pytest.mark.parametrize("crs", [CRS, None])
@pytest.mark.parametrize("target_crs", [CRS, None])
def test_ranges_are_in_the_units_of_the_data(crs, target_crs):
    options = {"block": True, "neighbors": "all"}  # rounding would break the ties of a search
    expected = survey().geo.krige("value", target=cells(), model=xg.Spherical(range=30), **options)
    data = expressed(survey(), 1000, "km")
    data = data if crs else data.drop_vars("spatial_ref")
    target = cells() if target_crs else cells().drop_vars("spatial_ref")
    result = data.geo.krige("value", target=target, model=xg.Spherical(range=0.03), **options)
    assert_alike(result, expected)
    assert data.geo.variogram("value").lag.units == "km"


def test_a_grid_around_kilometres_is_in_kilometres():
    data = expressed(methods.moved(survey()), 1000, "km")
    own, other = data.geo.grid(resolution=0.01), data.geo.grid(resolution=1e-4, crs=4326)
    assert (own.x.units, float(own.x[0])) == ("km", pytest.approx(500.005))
    assert float(other.x[0]) == pytest.approx(3, abs=1e-3)


def test_a_target_that_declares_nothing_is_in_the_units_of_the_data():
    data = expressed(survey(), 1000, "km")
    target = xg.points({"x": data.x.values, "y": data.y.values})
    result = data.geo.krige("value", target=target, model=LINEAR)
    assert_allclose(result.estimate, data.value)
    assert result.x.units == "km"


@pytest.mark.parametrize("size", [(1000, "km"), (FOOT, "ft")])
def test_both_sides_of_a_projection(size):
    data = methods.moved(survey())
    target = data.geo.grid(resolution=15, crs=3857)
    target = target.assign(height=target.x - target.x[0] + 0 * target.y)
    data, options = data.drop_vars("height"), {"drift": "height", "block": True}
    expected = data.geo.krige("value", target=target, model=xg.Spherical(range=40), **options)
    model = xg.Spherical(range=40 / size[0])
    result = expressed(data, *size).geo.krige(
        "value", target=expressed(target, 1000, "km"), model=model, **options
    )
    assert_alike(result, expected, 1e-6)


def test_y_in_another_unit_than_x():
    pair = xg.points({"x": [0, 3], "y": [0, 4000], "v": [1, 2]})
    pair.x.attrs["units"], pair.y.attrs["units"] = "km", "m"
    assert gap(pair) == pytest.approx(5)


@pytest.mark.parametrize("chunks", [None, 4])
@pytest.mark.parametrize("crs", [CRS, None])
def test_masks_in_another_unit(chunks, crs):
    inside = (cells().x < 30) & (cells().y > 40)
    mask = expressed(inside, 1000, "km")
    mask = mask if crs else mask.drop_vars("spatial_ref")
    mask = mask.chunk(chunks) if chunks else mask
    result = survey().geo.krige("value", target=cells(), model=MODEL, mask=mask)
    assert (result.estimate.notnull() == inside).all()


def test_polygons_are_in_their_crs_or_else_like_the_target():
    target, inside = expressed(cells(), 1000, "km"), (cells().x < 31) & (cells().y > 41)
    frame = geopandas.GeoDataFrame(geometry=[shapely.box(0, 41, 31, 99)], crs=CRS)
    for mask in frame, shapely.box(0, 0.041, 0.031, 0.099):
        result = survey().geo.krige("value", target=target, model=MODEL, mask=mask)
        assert (result.estimate.notnull().values == inside.T.values).all()
    data = expressed(survey(), 1000, "km")
    means = data.geo.krige("value", target=frame, model=xg.Spherical(range=0.03))
    assert_alike(
        means, survey().geo.krige("value", target=frame, model=xg.Spherical(range=30)), 1e-7
    )
    weights = (
        side.geo.decluster("value", method="polygons", domain=frame) for side in (data, survey())
    )
    assert_allclose(*weights, atol=1e-9)


def test_a_covariate_in_another_unit():
    data, target = survey(), cells()
    data.height.attrs["units"] = "m"
    target["height"] = (elevation(target) / FOOT).assign_attrs(units="ft")
    with pytest.warns(xg.GeostatWarning, match="in m in the data but in ft .* is converted"):
        result = methods.ALL["external"](data, target=target)
    assert_alike(result, methods.ALL["external"].usual())
    target.height.attrs["units"] = "K"
    with pytest.warns(xg.GeostatWarning, match="in m in the data but in K .* not converted"):
        methods.ALL["external"](data, target=target)


def test_a_coordinate_as_covariate():
    options = {"model": MODEL, "drift": ["x", "y"]}
    result = survey().geo.krige("value", target=expressed(cells(), 1000, "km"), **options)
    assert_alike(result, survey().geo.krige("value", target=cells(), model=MODEL, drift="linear"))


def test_secondary_samples_in_another_unit():
    data = survey()
    data.other.attrs["units"] = "m"
    first, rest = data.isel(point=slice(30)), data.isel(point=slice(30, None))[["other"]]
    scaled = expressed(rest, 1000, "km").assign(
        other=("point", rest.other.values * 100, {"units": "cm"})
    )
    cokrige = methods.ALL["cokriging"]
    with pytest.warns(xg.GeostatWarning, match="in cm in the secondary samples. It is converted"):
        result = cokrige(first, secondary=scaled)
    assert_alike(result, cokrige(first, secondary=rest))


def test_geotiff_of_kilometres(tmp_path):
    expressed(cells(), 1000, "km").height.geo.to_geotiff(tmp_path / "km.tif")
    with rasterio.open(tmp_path / "km.tif") as file:
        assert_allclose(file.bounds, (2.5, 2.5, 82.5, 87.5))


@pytest.mark.parametrize("false_easting", [500, 500_000])
def test_a_false_origin_in_kilometres_or_metres(false_easting):
    mapping = pyproj.CRS(CRS).to_cf() | {"false_easting": false_easting}
    del mapping["crs_wkt"]
    target = xr.Dataset(coords={"x": [500.0, 501], "y": [5000.0, 5001], "utm": ((), 0, mapping)})
    target.x.attrs["units"] = target.y.attrs["units"] = "km"
    lon, lat = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform(5e5, 5e6)
    data = xg.points({"lon": [lon], "lat": [lat], "v": [1]}, crs=4326)
    assert data.geo.krige(target=target, model=LINEAR).variance[0, 0] < 1


def test_scan_angles_of_a_geostationary_satellite(tmp_path):
    height = 35_786_023.0
    crs = pyproj.CRS(f"+proj=geos +h={height} +lon_0=-75 +sweep=x +ellps=GRS80")
    metres = xg.grid(bounds=(1e6, 2e6, 1.4e6, 2.3e6), resolution=5e4, crs=crs)
    angles = expressed(metres, height, "rad")
    data = xg.points({"lon": [-65, -63, -62], "lat": [19, 21, 20], "v": [1, 5, 2]}, crs=4326)
    result, expected = (data.geo.krige(target=t, model=LINEAR) for t in (angles, metres))
    assert_alike(result, expected, 1e-7)
    result.geo.to_geotiff(tmp_path / "disk.tif")
    with rasterio.open(tmp_path / "disk.tif") as file:
        assert_allclose(file.bounds, (1e6, 2e6, 1.4e6, 2.3e6))


def globe():
    random = np.random.default_rng(2)
    lon, lat = random.uniform(-180, 180, 80), random.uniform(-80, 80, 80)
    return xg.points({"lon": lon, "lat": lat, "v": np.sin(np.radians(lon)) + lat / 90}, crs=4326)


ANGLES = {
    "radians": lambda data: expressed(data, 180 / np.pi, "radian"),
    "west": lambda data: expressed(data, -1, "degrees_west", "x"),
}


@pytest.mark.parametrize("convert", ANGLES.values(), ids=ANGLES)
def test_angles_of_data_targets_and_masks(convert):
    target = xg.grid(bounds=(0, -90, 360, 90), resolution=30, crs=4326)
    mask = xg.grid(bounds=(-180, -90, 180, 90), resolution=10, crs=4326)
    mask = (mask.x < 40) & (mask.y > -30)
    options = {"model": xg.Exponential(range=8e6), "block": True}
    expected = globe().geo.krige(target=target, mask=mask, **options)
    for data, cells_, flags in (
        (convert(globe()), target, mask),
        (globe(), convert(target), mask),
        (globe(), target, convert(mask)),
    ):
        assert_alike(data.geo.krige(target=cells_, mask=flags, **options), expected)
    raster = expected.estimate.compute()
    assert_alike(convert(raster).geo.variogram(), raster.geo.variogram())


def test_a_grid_around_radians_is_in_radians():
    data = ANGLES["radians"](globe())
    target = data.geo.grid(resolution=0.5)
    degrees = expressed(target, np.pi / 180, "degrees")
    assert target.x.max() < 3.5
    assert_alike(*(data.geo.krige(target=each, model=LINEAR) for each in (target, degrees)), 1e-7)


def test_grads_wrap_at_400():
    pair = xg.points({"x": [199.5, -199.5], "y": [0, 0], "v": [1, 2]}, crs=4807)
    assert gap(pair) == pytest.approx(np.radians(0.9) * 6_371_008.8, rel=1e-4)


@pytest.mark.parametrize(("crs", "radius"), [("IAU_2015:30100", 1_737_400), (4267, 6_371_008.8)])
def test_the_radius_of_the_body(crs, radius):
    data = xg.points({"x": [0, 90], "y": [0, 0], "v": [1, 2]}, crs=crs)
    assert gap(data) == pytest.approx(radius * np.sqrt(2))
    assert data.geo.variogram_cloud().distance.item() == pytest.approx(radius * np.sqrt(2))
    ring = xg.grid(bounds=(0, -1, 360, 1), resolution=(90, 2), crs=crs)
    ring["v"] = ("y", "x"), [[0.0, 1, 0, 1]]
    found = ring.geo.variogram(bins=[0, 1.5 * radius])
    assert (found.pairs.item(), found.distance.item()) == (4, pytest.approx(radius * np.sqrt(2)))


def test_a_fit_remembers_its_body():
    table = survey().to_dataframe()
    data = xg.points({"x": table.x / 10, "y": table.y / 10, "v": table.value}, crs="IAU_2015:30100")
    fit = data.geo.fit_likelihood(drift="linear")
    stored = xg.Fit.from_json(fit.to_json())
    assert_alike(*(data.geo.krige(target=data.isel(point=[0]), model=f) for f in (fit, stored)))


@pytest.mark.parametrize(("size", "units"), [(FOOT, "ft"), (1000, "km")])
def test_z_in_another_unit_than_x(size, units):
    data, model = expressed(solid(), size, units, "z"), xg.Exponential(range=60)
    for target in levels(), expressed(levels(), size, units, "z"):
        result = data.geo.krige(target=target, model=model, block=True)
        assert_alike(result, solid().geo.krige(target=levels(), model=model, block=True))
    assert_alike(data.geo.variogram(), solid().geo.variogram())
    assert_alike(*(each.geo.cross_validate(model=model) for each in (data, solid())))


def test_a_range_per_axis_is_in_the_unit_of_that_axis():
    expected = solid().geo.krige(target=levels(), model=xg.Spherical(range=(90, 60, 30)))
    data, model = expressed(solid(), FOOT, "ft", "z"), xg.Spherical(range=(90, 60, 30 / FOOT))
    with pytest.warns(xg.GeostatWarning, match="'z' is in ft, and x in metre"):
        assert_alike(data.geo.krige(target=levels(), model=model), expected)


def test_many_lazy_samples_in_other_units(monkeypatch):
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 16)
    options = {"target": levels(), "model": xg.Exponential(range=60), "neighbors": 8}
    lazy = expressed(solid(), FOOT, "ft", "z").chunk(20)
    assert_alike(lazy.geo.krige(**options), solid().geo.krige(**options))


def test_heights_onto_depths():
    model = xg.Spherical(range=(90, 60, 30), dip=20)
    expected = solid().geo.krige(target=levels(), model=model)
    depths = expressed(levels(), -FOOT, "ft", "z", positive="down")
    assert_alike(solid().geo.krige(target=depths, model=model), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: data.geo.cross_validate(model=xg.Spherical(range=(90, 60, 30), dip=20)),
        lambda data: data.geo.simulate(target=data, model=xg.Spherical(range=(9, 6, 3), rake=20)),
        lambda data: data.geo.variogram(directions=[(0, 30)]),
    ],
)
def test_a_dip_in_depths_is_warned_of(call):
    with pytest.warns(xg.GeostatWarning, match="'z' is positive down"):
        call(expressed(solid(), -1, "m", "z", positive="down"))


def test_pressure_levels():
    data = expressed(solid(), 1, "hPa", "z")
    target = expressed(levels(), 1, "hPa", "z")
    result = data.geo.krige(target=expressed(target, 0.01, "Pa", "z"), model=LINEAR)
    assert_alike(result, data.geo.krige(target=target, model=LINEAR))
    with pytest.raises(xg.DataError, match="in hPa but the target's in m, which is another"):
        data.geo.krige(target=levels(), model=LINEAR)
    with pytest.warns(xg.GeostatWarning, match="no conversion is known"):
        data.geo.krige(target=expressed(target, 1, "level", "z"), model=LINEAR)


def test_a_compound_crs_gives_z_its_unit_and_direction():
    table = {"x": [5e5, 5e5], "y": [4e6, 4e6], "z": [10, 50], "v": [1, 2]}
    heights = xg.points(table, z="z", crs="EPSG:26918+5703")
    depths = xg.points(
        table | {"z": np.divide([-10, -50], 1200 / 3937)}, z="z", crs="EPSG:26918+6358"
    )
    assert_allclose(heights.geo.krige(target=depths, model=LINEAR).estimate, [1, 2])
    assert gap(depths) == pytest.approx(40)
    other = xg.points(table, z="z", crs="EPSG:26918+5773")
    with pytest.warns(xg.GeostatWarning, match="measured from North American .* EGM96"):
        heights.geo.krige(target=other, model=LINEAR)


def test_a_westing_is_an_x():
    data = xg.points({"x": [1, 4], "y": [2, 6], "v": [1, 2]}, crs=2053)
    assert (data.x.long_name, data.y.long_name, gap(data)) == (
        "Westing",
        "Southing",
        pytest.approx(5, rel=1e-12),
    )


def test_lengths_cannot_be_degrees():
    target = xr.Dataset(coords={name: (name, [1.0, 2], {"units": "km"}) for name in "xy"})
    with pytest.raises(xg.DataError, match="in km without a CRS"):
        globe().geo.krige(target=target, model=LINEAR)


@pytest.mark.quick_cases("moving", "series", "variogram", "nscore")
@each(methods.MAPS, methods.SAMPLEWISE, methods.VARIOGRAMS)
def test_pint_quantities(method):
    registry = pint.UnitRegistry(force_ndarray_like=True)
    data = survey().pint.quantify({"value": "mg/kg"}, unit_registry=registry)
    options = {}
    if method.name in methods.MAPS:
        options["target"] = expressed(cells(), 0.01, "cm").pint.quantify(unit_registry=registry)
    assert_alike(method(data, **options), method.usual())


def test_degrees_that_were_computed_from_metres_keep_their_name():
    pair = xg.points({"x": [0, 1], "y": [0, 0], "v": [1, 2]}, crs=CRS)
    table = xg.points({"lon": pair.x * 1, "lat": pair.y * 1, "v": pair.v})
    renamed = pair.drop_vars("spatial_ref").rename(x="lon", y="lat")
    assert [gap(table), gap(renamed)] == pytest.approx([111_194] * 2, rel=1e-4)
    assert gap(renamed.assign_coords(lon=renamed.lon + 5e5, lat=renamed.lat + 5e6)) == 1


def test_error_variances_as_a_quantity():
    data, registry = survey(), pint.UnitRegistry()
    krige = methods.ALL["moving"]
    with pytest.warns(xg.GeostatWarning, match="cannot be converted"):
        krige(data, error_variance=0.1 * registry.cm**2)
    data.value.attrs["units"] = "m"
    assert_alike(krige(data, error_variance=1000 * registry.cm**2), krige(data, error_variance=0.1))


def test_degrees_without_a_crs_lie_on_the_body_of_the_data():
    data = xg.points({"x": [0, 1], "y": [0, 0], "v": [1, 2]}, crs="IAU_2015:49900")
    result = data.geo.krige(target=xg.points({"lon": [0.5], "lat": [0]}), model=LINEAR)
    assert result.estimate.item() == pytest.approx(1.5)
