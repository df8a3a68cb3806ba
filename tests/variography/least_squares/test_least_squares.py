"""Fitting models to empirical variograms by least squares."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.exact_variograms import assert_same_model, exact_variogram
from tests.support.models import MODELS
from tests.support.samples import as_points
from xgeostat.variography.least_squares import parametric


@pytest.mark.parametrize(
    "structure",
    [
        xg.Spherical(2, range=55),
        xg.Exponential(2, range=140),
        xg.Gaussian(2, range=20),
        xg.Matern(2, range=60, nu=0.8),
        xg.Cubic(2, range=70),
        xg.Wave(2, range=13),
        xg.Power(0.02, exponent=1.4),
        xg.Linear(0.02),
    ],
    ids=lambda structure: structure.family,
)
@pytest.mark.parametrize("weights", ["pairs/distance^2", "equal"])
def test_fit_recovers_the_model(structure, weights):
    truth, distances = xg.Nugget(0.3) + structure, np.linspace(0.01, 200, 50)
    model = exact_variogram(truth).geo.fit(structure.family, weights=weights)
    assert_allclose(model(distances), truth(distances), rtol=1e-6)


@pytest.mark.parametrize(
    "structure",
    [xg.Spherical(range=55), xg.Exponential(range=70), xg.Matern(range=50), xg.Power(exponent=1.2)],
)
def test_auto_finds_the_family(structure):
    assert type(exact_variogram(structure).geo.fit().structures[1]) is type(structure)


def test_weights_are_used_as_stated(log_zinc):
    bins = log_zinc.geo.variogram()
    given = np.arange(15.0, 0, -1)
    for option, weights in [
        ("pairs", bins.pairs),
        ("equal", np.ones(15)),
        (given, given),
        (bins.pairs[::-1], bins.pairs),
    ]:
        model = bins.geo.fit("linear", weights=option)
        line = np.polyfit(bins.distance, bins.semivariance, 1, w=np.sqrt(weights))
        assert_allclose([model.structures[1].slope, model.nugget], line)


def test_fixed_parameters_are_held_exactly(log_zinc):
    bins = log_zinc.geo.variogram()
    assert bins.geo.fit(fixed={"nugget": 0}).nugget == 0
    assert bins.geo.fit("exponential", fixed={"range": 1000}).structures[1].range == 1000
    held = bins.geo.fit("matern", fixed={"nugget": 0.1, "sill": 0.5, "scale": 200, "nu": 1})
    assert held == xg.Nugget(0.1) + xg.Matern(0.5, scale=200, nu=1)
    truth = xg.Nugget(0.3) + xg.Spherical(2, range=55)
    assert exact_variogram(truth).geo.fit(fixed={"sill": 2}).nugget == pytest.approx(0.3)


@pytest.mark.parametrize("family", ["auto", "gaussian", "matern", "power"])
def test_fit_does_not_depend_on_units(log_zinc, family):
    scaled = (log_zinc * 1e-6).assign_coords(x=log_zinc.x * 1e6, y=log_zinc.y * 1e6)
    model, rescaled = (data.geo.variogram().geo.fit(family) for data in (log_zinc, scaled))
    distances = np.linspace(1, 3000, 30)
    assert_allclose(rescaled(distances * 1e6) * 1e12, model(distances), rtol=1e-6)


@pytest.mark.parametrize("count", [50, 300, 3000])
def test_noise_is_recognised(count, random):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(10):
            noise = as_points(random.uniform(0, 1, (count, 2)), random.normal(size=count))
            noise.geo.variogram().geo.fit()
    assert sum("no spatial structure" in str(warning.message) for warning in caught) == 10


def test_constant_field_has_no_structure(obs):
    with pytest.warns(xg.GeostatWarning, match="no spatial structure"):
        assert (obs * 0).geo.variogram().geo.fit().total_sill == 0


def test_fit_on_a_bound_warns():
    with pytest.warns(xg.GeostatWarning, match="bound of its search: range=1000"):
        exact_variogram(xg.Linear()).geo.fit("spherical")


def test_fit_skips_empty_bins_and_survives_netcdf(log_zinc):
    bins = log_zinc.geo.variogram(bins=[0, 10, *range(100, 1501, 100)])
    bins.to_netcdf("variogram.nc")
    assert bins.pairs[0] == 0
    assert xr.load_dataset("variogram.nc").geo.fit() == bins.isel(lag=slice(1, None)).geo.fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "exponentail"}, "Did you mean 'exponential'"),
        ({"model": 5}, "must be a name"),
        ({"fixed": {"nuget": 0}}, "Did you mean 'nugget'"),
        ({"fixed": {"nugget": -1}}, "not negative"),
        ({"fixed": {"range": 1, "scale": 1}}, "not both"),
        ({"fixed": {"nu": 1}}, "name the family"),
        ({"fixed": ["nugget"]}, "dict"),
        ({"model": "linear", "fixed": {"range": 5}}, "Unknown linear parameter"),
        ({"weights": "pair"}, "Did you mean 'pairs'"),
        ({"weights": [1, 2]}, "15 finite numbers"),
    ],
)
def test_unusable_fit_options(log_zinc, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        log_zinc.geo.variogram().geo.fit(**options)


def test_fit_needs_a_variogram_with_enough_bins(log_zinc):
    with pytest.raises(xg.DataError, match=r"Call \.geo\.variogram"):
        log_zinc.geo.fit()
    with pytest.raises(xg.DataError, match=r"3 parameters.*not 2"):
        log_zinc.geo.variogram(bins=2).geo.fit()


NESTED = xg.Nugget(0.2) + xg.Spherical(1, range=15) + xg.Spherical(0.7, range=70)


@pytest.mark.parametrize(
    ("names", "truth"),
    [
        (["spherical", "spherical"], NESTED),
        ("Nugget + Gaussian + linear", xg.Nugget(0.1) + xg.Gaussian(range=20) + xg.Linear(0.01)),
        (
            "cubic+wave+power",
            xg.Cubic(range=30) + xg.Wave(0.3, range=11) + xg.Power(0.1, exponent=0.7),
        ),
    ],
)
def test_nested_structures_are_recovered(names, truth):
    model = exact_variogram(truth, np.linspace(1, 100, 60)).geo.fit(names)
    assert_allclose(model(np.arange(1, 150)), truth(np.arange(1, 150)), rtol=1e-5)


def test_nested_parameters_are_named_by_number():
    exact = exact_variogram(NESTED)
    assert [
        part.range for part in exact.geo.fit("spherical+spherical").structures[1:]
    ] == pytest.approx([15, 70])
    model = exact.geo.fit("spherical+spherical", fixed={"range_1": 70}, bounds={"sill_2": (0.5, 2)})
    assert (model.structures[1].range, model.structures[2].range) == (70, pytest.approx(15))
    model = exact.geo.fit("spherical+exponential", fixed={"sill": 0.8})
    assert [part.sill for part in model.structures[1:]] == [0.8, 0.8]


def test_structure_that_is_not_needed_warns():
    with pytest.warns(xg.GeostatWarning, match="bound of its search: slope_2=0"):
        exact_variogram(xg.Wave(range=40)).geo.fit(
            "wave+linear", fixed={"range": 45, "nugget": 0.3}
        )


def test_model_gives_the_structures_to_fit():
    exact = exact_variogram(NESTED)
    start = xg.Nugget(1) + xg.Spherical(range=10) + xg.Spherical(range=70)
    assert_same_model(exact.geo.fit(start), NESTED, 1)
    assert exact.geo.fit(start, fixed=["range_1", "range_2"]).structures[1].range == 10
    assert [part.family for part in exact.geo.fit(xg.Exponential(scale=5)).structures] == [
        "exponential"
    ]


@pytest.mark.parametrize(
    ("name", "ends", "end"),
    [
        ("range", (None, 500), 500),
        ("scale", (1200, None), 1200),
        ("nugget", (0.1, 1), 0.1),
        ("sill", (0, 0.4), 0.4),
    ],
)
def test_bound_is_kept_and_warned_of(log_zinc, name, ends, end):
    bins = log_zinc.geo.variogram()
    with pytest.warns(xg.GeostatWarning, match=f"bound of its search: {name}={end}"):
        model = bins.geo.fit("spherical", bounds={name: ends})
    held = bins.geo.fit("spherical", fixed={name: end})
    assert_allclose(model(bins.distance), held(bins.distance), rtol=1e-6)


def test_bounds_that_are_not_reached_change_nothing(log_zinc):
    bins = log_zinc.geo.variogram()
    bounded = bins.geo.fit(bounds={"range": (0, 2000), "nugget": (None, 0.3), "sill": (0.1, None)})
    assert_allclose(bounded(bins.distance), bins.geo.fit()(bins.distance), rtol=1e-6)


def test_weights_by_the_semivariance_and_by_the_model(log_zinc):
    bins = log_zinc.geo.variogram()
    for option in "pairs/semivariance^2", "cressie":
        model = bins.geo.fit("linear", weights=option)
        level = model(bins.distance) if option == "cressie" else bins.semivariance
        line = np.polyfit(bins.distance, bins.semivariance, 1, w=np.sqrt(bins.pairs) / level)
        assert_allclose([model.structures[1].slope, model.nugget], line, rtol=1e-4)


def test_indicators_are_fitted_one_by_one(log_zinc):
    bins = log_zinc.geo.variogram(indicator=[5.5, 6.2])
    models = bins.geo.fit("spherical")
    assert models == {
        limit: bins.sel(threshold=[limit]).geo.fit("spherical") for limit in (5.5, 6.2)
    }
    assert log_zinc.geo.cross_validate(indicator=[5.5, 6.2], model=models).geo.model == models


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "auto+linear"}, "cannot be fitted in a sum"),
        ({"model": ["spherical"] * 5}, "up to 4"),
        ({"model": []}, "must be a name"),
        ({"model": "spherical", "fixed": {"range_2": 5}}, "Unknown spherical parameter"),
        ({"bounds": {"rang": (1, 2)}}, "Did you mean 'range'"),
        ({"bounds": {"range": 5}}, r"\(lowest, highest\)"),
        ({"bounds": {"range": (5, 5)}}, "use fixed="),
        ({"bounds": {"range": (-5, -1)}}, "No valid range"),
        ({"bounds": {"nugget": (0, 1)}, "fixed": {"nugget": 0}}, "both fixed and bounded"),
        ({"anisotropy": True}, "several directions"),
        ({"fixed": {"azimuth": 40}}, "several directions"),
        ({"model": MODELS["geometric"]}, "several directions"),
        ({"model": MODELS["geometric"], "anisotropy": False}, "contradicts"),
        ({"model": "nugget", "anisotropy": True}, "has no anisotropy"),
        ({"anisotropy": "yes"}, "True, False or None"),
        ({"weights": "1/variance"}, "pair_weights='optimal'"),
        ({"pieces": 5}, "option of the model 'flexible' only"),
        ({"model": "flexible"}, "lags in several directions"),
        ({"model": "shapiro_botha", "fixed": {"sill": 1}}, "Its other settings"),
        ({"model": "shapiro_botha", "anisotropy": True}, "cannot be had"),
        ({"model": "shapiro_botha", "convex": "yes"}, "True or False"),
    ],
)
def test_unusable_recipes(log_zinc, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        log_zinc.geo.variogram().geo.fit(**options)


def test_variograms_made_by_hand(log_zinc):
    bins = log_zinc.geo.variogram()
    assert bins.assign_coords(direction="N-S").geo.fit() == bins.geo.fit()
    with pytest.raises(xg.DataError, match=r"It lacks \['distance'\]"):
        bins.drop_vars("distance").geo.fit()


def test_cressies_weights_settle_in_a_few_scans(log_zinc, monkeypatch):
    scans, minimize = [], parametric._minimize
    monkeypatch.setattr(parametric, "_minimize", lambda misfit: scans.append(1) or minimize(misfit))
    empirical = log_zinc.geo.variogram(max_lag=1500)
    model = empirical.geo.fit("spherical", weights="cressie")
    assert len(scans) == 3
    again = empirical.geo.fit("spherical", weights=empirical.pairs / model(empirical.distance) ** 2)
    assert_allclose(again(empirical.distance), model(empirical.distance), rtol=1e-4)
