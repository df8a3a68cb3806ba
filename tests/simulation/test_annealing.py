"""Simulated annealing, held to statistics that are measured afresh in plain NumPy."""

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests.support.comparisons import assert_same
from tests.support.models import CASES, MODEL, MODELS
from tests.support.realizations import LAGS, STEPS, assert_variogram, by_xyz, lattice, mean_squares

SHAPES = {1: (400,), 2: (36, 32), 3: (13, 12, 12)}
CELLS = lattice(2, (60, 54))
#: A nugget has no range. A power of 1.9 makes nearly a plane, and no one plane is isotropic.
LEFT_OUT = [("nugget", 1), ("nugget", 2), ("nugget", 3), ("power", 2), ("power", 3)]
SHORT = xg.Spherical(range=25)


def anneal(data=CELLS, *, options=None, **settings):
    options = {"seed": 1} | (options or {})
    if not {"variogram", "training_image"} & settings.keys():
        options = {"model": SHORT} | options
    return data.geo.simulate(method=xg.Annealing(**settings), **options).compute()


def errors(fields, model, lags=LAGS[2]):
    found = np.array([mean_squares(by_xyz(fields), lag)[0] for lag in lags])
    return found / model(*(np.array(lags) * STEPS[:2]).T) - 1


@pytest.mark.quick_cases("spherical-*", "linear-1", "nested-2", "flexible-2")
@pytest.mark.parametrize(("name", "axes"), [case for case in CASES if case not in LEFT_OUT])
def test_every_family(name, axes):
    model, grid = MODELS[name], lattice(axes, SHAPES[axes])
    # A grid this small has less variance than the sill, and an unbounded model has no sill.
    drawn = grid.geo.simulate(model=model, method="cholesky", realizations=200, seed=2).compute()
    histogram = (drawn - drawn.mean([*grid.dims])).values
    start, fitted = None, [lag for lag in LAGS[axes] if abs(lag).max() <= 6]
    if model.total_sill == np.inf:  # where swaps would not find the trends across the grid
        ratios = [mean_squares(by_xyz(drawn), lag) / model(*lag * STEPS[:axes]) for lag in fitted]
        start = drawn[np.abs(np.log(ratios)).max(axis=0).argmin()]
        histogram = start.values - start.values.mean()
    fields = anneal(grid, histogram=histogram, start=start, max_lag=22, options={"model": model})
    assert (fields.mean(), fields.var()) == pytest.approx((0, histogram.var()), rel=0.02, abs=0.01)
    assert_variogram(by_xyz(fields), model, bias=0.05, lags=fitted)


def test_without_data_the_histogram_is_gaussian():
    fields = anneal(options={"model": xg.Spherical(sill=4, range=25), "mean": 7})
    assert (fields.mean(), fields.var()) == pytest.approx((7, 4))
    assert scipy.stats.kstest(fields.values.ravel(), "norm", (7, 2)).statistic < 1e-3
    between = [(i, j) for i in range(-7, 8) for j in range(1, 8)]
    assert np.abs(errors(fields, xg.Spherical(sill=4, range=25), between)).max() < 0.05


@pytest.mark.parametrize("misfit", ["relative", "absolute"])
def test_the_misfit_that_is_reported_is_the_true_one(misfit):
    fields = anneal(misfit=misfit, directions=[0, 90], max_lag=7, sweeps=10)
    lags = np.array([(1, 0), (2, 0), (0, 1), (0, 2)])
    wanted = SHORT(*(lags * STEPS[:2]).T)
    scales = 1 if misfit == "relative" else wanted / wanted.max()
    assert fields.misfit.item() == pytest.approx(np.abs(errors(fields, SHORT, lags) * scales).max())
    assert fields.stop_reason.item() == "sweeps"


def test_reports_are_lazy_coordinates(no_compute):
    with no_compute():
        fields = CELLS.geo.simulate(model=SHORT, method="annealing", realizations=2, seed=1)
    assert fields.misfit.chunks == fields.stop_reason.chunks == ((1, 1),)
    fields.to_netcdf("fields.nc")
    stored = xr.load_dataarray("fields.nc")
    assert stored.stop_reason.values.tolist() == ["tolerance"] * 2
    assert (stored.misfit <= 0.01).all()


def test_a_histogram_of_few_values():
    model = xg.Exponential(sill=2, range=40)
    fields = anneal(histogram=[0, 1, 1, 2, 2, 2, 3, 5], options={"model": model})
    assert_variogram(by_xyz(fields), model, bias=0.05)


def test_a_variogram_that_cannot_be_had_stalls():
    with pytest.warns(xg.GeostatWarning, match="both cannot be kept"):
        fields = anneal(histogram=[0, 0.1])
    assert (fields.stop_reason.item(), fields.misfit.item() > 0.9) == ("stalled", True)


def test_data_and_their_histogram_are_kept(random):
    truth = np.exp(0.5 * CELLS.geo.simulate(model=SHORT, seed=3).squeeze(drop=True)).compute()
    gappy = truth.drop_attrs().where(random.random(truth.shape) < 0.04)
    known = gappy.values[gappy.notnull()]
    model = xg.Spherical(sill=known.var(), range=25)
    fields = anneal(gappy, options={"model": model, "realizations": 2})
    assert ((fields == gappy) == gappy.notnull()).all()
    for field in fields.values:
        assert set(field.ravel()) == set(known)
        assert scipy.stats.ks_2samp(field.ravel(), known).statistic < 1e-3
    assert_variogram(by_xyz(fields), model, bias=0.05)


def test_a_cell_takes_the_sample_nearest_its_centre():
    obs = xg.points({"x": [3.9, 3.1, 30, -50], "y": [7, 7, 14.5, 0], "value": [1.0, -1, 2, 0]})
    with pytest.warns(xg.GeostatWarning, match="1 sample.* share a cell"):
        fields = anneal(obs, sweeps=1, options={"target": CELLS})
    assert (fields.sel(x=3, y=7).item(), fields.sel(x=30, y=14).item()) == (-1, 2)
    assert set(fields.values.ravel()) == {-1, 0, 1, 2}


def test_extremes_do_not_hide_at_the_edges(random):
    skewed = random.lognormal(size=500)
    model = xg.Spherical(sill=skewed.var(), range=25)
    fields = anneal(histogram=skewed, options={"model": model, "realizations": 3}).values
    squares = (fields - fields.mean()) ** 2
    assert squares[:, 2:-2, 2:-2].mean() > 0.9 * squares.mean()


@pytest.mark.parametrize("directions", [None, [0, 45, 90, 135]])
def test_an_empirical_variogram(directions):
    model = xg.Spherical(range=(40, 15), azimuth=90) if directions else SHORT
    source = lattice(2, (400, 400)).geo.simulate(model=model, seed=3).squeeze(drop=True)
    tolerance = {"tolerance": 8} if directions else {}
    variogram = source.geo.variogram(bins=np.arange(0, 40, 1.6), directions=directions, **tolerance)
    fields = anneal(variogram=variogram, histogram=source.values)
    assert_variogram(
        by_xyz(fields), model, bias=0.08, lags=[(1, 0), (3, 0), (0, 1), (0, 3), (2, 2), (2, -2)]
    )


def test_categories():
    shares, model = {"a": 0.3, "b": 0.5, "c": 0.2}, xg.Exponential(range=25)
    fields = anneal(options={"model": model, "mean": shares})
    for code, share in enumerate(shares.values()):
        assert (fields == code).mean() == pytest.approx(share, abs=1e-3)
        own = xg.Exponential(sill=share * (1 - share), range=25)
        assert_variogram(by_xyz(fields == code), own, bias=0.05)


def test_categories_with_data_and_their_empirical_variograms(random):
    options = {
        "model": SHORT,
        "mean": {10: 0.4, 20: 0.6},
        "method": "truncated_gaussian",
        "seed": 1,
    }
    truth = CELLS.geo.simulate(**options).squeeze(drop=True).compute()
    variogram = truth.geo.variogram(indicator="categories", bins=np.arange(0, 30, 1.6))
    gappy = truth.where(random.random(truth.shape) < 0.05)
    fields = anneal(gappy, variogram=variogram, options={"mean": options["mean"]})
    assert ((fields == gappy) == gappy.notnull()).all()
    for lag in LAGS[2]:
        assert mean_squares(fields.values, lag) == pytest.approx(
            mean_squares(truth.values[None], lag), rel=0.12
        )


def pattern_distance(first, second):
    """Return the share of all 3 x 3 windows of two binary images that have no partner."""
    digits = 2 ** np.arange(9).reshape(3, 3)
    codes = (
        scipy.signal.correlate2d(np.squeeze(image).astype(int), digits, "valid")
        for image in (first, second)
    )
    ours, theirs = (np.bincount(each.ravel(), minlength=512) / each.size for each in codes)
    return np.abs(ours - theirs).sum() / 2


@pytest.fixture
def channels():
    smooth = lattice(2, (120, 120)).geo.simulate(
        model=xg.Gaussian(range=(60, 25), azimuth=60), seed=5
    )
    return (abs(smooth.squeeze(drop=True)) < 0.4).astype(int).compute().drop_attrs()


def test_patterns_of_a_training_image(channels):
    found = {}
    for weights in (1, 1), (1, 0), (0, 1):
        settings = dict(zip(["variogram_weight", "pattern_weight"], weights, strict=True))
        fields = anneal(training_image=channels, options={"indicator": "categories"}, **settings)
        found[weights] = pattern_distance(fields.values, channels.values)
        assert fields.values.mean() == pytest.approx(channels.values.mean(), abs=1e-3)
        assert ("misfit" in fields.coords, "pattern_misfit" in fields.coords) == weights
    assert found[1, 1] < found[1, 0] / 2
    assert found[0, 1] < found[1, 0]


def test_a_continuous_training_image_may_lie_any_way():
    image = lattice(2, (90, 90)).geo.simulate(model=SHORT, seed=5).squeeze(drop=True).compute()
    fields = anneal(training_image=image, classes=2, histogram=100 + 10 * image.values, sweeps=400)
    assert (
        pattern_distance(
            fields.values > fields.median().item(), image.values > image.median().item()
        )
        < 0.08
    )
    assert mean_squares(fields.values, (1, 0)) == pytest.approx(
        100 * mean_squares(image.values[None], (1, 0)), rel=0.05
    )
    turned = image[::-1].T
    assert_same(*(anneal(training_image=each, sweeps=5) for each in (image, turned)))


def test_starting_from_other_realizations(no_compute):
    start = CELLS.geo.simulate(model=xg.Spherical(range=35), realizations=3, seed=4)
    with no_compute():
        lazy = CELLS.geo.simulate(model=SHORT, method=xg.Annealing(start=start), realizations=2)
    assert lazy.chunks
    fields, start = anneal(start=start, max_lag=12, options={"realizations": 2}), start.compute()
    assert (fields.misfit <= 0.01).all()
    for ours, theirs in zip(fields.values, start.values, strict=False):
        assert (np.sort(ours, axis=None) == np.sort(theirs, axis=None)).all()
        assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.7
    hot = anneal(start=start[0], max_lag=12, temperature=100, options={"realizations": 2})
    assert (abs(xr.corr(hot, start[0].drop_vars("realization"), ["x", "y"])) < 0.4).all()


def test_a_start_takes_the_ranks_of_a_histogram_and_keeps_its_gaps():
    start = CELLS.geo.simulate(model=SHORT, seed=4).where(CELLS.x > 20).compute()
    fields = anneal(start=start, histogram=[-1, 1], tolerance=1e9)
    assert_same(fields.variable, np.sign(start - start.median()).variable)


def test_scores_and_values_are_not_mixed(data, scores):
    grid = xg.grid(bounds=(0, 0, 100, 100), resolution=1, crs="EPSG:32631")
    start = scores.geo.simulate(target=grid, model=MODEL, seed=1)
    for samples, settings in (data, {"start": start}), (scores, {"histogram": data.value + 9}):
        with pytest.raises(xg.DataError, match="not on one scale"):
            anneal(samples, options={"target": grid}, **settings)
    assert anneal(grid, start=start, sweeps=1).geo.back_transform().units == "mg/l"


def test_a_fitted_model_has_the_sill_of_the_histogram(log_zinc):
    cells = xg.datasets.meuse_grid()
    options = {"target": cells, "mask": cells.dist.notnull(), "method": "annealing", "seed": 1}
    fields = log_zinc.geo.simulate(**options).compute()
    assert fields.geo.model.total_sill == pytest.approx(log_zinc.var().item())
    assert fields.misfit < 0.05


def test_a_training_image_lends_its_names():
    options = {"model": MODEL, "mean": {"sand": 0.4, "clay": 0.6}, "method": "truncated_gaussian"}
    image = CELLS.geo.simulate(seed=1, **options)[0]
    assert anneal(training_image=image, sweeps=1).flag_meanings == "clay sand"


def test_a_start_of_text_categories():
    options = {"model": MODEL, "mean": {"fine sand": 0.4, "clay": 0.6}, "seed": 1}
    start = CELLS.geo.simulate(method="sequential_indicator", **options).compute()
    obs = xg.points({"x": [3, 30], "y": [7, 14], "soil": ["fine sand", "clay"]})
    fields = anneal(obs, start=start, tolerance=1e9, options={"target": CELLS})
    assert (fields != start).sum() <= 2
    assert fields.sel(x=obs.x, y=obs.y).values.tolist() == [[1, 0]]


@pytest.fixture
def clustered():
    """Samples that crowd where values are high, and the weights that make up for it."""
    random = np.random.default_rng(3)
    x = np.r_[random.uniform(0, 80, 120), random.uniform(80, 100, 180)]
    columns = {"x": x, "y": random.uniform(0, 100, 300), "grade": np.exp(x / 40)}
    data = xg.points(columns | {"weight": np.where(x < 80, 6.0, 1.0)})
    return data, xg.grid(bounds=(0, 0, 100, 100), resolution=1)


@pytest.mark.filterwarnings("ignore:.*share a cell")
@pytest.mark.parametrize("case", ["distinct", "tied", "despiked", "applied", "some", "float32"])
def test_scores_keep_their_declustered_histogram(clustered, case):
    data, cells = clustered
    grade = data.grade.round() if case in ("tied", "despiked") else data.grade
    scores = grade.geo.nscore(
        weights=data.weight, ties="random" if case == "despiked" else "average"
    )
    if case == "applied":
        scores = grade.geo.nscore(transform=scores.geo.transform)
    scores = {"some": scores[200:], "float32": scores.astype("float32")}.get(case, scores)
    field = anneal(scores, options={"target": cells}, sweeps=1).geo.back_transform()
    assert field.mean() == pytest.approx(np.average(grade, weights=data.weight), rel=0.005)
    for limit in 1.7, 3.3, 7.6, 10.2:
        share = np.average(grade <= limit, weights=data.weight)
        assert (field <= limit).mean() == pytest.approx(share, abs=0.005)


@pytest.mark.filterwarnings("ignore:.*share a cell")
@pytest.mark.parametrize("ties", ["average", "random"])
def test_scores_of_equal_weights_keep_the_histogram_of_the_samples(clustered, ties):
    data, cells = clustered
    scores = data.grade.round(1).geo.nscore(ties=ties, seed=0)[::2]
    given = anneal(scores, options={"target": cells}, sweeps=1, histogram=scores.values)
    assert_same(anneal(scores, options={"target": cells}, sweeps=1), given, tolerance=0)
