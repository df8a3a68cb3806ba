"""Rotated grids: made, stored and sliced; as targets, data, masks and covariates."""

import pickle
import tracemalloc

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.rotated import AZIMUTH, as_points, block_model, in_frame, on_map, plane
from xgeostat.labels.axes import find_axes
from xgeostat.labels.rotated import in_own_frame

MODEL = xg.Nugget(0.1) + xg.Spherical(range=(60, 25), azimuth=70)
IN_FRAME = xg.Nugget(0.1) + xg.Spherical(range=(60, 25), azimuth=70 - AZIMUTH)
CRS = "EPSG:32631"


def is_rotated(data):
    return in_own_frame(data, find_axes(data, "data")).rotation is not None


def straightened(obs):
    """Return samples in the frame of the block model, and that as a north-up grid."""
    x, y = in_frame(obs.x.values, obs.y.values)
    cells = xg.grid(bounds=(0, 0, 60, 60), resolution=(4, 5))
    return xg.points({"x": x, "y": y, "value": obs.value.values}), cells


@pytest.mark.parametrize("azimuth", [0, 30, 90, 200, -45])
def test_bounds_are_turned_about_their_corner(azimuth):
    cells = block_model(azimuth=azimuth, z=[1, 3])
    assert dict(cells.sizes) == {"z": 2, "along": 12, "across": 15}
    assert_array_equal(cells.across, np.arange(2, 60, 4))
    assert_array_equal(cells.along, np.arange(57.5, 0, -5))
    expected = on_map(cells.across.values, cells.along.values[:, None], azimuth)
    assert_allclose([cells.x, cells.y], expected, atol=1e-12)


def test_the_corner_stays_if_the_bounds_hold_no_whole_number_of_cells():
    cells = block_model(resolution=25)
    assert_array_equal(cells.along, [62.5, 37.5, 12.5])
    assert_allclose([cells.x[-1, 0], cells.y[-1, 0]], on_map(12.5, 12.5))


def test_a_strip_of_holes_is_covered_tightly(random):
    across, along, z = random.uniform(0, [[38], [995], [20]], (3, 500))
    x, y = on_map(np.r_[across, 0, 38], np.r_[along, 0, 995], corner=(5e5, 5e6))
    holes = xg.points({"x": np.r_[x, np.nan], "y": np.r_[y, 0], "z": np.r_[z, 1, 1, 1]}, z="z")
    cells = holes.geo.grid(resolution=(10, 10, 5), azimuth=AZIMUTH)
    assert dict(cells.sizes) == {"z": 4, "along": 100, "across": 4}
    first = cells.sel(along=5, across=5)
    assert_allclose([first.x, first.y], on_map(4, 2.5, corner=(5e5, 5e6)), rtol=1e-13)


def test_grids_around_a_rotated_one():
    cells = block_model().isel(across=slice(2, 6))
    fine = cells.geo.grid(resolution=(2, 2.5), azimuth=AZIMUTH)
    assert_allclose(fine.x.coarsen(along=2, across=2).mean(), cells.x)
    assert_array_equal(fine.across, np.arange(9, 24, 2))
    x, y = on_map(np.array([8, 24, 8, 24]), np.array([0, 0, 60, 60]))
    upright = cells.geo.grid(resolution=1)
    assert upright.rio.bounds() == (*np.floor([x.min(), y.min()]), *np.ceil([x.max(), y.max()]))


def test_degrees_are_covered_in_a_projected_crs():
    stations = xg.points({"lon": [3.0, 3.1, 3.2], "lat": [52.0, 52.1, 52.2], "v": [1, 2, 4]})
    cells = stations.geo.grid(resolution=1000, crs=CRS, azimuth=31.5)
    assert dict(cells.sizes) == {"along": 27, "across": 1}
    model = xg.Linear(slope=1)
    found, expected = (stations.geo.krige(target=t, model=model) for t in (cells, as_points(cells)))
    assert_allclose(found.estimate.values.ravel(), expected.estimate)
    with pytest.raises(xg.OptionError, match="degrees cannot be rotated"):
        stations.geo.grid(resolution=0.1, azimuth=30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"azimuth": np.inf}, "finite"),
        ({"azimuth": "NE"}, "must be a number"),
        ({"crs": 4326}, "projected crs="),
        ({"bounds": (0, 10)}, "not a line"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xg.OptionError, match=message):
        xg.grid(**{"bounds": (0, 0, 9, 9), "resolution": 1, "azimuth": 10} | options)


def test_a_huge_grid_costs_nothing_until_a_corner_is_computed(obs, no_compute):
    def run(resolution):
        cells = block_model(resolution, crs=CRS)
        with no_compute():
            kriged = obs.geo.krige(
                target=cells, model=MODEL, block=True, mask=shapely.box(0, 0, 50, 50)
            )
            fields = cells.geo.simulate(model=MODEL, seed=1)
            repr(cells), repr(kriged), kriged.estimate + kriged.variance, fields.T
        return cells

    run(1)
    tracemalloc.start()
    cells = run(60 / 20_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # x alone has 3.2 GB
    corner = obs.geo.krige(target=cells, model=MODEL, chunks=250).estimate[:2, :3].compute()
    expected = obs.geo.krige(target=as_points(corner), model=MODEL).estimate
    assert_allclose(corner.values.ravel(), expected)


def test_results_are_those_at_the_same_points(obs):
    obs = obs.assign_coords(z=("point", np.arange(150) % 7.0))
    cells, options = block_model(z=[1, 4]), {"model": xg.Spherical(range=40), "neighbors": 12}
    found = obs.geo.krige(target=cells, chunks=7, **options).compute()
    expected = obs.geo.krige(target=as_points(cells), **options)
    assert found.estimate.dims == ("z", "along", "across")
    assert_allclose(found.estimate.values.ravel(), expected.estimate, atol=1e-10)
    assert_array_equal(found.x, cells.x)
    assert found.rio.crs == CRS
    assert found.x.standard_name == "projection_x_coordinate"
    assert "axis" not in found.along.attrs
    section = obs.geo.krige(target=cells.sel(along=32.5), **options)
    assert_allclose(section.estimate, found.estimate.sel(along=32.5), atol=1e-10)


@pytest.mark.parametrize("block", [True, (12, 3)])
def test_blocks_follow_the_cells(obs, block):
    found = obs.geo.krige(target=block_model(), model=MODEL, block=block, neighbors="all")
    turned, cells = straightened(obs)
    expected = turned.geo.krige(target=cells, model=IN_FRAME, block=block, neighbors="all")
    assert_allclose(found.to_dataarray(), expected.to_dataarray(), atol=1e-9)


def test_a_grid_in_kilometres(obs):
    cells = xg.grid(bounds=(0.01, 0.035, 0.07, 0.095), resolution=(0.004, 0.005), azimuth=AZIMUTH)
    cells.x.attrs["units"] = cells.y.attrs["units"] = "km"
    found, expected = (
        obs.geo.krige(target=each, model=MODEL, block=True) for each in (cells, block_model())
    )
    assert_allclose(found.estimate, expected.estimate, atol=1e-9)
    assert_array_equal(found.x, cells.x)


def stored(data, folder, **options):
    data.geo.to_netcdf(folder / "cells.nc")
    return xr.open_dataset(folder / "cells.nc", **options)


CHANGES = {
    "netcdf": stored,
    "netcdf in chunks": lambda data, folder: stored(data, folder, chunks={}, decode_coords="all"),
    "pickle": lambda data, _: pickle.loads(pickle.dumps(data)),
    "sliced": lambda data, _: data.isel(along=slice(None, 2, -2), across=slice(3, 9)),
    "one row": lambda data, _: data.sel(along=[32.5]),
    "transposed": lambda data, _: data.transpose("across", "along"),
    "coarsened": lambda data, _: data.coarsen(along=2, across=3).mean(),
    "renamed": lambda data, _: data.rename(along="j", across="i", x="easting", y="northing"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_result_stays_rotated(obs, change, tmp_path):
    result = obs.geo.krige(target=block_model(), model=MODEL)
    with CHANGES[change](result, tmp_path) as changed:
        assert is_rotated(changed)
        again = obs.geo.krige(target=changed, model=MODEL).compute()
        plain = obs.geo.krige(target=changed.drop_attrs().compute(), model=MODEL)
        assert_allclose(again.estimate, plain.estimate, atol=1e-10)
        assert is_rotated(again)


def test_coordinates_that_were_moved_overrule_the_attrs(obs):
    cells = block_model()
    moved = cells.assign_coords(x=cells.x + 7)
    assert not is_rotated(moved)
    found, expected = (obs.geo.krige(target=t, model=MODEL) for t in (moved, as_points(moved)))
    assert_allclose(found.estimate.values.ravel(), expected.estimate, atol=1e-10)


@pytest.mark.parametrize("lazy", [False, True])
def test_gaps_are_filled_as_in_the_frame(random, lazy):
    values = np.where(random.random((12, 15)) < 0.2, np.nan, random.random((12, 15)))
    turned = block_model().assign(v=(("along", "across"), values))
    upright = xg.grid(bounds=(0, 0, 60, 60), resolution=(4, 5)).assign(v=(("y", "x"), values))
    found = (turned.chunk(6) if lazy else turned).geo.krige(model=MODEL, neighbors="all")
    assert_allclose(found.estimate, upright.geo.krige(model=IN_FRAME, neighbors="all").estimate)


def test_downscaled_cells_average_back(random):
    coarse = block_model(15).assign(v=(("along", "across"), random.random((4, 4))))
    fine = coarse.geo.grid(resolution=5, azimuth=AZIMUTH)
    found = coarse.geo.krige(target=fine, model=xg.Exponential(range=40), support="cells")
    assert_allclose(found.estimate.coarsen(along=3, across=3).mean(), coarse.v, atol=1e-8)


TARGETS = {
    "upright": lambda: xg.grid(bounds=(0, 0, 100, 100), resolution=3.1),
    "itself": block_model,
    "finer": lambda: block_model(1),
    "the same dims turned further": lambda: block_model(azimuth=50),
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("target", TARGETS)
def test_as_a_mask(obs, target, lazy):
    cells, mask = TARGETS[target](), block_model()
    mask = (mask.along > 20) & (mask.across < 32) & (mask.x > -np.inf)
    found = obs.geo.krige(target=cells, model=MODEL, mask=mask.chunk(5) if lazy else mask).estimate
    across, along = in_frame(*(a.transpose(*found.dims) for a in xr.broadcast(cells.x, cells.y)))
    assert_array_equal(found.notnull(), (along > 20) & (along < 60) & (across > 0) & (across < 32))


def test_masks_on_the_map(obs, grid):
    cells = block_model()
    inside = (cells.x > 0) & (cells.x < 50) & (cells.y > 0) & (cells.y < 80)
    for mask in shapely.box(0, 0, 50, 80), (grid.x < 50) & (grid.y > 0):
        found = obs.geo.krige(target=cells, model=MODEL, mask=mask)
        assert_array_equal(found.estimate.notnull(), inside)
    with pytest.warns(xg.GeostatWarning, match="holds no target"):
        obs.geo.krige(target=cells, model=MODEL, mask=shapely.box(500, 0, 600, 80))


@pytest.mark.parametrize("block", [None, True])
@pytest.mark.parametrize("azimuth", [None, 110])
@pytest.mark.parametrize("target", ["upright", "itself"])
def test_covariate_rasters(obs, target, azimuth, block):
    obs, cells = obs.drop_vars("spatial_ref").drop_attrs(), TARGETS[target]()
    around = xg.grid(bounds=(-30, -30, 130, 130), resolution=10)
    raster = plane(around.geo.grid(resolution=(2, 3), azimuth=azimuth)).rename("dem")
    found = plane(obs).geo.krige(
        target=cells, model=MODEL, drift=[raster.chunk(30) if block else raster], block=block
    )
    assert_allclose(found.estimate, plane(cells).transpose(*found.estimate.dims), atol=1e-4)


def test_covariates_of_the_target(obs):
    cells = block_model()
    cells = cells.assign(zone=(cells.along // 20 + 0 * cells.across).drop_attrs(deep=False))
    across, along = in_frame(obs.x.values, obs.y.values)
    inside = (np.minimum(across, along) > 0) & (np.maximum(across, along) < 60)
    data = obs.value.copy(data=3 * (along // 20))[inside]
    found = data.geo.krige(target=cells, model=MODEL, drift=["zone", "x"], neighbors="all")
    assert_allclose(found.estimate, 3 * cells.zone, atol=1e-8)


def test_means_over_polygons():
    field = plane(block_model(crs=CRS))
    corners = on_map(np.array([8, 24, 24, 8]), np.array([10, 10, 45, 45]))
    mean = field.geo.zonal_mean([shapely.Polygon(np.transpose(corners))])
    assert_allclose(mean, field.sel(across=slice(8, 24), along=slice(45, 10)).mean(), rtol=1e-6)


def test_halos_of_dask_backed_samples(obs, monkeypatch):
    expected = obs.geo.krige(target=block_model(), model=MODEL, neighbors=8, block=True).compute()
    monkeypatch.setattr("xgeostat.kriging.halo_kriging.MANY_SAMPLES", 10)
    found = obs.chunk(40).geo.krige(
        target=block_model(), model=MODEL, neighbors=8, block=True, chunks=4
    )
    assert_allclose(found.estimate, expected.estimate, atol=1e-10)


@pytest.mark.parametrize("azimuth", [30, -117.123456789])
def test_a_grid_stays_rotated_when_xarray_drops_its_attrs(azimuth, tmp_path):
    cells = xg.grid(bounds=(5e5, 5e6, 5e5 + 40, 5e6 + 100), resolution=10, azimuth=azimuth)
    ramp = cells.x.variable - 5e5
    cells.assign(value=ramp).geo.to_geotiff(tmp_path / "kept.tif")
    cells["value"] = xr.where(cells.x > 0, cells.x - 5e5, 0)
    cells.along.attrs, cells.across.attrs = {}, {}
    cells.geo.to_geotiff(tmp_path / "lost.tif")
    with rasterio.open(tmp_path / "kept.tif") as kept, rasterio.open(tmp_path / "lost.tif") as lost:
        assert lost.transform.almost_equals(kept.transform, 1e-6)
