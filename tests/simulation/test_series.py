"""The realizations of a series."""

import itertools
import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same
from tests.support.models import MODEL
from tests.support.samples import places_of
from tests.support.stations import DRY, EMPTY, as_table


@pytest.mark.parametrize("scaling", [None, "variance"])
def test_a_step_of_one_sample(series, cells, scaling):
    series.rain[0] = np.where(series.station == 0, 1.0, np.nan)
    fields = series.geo.simulate("rain", target=cells, model=MODEL, scaling=scaling).compute()
    assert fields[0, 0].count() == (0 if scaling else 25)


@pytest.mark.parametrize("method", ["turning_bands", "cholesky"])
def test_a_posterior_gives_each_realization_of_all_steps_one_draw(series, cells, method):
    """The realizations of each draw have the moments of a dense solve under that draw's model."""
    series, count = series.isel(time=[0, 1, EMPTY]), 400
    with warnings.catch_warnings(action="ignore"):  # such short chains have not converged
        posterior = series.isel(time=0).geo.fit_bayes("rain", draws=20, warmup=50, chains=2, seed=3)
    mixture = posterior.mixture(2)
    options = {"target": cells, "model": mixture, "neighbors": "all", "method": method, "seed": 1}
    options["method"] = xg.TurningBands(lines=64) if method == "turning_bands" else method
    fields = series.geo.simulate("rain", realizations=count, **options).compute()
    assert fields.dims == ("realization", "time", "y", "x")
    assert fields[:, 2].isnull().all()
    models = [component.model for component in mixture.components]
    assert abs(np.log(models[0](10) / models[1](10))) > 0.1
    for (draw, model), step in itertools.product(enumerate(models), range(2)):
        known = series.isel(time=step).dropna("station", subset=["rain"])
        places, values = np.c_[known.x, known.y], known.rain.values
        mean, variance = oracles.krige_ordinary(
            model, places, values, places_of(cells.assign(estimate=cells.y + cells.x)), 999
        )
        errors = (fields[draw::2, step].values.reshape(count // 2, -1) - mean) / np.sqrt(variance)
        assert np.abs(errors.mean(axis=0)).max() < 4.5 / (count / 2) ** 0.5
        assert errors.var() == pytest.approx(1, abs=0.1)
    some = series.geo.simulate(
        "rain", realizations=3, chunks={"realization": 2, "time": 1}, **options
    )
    assert_same(some, fields[:3], 1e-9)


@pytest.mark.quick_cases("*-options1", "*-options2")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "cholesky"},
        {"method": "sequential_gaussian"},
        # Each of a block's 16 points reads every line. The moments do not depend on their number.
        {"mean": 2.0, "block": True, "method": xg.TurningBands(lines=64)},
        {"drift": "height", "scaling": "mean", "error_variance": 0.3},
    ],
)
def test_realizations_have_the_moments_of_kriging(series, cells, options):
    series, count = series.isel(time=[0, 1, EMPTY]), 300
    shared = {"target": cells, "model": MODEL, "neighbors": "all"}
    fields = series.geo.simulate("rain", realizations=count, seed=1, **shared | options).compute()
    kriged = series.geo.krige(
        "rain", **shared, **{k: v for k, v in options.items() if k != "method"}
    ).compute()
    errors = ((fields - kriged.estimate) / np.sqrt(kriged.variance)).values
    assert fields.dims == ("realization", "time", "y", "x")
    assert np.isnan(errors[:, 2]).all()
    assert np.abs(errors[:, :2].mean(axis=0)).max() < 4.5 / count**0.5
    assert errors[:, :2].var(axis=(0, 2, 3)) == pytest.approx(1, abs=0.08)
    assert abs(np.mean(errors[:, 0] * errors[:, 1])) < 0.06


def test_realizations_pass_through_the_data_and_a_dry_day_stays_dry(series, cells):
    stations = series.drop_dims("time")
    fields = series.geo.simulate("rain", target=stations, model=MODEL, realizations=2, seed=1)
    assert_allclose(fields.where(series.rain.notnull()), [series.rain] * 2, atol=1e-12)
    scores = series.geo.nscore("rain").geo.simulate("rain", target=cells, realizations=2, seed=1)
    for own in fields, scores.geo.back_transform().compute():
        assert not own[:, DRY].any()
        assert own[:, 0].std("realization").max() > 0 or own is fields


def test_a_step_does_not_depend_on_the_others_or_on_chunks(series, cells, random):
    options = {"target": cells, "model": MODEL, "seed": 3}
    whole = series.geo.simulate("rain", realizations=3, **options).compute()
    cut = series.geo.simulate(
        "rain", realizations=2, chunks={"time": 3, "x": 2, "realization": 1}, **options
    )
    assert_same(cut, whole[:2])
    assert_same(series.isel(time=[6, 2]).geo.simulate("rain", **options), whole[:1, [6, 2]])
    assert_same(
        as_table(series, random).geo.simulate("rain", **options), whole[:1].drop_isel(time=EMPTY)
    )


@pytest.mark.parametrize("method", ["truncated_gaussian", "sequential_indicator"])
def test_categories_are_simulated_step_by_step(series, method):
    kinds = (
        xr.where(series.rain > 2, "wet", "dry")
        .where(series.rain.notnull())
        .isel(time=[0, 1, EMPTY, DRY])
    )
    fields = kinds.geo.simulate(target=series.drop_dims("time"), model=MODEL, method=method, seed=1)
    assert fields.flag_meanings == "dry wet"
    assert_array_equal(fields[0].where(kinds.notnull()), (kinds == "wet").where(kinds.notnull()))
    assert fields[:, 2].isnull().all()


def test_annealing_reports_on_each_step(series):
    cells = xg.grid(bounds=(0, 0, 100, 100), resolution=2.5)
    data = series.rain.isel(time=[0, 1, EMPTY], station=slice(12))
    fields = data.geo.simulate(target=cells, model=MODEL, method="annealing", seed=1).compute()
    assert fields.misfit.dims == ("realization", "time")
    assert_allclose(fields[0].max(["x", "y"])[:2], data.max("station")[:2], rtol=0.3)


@pytest.mark.parametrize("chunks", [{"time": 2, "y": 5, "x": 3, "realization": 1}, (1, 2, 5, 3)])
def test_steps_that_are_planned_in_turn_follow_chunks(series, cells, chunks):
    options = {
        "target": cells,
        "model": MODEL,
        "method": "sequential_indicator",
        "indicator": [1, 3],
    }
    data = series.rain.isel(time=[0, EMPTY, DRY])
    fields = data.geo.simulate(chunks=chunks, realizations=2, seed=1, **options)
    assert fields.chunks == ((1, 1), (2, 1), (5,), (3, 2))
    assert_same(fields, data.geo.simulate(realizations=2, seed=1, **options))
    assert not fields[:, 2].any()
