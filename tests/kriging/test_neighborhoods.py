"""Ellipses, sectors and groups against brute force."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xgeostat as xg
from tests import oracles
from tests.support.comparisons import assert_same, both
from tests.support.models import MODEL, MODELS
from tests.support.samples import as_points, layout, places_of


def sector_of(lags, sectors):
    """Count clockwise from north. A sample on a boundary is in the sector that starts there."""
    if sectors <= 2:
        return (lags[:, 0] >= 0) * (sectors - 1)
    solid = lags.shape[1] == 3 and sectors == 8
    azimuths = np.degrees(np.arctan2(lags[:, 0], lags[:, 1])).round(12) % 360
    slices = 4 if solid else sectors
    azimuths[~lags[:, :2].any(axis=1)] = 60
    return azimuths // (360 / slices) + (10 * (lags[:, -1] >= 0) if solid else 0)


def greedy(order, sectors, groups, limits):
    taken, counts = [], Counter()
    each = limits.max_per_sector or np.ceil(limits.max_points / limits.sectors)
    for row in order:
        keys = ("sector", sectors[row]), ("group", groups[row])
        if counts[keys[0]] < each and counts[keys[1]] < (limits.max_per_group or np.inf):
            taken.append(row)
            counts.update(keys)
    return sorted(taken[: limits.max_points])


def used_rows(obs, target, neighbors, model=MODEL):
    """With a constant error that dwarfs the field, every neighbour has a weight well above 0."""
    options = {"model": model, "neighbors": neighbors, "error_variance": 1e3, "extras": "weights"}
    weights = obs.geo.krige("value", target=target, **options).weights.values.T
    return [np.flatnonzero(row > 0).tolist() for row in weights]


@pytest.mark.quick_cases("*-lattice", "*-drill holes")
@pytest.mark.parametrize(
    "name", ["uniform", "clustered", "lattice", "cubic lattice", "line", "drill holes", "outlier"]
)
@pytest.mark.parametrize(
    "options",
    [
        {"sectors": 4},
        {"sectors": 8, "max_points": 20, "radius": 25},
        {"sectors": 8, "max_points": 20, "max_per_sector": 6},
        {"group": "hole", "max_per_group": 2},
        {"group": "hole", "max_per_group": 3, "sectors": 4, "max_points": 12},
    ],
)
def test_quotas_equal_brute_force(name, options, random):
    places = layout(name, random).astype(float)
    count, axes = places.shape
    limits = xg.Neighborhood(**options | ({"sectors": 2} if axes == 1 else {}))
    holes = np.arange(count) // 60
    obs = as_points(places, random.normal(size=count)).assign(hole=("point", holes))
    fine = 40 + np.indices([round(64 ** (1 / axes))] * axes).reshape(axes, -1).T / 4
    targets = np.vstack([fine, random.uniform(-50, 150, (25, axes)), places[:10]])
    expected = [
        greedy(
            oracles.nearest(places, target, count, limits.radius or np.inf),
            sector_of(places - target, limits.sectors),
            holes,
            limits,
        )
        for target in targets
    ]
    assert used_rows(obs, as_points(targets), limits) == expected


def test_quadrant_kriging_of_a_grid(obs):
    cells = xg.grid(bounds=(80, 80, 104, 100), resolution=1)
    limits, places = xg.Neighborhood(sectors=4, max_points=16), places_of(obs)
    result = obs.geo.krige(target=cells, model=MODEL, neighbors=limits, drift="linear")
    for target, ours in zip(places_of(result), both(result).T, strict=True):
        rows = greedy(
            oracles.nearest(places, target, 150),
            sector_of(places - target, 4),
            places[:, 0],
            limits,
        )
        weights, variance = oracles.solve(MODEL, places[rows], target, degree=1)
        assert_allclose(ours, [weights @ obs.value.values[rows], variance], atol=1e-8)


@pytest.mark.parametrize("sectors", [1, 4])
def test_ellipse(obs, sectors, random):
    places, targets = places_of(obs), random.uniform(0, 100, (40, 2))
    limits = xg.Neighborhood(radius=[40, 10], azimuth=30, max_points=12, sectors=sectors)
    axes = np.array(
        [[np.sin(np.pi / 6), np.cos(np.pi / 6)], [-np.cos(np.pi / 6), np.sin(np.pi / 6)]]
    )

    def stretch(lags):
        return lags @ axes.T / [40, 10]

    expected = [
        greedy(
            oracles.nearest(places, target, 150, 1, stretch),
            sector_of(stretch(places - target), sectors),
            places[:, 0],
            limits,
        )
        for target in targets
    ]
    assert used_rows(obs, as_points(targets), limits, MODELS["nested"]) == expected
    assert len({len(rows) for rows in expected}) > 2


def test_ellipsoid_is_that_of_a_model_with_its_axes(random):
    obs = as_points(random.uniform(0, 100, (400, 3)), random.normal(size=400))
    target = as_points(random.uniform(0, 100, (30, 3)))
    limits = xg.Neighborhood(radius=(80, 40, 15), azimuth=30, dip=20, rake=-40, max_points=400)
    following = xg.Neighborhood(radius=80, max_points=400)
    assert used_rows(obs, target, limits) == used_rows(obs, target, following, MODELS["tilted"])


def test_sectors_on_the_sphere_follow_local_north(random):
    degrees = np.c_[
        random.uniform(-180, 180, 500), np.degrees(np.arcsin(random.uniform(-1, 1, 500)))
    ]
    obs = xg.points({"lon": degrees[:400, 0], "lat": degrees[:400, 1], "value": np.ones(400)})
    target = xg.points({"lon": degrees[400:, 0], "lat": degrees[400:, 1]})
    limits, places = xg.Neighborhood(sectors=8, max_points=16), oracles.on_sphere(degrees)
    expected = []
    for (longitude, latitude), place in zip(np.radians(degrees[400:]), places[400:], strict=True):
        turn, other = np.radians(degrees[:400, 0]) - longitude, np.radians(degrees[:400, 1])
        north = np.cos(latitude) * np.sin(other) - np.sin(latitude) * np.cos(other) * np.cos(turn)
        bearings = sector_of(np.c_[np.sin(turn) * np.cos(other), north], 8)
        expected.append(greedy(oracles.nearest(places[:400], place, 400), bearings, turn, limits))
    assert used_rows(obs, target, limits, xg.Nugget(1)) == expected


def test_samples_without_a_group_are_not_limited(obs, grid):
    obs = obs.assign(hole=obs.x.astype(object).where(False))
    limits = xg.Neighborhood(group="hole", max_per_group=1)
    options = {"target": grid, "model": MODEL}
    assert_same(
        obs.geo.krige("value", neighbors=limits, **options), obs.geo.krige("value", **options)
    )


def test_too_few_under_quotas(obs):
    target = xg.points({"x": [50, -5, -500], "y": [50, -5, 0]})
    limits = xg.Neighborhood(sectors=4, max_points=8, min_points=3, radius=100)
    result = obs.geo.krige(target=target, model=MODEL, neighbors=limits, diagnostics=True)
    assert result.neighbor_count.values.tolist() == [8, 2, 0]
    assert result.estimate.isnull().values.tolist() == [False, True, True]


def test_all_within_a_radius_of_many_samples(random):
    places, values = random.uniform(0, 1000, (100_000, 2)), random.normal(size=100_000)
    limits, targets = xg.Neighborhood(max_points=10**9, radius=15), places[:5] + 0.1
    result = as_points(places, values).geo.krige(
        target=as_points(targets), model=MODEL, neighbors=limits
    )
    assert_allclose(
        both(result), oracles.krige_ordinary(MODEL, places, values, targets, 10**9, radius=15)
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sectors": 6}, "4 or 8"),
        ({"sectors": 2}, "does not suit data in 2-D"),
        ({"max_per_sector": 2}, "needs sectors"),
        ({"sectors": 4, "max_per_sector": 1, "min_points": 5}, "the 4 that sectors allow"),
        ({"max_per_group": 2}, "Give both"),
        ({"group": "hole", "max_per_group": 2}, "Unknown variable in group 'hole'"),
        ({"radius": (5, 0)}, "positive"),
        ({"radius": (5, 4, 3)}, "does not suit data in 2-D"),
        ({"radius": (5, 4), "isotropic": True}, "is an ellipse"),
        ({"radius": 5, "azimuth": 30}, r"radius=\(major"),
    ],
)
def test_mistakes(obs, grid, options, words):
    with pytest.raises(xg.GeostatError, match=words):
        obs.geo.krige(target=grid, model=MODEL, neighbors=xg.Neighborhood(**options))
