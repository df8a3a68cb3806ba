"""Search passes, the least number of groups and the limit on high grades."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.oracles.geometry import nearest
from tests.oracles.kriging import solve_ordinary
from tests.support.samples import as_points, places_of
from xgeostat.kriging import halo_kriging

MODEL = xg.Nugget(0.1) + xg.Spherical(sill=1, range=(60, 25), azimuth=30)
ROUND = xg.Nugget(0.1) + xg.Exponential(sill=1, range=50)
TIGHT = xg.Neighborhood(max_points=10, min_points=4, radius=(14, 7), azimuth=100)
WIDE = xg.Neighborhood(max_points=14, radius=30, group="hole", max_per_group=3, min_groups=2)
GRID = xg.grid(bounds=(-30, -30, 130, 130), resolution=4)


@pytest.fixture
def obs(random):
    collars, holes = random.uniform(0, 100, (40, 2)), np.arange(40).repeat(5)
    places = collars[holes] + random.normal(size=(200, 2))
    return as_points(places, random.lognormal(size=200)).assign(hole=("point", holes))


def first_solved(results):
    """Join separate results as passes would, and say which one served."""
    solved = [each.notnull() for each in results]
    number = xr.zeros_like(solved[0], int)
    joined = xr.full_like(results[0], np.nan)
    for count in range(len(results), 0, -1):
        joined = results[count - 1].where(solved[count - 1], joined)
        number = xr.where(solved[count - 1], count, number)
    return joined, number


@pytest.mark.parametrize(
    ("passes", "options"),
    [
        ([TIGHT, WIDE], {}),
        ([TIGHT, WIDE, "all"], {"block": True}),
        ([TIGHT, xg.ContinuousNeighborhood(max_points=64)], {"drift": "linear"}),
        ([TIGHT, WIDE, 8], {"indicator": [0.5, 2]}),
    ],
    ids=["moving", "global blocks", "continuous", "indicators"],
)
def test_passes_equal_separate_calls(obs, passes, options):
    options = options | {"target": GRID, "model": MODEL, "extras": "mean_distance"}
    result = obs.geo.krige("value", neighbors=passes, **options).compute()
    separate = [obs.geo.krige("value", neighbors=each, **options).compute() for each in passes]
    for name in "estimate", "variance", "mean_distance":
        expected, number = first_solved([each[name] for each in separate])
        assert_allclose(result[name], expected, atol=1e-10)
    assert_array_equal(result.search_pass, number)
    assert set(range(1, len(passes) + 1)) <= set(np.unique(number))


@pytest.mark.parametrize("options", [{}, {"buffer": 4.0}, {"folds": "hole"}])
def test_passes_are_cross_validated(obs, options):
    obs, passes = obs.isel(point=slice(0, 200, 3)), [xg.Neighborhood(radius=(14, 7)), 8]
    check = obs.geo.cross_validate("value", model=MODEL, neighbors=passes, **options)
    with pytest.warns(xg.GeostatWarning, match="could not be kriged"):
        separate = [
            obs.geo.cross_validate("value", model=MODEL, neighbors=each, **options).estimate
            for each in passes
        ]
    expected, number = first_solved(separate)
    assert_allclose(check.estimate, expected)
    assert_array_equal(check.search_pass, number)


def test_passes_condition_a_simulation(obs):
    options = {"target": GRID, "model": MODEL, "seed": 1, "realizations": 2}
    fields = obs.geo.simulate("value", neighbors=[TIGHT, 16], **options)
    separate = [obs.geo.simulate("value", neighbors=each, **options) for each in (TIGHT, 16)]
    assert_allclose(fields, first_solved([each.compute() for each in separate])[0], atol=1e-10)


def test_the_weights_and_the_samples_of_a_later_pass_are_the_datas(obs):
    passes = [xg.Neighborhood(min_points=9, radius=(3, 1)), 12]
    targets = as_points(np.r_[places_of(obs)[::20], [[50, 50], [0, 0]]])
    result = obs.geo.krige("value", target=targets, model=MODEL, neighbors=passes, extras="weights")
    assert_array_equal(result.search_pass, 2)
    assert_array_equal(result.estimate[:10], obs.value[::20])
    assert_allclose(obs.value.values @ result.weights.values, result.estimate)


def test_passes_and_high_grades_need_no_more_than_their_halos(obs, monkeypatch):
    limited = xg.Neighborhood(radius=40, high_grade=2, high_grade_radius=8)
    options = {"target": GRID, "model": MODEL, "neighbors": [TIGHT, WIDE, limited, 6], "chunks": 10}
    expected = obs.geo.krige("value", **options).compute()
    monkeypatch.setattr(halo_kriging, "MANY_SAMPLES", 50)
    xr.testing.assert_allclose(obs.geo.krige("value", **options), expected)


def test_a_target_needs_the_least_number_of_groups(obs):
    places, holes = places_of(obs), obs.hole.values
    search = xg.Neighborhood(max_points=9, group="hole", min_groups=3)
    result = obs.geo.krige("value", target=GRID, model=ROUND, neighbors=search, diagnostics=True)
    flat = result.stack(cell=result.estimate.dims)
    few = [len({*holes[nearest(places, t, 9)]}) < 3 for t in np.column_stack([flat.x, flat.y])]
    assert 0.1 < np.mean(few) < 0.9
    assert_array_equal(flat.estimate.isnull(), few)
    assert_array_equal(flat.status == 2, few)


def test_more_groups_than_there_are_give_a_warning(obs):
    search = xg.Neighborhood(max_points=200, group="hole", min_groups=41)
    with pytest.warns(xg.GeostatWarning, match="exceeds the 40 group"):
        result = obs.geo.krige("value", target=obs, model=ROUND, neighbors=search)
    assert result.estimate.isnull().all()


@pytest.mark.parametrize("resolution", [0.4, 9])
def test_far_high_grades_give_way_to_the_next_samples(obs, resolution):
    places, values = places_of(obs), obs.value.values
    search = xg.Neighborhood(max_points=12, high_grade=1.5, high_grade_radius=6)
    grid = xg.grid(
        bounds=(30, 30, 30 + 14 * resolution, 30 + 14 * resolution), resolution=resolution
    )
    flat = obs.geo.krige("value", target=grid, model=ROUND, neighbors=search).stack(cell=["y", "x"])
    expected = []
    for target in np.column_stack([flat.x, flat.y]):
        usable = (values <= 1.5) | (np.linalg.norm(places - target, axis=1) <= 6)
        rows = np.flatnonzero(usable)[nearest(places[usable], target, 12)]
        expected.append(solve_ordinary(ROUND, places[rows], values[rows], target)[0])
    assert_allclose(flat.estimate, expected)


def test_each_step_has_its_own_high_grades(obs):
    days = xr.concat([obs.value, 1 / obs.value], "day")
    search = xg.Neighborhood(high_grade=1.5, high_grade_radius=6)
    options = {"target": GRID, "model": ROUND, "neighbors": search}
    assert_allclose(days.geo.krige(**options).estimate[1], days[1].geo.krige(**options).estimate)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [], "1 to 127"),
        (lambda: [8, "nearest"], "Unknown neighbors"),
        (lambda: [WIDE, xg.Neighborhood(group="value")], "same group="),
        (lambda: [8, xg.Neighborhood(radius=(3, 2, 1))], "does not suit"),
        (lambda: xg.Neighborhood(min_groups=2), "Give both group="),
        (lambda: xg.Neighborhood(high_grade=2), "Give both high_grade="),
        (lambda: xg.Neighborhood(high_grade=2, high_grade_radius=0), "must be positive"),
    ],
)
def test_bad_searches_are_refused(obs, make, message):
    with pytest.raises(xg.OptionError, match=message):
        obs.geo.krige("value", target=GRID, model=MODEL, neighbors=make())


def test_what_a_method_cannot_heed_is_refused(obs):
    with pytest.raises(xg.OptionError, match="search passes is for conditioning"):
        GRID.geo.simulate(model=MODEL, method="sequential_gaussian", neighbors=[8, 16])
    counts = obs.isel(point=slice(0, 200, 5))
    counts["value"] = abs(counts.x) // 9
    fixed = {"nugget": 0.05, "sill": 1, "range": 60}
    fit = counts.geo.fit_likelihood("value", family="poisson", fixed=fixed)
    search = xg.Neighborhood(group="hole")
    with pytest.raises(xg.OptionError, match="no groups or grades"):
        counts.geo.krige("value", target=GRID, model=fit, neighbors=search, extras="group_count")
