"""Contact rules, and proportions that vary in space or come from declustered samples."""

import numpy as np
import pytest
import scipy
import xarray as xr

import xgeostat as xg
from tests import oracles
from tests.support.realizations import assert_mean, by_xyz, lattice
from tests.support.samples import as_points

RULE = [0, [1, 2], 3]
SHARES = {0: 0.3, 1: 0.1, 2: 0.35, 3: 0.25}
MODELS = [xg.Cubic(range=60), xg.Spherical(range=(40, 10), azimuth=90)]
ROUGH = xg.Exponential(range=20)


def plurigaussian(**settings):
    return xg.Plurigaussian(**({"rule": RULE, "proportions": SHARES, "lines": 64} | settings))


def apply_rule(first, second, shares):
    """Truncate two fields by `RULE`, given a row of shares for each category."""
    first, second = scipy.special.ndtr(first), scipy.special.ndtr(second)
    middle = np.where(second < shares[1] / (shares[1] + shares[2]), 1, 2)
    return np.where(first < shares[0], 0, np.where(first > 1 - shares[3], 3, middle))


def contacts(fields):
    found = set()
    for one, other in (fields[:, 1:], fields[:, :-1]), (fields[..., 1:], fields[..., :-1]):
        found |= {*zip(one[one < other], other[one < other], strict=True)}
    return found


@pytest.mark.parametrize(
    ("rule", "forbidden"),
    [(RULE, {(0, 3)}), ([0, [1, 2, 3]], {(1, 3)}), ([[3, [0, 2]], 1], set())],
)
def test_fields_have_their_proportions_and_only_the_contacts_of_the_rule(rule, forbidden):
    options = {"model": xg.Gaussian(range=150), "method": plurigaussian(rule=rule), "seed": 1}
    fields = lattice(2).geo.simulate(realizations=150, **options).values
    for label, share in SHARES.items():
        assert_mean((fields == label).mean(axis=(1, 2)), share)
    assert contacts(fields) == {(a, b) for b in range(4) for a in range(b)} - forbidden


def test_each_field_has_its_own_model(random):
    options = {"model": MODELS, "method": plurigaussian(), "realizations": 60, "seed": 1}
    fields = lattice(2).geo.simulate(**options)
    assert fields.geo.model == {1: MODELS[0], 2: MODELS[1]}
    by_number = options | {"model": {2: MODELS[1], 1: MODELS[0]}}
    assert lattice(2).geo.simulate(**by_number).geo.model == fields.geo.model
    fields = by_xyz(fields)
    for (east, north), lag in ((2, 0), (6.0, 0.0)), ((0, 1), (0.0, 3.5)):
        places = np.array([(0, 0), lag])
        latent = [
            random.multivariate_normal([0, 0], oracles.covariance(model, places, places), 200_000)
            for model in MODELS
        ]
        pairs = apply_rule(*latent, [*SHARES.values()])
        ahead, behind = fields[:, east:, north:], fields[:, : -east or None, : -north or None]
        for one, other in (0, 2), (1, 2):
            found = ((ahead == one) & (behind == other)).mean(axis=(1, 2))
            assert_mean(found, (pairs == (one, other)).all(axis=1).mean(), 0.001)


@pytest.mark.slow
def test_fields_have_the_exact_conditional_law_where_proportions_vary(random):
    places, labels = random.uniform(0, 20, (8, 2)), np.array([0, 1, 2, 2])
    places[:4] = places[:4][places[:4, 0].argsort()]
    shares = random.dirichlet([8] * 4, 8).T
    latent = [
        random.multivariate_normal(np.zeros(8), oracles.covariance(m, places, places), 2_000_000)
        for m in (ROUGH, MODELS[1])
    ]
    classes = apply_rule(*latent, shares)
    kept = classes[(classes[:, :4] == labels).all(axis=1), 4:]
    points = as_points(places).assign({f"p{n}": ("point", row) for n, row in enumerate(shares)})
    obs = points.isel(point=slice(4)).assign(rock=("point", labels))
    fields = obs.geo.simulate(
        target=points.isel(point=slice(4, None)),
        model=[ROUGH, MODELS[1]],
        method=plurigaussian(proportions={n: f"p{n}" for n in range(4)}),
        realizations=1500,
        seed=1,
    )
    assert len(kept) > 2000
    for label in SHARES:
        assert_mean(fields.values == label, (kept == label).mean(axis=0), 0.02)


def curves(z):
    """Return vertical proportion curves. The last category is absent from the lower part."""
    rising = (z / z.max()).drop_attrs()
    last = (rising - 0.5).clip(min=0)
    shares = [0.6 - 0.5 * rising, 0.1 + 0 * rising, 0.3 + 0.5 * rising - last, last]
    return xr.concat(shares, "category").assign_coords(category=range(4))


@pytest.mark.parametrize("method", [plurigaussian, xg.TruncatedGaussian])
def test_fields_follow_vertical_proportion_curves(method):
    cells = lattice(3, (10, 10, 9))
    expected = curves(cells.z)
    # Coarser than the grid, and in per cent.
    method = method(proportions=100 * expected.isel(z=slice(None, None, 2)), lines=64)
    fields = cells.geo.simulate(model=ROUGH, method=method, realizations=100, seed=1).compute()
    for label in SHARES:
        assert_mean((fields == label).mean(["x", "y"]).values, expected[label].values)


def test_a_raster_of_proportions_is_lazy_and_its_gaps_stay(no_compute):
    cells = lattice(2)
    sand = (cells.x / 200 + cells.y / 500).where(cells.x < 120)
    shares = xr.Dataset({"clay": 0.9 - 0.9 * sand, "sand": 0.9 * sand}).chunk(20)
    method = plurigaussian(rule=[["sand", "peat"], "clay"], proportions={**shares, "peat": 0.1})
    with no_compute():
        fields = cells.geo.simulate(model=ROUGH, method=method, realizations=60, seed=1)
    fields = fields.compute()
    assert (fields.isnull() == sand.isnull()).all()
    assert_mean((fields == 2).mean("y").values, shares.sand.mean("y").fillna(0).values)


@pytest.fixture(scope="module")
def wells():
    """A block of which every fourth column each way is known, and its proportions."""
    cells = lattice(3, (12, 12, 9))
    method = plurigaussian(proportions=curves(cells.z))
    truth = cells.geo.simulate(model=ROUGH, method=method, seed=7)[0].drop_attrs().compute()
    known = truth.isel(x=slice(1, None, 4), y=slice(2, None, 4)).drop_vars("realization")
    return known.reindex_like(cells).rename("rock"), method


def test_wells_are_honoured_in_any_chunks(wells):
    rock, method = wells
    options = {"model": ROUGH, "method": method, "seed": 1}
    fields = rock.geo.simulate(realizations=10, **options).compute()
    assert ((fields == rock) == rock.notnull()).all()
    assert not (fields == 3).sel(z=slice(0, 10)).any()
    unconditional = rock.geo.simulate(realizations=10, conditional=False, **options)
    beside, by_chance = (int((f.shift(x=1) == rock).sum()) for f in (fields, unconditional))
    assert beside > 1.2 * by_chance
    chunks = {"realization": 1, "x": 7, "z": 5}
    xr.testing.assert_equal(rock.geo.simulate(realizations=2, chunks=chunks, **options), fields[:2])


def test_a_field_that_no_sample_informs_is_unconditional():
    obs = xg.points({"x": [3, 90], "y": [7, 70], "rock": [0, 3]})
    options = {"target": lattice(2), "model": ROUGH, "method": plurigaussian(), "seed": 1}
    fields = obs.geo.simulate(**options).compute()
    assert fields.sel(x=obs.x, y=obs.y).values.tolist() == [[0, 3]]
    assert np.unique(fields).tolist() == [0, 1, 2, 3]


def test_a_flat_rule_is_a_truncated_gaussian(wells):
    options = {"model": ROUGH, "seed": 1}
    flat = wells[0].geo.simulate(method=xg.Plurigaussian(rule=[2, 0, 1, 3]), **options)
    truncated = wells[0].geo.simulate(method=xg.TruncatedGaussian(order=[2, 0, 1, 3]), **options)
    xr.testing.assert_equal(flat, truncated)


@pytest.mark.parametrize("varying", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_model_of_each_field_is_inferred(random, varying):
    true = [xg.Exponential(range=30), xg.Nugget(0.2) + xg.Spherical(sill=0.8, range=15)]
    places = as_points(random.uniform(0, 400, (12_000, 2)))
    trend = varying * 0.22 * np.sin(places.x.values / 30)
    shares = np.array([0.25 + trend, 0.3 - trend, 0.25 + trend, 0.2 - trend / 2])
    shares /= shares.sum(axis=0)
    latent = [places.geo.simulate(model=m, seed=n).values[0] for n, m in enumerate(true)]
    obs = places.assign({f"p{n}": ("point", row) for n, row in enumerate(shares)})
    obs["rock"] = "point", apply_rule(*latent, shares)
    method = plurigaussian(
        proportions={n: f"p{n}" for n in range(4)} if varying else None, max_lag=50
    )
    options = {"model": ["exponential", "spherical"], "conditional": False, "chunks": 12_000}
    found = obs.geo.simulate("rock", method=method, **options).geo.model
    lags = np.array([3, 6, 12, 24])
    # The standard error is up to 6 %. To ignore the trend would halve the second variogram.
    for field, model in enumerate(true, start=1):
        assert found[field](lags) == pytest.approx(model(lags), rel=0.2)


@pytest.mark.parametrize("method", ["truncated_gaussian", xg.Plurigaussian(rule=[0, [1, 2]])])
def test_weights_decluster_the_proportions(method):
    # The two samples at one location count with both their weights.
    table = {"x": [0, 1, 2, 50, 50, 90], "y": [0] * 6, "rock": [0, 0, 0, 1, 1, 2]}
    obs = xg.points(table | {"w": [0.5, 0.5, 1, 2, 3, 3]})
    options = {"target": lattice(2, (20, 20)), "model": ROUGH, "method": method, "seed": 1}
    weighted = obs.geo.simulate(weights="w", **options).compute()
    xr.testing.assert_equal(weighted, obs.geo.simulate("rock", mean=[0.2, 0.5, 0.3], **options))
    assert not weighted.equals(obs.geo.simulate("rock", **options))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rule": "sand"}, "each category once"),
        ({"rule": [0, [1, 0]]}, "each category once"),
        ({"rule": [0, {1: 2}]}, "each category once"),
        ({"rule": [0, [1]]}, "two or more items"),
        ({"proportions": [0.5, 0.5]}, "must be a dict"),
        ({"proportions": {0: 0.5, 1: 0.6}}, "must sum to 1"),
        ({"proportions": {0: 50, 1: "share"}}, "from 0 to 1"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(xg.OptionError, match=message):
        plurigaussian(**settings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "plurigaussian"}, "needs a rule"),
        ({"method": plurigaussian(rule=[0, [1, 2]])}, "each of the categories"),
        ({"method": plurigaussian(proportions={0: 0.5, 1: 0.5})}, "no entry for 3"),
        ({"method": plurigaussian(proportions=SHARES | {0: "x"})}, "a proportion of 0"),
        ({"method": plurigaussian(proportions=SHARES | {0: "below"})}, "not negative"),
        ({"method": plurigaussian(proportions=SHARES | {0: "typo"})}, "Unknown variable"),
        ({"model": [*MODELS, ROUGH]}, "each of its 2 latent"),
        ({"model": {0: ROUGH, 3: MODELS[0]}}, "each of its 2 latent"),
        ({"model": [ROUGH, xg.Spherical(range=(9, 5, 2))]}, "3-D model"),
        ({"model": [ROUGH, "spherical"]}, "latent field 2"),
        ({"mean": SHARES}, "give one"),
        ({"weights": [1, 2]}, "these are given"),
        ({"weights": [1, 0], "method": "truncated_gaussian"}, "gives no share to 3"),
        ({"block": True}, "no use for block"),
    ],
)
def test_refusals(options, message):
    obs, cells = xg.points({"x": [0, 90], "y": [7, 70], "rock": [0, 3]}), lattice(2)
    usual = {"target": cells.assign(below=cells.x - 5), "model": ROUGH, "method": plurigaussian()}
    with pytest.raises(xg.GeostatError, match=message):
        obs.geo.simulate(**(usual | options))
