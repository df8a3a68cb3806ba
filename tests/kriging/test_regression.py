"""Regression kriging with scikit-learn, and kriging as one of its estimators."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.public_data import needs_data, public_path
from tests.support.samples import height, places_of, zone
from xgeostat.kriging import halo_kriging
from xgeostat.sklearn import KrigingRegressor

MODEL = xg.Nugget(0.1) + xg.Spherical(0.9, range=40)


def line(x, y):
    return np.polynomial.Polynomial.fit(x, y, 1)


def test_the_residuals_are_those_of_fits_without_the_sample(known, patch):
    known = known.isel(point=slice(30))
    mean = xg.Regression(LinearRegression(), covariates="height", folds=30)
    result = known.geo.krige("value", target=patch, mean=mean, model=MODEL)
    x, y = known.height.values, known.value.values
    residuals = y - [line(np.delete(x, n), np.delete(y, n))(x[n]) for n in range(30)]
    cells = patch.stack(cell=result.estimate.dims)
    targets = np.c_[cells.x, cells.y]
    expected = oracles.krige(MODEL, places_of(known), residuals, targets, 30, degree=None)
    expected[0] += line(x, y)(cells.height.values)
    assert_allclose(both(result), expected, atol=1e-10)


def test_a_sample_is_honoured_and_no_estimator_is_stored(known):
    forest = RandomForestRegressor(5)
    mean = xg.Regression(forest, covariates=["height", xg.Categorical("zone"), "x"])
    result = known.geo.krige("value", target=known, mean=mean)
    assert_allclose(result.estimate, known.value)
    assert not hasattr(forest, "estimators_")
    assert result.regression == "RandomForestRegressor"
    assert all(isinstance(value, str) for value in result.attrs.values())


class Spy(RegressorMixin, BaseEstimator):
    """Predicts 100 at any place that it was fitted to, and 0 elsewhere."""

    def fit(self, X, y):
        self.seen_ = set(X["x"])
        return self

    def predict(self, X):
        return 100.0 * X["x"].isin(self.seen_).to_numpy()


@pytest.mark.parametrize("options", [{}, {"folds": 4, "seed": 0}, {"buffer": 5}], ids=str)
def test_cross_validation_refits_without_what_it_leaves_out(obs, options):
    obs = obs.isel(point=slice(25))
    check = obs.geo.cross_validate(mean=xg.Regression(Spy(), "x"), model=MODEL, **options)
    assert_allclose(
        both(check), both(obs.geo.cross_validate(mean=0, model=MODEL, **options)), atol=1e-10
    )


def test_a_regressor_that_interpolates_does_not_look_exact(known):
    mean = xg.Regression(KNeighborsRegressor(1), covariates=["x", "y"])
    check = known.geo.cross_validate("value", mean=mean, folds=5, seed=0)
    assert 0.8 < check.coverage < 0.97


def test_rasters_chunks_and_halos_change_nothing(obs, grid, monkeypatch):
    wide = xg.grid(bounds=(-5, -5, 105, 105), resolution=3, crs=32631)
    rasters = [height(wide).rename("height").chunk(9), xg.Categorical(zone(wide).rename("zone"))]
    options = {
        "target": grid,
        "mean": xg.Regression(RandomForestRegressor(5), rasters),
        "model": MODEL,
    }
    whole = obs.geo.krige(chunks=None, **options)
    assert whole.estimate.notnull().all()
    assert_same(obs.geo.krige(chunks=13, **options), whole)
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 50)
    assert_same(obs.geo.krige(chunks=13, **options), whole)
    assert_same(obs.chunk(point=40).geo.krige(chunks=13, **options), whole, 1.5)


def test_each_step_has_its_own_fit(known, patch):
    data = known.assign(value=xr.concat([known.value, 3 * known.height - known.value], "time"))
    mean = xg.Regression(make_pipeline(StandardScaler(), LinearRegression()), "height")
    options = {"target": patch, "mean": mean, "model": MODEL}
    result = data.geo.krige("value", **options)
    for step in 0, 1:
        assert_same(result.isel(time=step), data.isel(time=step).geo.krige("value", **options))


def test_realizations_vary_about_the_regression_kriging(known, patch):
    options = {
        "target": patch,
        "mean": xg.Regression(RandomForestRegressor(5), "height"),
        "model": MODEL,
    }
    kriged = known.geo.krige("value", **options)
    fields = known.geo.simulate("value", realizations=100, seed=1, **options)
    scores = ((fields - kriged.estimate) / kriged.variance**0.5).compute()
    assert abs(scores.mean("realization")).max() < 0.4
    assert abs(scores.var() - 1) < 0.1


@needs_data
@pytest.mark.slow
def test_a_forest_on_swiss_rain_is_judged_fairly():
    rain = xr.load_dataset(public_path("../maps/swiss_rain.nc"))
    given, hidden = rain.isel(point=rain.train.values), rain.isel(point=~rain.train.values)
    mean = xg.Regression(RandomForestRegressor(), covariates=["altitude", "x", "y"])
    result = given.geo.krige("value", target=hidden, mean=mean)
    check = given.geo.cross_validate("value", mean=mean, folds=10, seed=0)
    errors = result.estimate - hidden.value
    assert 0.8 < check.rmse / np.sqrt((errors**2).mean()) < 1.2
    assert 0.85 < (abs(errors) < 1.645 * result.variance**0.5).mean() < 0.95


def test_refusals(known, patch):
    with pytest.raises(xg.OptionError, match="needs a regressor"):
        xg.Regression(LinearRegression, "height")
    for covariates, options, message in (
        ("hieght", {}, "Did you mean 'height'"),
        ("linear", {}, "needs covariates"),
        ("height", {"drift": "linear"}, "give one"),
        ("height", {"indicator": [0]}, "does not go with indicator="),
    ):
        with pytest.raises(xg.GeostatError, match=message):
            known.geo.krige(
                "value", target=patch, mean=xg.Regression(LinearRegression(), covariates), **options
            )


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
@pytest.mark.quick_cases("*Exponential*")
@parametrize_with_checks(
    [
        KrigingRegressor(xg.Nugget(0.1) + xg.Exponential(range=3)),
        KrigingRegressor("auto"),
        KrigingRegressor(),
    ]
)
def test_the_estimator_passes_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


def test_the_estimator_is_kriging_with_a_drift(known, patch):
    table, cells = known.to_dataframe(), patch.to_dataframe().reset_index()
    columns = ["height", "y", "x"]
    kriging = KrigingRegressor(MODEL, coordinates=["x", "y"], neighbors=150).fit(
        table[columns], table.value
    )
    mean, deviation = kriging.predict(cells[columns], return_std=True)
    covariates = table[["height"]].values, cells[["height"]].values
    expected = oracles.krige(
        MODEL,
        places_of(known),
        table.value.values,
        cells[["x", "y"]].values,
        150,
        covariates=covariates,
    )
    assert_allclose([mean, deviation**2], expected, atol=1e-9)


def test_the_estimator_in_a_pipeline_and_a_search(obs):
    table = pd.DataFrame({"east": obs.x / 10, "north": obs.y / 10})
    pipeline = make_pipeline(FunctionTransformer(lambda X: 10 * X), KrigingRegressor())
    models = [xg.Nugget(1), xg.Nugget(0.04) + xg.Gaussian(range=60)]
    search = GridSearchCV(pipeline, {"krigingregressor__model": models}, cv=KFold(3)).fit(
        table, obs.value
    )
    assert search.best_params_ == {"krigingregressor__model": models[1]}
    assert search.best_score_ > 0.9
    assert len(search.best_estimator_.predict(table[:3], return_std=True)) == 2


def test_the_estimator_names_a_wrong_column(obs):
    with pytest.raises(xg.OptionError, match="Did you mean 'x'"):
        KrigingRegressor(MODEL, coordinates=["xx", "y"]).fit(
            obs.to_dataframe()[["x", "y"]], obs.value
        )


@pytest.mark.parametrize("kind", ["category", "str"])
def test_the_estimator_reads_names_and_classes_as_krige_does(known, kind):
    table = known.to_dataframe()
    soil = pd.Series(np.array([10, 80, 20])[np.arange(len(table)) % 3], table.index).astype(kind)
    table = pd.DataFrame({"soil": soil, "lat": 50 + table.y / 1e5, "lon": table.x / 1e5})
    new, values = table[:9].assign(lat=50.0003)[::-1], known.value.values
    kriging = KrigingRegressor(MODEL, neighbors="all").fit(table, values)
    expected = xg.points(table.assign(value=values)).geo.krige(
        "value", target=xg.points(new), model=MODEL, neighbors="all", drift=xg.Categorical("soil")
    )
    assert_allclose(kriging.predict(new), expected.estimate, atol=1e-6)
    with pytest.warns(UserWarning, match="feature names"):
        assert_allclose(kriging.predict(new.to_numpy()), expected.estimate, atol=1e-6)
    with pytest.raises(xg.DataError, match="Unknown class of 'soil' 'peat'"):
        kriging.predict(new.assign(soil="peat"))
    with pytest.warns(xg.GeostatWarning, match="of the 9 predictions are NaN"):
        kriging.set_params(neighbors=1).predict(new)


def test_a_bare_regressor_is_pointed_to_its_wrapper(known, patch):
    with pytest.raises(xg.OptionError, match=r"xg\.Regression\(estimator"):
        known.geo.krige("value", target=patch, mean=LinearRegression())
