"""Models, transforms and results as an earlier release stored them. Later ones must read them."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests.stored import SAMPLES, STORED, TARGETS, as_data, names_in
from xgeostat.fitting.families import FAMILIES as COUNT_FAMILIES
from xgeostat.labels.transform_record import ESTIMATES, REALIZATIONS, VALUES
from xgeostat.margins.tails import KINDS as TAILS
from xgeostat.margins.transform import _KINDS as TRANSFORM_KINDS
from xgeostat.models.model import COMPOSITES, FAMILIES

E, ROOT = np.e, 3**0.5
SPACE, TIME = xg.Spherical(2, range=4), xg.Exponential(0.5, scale="6h")
#: Their semivariances at a distance of 2, and at 6 hours.
IN_SPACE, IN_TIME = 2 * (0.75 - 0.0625), 0.5 * (1 - 1 / E)
COVARIANCES = 2 - IN_SPACE, 0.5 - IN_TIME

#: What each file is, a lag, and the semivariance there.
MODELS = {
    "nugget": (xg.Nugget(0.25), [2], 0.25),
    "spherical": (SPACE, [2], IN_SPACE),
    "cubic": (xg.Cubic(2, range=4), [2], 2 * (7 / 4 - 8.75 / 8 + 3.5 / 32 - 0.75 / 128)),
    "exponential": (xg.Exponential(2, scale=4), [2], 2 * (1 - E**-0.5)),
    "gaussian": (xg.Gaussian(2, range=4), [2], 2 * (1 - E**-0.75)),
    "matern": (xg.Matern(2, scale=4, nu=1.5), [2], 2 * (1 - 1.5 * E**-0.5)),
    "wave": (xg.Wave(2, scale=4), [2], 2 * (1 - np.sin(0.5) / 0.5)),
    "power": (xg.Power(slope=2, exponent=1.5), [4], 16),
    "linear": (xg.Linear(slope=2), [3], 6),
    "generalized_covariance": (
        xg.GeneralizedCovariance(linear=2, cubic=0.5, quintic=0.25),
        [2],
        2 * 2 - 0.5 * 8 + 0.25 * 32,
    ),
    "flexible": (xg.Flexible([1, 2, 1], support=3), [1], (1 + 4 + 1) - (2 + 2)),
    "flexible_2d": (xg.Flexible(np.eye(2), support=(4, 2)), [2, 1], 2 * (2 - 1)),
    "shapiro_botha": (
        xg.ShapiroBotha([2, 1], [0.5, 2], dimensions=3),
        [2],
        2 * (1 - np.sin(1)) + 1 - np.sin(4) / 4,
    ),
    # 4 along the azimuth of 30 degrees, of which over 3 are across the zones.
    "nested": (
        xg.Nugget(0.25)
        + xg.Exponential(2, scale=(4, 1), azimuth=30)
        + xg.Spherical(2, range=(np.inf, 4), azimuth=90),
        [2, 2 * ROOT],
        0.25 + 2 * (1 - 1 / E) + 2 * (1.5 * ROOT / 2 - 0.5 * (ROOT / 2) ** 3),
    ),
    # 4 along the major axis, and 1 north, where the rake has turned the third.
    "solid": (
        xg.Exponential(2, scale=(4, 2, 1), azimuth=90, dip=30, rake=90),
        [2 * ROOT, 1, 2],
        2 * (1 - E ** -(2**0.5)),
    ),
    "power_ratio": (xg.Power(slope=2, exponent=1.5, ratio=0.5, azimuth=90), [0, 2], 16),
    "metric": (xg.Metric(SPACE, time_range="2D"), [1.2, "0.8 days"], IN_SPACE),
    "metric_numbered": (xg.Metric(SPACE, time_range=2), [1.2, 0.8], IN_SPACE),
    "sum": (xg.Sum(SPACE, TIME, nugget=0.1), [2, "6h"], 0.1 + IN_SPACE + IN_TIME),
    "separable": (xg.Separable(SPACE, TIME, nugget=0.1), [2, "6h"], 1.1 - np.prod(COVARIANCES)),
    "product_sum": (
        xg.ProductSum(SPACE, TIME, k=3, nugget=0.1),
        [2, "6h"],
        0.1 + IN_SPACE + IN_TIME + 3 * (1 - np.prod(COVARIANCES)),
    ),
    "coregionalization": (
        xg.Coregionalization(
            ["a", "b"], {xg.Nugget(): np.diag([0.1, 0.2]), SPACE: [[1, 0.5], [0.5, 1.5]]}
        ),
        [2],
        np.diag([0.1, 0.2]) + IN_SPACE * np.array([[1, 0.5], [0.5, 1.5]]),
    ),
}

#: Some scores, and their values. The anamorphoses are tried in both tails.
TRANSFORMS = {
    "anamorphosis": ([-2, 0.5, 2], [0.5, 3, 6]),
    "anamorphosis_power": ([-2, 1.5, 8], [0, 3.5, 17 + 6 * (2 - 1) / 0.25]),
    "curved_anamorphosis": ([-2, -0.5, 0.5, 2], [0.25, 2, 8, 64]),
    "box_cox": ([0, 2], [0, 3]),
    "box_cox_negative": ([0.5, 1], [2, 4 + 0.25 * 16]),
    "margin": (scipy.special.ndtri([1 - 2 / E, 1 - 3 / E**2]), [3, 6]),
    "margin_mixture": (scipy.special.ndtri([1 / 8, 1 - 0.75 / E]), [1, 3]),
    # With one degree of freedom, the scores -1 and 1 are the quartiles.
    "student_margin": ([-1, 1], [3 * np.log(4 / 3), 3 * np.log(4)]),
    "zero_inflated": ([-1, 2, 6], [0.25, 4, 9 + 3 * 2]),
    "logit": ([0, np.log(3)], [0.5, 0.75]),
    "probit": ([0, 1.959963984540054], [0.5, 0.975]),
    "cloglog": ([0, np.log(np.log(4))], [1 - 1 / E, 0.75]),
}

MODEL, OTHER = xg.Nugget(0.25) + xg.Spherical(0.75, range=60), xg.Exponential(0.2, range=40)
#: What ``.geo.model`` is.
RESULTS = {
    "kriged": MODEL,
    "kriged_logs": MODEL,
    "kriged_blocks": MODEL,
    "realizations": MODEL,
    "variogram": MODEL,
    "thresholds": {2: MODEL, 4: OTHER},
    "categories": {"clay": MODEL, "peat": OTHER, "sand": MODEL},
}


def text(folder, name):
    return (STORED / folder / f"{name}.json").read_text()


def result(name):
    return xr.load_dataset(STORED / "results" / f"{name}.nc")


def test_each_file_is_tested():
    assert names_in("models") == {*MODELS, "extended"}  # which tests/models checks
    assert names_in("transforms") == {*TRANSFORMS, "stepwise"}
    assert names_in("results") == {*RESULTS, "gibbs_scores", "stepwise_scores"}


def all_stored_text():
    texts = [path.read_text() for path in STORED.glob("*/*.json")]
    for data in map(xr.load_dataset, STORED.glob("*/*.nc")):
        texts += [str(value) for own in (data, *data.values()) for value in own.attrs.values()]
    return "\n".join(texts)


def formats_in_the_source():
    source = "\n".join(path.read_text("utf-8") for path in Path(xg.__file__).parent.rglob("*.py"))
    return set(re.findall(r'FORMAT = "(xgeostat\.\w+)"', source))


def test_each_kind_has_a_file():
    version, stored = json.loads(xg.Nugget().to_json())["version"], all_stored_text()
    formats = formats_in_the_source()
    assert {"xgeostat.model", "xgeostat.posterior"} <= formats
    wanted = [f'"format": "{name}", "version": {version}' for name in formats]
    wanted += [f'"family": "{name}"' for name in (*FAMILIES, *COUNT_FAMILIES)]
    wanted += [f'"kind": "{name}"' for name in (*COMPOSITES, *TRANSFORM_KINDS, *TAILS)]
    wanted += [f'"holds": "{name}"' for name in (VALUES, REALIZATIONS, ESTIMATES)]
    assert not [own for own in wanted if own not in stored], "Add a file to tests/stored."


@pytest.mark.parametrize(
    ("module", "kind", "file"),
    [
        ("models.model", "Model", "models/nested"),
        ("margins.transform", "Transform", "transforms/box_cox"),
        ("inference.fit", "Fit", "fits/fit_drift"),
        ("inference.posterior", "Posterior", "fits/posterior_box_cox"),
    ],
)
def test_a_pickle_finds_its_class_where_the_first_release_had_it(module, kind, file):
    text = (STORED / f"{file}.json").read_text()
    found = pickle.loads(f"cxgeostat.{module}\n{kind}\n.".encode())
    assert isinstance(found.from_json(text), getattr(xg, kind))


@pytest.mark.parametrize("name", MODELS)
def test_models(name):
    model, (expected, lag, semivariance) = xg.Model.from_json(text("models", name)), MODELS[name]
    assert model == expected
    assert model(*lag) == pytest.approx(semivariance, rel=1e-12)


@pytest.mark.parametrize(
    ("kind", "folder", "name"),
    [(xg.Model, "models", name) for name in MODELS]
    + [(xg.Transform, "transforms", name) for name in (*TRANSFORMS, "stepwise")],
)
def test_each_entry_is_needed(kind, folder, name):
    stored = json.loads(text(folder, name))
    for key in stored.keys() - {"kind"}:
        with pytest.raises(xg.ModelError, match="damaged"):
            kind.from_json(json.dumps({k: v for k, v in stored.items() if k != key}))


@pytest.mark.parametrize("name", TRANSFORMS)
def test_transforms(name):
    transform, (scores, values) = xg.Transform.from_json(text("transforms", name)), TRANSFORMS[name]
    assert transform.inverse(scores) == pytest.approx(values, abs=1e-12)
    assert transform.forward(values) == pytest.approx(scores, abs=1e-12)


def test_the_transforms_of_steps():
    transform = xg.Transform.from_json(text("transforms", "stepwise"))
    times = np.array(["2020-01-03", "2020-01-02T06", "2020-01-01"], "M8[s]")
    medians = xr.DataArray(np.zeros(3), {"time": times}).geo.back_transform(transform=transform)
    np.testing.assert_allclose(medians, [25, 3, np.nan])


def test_the_scores_of_steps():
    rain = result("stepwise_scores").geo.back_transform().rain
    np.testing.assert_allclose(rain, [[np.nan] * 4, [1, 2, 4, 8], [30, 10, 20, 40]])


@pytest.mark.parametrize("name", RESULTS)
def test_the_models_of_results(name):
    assert result(name).geo.model == RESULTS[name]


def test_one_threshold_has_its_own_model():
    assert result("thresholds").probability.sel(threshold=4).geo.model == OTHER


def test_a_result_can_be_made_again_from_its_file():
    stored = result("kriged")
    again = as_data(SAMPLES).geo.krige("value", target=stored, model=stored.geo.model)
    xr.testing.assert_allclose(again, stored, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The fit found no spatial structure")
def test_a_variogram_can_still_be_fitted():
    fresh = as_data(SAMPLES).geo.variogram("value", bins=[0, 20, 40, 60, 80])
    stored, expected = (own.geo.fit("linear")([10, 50]) for own in (result("variogram"), fresh))
    assert stored == pytest.approx(expected, rel=1e-6)


def mean_semivariance_in_a_block():
    centres = np.array(np.meshgrid(*[np.arange(4) * 2.5] * 2)).reshape(2, -1).T
    scaled = scipy.spatial.distance.cdist(centres, centres) / 60
    return 0.25 + 0.75 * np.mean(1.5 * scaled - 0.5 * scaled**3)


@pytest.mark.parametrize(
    ("name", "within"), [("kriged_logs", 0), ("kriged_blocks", mean_semivariance_in_a_block())]
)
def test_kriged_logarithms_are_lognormal(name, within):
    stored = result(name)
    values, mean = stored.geo.back_transform(), stored.estimate + (stored.variance + within) / 2
    assert stored.geo.transform == xg.BoxCox(0)
    np.testing.assert_allclose(values.estimate, np.exp(mean), rtol=1e-7)
    assert values.estimate.units == "mg/l"


def test_realizations():
    stored, ranks = result("realizations").value, scipy.special.ndtri((np.arange(14) + 0.5) / 14)
    values, inside = stored.geo.back_transform(), np.abs(stored.values) < ranks[-1]
    expected = np.interp(stored.values[inside], ranks, np.sort(SAMPLES.value))
    assert inside.sum() > 6
    assert values.values[inside] == pytest.approx(expected)
    with pytest.raises(xg.DataError, match="reduced along 'realization'"):
        stored.mean("realization").geo.back_transform()


def test_gibbs_scores():
    stored, limit = result("gibbs_scores"), 2.19
    values, censored = stored.geo.back_transform().value.values, SAMPLES.value.values == limit
    assert values[~censored] == pytest.approx(SAMPLES.value.values[~censored])
    assert 0 < values[censored].item() < limit
    record, model = stored.geo.convergence, stored.geo.model
    assert (record.converged, record.samples, model.total_sill) == (1, 14, 1)
    assert record.geo.model == model
    assert (record.semivariance.isnull() == (record.pairs == 0)).all()
    # The attached model is used only if the stored checksum is still that of these samples.
    assert stored.geo.krige(target=as_data(TARGETS)).geo.model == model
