"""Grade-tonnage curves of maps, realizations and kriged distributions."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats

import xgeostat as xg
from tests.stored import STORED
from tests.support.comparisons import assert_same
from tests.support.public_data import needs_data, public_path
from xgeostat.margins.change_of_support import score_semivariances

MODEL = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=40)
CUTOFFS = np.array([0.5, 2.0, 1.0, 3.5])
THRESHOLDS = [0.6, 1.0, 2.0, 4.0]


@pytest.fixture
def block_model(random):
    """Grades and densities in uneven cells, with gaps in both."""
    axes = {"z": [9.0, 7, 3], "y": 4.0 * np.arange(5), "x": 2.5 * np.arange(6)}
    grade, density = random.lognormal(size=(2, 3, 5, 6))
    grade[0, 1], density[1, :, 2] = np.nan, np.nan
    model = xr.Dataset({"cu": (tuple(axes), grade), "rho": (tuple(axes), density)}, axes)
    model.cu.attrs["units"], model.rho.attrs["units"] = "%", "t m-3"
    for axis in axes:
        model[axis].attrs["units"] = "m"
    return model


def by_hand(values, tonnages):
    valid = ~np.isnan(values * tonnages)
    values, tonnages = values[valid], np.broadcast_to(tonnages, valid.shape)[valid]
    above = values > CUTOFFS[:, None]
    tonnage, metal = above @ tonnages, above @ (tonnages * values)
    return tonnage / tonnages.sum(), tonnage, metal / tonnage, metal


def lognormal_curve(means, variances, cutoffs=CUTOFFS):
    """Return the share and the metal above the cutoffs, on average over lognormal variables."""
    means, spreads = np.ravel(means), np.sqrt(np.ravel(variances))
    beyond = (means - np.log(cutoffs)[:, None]) / spreads
    metal = np.exp(means + spreads**2 / 2) * stats.norm.cdf(beyond + spreads)
    return stats.norm.cdf(beyond).mean(axis=1), metal.mean(axis=1)


@pytest.mark.parametrize("chunks", [None, {"x": 4, "z": 2}])
def test_a_map_by_volume_and_density(block_model, chunks, no_compute):
    tonnages = 10 * np.reshape([2, 3, 4], (3, 1, 1)) * block_model.rho.values
    with no_compute():
        model = block_model.chunk(chunks) if chunks else block_model
        curve = model.geo.grade_tonnage(CUTOFFS, var="cu", density="rho")
    assert bool(curve.chunks) == bool(chunks)
    assert_allclose(curve.to_array(), by_hand(block_model.cu.values, tonnages))
    units = [curve[name].units for name in ("cutoff", "share", "tonnage", "grade", "metal")]
    assert units == ["%", "1", "t m-3 m^3", "%", "t m-3 m^3 %"]


def test_a_density_is_a_number_or_an_array_in_any_order(block_model):
    curve = block_model.cu.geo.grade_tonnage
    assert_allclose(curve(CUTOFFS, density=2.7).metal, 2.7 * curve(CUTOFFS).metal)
    turned = block_model.rho.sortby("z").transpose("x", "z", "y").chunk(x=2)
    named = xg.grade_tonnage(block_model, CUTOFFS, var="cu", density="rho")
    assert_same(curve(CUTOFFS, density=turned), named, 1e-9)


def test_the_cells_of_a_rotated_grid(random):
    rows, columns = np.mgrid[:7, :9] * np.reshape([3.0, 5.0], (2, 1, 1))
    plane = (columns + 1j * rows) * np.exp(0.6j) + 5e5 + 5e6j
    axes = {"x": (("j", "i"), plane.real), "y": (("j", "i"), plane.imag), "z": [0.0, 2]}
    grades = xr.DataArray(random.lognormal(size=(2, 7, 9)), axes, ("z", "j", "i"))
    assert_allclose(grades.geo.grade_tonnage(CUTOFFS).to_array(), by_hand(grades.values, 30.0))


def test_cells_in_degrees_count_by_their_area_on_the_sphere():
    globe = xg.grid(bounds=(-180, -90, 180, 90), resolution=10, crs="EPSG:4326")
    latitude = (globe.y + 0 * globe.x).rename("value")
    curve = latitude.geo.grade_tonnage([-90, 30])
    assert_allclose(curve.share, [1, 0.25])
    assert_allclose(curve.tonnage[0], 5.1e14, rtol=1e-3)


def test_points_count_as_one_and_a_value_on_a_cutoff_is_not_above_it():
    points = xg.points({"x": [0, 1, 2, 3], "y": [0, 1, 0, 1], "v": [0, 0.2, 0.2, 1]})
    curve = points.v.astype("float32").geo.grade_tonnage([0, 0.2, 1])
    assert curve.tonnage.values.tolist() == [3, 1, 0]
    assert np.isnan(curve.grade[2])
    empty = points.v.where(False).geo.grade_tonnage(0)
    assert (empty.tonnage, empty.share.count()) == (0, 0)


def test_realizations_of_block_scores_get_a_curve_each(scores, cells, no_compute):
    fields = scores.geo.simulate(target=cells, model=MODEL, block=True, realizations=3, seed=1)
    with no_compute():
        curves = fields.geo.grade_tonnage(CUTOFFS)
    assert curves.share.dims == ("realization", "cutoff")
    assert curves.grade.units == "mg/l"
    expected = [by_hand(field, 400.0) for field in fields.geo.back_transform().values]
    assert_allclose(curves.to_array().transpose("realization", ...), expected)


@pytest.mark.parametrize("block", [None, True])
def test_kriged_logarithms_give_the_lognormal_closed_form(data, cells, block, no_compute):
    logs = data.geo.boxcox(lmbda=0)
    kriged = logs.geo.krige(target=cells, model=MODEL, block=block, chunks=3)
    with no_compute():
        curve = kriged.geo.grade_tonnage(CUTOFFS)
    points = 5 * (np.mgrid[:4, :4].reshape(2, -1))
    inside = np.maximum(MODEL(*(points[:, None] - points[:, :, None])), 0.1).mean() if block else 0
    share, metal = lognormal_curve(kriged.estimate + inside / 2, kriged.variance)
    assert_allclose(curve.share, share, rtol=1e-8)
    assert_allclose(curve.metal, 100**2 * metal, rtol=1e-6)


@pytest.mark.parametrize("block", [None, 8])
def test_kriged_normal_scores_match_their_quantiles(scores, block):
    targets = xg.points({"x": [20.0, 55, 150], "y": [30.0, 5, 50]})
    kriged = scores.geo.krige(target=targets, model=MODEL, block=block).compute()
    curve = kriged.geo.grade_tonnage([-1e3, *CUTOFFS])
    ranks = (np.arange(400) + 0.5) / 400
    back = kriged.geo.back_transform(quantiles=ranks)
    assert_allclose(curve.grade[0], back.estimate.mean(), rtol=1e-5)
    share, _, _, metal = by_hand(back.quantiles.values, 1 / 400)
    assert_allclose(curve.share[1:], share, atol=2e-3)
    assert_allclose(curve.metal[1:], metal, rtol=0.01)


def test_targets_on_the_samples_give_the_samples_curve(scores, data):
    kriged = scores.geo.krige(target=scores, model=MODEL)
    assert_same(kriged.geo.grade_tonnage(CUTOFFS), data.geo.grade_tonnage(CUTOFFS), 1e-8)


def test_each_step_of_kriged_scores_has_its_own_transform(data, cells):
    steps = xr.concat([data.value, 3 * data.value], "time").assign_coords(time=[1, 2])
    kriged = steps.geo.nscore().geo.krige(target=cells, model=MODEL)
    curves = kriged.geo.grade_tonnage([1, 3]).compute()
    first, second = curves.sel(time=1, cutoff=1), curves.sel(time=2, cutoff=3)
    assert_allclose([second.share, second.grade], [first.share, 3 * first.grade], rtol=1e-6)


def test_indicators_of_points_give_their_probabilities_and_their_mean(data, cells, no_compute):
    options = {"indicator": THRESHOLDS, "model": MODEL, "weights": data.geo.decluster()}
    kriged = data.geo.krige(target=cells, chunks=3, **options).where(
        cells.height > cells.height[1, 1]
    )
    with no_compute():
        curve = kriged.geo.grade_tonnage([0, *THRESHOLDS])
    kriged, curve = kriged.compute(), curve.compute()
    assert_allclose(curve.share[1:], 1 - kriged.probability.mean(["x", "y"]), atol=1e-8)
    assert_allclose(curve.grade[0], kriged.estimate.mean(), rtol=1e-8)
    assert curve.tonnage[0] == pytest.approx(400 * int(kriged.estimate.count()))
    assert curve.grade.units == "mg/l"
    as_map = kriged.geo.grade_tonnage(CUTOFFS, var="estimate")
    assert_allclose(as_map.share, by_hand(kriged.estimate.values, 1.0)[0])


@pytest.fixture
def lognormal_everywhere(random):
    """Indicator kriging beyond the range of samples that are lognormal quantiles."""
    logs = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, scale=0.8)
    x, y = random.uniform(0, 2000, (2, len(logs)))
    samples = xg.points({"x": x, "y": y, "v": np.exp(logs)})
    shares = [np.mean(np.exp(logs) <= limit) for limit in THRESHOLDS]
    far = xg.points({"x": [2100.0], "y": [2100.0]})
    return lambda **options: samples.geo.krige(
        target=far, indicator=THRESHOLDS, mean=shares, **options
    ).compute()


@pytest.mark.parametrize("ratio", [0.2, 0.7, 1])
def test_the_change_of_support_keeps_a_lognormal_lognormal(lognormal_everywhere, ratio):
    curve = lognormal_everywhere(model=MODEL).geo.grade_tonnage(CUTOFFS, variance_ratio=ratio)
    variance = np.log1p(ratio * np.expm1(0.64))
    share, metal = lognormal_curve((0.64 - variance) / 2, variance)
    assert_allclose(curve.share, share, atol=3e-3)
    assert_allclose(curve.metal, metal, atol=6e-3)


def test_the_change_of_support_follows_from_the_model_and_the_block(lognormal_everywhere):
    """Indicators with a nugget of 1/2 at the median are of scores with a correlation of √½."""
    model = xg.Nugget(0.5) + xg.Spherical(sill=0.5, range=50)
    kriged = lognormal_everywhere(model=model, block=1e-3)
    correlations = [
        1 - score_semivariances(0.5, stats.norm.cdf(np.log(limit) / 0.8)) for limit in THRESHOLDS
    ]
    assert correlations[1] == pytest.approx(0.5**0.5, abs=1e-4)
    within = json.loads(kriged.probability.xgeostat_histogram)["within"]
    assert 1 - max(correlations) < within < 1 - min(correlations)
    share, _ = lognormal_curve(0.32 * within, 0.64 * (1 - within))
    assert_allclose(kriged.geo.grade_tonnage(CUTOFFS).share, share, atol=3e-3)
    scaled = lognormal_everywhere(model=xg.Nugget(3) + xg.Spherical(sill=3, range=50), block=1e-3)
    assert_same(scaled.geo.grade_tonnage(CUTOFFS), kriged.geo.grade_tonnage(CUTOFFS), 1e-8)


@pytest.mark.parametrize(("probability", "correlation"), [(0.1, 0.9), (0.8, 0.3)])
def test_semivariances_of_scores_invert_those_of_bigaussian_indicators(probability, correlation):
    level, spread = stats.norm.ppf(probability), np.sqrt(1 - correlation**2)

    def apart(score):
        return stats.norm.pdf(score) * stats.norm.sf((level - correlation * score) / spread)

    relative = integrate.quad(apart, -np.inf, level)[0] / (probability * (1 - probability))
    assert score_semivariances(relative, probability) == pytest.approx(1 - correlation, abs=1e-4)


def test_indicators_with_empty_classes_ties_and_one_value(cells, random):
    x, y = random.uniform(0, 100, (2, 40))
    samples = xg.points({"x": x, "y": y, "v": np.where(x < 50, 0, 3.0)}, crs=cells.rio.crs)
    options = {"target": cells, "model": MODEL, "indicator": [-1, 0, 1, 2, 9], "block": True}
    kriged = samples.geo.krige(**options).compute()
    curve = kriged.geo.grade_tonnage([-1, 1.5, 3])
    assert_allclose(curve.grade[0], kriged.estimate.mean(), rtol=1e-3)
    assert 0.3 < curve.share[1] < 0.7
    assert curve.share[2] == 0
    constant = (0 * samples.v + 1).geo.krige(**options)
    assert constant.geo.grade_tonnage([0.9, 1], variance_ratio=0.5).share.values.tolist() == [1, 0]


def test_a_kriging_from_a_file_gives_the_same_curve(data, cells, tmp_path):
    kriged = data.geo.krige(target=cells, model=MODEL, indicator=THRESHOLDS, block=True)
    kriged.geo.to_netcdf(tmp_path / "blocks.nc")
    curve = xr.load_dataset(tmp_path / "blocks.nc").geo.grade_tonnage(CUTOFFS)
    assert_same(curve, kriged.geo.grade_tonnage(CUTOFFS), 1e-8)
    curve.to_netcdf(tmp_path / "curve.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "curve.nc"), curve)


def test_a_stored_histogram():
    """It is of the values 1, 3, 5 and 9, of which the first has three times the weight."""
    attrs = {"xgeostat_histogram": (STORED / "histograms" / "blocks.json").read_text()}
    probability = xr.DataArray([[0.4]], {"threshold": [4.0], "x": [0.0]}, attrs=attrs)
    probability.x.attrs["cell_size"] = 1
    points = probability.geo.grade_tonnage([0, 2, 6], variance_ratio=1)
    assert_allclose([points.share, points.metal], [[1, 0.7, 0.3], [4.8, 4.5, 2.7]])
    blocks = probability.geo.grade_tonnage([0, 2])
    assert_allclose(blocks.metal[0], 4.8, rtol=1e-5)
    assert blocks.share[1] > 0.72


def test_both_routes_recover_the_blocks_of_a_simulated_deposit():
    """A lognormal deposit, with three more samples beside each rich one."""
    model = xg.Nugget(0.25) + xg.Spherical(sill=0.75, range=40)
    fine = xg.grid(bounds=(0, 0, 480, 480), resolution=2)
    truth = np.exp(0.8 * fine.geo.simulate(model=model, seed=1).squeeze(drop=True)).compute()
    blocks = truth.coarsen(x=8, y=8).mean()
    dense, sparse = ((truth.x % step == 5) & (truth.y % step == 5) for step in (8, 16))
    rich = truth.where(sparse, drop=True).sortby("y").reindex_like(truth, method="ffill") > 1.7
    samples = xg.points(truth.where(sparse | dense & rich).to_dataframe("v").dropna().reset_index())
    weights, cutoffs = samples.geo.decluster(), blocks.quantile([0.15, 0.5, 0.85, 0.97]).values
    cells = {"target": blocks, "block": True}
    gaussian = samples.geo.nscore(weights=weights).geo.krige(model=model, **cells)
    median = samples.geo.krige(indicator=[float(samples.v.median())], **cells).geo.model
    indicators = samples.geo.krige(indicator=[0.5, 1, 2, 4], model=median, weights=weights, **cells)
    indicators, true = indicators.compute(), blocks.geo.grade_tonnage(cutoffs)
    for kriged in gaussian, indicators:
        curve = kriged.geo.grade_tonnage(cutoffs).compute()
        assert_allclose(curve.share, true.share, atol=0.04)
        assert_allclose(curve.grade, true.grade, rtol=0.1)
    points = indicators.geo.grade_tonnage(cutoffs, variance_ratio=1)
    assert abs(points.share - true.share).max() > 0.08


@needs_data
@pytest.mark.parametrize(
    "route", ["gaussian", "one model", pytest.param("fitted models", marks=pytest.mark.slow)]
)
def test_the_blocks_of_walker_lake(route):
    """Of the exhaustive data's 10 x 10 blocks, 16.2 % are above 500 and 2.1 % above 800."""
    _, x, y, v = np.loadtxt(public_path("as-saved/walker.dat"), skiprows=8).T[:4]
    samples = xg.points({"x": x, "y": y, "v": v})
    cells = {"target": xg.grid(bounds=(0.5, 0.5, 260.5, 300.5), resolution=10), "block": True}
    weights = samples.geo.decluster()
    if route == "gaussian":
        kriged = samples.geo.nscore(weights=weights).geo.krige(**cells)
    else:
        median = samples.geo.krige(indicator=[np.median(v)], **cells).geo.model
        thresholds = [50, 100, 200, 300, 400, 500, 600, 700, 800, 1000]
        model = median if route == "one model" else None
        kriged = samples.geo.krige(indicator=thresholds, model=model, weights=weights, **cells)
    above_500, above_800 = 100 * kriged.geo.grade_tonnage([500, 800]).share.values
    assert above_500 == pytest.approx(16.2, abs=3)
    assert above_800 == pytest.approx(2.1, abs=1.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoffs": []}, "one or more finite"),
        ({"cutoffs": [1, np.nan]}, "one or more finite"),
        ({"cutoffs": "cu"}, "with var="),
        ({"var": None}, "Name the variable"),
        ({"density": -1}, "density"),
        ({"density": "roh"}, "'rho'"),
        ({"density": xr.DataArray([1.0, 2], {"x": [0.0, 1]})}, "does not lie on the cells"),
        ({"density": xr.DataArray([1.0, 2], dims="rock")}, "does not lie on the cells"),
        ({"density": xr.DataArray([1.0, -2, 1], dims="z")}, "not negative, not -2"),
        ({"variance_ratio": 0.5}, "is for indicator kriging"),
    ],
)
def test_bad_options_are_refused(block_model, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        block_model.geo.grade_tonnage(**({"cutoffs": 1, "var": "cu"} | options))


def test_results_without_a_distribution_are_refused(data, scores, cells):
    def krige(samples, target=cells, **options):
        return samples.geo.krige(target=target, model=MODEL, **options)

    steps = xr.concat([data.value, 2 * data.value], "time").assign_coords(time=[1, 2])
    uneven = cells.isel(x=[0, 1, 3])
    whole = krige(data, indicator=THRESHOLDS)
    damaged = whole.probability.assign_attrs(
        xgeostat_histogram=whole.probability.xgeostat_histogram.replace("shares", "")
    )
    for result, message in [
        (krige(scores).estimate, "whole result"),
        (krige(scores, uneven, block=True), "differ in size"),
        (krige(data, uneven, indicator=THRESHOLDS, block=True), "variance_ratio="),
        (whole.isel(threshold=[0, 1]), "needs all the thresholds"),
        (damaged, "histogram is damaged"),
        (krige(steps, indicator=THRESHOLDS), "Krige one step"),
        (krige(data.value > 1, indicator="categories"), "classes, which have no grade"),
    ]:
        with pytest.raises(xg.GeostatError, match=message):
            result.geo.grade_tonnage(1)
    with pytest.raises(xg.OptionError, match="at most 1"):
        whole.geo.grade_tonnage(1, variance_ratio=1.2)


def test_dropped_rows_and_a_single_bench_keep_their_volume():
    places = xg.points({"x": [0.0, 100], "y": [0.0, 100], "z": [0.0, -20]}, z="z")
    cells = places.geo.grid(resolution=(10, 10, 5))
    grades = xr.ones_like(cells.z + cells.y + cells.x).rename("grade")
    grades = grades.assign_coords(cells.coords)

    def volume(part, **options):
        return part.geo.grade_tonnage([0], **options).tonnage

    pits = grades.where(abs(grades.y - 50) > 30, drop=True)
    assert volume(pits).item() == pytest.approx(500 * pits.size)
    bench = volume(grades.isel(z=0))
    assert (bench.item(), bench.long_name) == (500 * 100, "volume above the cutoff")
    dense = volume(grades, density=np.full(grades.shape, 2.0))
    assert dense.item() == pytest.approx(1000 * grades.size)
