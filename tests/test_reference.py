"""Against R gstat on the Meuse data, and the worked examples of Bárdossy's lecture notes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.comparisons import both
from tests.support.paths import REFERENCE
from tests.support.samples import as_points

NUGGET = xg.Nugget(0.05)
SPHERICAL = NUGGET + xg.Spherical(sill=0.59, range=900)

GSTAT_CASES = {
    "ordinary_all": (SPHERICAL, "all"),
    "ordinary_24": (SPHERICAL, 24),
    "radius": (SPHERICAL, xg.Neighborhood(max_points=16, min_points=4, radius=300)),
    "nested_anisotropic_all": (
        NUGGET
        + xg.Exponential(sill=0.3, scale=(500, 200), azimuth=40)
        + xg.Spherical(sill=0.3, range=(600, 420), azimuth=120),
        "all",
    ),
    "matern_24": (NUGGET + xg.Matern(sill=0.6, scale=200, nu=1.3), 24),
    "gaussian_24": (xg.Nugget(0.1) + xg.Gaussian(sill=0.5, scale=400), 24),
    "power_24": (NUGGET + xg.Power(slope=1e-4, exponent=1.3), 24),
    "three_d_all": (NUGGET + xg.Spherical(0.59, range=(900, 540, 180), azimuth=30, dip=10), "all"),
    "raked_all": (
        NUGGET + xg.Spherical(0.59, range=(900, 540, 18), azimuth=30, dip=10, rake=25),
        "all",
    ),
    "wave_24": (xg.Nugget(0.15) + xg.Wave(sill=0.45, scale=200), 24),
    "linear_all": (NUGGET + xg.Linear(slope=5e-4), "all"),
    "anisotropic_power_all": (NUGGET + xg.Power(1e-4, exponent=1.3, ratio=0.5, azimuth=40), "all"),
    "no_nugget_24": (xg.Exponential(sill=0.7, scale=450), 24),
}


@pytest.mark.parametrize("case", GSTAT_CASES)
def test_kriging_matches_gstat(case, log_zinc):
    table = pd.concat(pd.read_csv(REFERENCE / name) for name in ("kriging.csv", "extra_cases.csv"))
    expected = table[table.case == case]
    solid = case in ("three_d_all", "raked_all")
    targets = xg.read_points(REFERENCE / "targets.csv", z="z" if solid else None)
    if solid:
        log_zinc = log_zinc.assign_coords(z=xg.datasets.meuse().elev)
    model, neighbors = GSTAT_CASES[case]
    result = log_zinc.geo.krige(target=targets, model=model, neighbors=neighbors)
    assert len(expected) >= 10
    assert_allclose(
        both(result)[:, expected.target], expected[["estimate", "variance"]].T, rtol=0, atol=1e-9
    )


def meuse_case(log_zinc):
    obs = xg.datasets.meuse()
    obs = obs.assign(value=log_zinc, root=np.sqrt(obs.dist), error=0.02 + 0.1 * obs.dist)
    targets = xg.read_points(REFERENCE / "targets.csv")
    return obs, targets.assign(root=np.sqrt(targets.dist))


def gstat_rows(case):
    table = pd.read_csv(REFERENCE / "kriging.csv").query("case == @case").sort_values("target")
    return table[["estimate", "variance"]].to_numpy().T


KINDS = {
    "simple_24": {"mean": 5.9},
    "linear_drift_24": {"drift": "linear"},
    "quadratic_drift_all": {"drift": "quadratic", "neighbors": "all"},
    "external_drift_24": {"drift": ["root"], "model": NUGGET + xg.Exponential(0.15, scale=300)},
    "block_24": {"block": 40},
    "error_variance_24": {"error_variance": "error"},
}


@pytest.mark.parametrize("case", KINDS)
def test_kinds_of_kriging_match_gstat(case, log_zinc):
    obs, targets = meuse_case(log_zinc)
    options = {"model": SPHERICAL, "neighbors": 24} | KINDS[case]
    result = obs.geo.krige("value", target=targets, **options)
    assert_allclose(both(result), gstat_rows(case), rtol=0, atol=1e-9)


def test_indicator_kriging_matches_gstat_once_clipped(log_zinc):
    obs, targets = meuse_case(log_zinc)
    model = NUGGET + xg.Spherical(0.17, range=700)
    options = {"model": model, "neighbors": 24, "extras": "indicator_variance"}
    result = obs.geo.krige("zinc", target=targets, indicator=[500], **options)
    estimate, variance = gstat_rows("indicator_24")
    assert 30 < ((estimate >= 0) & (estimate <= 1)).sum() < len(estimate)
    assert_allclose(result.probability[0], estimate.clip(0, 1), rtol=0, atol=1e-9)
    assert_allclose(result.indicator_variance[0], variance, rtol=0, atol=1e-9)


def test_leave_one_out_matches_gstat(log_zinc):
    result = log_zinc.geo.cross_validate(model=SPHERICAL, neighbors=24)
    assert_allclose(both(result), gstat_rows("leave_one_out_24"), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("matheron", {}),
        ("cressie", {"estimator": "cressie"}),
        ("directional", {"directions": [0, 45, 90, 135], "tolerance": 22.5}),
        ("residual", {"drift": "root"}),
    ],
)
def test_variogram_matches_gstat(log_zinc, case, options):
    expected = pd.read_csv(REFERENCE / "variograms.csv").query(f"case == {case!r}")
    data = log_zinc.assign_coords(root=np.sqrt(xg.datasets.meuse().dist))
    result = data.geo.variogram(bins=15, max_lag=1500, **options)
    for name in "pairs", "distance", "semivariance":
        assert_allclose(result[name].values.ravel(), expected[name], rtol=1e-12)


def along_axes(rows, **options):
    """Return semivariances by direction (east, north) and lag, of a grid as it is printed."""
    raster = xr.DataArray(rows, {"y": -np.arange(len(rows)), "x": np.arange(len(rows[0]))})
    result = raster.geo.variogram(bins=[0, 1, 2], directions=[90, 0], tolerance=1, **options)
    return result.semivariance.values


def test_bardossy_exercise_10_1_1():
    rows = [[40, 42, 43], [41, 42, 45], [43, 44, 47]]
    assert_allclose(along_axes(rows)[:, 0], [25 / 12, 17 / 12])
    raster = xr.DataArray(rows, {"y": [3, 2, 1], "x": [1, 2, 3]})
    diagonal = raster.geo.variogram(bins=[0, 1.5], directions=45)
    assert (diagonal.pairs.item(), diagonal.semivariance.item()) == pytest.approx((4, 0.5))


def test_bardossy_exercise_10_1_3():
    rows = [[0.23, 0.29, 0.35], [0.34, 0.29, 0.36], [0.46, 0.44, 0.47]]
    assert_allclose(along_axes(rows, indicator=[0.3, 0.4])[..., 0], [[3 / 12, 2 / 12], [0, 3 / 12]])


def test_bardossy_exercise_10_1_5():
    x = np.nan
    rows = [[19, 21, 24, 26], [x, 18, x, x], [11, x, 15, x], [x, 13, x, 22], [11, x, 15, 18]]
    assert_allclose(along_axes(rows), [[3.25, 16.3], [6.25, 17]])


def test_bardossy_exercise_10_1_7():
    rows = [[30, 25, np.nan], [35, 32, 27], [36, np.nan, np.nan]]
    assert_allclose(along_axes(rows, indicator=31)[0], [[1 / 6, 1 / 2], [1 / 3, 1 / 2]])
    raster = xr.DataArray(rows, {"y": [3, 2, 1], "x": [1, 2, 3]})
    pooled = raster.geo.variogram(bins=[0, 1, 1.5, 2], indicator=31).semivariance
    assert_allclose(pooled[0, [0, 2]], [1 / 4, 1 / 2])


@pytest.mark.parametrize(
    ("family", "nugget", "sill", "scale", "misfit"),
    [
        ("spherical", 0.06159, 0.58982, 942.52, 4.791585e-6),
        ("exponential", 0.01786, 0.72946, 500.75, 1.285448e-5),
    ],
)
def test_fit_matches_gstat(log_zinc, family, nugget, sill, scale, misfit):
    empirical = log_zinc.geo.variogram(bins=15, max_lag=1500)
    model = empirical.geo.fit(family)
    assert (model.nugget, model.structures[1].sill) == pytest.approx((nugget, sill), abs=1e-5)
    assert model.structures[1].scale == pytest.approx(scale, abs=0.01)
    squares = (model(empirical.distance) - empirical.semivariance) ** 2
    ours = float((empirical.pairs / empirical.distance**2 * squares).sum())
    assert ours == pytest.approx(misfit, rel=1e-6)


def test_example_3_1():
    values = [41.2, 40.2, 39.7, 39.2, 40.1, 38.3, 39.1, 40.0, 41.1, 40.3]
    result = xg.points({"x": range(1, 11), "value": values}).geo.variogram(bins=[0, 1, 2])
    assert result.pairs.values.tolist() == [9, 8]
    assert_allclose(result.semivariance, [0.49167, 0.7625], atol=5e-6)  # misprinted as 0.756


@pytest.mark.parametrize(("second", "expected"), [(-2, (8 / 3, 4 / 3)), (2, (2, 2))])
def test_example_4_1(second, expected):
    obs = xg.points({"x": [1, second], "value": [2, 4]})
    result = obs.geo.krige(target=xg.points({"x": [0]}), model=xg.Linear(slope=1))
    assert_allclose(both(result).ravel(), expected)


@pytest.mark.parametrize(
    ("rows", "nugget", "weights"),
    [
        ([0, 1, 2, 3], 0.05, [0.322, 0.317, 0.144, 0.217]),
        ([0, 1, 2, 3, 4], 0.05, [0.294, 0.255, 0.047, 0.163, 0.240]),
        ([0, 1, 2, 3, 5], 0.05, [0.304, 0.311, 0.130, 0.123, 0.132]),
        ([0, 1, 2, 3], 0.20, [0.265, 0.262, 0.230, 0.243]),
        ([0, 1, 2, 3], 0.0, [0.341, 0.352, 0.098, 0.210]),
    ],
)
def test_examples_4_3_and_4_4(rows, nugget, weights):
    places = np.array([[-1, -1], [1, -1], [2, 2], [-1, 2], [1, 1], [-1.1, 1.9]])[rows]
    model = xg.Nugget(nugget) + xg.Spherical(sill=0.25 - nugget, range=10)
    obs, target = as_points(places, np.arange(len(rows))), as_points([[0, 0]])
    ours = obs.geo.krige(target=target, model=model, extras="weights").weights
    assert_allclose(ours.squeeze(), weights, rtol=0, atol=1e-3)


def test_example_4_2():
    obs, target = xg.points({"x": [1, -2], "value": [2, 4]}), xg.points({"x": [0]})
    for points in 4, 40, 2000:
        result = obs.geo.krige(target=target, model=xg.Linear(), block=1, discretization=points)
        # n points in a unit block are on average (1 - 1 / n^2) / 3 apart.
        assert_allclose(both(result).ravel(), [8 / 3, 1 + 1 / (3 * points**2)])


@pytest.mark.parametrize(
    ("errors", "points", "estimate", "variance", "digits"),
    [(1, 4, -7.3639, 0.06485, 5), (1, 60, -7.3634, 0.0631, 4), (0, 4, -7.3390, 0.05336, 5)],
)
def test_example_4_5(errors, points, estimate, variance, digits):
    places = [[-1, -1], [4, 1.5], [-1, 1.5], [4, -1], [4, 4], [1.5, -1]]
    obs = as_points(places, [-7.07, -7.89, -6.41, -6.84, -7.69, -7.94])
    result = obs.geo.krige(
        target=xg.grid(bounds=(0, 0, 3, 3), resolution=3),
        model=xg.Nugget(0.05) + xg.Spherical(sill=0.15, range=6),
        block=True,
        discretization=points,
        error_variance=errors * np.repeat([0, 0.30997, 0.32828], 2) ** 2,
    ).compute()
    assert round(result.estimate.item(), 4) == estimate
    assert round(result.variance.item(), digits) == variance  # misprinted as 0.0778


@pytest.mark.parametrize(
    ("order", "expected"), [(0, (2.1667, 1.3333)), (1, (2.1667, 1.3333)), (2, (-0.2083, 1.5833))]
)
def test_example_of_intrinsic_random_functions(order, expected):
    obs = xg.points({"x": [-3, -2, 1, 2], "value": [7, 2.5, 2, 7]})
    model = xg.GeneralizedCovariance(linear=1, order=order)
    result = obs.geo.krige(target=xg.points({"x": [0]}), model=model)
    assert_allclose(both(result).ravel(), expected, rtol=0, atol=5e-5)


def test_exercise_10_2_5():
    obs = xg.points({"x": [0, 1, 3, 4], "cl": [19.4, 22.2, 23.6, 24.8], "ec": [20, 22, 24, 25]})
    target = xg.points({"x": [2], "ec": [21]})
    result = obs.geo.krige("cl", target=target, model=xg.Linear(slope=1.5), drift=["ec"])
    assert_allclose(both(result).ravel(), [20.5571, 3.2143], rtol=0, atol=5e-5)
