"""The diagnostics of each target, against their definitions in dense NumPy."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.oracles.covariances import covariance, semivariances
from tests.oracles.geometry import nearest
from tests.oracles.kriging import monomials, solve
from tests.support.samples import as_points
from xgeostat.kriging.spec import DIAGNOSTIC_EXTRAS

MODEL = xg.Nugget(0.2) + xg.Spherical(sill=1.3, range=45)
GEOMETRIC = ["nearest_distance", "mean_distance"]
UNGROUPED = [name for name in DIAGNOSTIC_EXTRAS if name != "group_count"]
OFFSETS = np.stack(np.meshgrid([-2, 2], [-1.5, 1.5]), -1).reshape(-1, 2)
BLOCKS = {"block": (8, 6), "discretization": 2}


@pytest.fixture
def places(random):
    return random.uniform(0, 100, (90, 2))


@pytest.fixture
def obs(places, random):
    holes = random.integers(25, size=len(places))
    return as_points(places, random.normal(size=len(places))).assign(hole=("point", holes))


def dense(places, holes, target, count, degree=0, offsets=None, errors=0.0):
    """Return the diagnostics of one target, from the moments of its estimate and of the truth."""
    rows = nearest(places, target, count)
    near, points = places[rows], target[None] if offsets is None else target + offsets
    block = None if offsets is None else points
    weights, variance = solve(MODEL, near, target, degree=degree, block=block, errors=errors)
    with_truth = weights @ covariance(MODEL, near, points, block is None).mean(axis=1)
    among = covariance(MODEL, near, near) + errors * np.eye(len(near))
    prior = covariance(MODEL, points, points, block is None).mean()
    distances = np.linalg.norm(near - target, axis=1)
    return {
        "slope_of_regression": with_truth / (weights @ among @ weights),
        "efficiency": 1 - variance / prior,
        "lagrange_multiplier": weights @ among @ weights - with_truth,
        "negative_weight_sum": weights[weights < 0].sum(),
        "nearest_distance": distances.min(),
        "mean_distance": distances.mean(),
        "group_count": len(set(holes[rows])),
    }


def assert_like(result, expected):
    for name in expected[0]:
        assert_allclose(result[name], [each[name] for each in expected], atol=1e-9, err_msg=name)


@pytest.mark.parametrize("count", [5, 19, 90])
@pytest.mark.parametrize(
    ("options", "same"),
    [
        ({}, {}),
        ({"mean": 0.1}, {"degree": None}),
        ({"drift": "linear"}, {"degree": 1}),
        ({"error_variance": 0.3}, {"errors": 0.3}),
        (BLOCKS, {"offsets": OFFSETS}),
    ],
    ids=["ordinary", "simple", "universal", "errors", "blocks"],
)
def test_diagnostics_equal_their_definitions(obs, places, count, options, same):
    grid = xg.grid(bounds=(20, 30, 50, 54), resolution=3)
    search = xg.Neighborhood(max_points=count, group="hole")
    result = obs.geo.krige(
        "value", target=grid, model=MODEL, neighbors=search, extras=DIAGNOSTIC_EXTRAS, **options
    )
    assert result.efficiency.chunks is not None
    flat = result.stack(cell=result.estimate.dims)
    targets = np.column_stack([flat.x, flat.y])
    assert_like(flat, [dense(places, obs.hole.values, t, count, **same) for t in targets])


@pytest.mark.parametrize("count", [12, 90])
def test_cross_validation_has_the_diagnostics_without_each_sample(obs, places, count):
    search = xg.Neighborhood(max_points=count, group="hole")
    check = obs.geo.cross_validate("value", model=MODEL, neighbors=search, extras=DIAGNOSTIC_EXTRAS)
    others = [np.arange(len(places)) != row for row in range(len(places))]
    holes = obs.hole.values
    expected = [dense(places[o], holes[o], t, count) for o, t in zip(others, places, strict=True)]
    assert_like(check, expected)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("count", [12, 90])
@pytest.mark.parametrize("model", [MODEL, xg.Nugget(1) + xg.Power(slope=0.3, exponent=1.3)])
def test_the_multiplier_is_that_of_the_system_in_semivariances(obs, places, model, count, degree):
    targets = np.array([[50.0, 50], [120, -10], [3, 97]])
    drift, extras = ["constant", "linear"][degree], "lagrange_multiplier"
    result = obs.geo.krige(
        "value", target=as_points(targets), model=model, neighbors=count, drift=drift, extras=extras
    )
    for target, found in zip(targets, result.lagrange_multiplier.values, strict=True):
        near = places[nearest(places, target, count)]
        terms, wanted = monomials(near, degree), monomials(target[None], degree)[0]
        corner = np.zeros((len(wanted),) * 2)
        matrix = np.block([[semivariances(model, near, near), terms], [terms.T, corner]])
        right = np.append(semivariances(model, near, target[None]), wanted)
        assert found == pytest.approx(np.linalg.solve(matrix, right)[count:] @ wanted, rel=1e-7)


def test_continuous_diagnostics_are_close_to_those_of_all_samples(random):
    obs = as_points(random.uniform(0, 100, (600, 2)), random.normal(size=600))
    options = {"target": xg.grid(bounds=(0, 0, 100, 100), resolution=7), "model": MODEL}
    blended, exact = (
        obs.geo.krige(neighbors=each, extras=UNGROUPED, **options) for each in ("continuous", "all")
    )
    for name, tolerance in (
        ("slope_of_regression", 0.03),
        ("efficiency", 0.02),
        (GEOMETRIC[0], 1e-9),
    ):
        assert_allclose(blended[name], exact[name], atol=tolerance)


@pytest.mark.parametrize("neighbors", [10, "all"])
@pytest.mark.parametrize("collocated", [False, True])
def test_an_unrelated_secondary_variable_changes_no_diagnostic(obs, random, neighbors, collocated):
    structures = {xg.Nugget(): np.diag([0.2, 1]), xg.Spherical(range=45): np.diag([1.3, 2])}
    both = xg.Coregionalization(["value", "other"], structures)
    obs["other"] = "point", random.normal(size=90)
    targets = as_points(random.uniform(0, 100, (30, 2))).assign(other=obs.other.variable[:30])
    options = {"target": targets, "neighbors": neighbors, "extras": UNGROUPED}
    joint = obs.geo.krige(["value", "other"], model=both, collocated=collocated, **options)
    alone = obs.geo.krige("value", model=MODEL, **options)
    for name in UNGROUPED:
        assert_allclose(joint[name], alone[name], atol=1e-9, err_msg=name)


def test_a_target_on_a_sample_is_perfect_and_an_unsolved_one_has_nothing(obs, places):
    search = xg.Neighborhood(radius=30, group="hole")
    targets = as_points(np.array([places[0], [400, 400]]))
    result = obs.geo.krige(
        "value", target=targets, model=MODEL, neighbors=search, extras=DIAGNOSTIC_EXTRAS
    )
    assert_allclose(result.slope_of_regression, [1, np.nan])
    assert_allclose(result.efficiency, [1, np.nan])
    assert_array_equal(result.nearest_distance, [0, np.nan])
    assert result.group_count[1] == 0


def test_each_step_of_a_series_has_its_diagnostics(obs):
    days = xr.concat([obs.value, 3 * obs.value, obs.value.where(obs.x > 30)], "day")
    options = {"target": obs.geo.grid(resolution=20), "model": MODEL, "extras": UNGROUPED}
    result = days.geo.krige(scaling="variance", **options)
    for day in range(3):
        alone = days[day].geo.krige(**options)
        alone["lagrange_multiplier"] *= result.variance[day] / alone.variance
        for name in UNGROUPED:
            assert_allclose(result[name][day], alone[name], atol=1e-9, err_msg=name)


@pytest.mark.parametrize("options", [{"indicator": [0.0, 1]}, {"model": xg.InverseDistance()}])
def test_any_method_has_distances(obs, options):
    usual = {"target": obs.geo.grid(resolution=20), "model": MODEL, "extras": GEOMETRIC}
    found, expected = obs.geo.krige("value", **usual | options), obs.geo.krige("value", **usual)
    assert_allclose(found.mean_distance, expected.mean_distance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extras": "group_count"}, "needs neighbors=xg.Neighborhood"),
        ({"extras": "efficiency", "model": xg.Linear()}, "has none"),
        ({"extras": "slope_of_regression", "indicator": [0]}, "one linear estimate"),
        ({"extras": "efficiency", "model": xg.InverseDistance()}, "has no variogram"),
    ],
)
def test_a_diagnostic_without_a_meaning_is_refused(obs, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        obs.geo.krige("value", target=obs, **{"model": MODEL} | options)
