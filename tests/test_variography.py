import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import xgeostat as xg
from tests import plain
from xgeostat.variography import empirical


def assert_equals_all_pairs(places, values, edges):
    result = plain.as_points(places, values).geo.variogram(bins=edges)
    distances, squares = pdist(places), pdist(values[:, None], "sqeuclidean")
    for index, bin_ in result.to_dataframe().reset_index().iterrows():
        inside = (distances > (edges[index] or -1)) & (distances <= edges[index + 1])
        expected = (
            (distances[inside].mean(), squares[inside].mean() / 2) if inside.any() else np.nan
        )
        assert (bin_.pairs, bin_.lag_lower, bin_.lag_upper) == (inside.sum(), *edges[index:][:2])
        assert_allclose([bin_.distance, bin_.semivariance], expected, rtol=1e-12)


@pytest.mark.parametrize(
    "name", ["uniform", "clustered", "lattice", "cubic lattice", "line", "drill holes", "outlier"]
)
@pytest.mark.parametrize(
    "edges", [np.arange(0, 61, 4), [3, 3.001, 12, 500], np.arange(0, 30, 0.25)]
)
def test_variogram_equals_a_table_of_pairs(name, edges, random):
    places = plain.layout(name, random)[3:].astype(float)
    assert_equals_all_pairs(places, 1e6 + random.standard_normal(len(places)), edges)


def test_variogram_in_parallel_parts(random, monkeypatch):
    monkeypatch.setattr(empirical, "_PAIRS_PER_PART", 50_000)
    assert_equals_all_pairs(plain.layout("uniform", random), random.normal(size=600), [0, 9, 40])


def test_first_bin_includes_pairs_at_one_location():
    assert_equals_all_pairs(np.array([[0.0], [0], [1], [2]]), np.array([1.0, 3, 4, 9]), [0, 0.5, 1])


def test_default_bins_and_labels():
    obs = xg.datasets.meuse()
    result = obs.geo.variogram("zinc")
    assert result.sizes == {"lag": 15}
    assert result.lag_upper[-1] == pytest.approx(np.hypot(2785, 3897) / 3)
    assert (result.semivariance.units, result.distance.units) == ("(mg/kg)^2", "metre")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lag": 10}, r"smallest spacing is 43\.93"),
        ({"max_lag": -1}, "positive"),
        ({"bins": 0}, "at least 1"),
        ({"bins": 7.5}, "whole number"),
        ({"bins": [0, 200, 100]}, "rise"),
        ({"bins": [-1, 100]}, "rise"),
        ({"bins": [0, 100], "max_lag": 100}, "leave out max_lag"),
    ],
)
def test_unusable_bins(log_zinc, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        log_zinc.geo.variogram(**options)


def exact_variogram(model):
    distance = np.linspace(2, 100, 25)
    columns = {"distance": distance, "semivariance": model(distance), "pairs": np.full(25, 5000)}
    return xr.Dataset({name: ("lag", values) for name, values in columns.items()})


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
            noise = plain.as_points(random.uniform(0, 1, (count, 2)), random.normal(size=count))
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
        ({"model": xg.Nugget()}, "must be a name"),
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
