"""Area-to-point and area-to-area kriging, and the deconvolution of its model."""

import pickle

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from rasterio.enums import Resampling

import xgeostat as xg
from tests.oracles.areas import krige_from_areas, nodes_by_cell
from tests.support.comparisons import assert_same
from tests.support.public_data import jacksboro, landsat, needs_data, public_path
from xgeostat.kriging import halo_kriging

MODEL = xg.Nugget(0.1) + xg.Exponential(0.9, range=14)
PLAIN = xg.Exponential(0.9, range=14)
CELLS = {"support": "cells", "model": MODEL}


def field(model=MODEL, shape=(12, 16), seed=1):
    grid = xg.grid(bounds=(0, 0, *shape[::-1]), resolution=1, crs=32631)
    drawn = grid.geo.simulate(model=model, seed=seed, chunks=None)
    return drawn.isel(realization=0, drop=True).drop_attrs(deep=False).rename("rain")


def coarse(fine, factor=4):
    return fine.coarsen(dict.fromkeys(set(fine.dims) - {"time", "realization"}, factor)).mean()


def flat(result):
    return np.array([result.estimate.values.ravel(), result.variance.values.ravel()])


def singly(fine, place=None):
    return nodes_by_cell(fine, [1] * fine.ndim, place)


def assert_averages_back(fine, cells, factor=4):
    error = (coarse(fine, factor) - cells).compute()
    assert error.count() == cells.count() * fine.sizes.get("realization", 1)
    assert np.abs(error).max() < 1e-8 * cells.std()


def hills(grid):
    return (
        (np.sin(grid.y / 2.3) * np.cos(grid.x / 1.7) + grid.x / 20)
        .drop_attrs(deep=False)
        .rename("hills")
    )


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        xg.Spherical(range=(20, 8), azimuth=35),
        xg.Matern(range=9, nu=1.5),
        xg.Power(0.2, exponent=1.4),
    ],
    ids=str,
)
@pytest.mark.parametrize(("drift", "degree"), [(None, 0), ("linear", 1), ("quadratic", 2)])
def test_it_matches_a_dense_solve(model, drift, degree):
    cells = coarse(fine := field())
    result = cells.geo.krige(target=fine, support="cells", model=model, drift=drift)
    areas = nodes_by_cell(fine, (4, 4))
    expected = krige_from_areas(model, areas, cells.values.ravel(), singly(fine), degree)
    assert_allclose(flat(result), expected, atol=1e-9)


def test_each_cell_is_solved_from_its_own_neighbours():
    cells = coarse(fine := field(shape=(21, 24)), 3)
    result = cells.geo.krige(target=fine, neighbors=xg.Neighborhood(radius=4.5), **CELLS)
    areas = nodes_by_cell(fine, (3, 3))
    found = nodes_by_cell(fine, (3, 3), lambda _: flat(result).T.reshape(21, 24, 2))
    centres = np.mean(areas, axis=1)
    for cell, nodes in enumerate(areas):
        near = np.flatnonzero(np.linalg.norm(centres - centres[cell], axis=1) < 4.5)
        values, used = cells.values.ravel()[near], [areas[n] for n in near]
        assert_allclose(
            found[cell].T, krige_from_areas(MODEL, used, values, nodes[:, None]), atol=1e-10
        )


def test_a_known_mean_errors_and_gaps():
    cells = coarse(fine := field())
    cells[1, 2] = np.nan
    errors = cells.copy(data=np.linspace(0, 0.2, 12).reshape(3, 4))
    result = cells.geo.krige(target=fine, mean=0, error_variance=errors, **CELLS)
    kept = np.flatnonzero(cells.notnull())
    areas = np.array(nodes_by_cell(fine, (4, 4)))[kept]
    values, errors = cells.values.ravel()[kept], errors.values.ravel()[kept]
    expected = krige_from_areas(MODEL, areas, values, singly(fine), None, errors=errors)
    assert_allclose(flat(result), expected, atol=1e-10)


@pytest.mark.parametrize("given", ["as a raster", "on the target"])
def test_a_fine_covariate_is_averaged_over_the_cells(given):
    fine = field()
    cells, covariate = coarse(fine + 2 * hills(fine)), hills(fine)
    drift = covariate if given == "as a raster" else "hills"
    result = cells.geo.krige(target=covariate.to_dataset(), drift=drift, **CELLS)
    covariates = [each.values.reshape(-1, 1) for each in (coarse(covariate), covariate)]
    areas = nodes_by_cell(fine, (4, 4))
    expected = krige_from_areas(MODEL, areas, cells.values.ravel(), singly(fine), 0, covariates)
    assert_allclose(flat(result), expected, atol=1e-10)


def test_fine_classes_count_by_their_shares():
    fine = field(shape=(32, 32))
    use = (hills(fine) // 1).rename("use")
    truth = 3.0 * (use == 0) - 2.0 * (use == 1) + 1
    result = coarse(truth).geo.krige(target=fine, drift=xg.Categorical(use), **CELLS)
    assert_allclose(result.estimate, truth, atol=1e-7)


def gauges(fine, count=6):
    x, y = np.random.default_rng(2).uniform(0, fine.shape[::-1], (count, 2)).T
    x[:2], y[:2] = (2, 8.5), (6, 3.5)  # on the centre of a cell, and on one of its nodes
    values = fine.sel(x=xr.DataArray(x), y=xr.DataArray(y), method="nearest").values
    return xg.points({"x": x, "y": y, "rain": values}, crs=32631)


def test_gauges_beside_cells():
    cells, points = coarse(fine := field()), gauges(field())
    result = cells.geo.krige(target=fine, secondary=points, **CELLS)
    areas = [*nodes_by_cell(fine, (4, 4)), *np.c_[points.x, points.y][:, None]]
    values = np.r_[cells.values.ravel(), points.rain]
    assert_allclose(flat(result), krige_from_areas(MODEL, areas, values, singly(fine)), atol=1e-10)
    assert result.estimate.sel(x=8.5, y=3.5) == points.rain[1]


def test_targets_that_are_no_parts_of_the_cells():
    cells = coarse(fine := field())
    x, y = np.random.default_rng(0).uniform(-3, 19, (2, 30))
    result = cells.geo.krige(target=xg.points({"x": x, "y": y}), discretization=4, **CELLS)
    areas = nodes_by_cell(fine, (4, 4))
    expected = krige_from_areas(MODEL, areas, cells.values.ravel(), np.c_[x, y][:, None])
    assert_allclose(flat(result), expected, atol=1e-10)


def test_area_to_area():
    cells = coarse(fine := field())
    result = cells.geo.krige(target=coarse(fine, 2), block=True, discretization=2, **CELLS)
    areas, blocks = nodes_by_cell(fine, (4, 4)), nodes_by_cell(fine, (2, 2))
    assert_allclose(
        flat(result), krige_from_areas(MODEL, areas, cells.values.ravel(), blocks), atol=1e-10
    )
    same = cells.geo.krige(target=cells, block=True, neighbors=5, **CELLS)
    assert_allclose(flat(same), [cells.values.ravel(), np.zeros(12)], atol=1e-10)


@pytest.mark.parametrize("neighbors", [8, xg.ContinuousNeighborhood(max_points=32), "all"], ids=str)
def test_a_polygon_of_many_cells_gets_their_mean(neighbors):
    cells = coarse(field(shape=(32, 32)))
    polygon = geopandas.GeoDataFrame(geometry=[shapely.box(4, 8, 24, 28)], crs=32631)
    options = {"neighbors": neighbors, "discretization": 40, "support": "cells", "model": PLAIN}
    result = cells.geo.krige(target=polygon, **options)
    assert_allclose(result.estimate, cells.sel(x=slice(4, 24), y=slice(28, 8)).mean(), atol=1e-6)
    assert result.variance < 1e-6


def test_blocks_of_samples_in_three_dimensions():
    axes = {"z": np.arange(4.0), "y": np.arange(6.0), "x": np.arange(6.0)}
    fine = xr.DataArray(np.random.default_rng(0).normal(size=(4, 6, 6)), axes, name="grade")
    cells = coarse(fine, 2)
    expected = krige_from_areas(
        MODEL, nodes_by_cell(fine, (2, 2, 2)), cells.values.ravel(), singly(fine)
    )
    assert_allclose(flat(cells.geo.krige(target=fine, **CELLS)), expected, atol=1e-10)


def on_sphere(mesh):
    lon, lat = np.radians(np.moveaxis(mesh, -1, 0))
    return 6_371_008.8 * np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1
    )


@pytest.mark.parametrize(("west", "step"), [(172, 1), (0, 22.5)])
def test_longitude_and_latitude(west, step):
    axes = {"lat": 50.5 + np.arange(12), "lon": west + step * (0.5 + np.arange(16))}
    cells = coarse(fine := xr.DataArray(field().values, axes, name="rain"))
    model = xg.Exponential(range=2e6)
    result = cells.geo.krige(target=fine, support="cells", model=model)
    areas, targets = nodes_by_cell(fine, (4, 4), on_sphere), singly(fine, on_sphere)
    assert_allclose(
        flat(result), krige_from_areas(model, areas, cells.values.ravel(), targets), atol=1e-9
    )
    turned = fine.assign_coords(lon=(fine.lon + 180) % 360 - 180)
    near = cells.geo.krige(target=turned, support="cells", model=model, neighbors=6)
    assert_averages_back(near.estimate.assign_coords(lon=fine.lon), cells)


def test_uneven_cells_follow_their_bounds():
    edges = np.array([0, 2, 6, 7, 12.0])
    data = xr.Dataset(
        {"rain": ("x", [1.0, 3, 2, 5]), "ends": (("x", "side"), np.c_[edges[:-1], edges[1:]])},
        {"x": ("x", (edges[:-1] + edges[1:]) / 2, {"bounds": "ends"})},
    )
    targets = np.linspace(-1, 13, 9)
    result = data.geo.krige("rain", target=xg.points({"x": targets}), discretization=5, **CELLS)
    areas = [np.c_[low + (np.arange(5) + 0.5) / 5 * (high - low)] for low, high in data.ends.values]
    assert_allclose(
        flat(result),
        krige_from_areas(MODEL, areas, data.rain.values, targets[:, None, None]),
        atol=1e-10,
    )


def squares(cells, side=4):
    table = cells.to_dataframe().reset_index()
    shapes = shapely.buffer(shapely.points(table.x, table.y), side / 2, cap_style="square")
    return geopandas.GeoDataFrame(table[[cells.name]], geometry=shapes, crs=32631)


def test_polygons_as_data():
    cells, points = coarse(fine := field()), gauges(field())
    options = {"target": fine, "model": MODEL, "discretization": 4}
    as_cells = cells.geo.krige(support="cells", secondary=points, **options)
    table = geopandas.GeoDataFrame(
        {"rain": points.rain}, geometry=shapely.points(points.x, points.y), crs=32631
    )
    both = geopandas.pd.concat([squares(cells), table], ignore_index=True)
    assert_allclose(flat(xg.krige(both, "rain", **options)), flat(as_cells), atol=1e-9)


@pytest.mark.parametrize("neighbors", [6, xg.ContinuousNeighborhood(max_points=32), "all"], ids=str)
def test_a_polygon_of_the_data_is_its_own_estimate(neighbors):
    seeds = shapely.multipoints(np.random.default_rng(0).uniform(0, 40, (40, 2)))
    shapes = shapely.intersection(shapely.voronoi_polygons(seeds).geoms, shapely.box(0, 0, 40, 40))
    core = shapely.box(50, 18, 54, 22)
    shapes = [*shapes, core, shapely.box(46, 14, 58, 26) - core]  # which share their centroid
    table = geopandas.GeoDataFrame(
        {"rate": np.random.default_rng(1).normal(size=42)}, geometry=shapes
    )
    result = xg.krige(
        table, "rate", target=table, model=PLAIN, neighbors=neighbors, discretization=6
    )
    assert_allclose(flat(result), [table.rate, np.zeros(42)], atol=1e-8)


@pytest.mark.parametrize(
    "neighbors", [1, 12, "continuous", xg.Neighborhood(radius=9, sectors=4)], ids=str
)
@pytest.mark.parametrize("extra", ["nothing", "gaps", "a covariate", "gauges", "blocks"])
def test_the_map_averages_back_in_any_chunks(neighbors, extra):
    fine = field(shape=(72, 72))
    cells, options = coarse(fine), {"target": fine, "neighbors": neighbors, **CELLS}
    if extra == "gaps":
        cells = cells.where(np.hypot(cells.x - 30, cells.y - 30) > 7)
    options |= {
        "a covariate": {"mean": hills(fine)}
        if neighbors == 1
        else {"drift": [hills(fine), "linear"]},
        "gauges": {"secondary": gauges(fine)},
        "blocks": {"block": True},
    }.get(extra, {})
    result = cells.geo.krige(**options).compute()
    assert_averages_back(result.estimate, cells)
    assert_same(result, cells.geo.krige(chunks=(37, 50), **options), 1e-8)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("neighbors", [12, "continuous"])
def test_halos_change_nothing(monkeypatch, neighbors, lazy):
    fine = field(shape=(96, 96))
    cells = coarse(fine).where(lambda cells: np.hypot(cells.x - 30, cells.y - 30) > 7)
    options = {"target": fine, "neighbors": neighbors, "drift": hills(fine), "chunks": 40, **CELLS}
    whole = cells.geo.krige(**options).compute()
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 100)
    cells = cells.chunk(10) if lazy else cells
    assert_same(cells.geo.krige(**options), whole, 1e-8)
    assert_averages_back(cells.geo.simulate(seed=1, **options), cells)


def test_by_default_no_edge_of_a_cell_shows():
    cells = coarse(fine := field(xg.Matern(range=30, nu=1.5), (80, 80)))
    options = {"target": fine, "support": "cells", "model": xg.Matern(range=30, nu=1.5)}
    exact = cells.geo.krige(neighbors="all", **options).compute()

    def jumps(**neighbors):
        error = (
            cells.geo.krige(**options, **neighbors).estimate - exact.estimate
        ) / exact.variance**0.5
        return float(np.abs(error.diff("x")[8:-8, 3::4]).mean())

    assert jumps() < 0.03 < jumps(neighbors=32)


def test_a_series_with_gauges():
    fine = xr.concat([field(seed=n) * n for n in (1, 2, 3)], "time").assign_coords(time=[1, 2, 3])
    cells = coarse(fine).where(lambda cells: (cells.time != 2) | (cells.x > 3))
    points = xr.concat([gauges(step) for step in fine], "time").assign_coords(time=fine.time)
    for secondary in None, points:
        result = cells.geo.krige(target=fine[0].drop_vars("time"), secondary=secondary, **CELLS)
        for time in 1, 2, 3:
            step = {
                "secondary": secondary and secondary.sel(time=time),
                "target": fine[0].drop_vars("time"),
            }
            assert_allclose(
                flat(result.sel(time=time)),
                flat(cells.sel(time=time).geo.krige(**step, **CELLS)),
                atol=1e-10,
            )


@pytest.mark.parametrize("method", ["turning_bands", "cholesky", "sequential_gaussian"])
@pytest.mark.parametrize("extra", ["nothing", "a covariate", "gauges", "blocks", "steps"])
def test_realizations_average_back(method, extra):
    fine = field()
    cells = coarse(xr.concat([fine, 2 - fine], "time") if extra == "steps" else fine)
    options = {
        "a covariate": {"drift": hills(fine)},
        "gauges": {"secondary": gauges(fine)},
        "blocks": {"block": True, "discretization": 2},
    }.get(extra, {})
    fields = cells.geo.simulate(
        target=fine, realizations=3, seed=1, method=method, **options, **CELLS
    )
    assert_averages_back(fields, cells)
    assert fields.std("realization").mean() > 0.1


@pytest.mark.parametrize("method", ["turning_bands", "cholesky"])
def test_realizations_vary_as_the_kriging_says(method):
    cells = coarse(fine := field())
    options = {"target": fine, "secondary": gauges(fine), **CELLS}
    kriged, fields = (
        cells.geo.krige(**options),
        cells.geo.simulate(realizations=200, seed=1, method=method, **options),
    )
    scores = (
        (fields - kriged.estimate) / kriged.variance.where(kriged.variance > 0) ** 0.5
    ).compute()
    assert abs(scores.var("realization").mean() - 1) < 0.04
    assert abs(scores.mean("realization")).max() < 0.3
    assert_allclose(fields.sel(x=8.5, y=3.5), kriged.estimate.sel(x=8.5, y=3.5).values)


@pytest.mark.parametrize(
    "options", [{}, {"neighbors": 11}, {"folds": np.arange(12).reshape(3, 4)}], ids=str
)
def test_cross_validation_leaves_out_an_area(options):
    cells = coarse(fine := field())
    check = cells.geo.cross_validate(
        discretization=4, error_variance=0.05, drift="linear", **options, **CELLS
    )
    areas, values = np.array(nodes_by_cell(fine, (4, 4))), cells.values.ravel()
    expected = [
        krige_from_areas(
            MODEL, np.delete(areas, n, 0), np.delete(values, n), areas[[n]], 1, errors=0.05
        )
        for n in range(12)
    ]
    assert_allclose(flat(check), np.hstack(expected), atol=1e-9)


def coverage(result, truth):
    return float((abs(result.estimate - truth) < 1.645 * result.variance**0.5).mean())


@pytest.mark.quick_cases("4-Exp*")
@pytest.mark.parametrize(
    "model",
    [
        xg.Exponential(range=40),
        xg.Spherical(range=30),
        xg.Matern(range=30, nu=1.5),
        xg.Exponential(range=(60, 20), azimuth=40),
    ],
    ids=str,
)
@pytest.mark.parametrize("factor", [4, 8])
def test_the_deconvolved_model_gives_honest_intervals(model, factor):
    cells = coarse(fine := field(model, (256, 256)), factor)
    result = cells.geo.krige(target=fine, support="cells").compute()
    best = cells.geo.krige(target=fine, support="cells", model=model).compute()
    assert 0.85 < coverage(result, fine) < 0.95
    assert (result.estimate - fine).std() < 1.02 * (best.estimate - fine).std()


@pytest.mark.parametrize("model", ["spherical", None])
def test_a_spherical_range_is_found_among_the_likelihood_s_maxima(model):
    cells = coarse(field(xg.Spherical(range=30), (256, 256), seed=3), 8)
    found = cells.geo.krige(target=cells, support="cells", model=model).geo.model.structures[-1]
    assert isinstance(found, xg.Spherical)
    assert_allclose(found.range, 30, rtol=0.1)


@pytest.mark.slow
def test_a_named_family_is_deconvolved_from_polygons():
    cells = coarse(field(PLAIN, (64, 64)))
    model = xg.krige(
        squares(cells), target=xg.points({"x": [1], "y": [1]}), model="exponential"
    ).geo.model
    assert_allclose(model([1, 4]), PLAIN([1, 4]), rtol=0.2)
    assert cells.geo.variogram(bins=[0, 4.1]).semivariance < 0.6 * PLAIN(4)


def test_gauges_show_the_nugget():
    model = xg.Nugget(0.5) + PLAIN
    nuggets = []
    for seed in range(4):
        fine = field(model, (96, 96), seed)
        points = fine.stack(point=["y", "x"])[::31].reset_index("point")
        result = coarse(fine).geo.krige(target=fine, support="cells", secondary=points)
        nuggets.append(result.geo.model(1))
    assert_allclose(np.mean(nuggets), model(1), rtol=0.15)


def test_autokrige_downscales():
    fine = field(PLAIN, (128, 128))
    truth = (fine * (0.3 + fine.x / 64) + 2 * hills(fine)).rename("rain")
    cells, noise = coarse(truth), field(seed=5, shape=(128, 128)).rename("noise")
    result = cells.geo.autokrige(
        target=fine, support="cells", covariates=[hills(fine), noise]
    ).compute()
    fit = xg.AutoFit.from_json(result.autofit)
    assert fit.covariates == ("hills",)
    assert_averages_back(result.estimate, cells)
    for half in slice(64), slice(64, None):
        assert 0.83 < coverage(result.isel(x=half), truth.isel(x=half)) < 0.96
    options = {"target": fine, "support": "cells", "model": fit, "drift": hills(fine)}
    assert_averages_back(cells.geo.simulate(seed=1, realizations=2, **options), cells)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [4, 8])
@pytest.mark.parametrize("load", [jacksboro, pytest.param(landsat, marks=needs_data)])
def test_it_beats_resampling_on_real_rasters(load, factor):
    cells = coarse(fine := load().rio.write_crs(32617), factor)
    kriged = cells.geo.krige(target=fine, support="cells").estimate
    for kind in Resampling.bilinear, Resampling.cubic:
        resampled = cells.rio.reproject_match(fine, resampling=kind).values
        assert (kriged - fine).std() < 0.99 * (fine - resampled).std()


@needs_data
def test_monthly_rain_with_a_coast_averages_back():
    fine = xr.load_dataset(public_path("bcsd_obs_1999.nc")).pr[:3, :32, :80].astype(float)
    cells = coarse(fine)
    assert_averages_back(
        cells.geo.krige(target=fine, support="cells", scaling="variance").estimate, cells
    )


def test_a_smooth_model_on_rough_cells_stays_tame():
    cells = coarse(fine := field(shape=(48, 48)))
    with pytest.warns(xg.GeostatWarning, match="nugget"):
        result = cells.geo.krige(
            target=fine, support="cells", model=xg.Gaussian(range=60)
        ).compute()
    assert np.abs(result.estimate).max() < 3 * np.abs(cells).max()
    assert_allclose(coarse(result.estimate), cells, atol=1e-6)


def test_constant_cells_and_pickles():
    cells = coarse(fine := field())
    assert_allclose(
        flat((0 * cells + 3).geo.krige(target=fine, support="cells")).T, [[3, 0]] * fine.size
    )
    result = cells.geo.krige(target=fine, **CELLS)
    assert_same(pickle.loads(pickle.dumps(result)), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"support": "cell"}, "Did you mean 'cells'"),
        ({"support": "polygons"}, "needs a GeoDataFrame"),
        ({"indicator": [0]}, "says nothing exact"),
        ({"model": xg.GeneralizedCovariance(cubic=1)}, "do not go with a generalized"),
        ({"model": "linear"}, "one structure with a sill"),
        ({"secondary": field()}, "point samples of the same variable"),
        ({"extras": "drift"}, "extras="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        coarse(field()).geo.krige(target=field(), **CELLS | options)


def test_points_have_no_cells(obs, grid):
    with pytest.raises(xg.OptionError, match="needs a raster"):
        obs.geo.krige(target=grid, **CELLS)


def test_gauges_of_another_level_or_without_the_steps_are_noticed():
    cells, points = coarse(fine := field()), gauges(field())
    with pytest.warns(xg.GeostatWarning, match="same variable, time and units"):
        cells.geo.krige(target=fine, secondary=points + 20, **CELLS)
    with pytest.raises(xg.DataError, match="its point samples have none"):
        cells.expand_dims(time=[1, 2]).geo.krige(target=fine, secondary=points, **CELLS)


def test_a_line_among_polygons_is_said_to_be_of_the_data():
    table = squares(coarse(fine := field()))
    table.loc[table.index[0], "geometry"] = shapely.LineString([(0, 0), (1, 1)])
    with pytest.raises(xg.DataError, match="of the data's geometries"):
        xg.krige(table, target=fine, model=MODEL)
