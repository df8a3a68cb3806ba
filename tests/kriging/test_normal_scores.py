"""What kriging and fits assume of scores: their mean, their sill and their model."""

import numpy as np
import pytest
import scipy
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.comparisons import assert_same

MODEL = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=40)
QUICK = xg.Gibbs(draws=50)


def test_scores_are_kriged_about_zero_unless_told_otherwise(scores, patch):
    plain = scores.assign(value=scores.value.drop_attrs(deep=False))
    for given, meant in [
        ({}, {"mean": 0}),
        ({"mean": 0.5}, {"mean": 0.5}),
        ({"drift": "constant"}, {}),
        ({"drift": "linear"}, {"drift": "linear"}),
        ({"model": xg.Linear(slope=0.1)}, {"model": xg.Linear(slope=0.1)}),
    ]:
        found = scores.geo.krige(target=patch, **{"model": MODEL} | given)
        assert_same(found, plain.geo.krige(target=patch, **{"model": MODEL} | meant))
        assert found.geo.transform == scores.geo.transform


@pytest.mark.quick_cases("spherical", "shapiro_botha")
@pytest.mark.parametrize("model", [None, "spherical", "exponential+gaussian", "shapiro_botha"])
@pytest.mark.filterwarnings("ignore:The fit ended on a bound")
def test_fits_to_scores_have_a_total_sill_of_one(model, scores, patch):
    fits = [
        scores.geo.krige(target=patch, model=model).geo.model,
        scores.geo.cross_validate(model=model, mean=0).geo.model,
        scores.geo.variogram().geo.fit(model or "auto"),
        scores.geo.variogram(model=model or "auto").geo.model,
    ]
    assert_allclose([fit.total_sill for fit in fits], 1, rtol=1e-12)
    free = [
        scores.geo.krige(target=patch, model=model, drift="constant").geo.model,
        scores.geo.variogram(drift="linear").geo.fit(model or "auto"),
        scores.geo.variogram().geo.fit(model or "auto", total_sill="free"),
    ]
    assert all(abs(fit.total_sill - 1) > 1e-3 for fit in free)


def test_a_given_total_sill_is_the_constrained_least_squares_fit(log_zinc):
    empirical = log_zinc.geo.variogram()
    found = empirical.geo.fit("spherical", total_sill=0.55, weights="pairs")

    def misfit(parameters):
        nugget, reach = parameters
        model = xg.Nugget(nugget) + xg.Spherical(sill=0.55 - nugget, range=reach)
        return (empirical.pairs**0.5 * (model(empirical.distance) - empirical.semivariance)).values

    best = scipy.optimize.least_squares(
        misfit, [0.1, 700], bounds=([0, 1], [0.5, 3000]), xtol=1e-14, ftol=1e-14
    ).x
    assert_allclose([found.nugget, found.structures[1].range], best, rtol=1e-4)
    held = empirical.geo.fit("spherical", total_sill=0.55, fixed={"nugget": 0.1})
    assert (held.nugget, held.structures[1].sill) == (0.1, pytest.approx(0.45))
    with pytest.raises(xg.OptionError, match="cannot sum to"):
        empirical.geo.fit("spherical", total_sill=0.55, fixed={"nugget": 0.6})
    with pytest.raises(xg.OptionError, match="needs a model with a sill"):
        empirical.geo.fit("power", total_sill=1)


def test_the_inferred_model_is_used_only_for_its_own_scores(data, patch, random):
    scores = data.geo.nscore(ties=QUICK, model=MODEL, seed=0)
    scores.to_netcdf("scores.nc")
    for same in (
        scores.value,
        scores.isel(point=random.permutation(150)),
        xr.load_dataset("scores.nc"),
    ):
        assert same.geo.krige(target=patch).geo.model == MODEL
    assert scores.geo.cross_validate(drift="linear").geo.model == MODEL
    for other in scores.isel(point=slice(140)), scores.assign_coords(x=scores.x * 1.5):
        result = other.geo.krige(target=patch)
        assert result.geo.model != MODEL
        assert result.geo.transform == scores.geo.transform
    probabilities = scores.geo.krige(target=patch, indicator=[0])
    assert probabilities.geo.model != MODEL
    with pytest.raises(xg.DataError, match="No transform is attached"):
        probabilities.geo.back_transform()
    with pytest.raises(xg.ModelError, match="No model is attached"):
        _ = scores.geo.back_transform().geo.model


@pytest.mark.parametrize(
    "options", [{"model": xg.Spherical(sill=1e5, range=30)}, {"mean": 470}, {"indicator": [0, 500]}]
)
def test_options_in_the_datas_units_give_a_warning(options, data, scores, patch):
    for own in scores, data.geo.boxcox(lmbda=0):
        with pytest.warns(xg.GeostatWarning, match=f"{min(options)}= is far too large or small"):
            own.geo.krige(target=patch, **{"model": MODEL} | options)


def test_a_spike_that_was_left_whole_gives_a_warning(data, patch):
    dry = data.value.clip(float(data.value.quantile(0.8)))
    with pytest.warns(xg.GeostatWarning, match="80% of the samples .* share one normal score"):
        dry.geo.nscore().geo.krige(target=patch, model=MODEL)


@pytest.mark.parametrize("family", ["shapiro_botha", "flexible"])
def test_a_black_box_reaches_its_total_sill_and_still_fits(family):
    profile = np.arange(1.0, 16)
    truth = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=40)
    columns = {"semivariance": truth(profile), "distance": profile, "pairs": 0 * profile + 100}
    empirical = xr.Dataset({name: ("lag", values) for name, values in columns.items()})
    found = empirical.geo.fit(family, total_sill=1, fixed={"nugget": 0.1})
    assert (found.nugget, found.total_sill) == (0.1, pytest.approx(1))
    assert_allclose(found(profile[3:]), truth(profile[3:]), rtol=0.12)


@pytest.mark.parametrize("model", [None, "spherical"])
def test_measurement_error_is_part_of_the_scores_variance(model, scores, patch):
    result = scores.geo.krige(target=patch, model=model, error_variance=0.02)
    assert result.geo.model.total_sill == pytest.approx(0.98)
    with pytest.raises(xg.DataError, match="leaves nothing of the variance"):
        scores.geo.krige(target=patch, model=model, error_variance=25)
