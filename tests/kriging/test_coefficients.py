"""The local drift's coefficients, against dense generalized least squares."""

import numpy as np
import pytest
import xarray as xr

import xgeostat as xg

MODEL = xg.Nugget(0.1) + xg.Exponential(sill=0.9, scale=20)
RADIUS = 6_371_008.8
EXTRAS = ["drift", "coefficients"]


def scattered(count, seed, origin=(0, 0)):
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 100, (2, count))
    wet, soil = random.normal(5, 1, count), random.choice(["clay", "peat", "sand"], count)
    value = 10 + x * wet / 50 + np.sin(y / 15) + 2 * (soil == "peat") + random.normal(0, 0.3, count)
    columns = {"value": value, "wet": wet, "soil": soil}
    located = {"x": ("point", x + origin[0]), "y": ("point", y + origin[1])}
    return xr.Dataset({name: ("point", each) for name, each in columns.items()}, located)


OBS, TARGETS = scattered(150, 0), scattered(40, 1).drop_vars("value")


def design(data, terms):
    """Return a column for each term, from its name alone."""

    def column(name):
        if "[" in name:
            return (data.soil == name[5:-1]).values * 1.0
        factors = name[0] * 2 if name.endswith("^2") else name.split("*")
        ones = np.ones(data.sizes["point"])
        return ones if name == "constant" else np.prod([data[f].values for f in factors], axis=0)

    return np.column_stack([column(name) for name in terms])


def distances(one, other):
    return np.hypot(one.x.values[:, None] - other.x.values, one.y.values[:, None] - other.y.values)


def nearest(obs, targets, count):
    return [obs.isel(point=row) for row in distances(targets, obs).argsort(axis=1)[:, :count]]


def gls(near, terms, model=MODEL, errors=0):
    """Solve the system in semivariances, whose right-hand sides are the unit vectors."""
    columns, count = design(near, terms), near.sizes["point"]
    gamma = model(distances(near, near)) - errors * np.eye(count)
    matrix = np.block([[gamma, columns], [columns.T, np.zeros((len(terms),) * 2)]])
    return near.value.values @ np.linalg.inv(matrix)[:count, count:]


def krige(obs=OBS, target=TARGETS, **options):
    return obs.geo.krige("value", target=target, **{"model": MODEL, "extras": EXTRAS} | options)


def assert_gives_drift(result, target, tolerance=1e-8):
    terms = design(target, result.term.values)
    assert result.drift.notnull().any()
    found = np.nansum(terms * result.coefficients.values.T, axis=1)
    np.testing.assert_allclose(
        found[result.drift.notnull()], result.drift.dropna("point"), atol=tolerance
    )
    assert (result.coefficients.isnull().all("term") == result.drift.isnull()).all()


@pytest.mark.parametrize("neighbors", [30, 150])
@pytest.mark.parametrize(
    ("drift", "terms"),
    [
        (None, "constant"),
        (["linear", "wet"], "constant x y wet"),
        (["quadratic", "soil", "wet"], "constant x y x^2 x*y y^2 soil[peat] soil[sand] wet"),
    ],
)
def test_they_are_the_gls_estimates_of_each_neighbourhood(drift, terms, neighbors):
    result = krige(drift=drift, neighbors=neighbors, error_variance=0.2)
    assert result.coefficients.dims == ("term", "point")
    assert result.term.values.tolist() == terms.split()
    expected = [gls(near, terms.split(), errors=0.2) for near in nearest(OBS, TARGETS, neighbors)]
    np.testing.assert_allclose(result.coefficients.T, expected, rtol=1e-6, atol=1e-9)
    plain = krige(drift=drift, neighbors=neighbors, error_variance=0.2, extras="drift")
    xr.testing.assert_allclose(result[list(plain)].drop_vars("term", errors="ignore"), plain)


def test_from_all_samples_they_are_those_of_the_fit():
    fit = OBS.geo.fit_likelihood("value", drift=["linear", "soil", "wet"])
    found = krige(model=fit, neighbors="all").coefficients.isel(point=0, drop=True)
    xr.testing.assert_allclose(found.reset_coords(drop=True), fit.coefficients, rtol=1e-6)


@pytest.mark.parametrize("neighbors", [30, 150])
def test_an_unbounded_model_has_the_constant_that_leaves_no_mean_residual(neighbors):
    model, terms = xg.Power(0.1, exponent=1.2), ["constant", "x", "y", "wet"]
    found = krige(model=model, drift=["linear", "wet"], neighbors=neighbors).coefficients.values.T
    for near, coefficients in zip(nearest(OBS, TARGETS, neighbors), found, strict=True):
        assert coefficients[1:] == pytest.approx(gls(near, terms, model)[1:], abs=1e-8)
        assert (design(near, terms) @ coefficients).mean() == pytest.approx(near.value.mean())


@pytest.mark.parametrize("neighbors", [30, 150])
def test_under_a_prior_they_are_the_posterior_means(neighbors):
    mean, variances = np.array([9, 0.5]), np.array([4, 0.01])
    result = krige(drift="wet", mean=xg.GaussianPrior(mean, variances), neighbors=neighbors)
    for near, found in zip(nearest(OBS, TARGETS, neighbors), result.coefficients.T, strict=True):
        columns = design(near, ["constant", "wet"])
        total = MODEL.covariance(distances(near, near)) + columns * variances @ columns.T
        shift = variances * (columns.T @ np.linalg.solve(total, near.value.values - columns @ mean))
        assert found.values == pytest.approx(mean + shift)


@pytest.mark.parametrize(
    "options",
    [
        {"neighbors": xg.ContinuousNeighborhood(max_points=64)},
        {"neighbors": [xg.Neighborhood(radius=18, min_points=14), 40]},
        {"neighbors": xg.Neighborhood(radius=12)},
        {"anisotropy": xg.LocalAnisotropy(azimuth=30, ratio=0.5), "neighbors": 30},
        {"mean": xg.GaussianPrior(0, 4), "neighbors": xg.ContinuousNeighborhood(max_points=64)},
    ],
)
def test_the_terms_times_the_coefficients_give_the_drift(options):
    assert_gives_drift(krige(drift=["linear", "wet", "soil"], **options), TARGETS)


@pytest.mark.parametrize("neighbors", [30, "all"])
def test_far_from_the_origin_only_the_lower_terms_change(neighbors):
    origin, options = (4e5, 5e6), {"drift": "quadratic", "neighbors": neighbors}
    target = scattered(40, 1, origin)
    far = krige(scattered(150, 0, origin), target, dtype="float32", **options)
    np.testing.assert_allclose(far.coefficients[3:], krige(**options).coefficients[3:], atol=1e-9)
    assert_gives_drift(far, target, tolerance=1e-3)


@pytest.mark.parametrize("neighbors", [30, "all", xg.ContinuousNeighborhood(max_points=64)])
@pytest.mark.parametrize("drift", ["linear", "quadratic"])
def test_on_the_sphere_the_terms_are_cartesian(drift, neighbors):
    def on_sphere(data):
        lon, lat = 140 + data.x.values / 2, data.y.values / 2 - 60
        east, north = np.radians([lon, lat])
        outward = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        axes = {name: ("point", RADIUS * each) for name, each in zip("XYZ", outward, strict=True)}
        placed = data.drop_vars(["x", "y"]).assign_coords(lon=("point", lon), lat=("point", lat))
        return placed, xr.Dataset(axes)

    (obs, _), (target, cartesian) = on_sphere(OBS), on_sphere(TARGETS)
    model = xg.Nugget(0.1) + xg.Exponential(scale=1e6)
    result = krige(obs, target, model=model, drift=drift, neighbors=neighbors)
    assert result.term.values[:4].tolist() == ["constant", "X", "Y", "Z"]
    assert_gives_drift(result, cartesian, tolerance=1e-6)


@pytest.mark.parametrize("neighbors", [30, "all", xg.ContinuousNeighborhood(max_points=64)])
def test_a_term_that_follows_from_the_earlier_ones_is_nan(neighbors):
    obs, target = (each.assign(twice=2 * each.x + 1) for each in (OBS, TARGETS))
    found = krige(obs, target, drift=["linear", "twice", "wet"], neighbors=neighbors).coefficients
    assert found.sel(term="twice").isnull().all()
    without = krige(drift=["linear", "wet"], neighbors=neighbors).coefficients
    if not isinstance(neighbors, xg.ContinuousNeighborhood):  # whose patches grow with the drift
        np.testing.assert_allclose(found.drop_sel(term="twice"), without, atol=1e-8)
    assert found.drop_sel(term="twice").notnull().all()


def test_classes_that_a_neighbourhood_lacks_are_nan():
    def banded(data):
        return data.assign(
            soil=("point", np.array(["clay", "peat", "sand"])[(data.x // 34).astype(int)])
        )

    obs, target = banded(OBS), banded(TARGETS)
    result, seen = krige(obs, target, drift="soil", neighbors=20), set()
    assert_gives_drift(result, target)
    for near, found in zip(nearest(obs, target, 20), result.coefficients.T, strict=True):
        present = sorted(set(near.soil.values))
        others = present[1:] if "clay" in present else present[:-1]
        terms = ["constant", *(f"soil[{name}]" for name in others)]
        assert found.dropna("term").term.values.tolist() == terms
        assert found.dropna("term").values == pytest.approx(gls(near, terms))
        seen.add(tuple(present))
    assert {("sand",), ("clay", "peat"), ("peat", "sand")} <= seen


def test_a_grid_is_lazy(no_compute):
    result = krige(target=OBS.geo.grid(resolution=5), drift="linear", chunks=7)
    assert result.coefficients.dims == ("term", "y", "x")
    assert result.coefficients.chunks is not None


def test_a_lazy_class_raster_names_the_terms():
    cells = OBS.geo.grid(resolution=5)
    zone = (1 + (cells.x > 40) + (cells.y > 60) * 1).rename("zone").chunk(8)
    options = {"target": cells, "drift": ["linear", xg.Categorical(zone)]}
    result = krige(**options, chunks=7).compute()
    assert result.term.values.tolist() == ["constant", "x", "y", "zone[2]", "zone[3]"]
    xr.testing.assert_allclose(result, krige(**options, chunks=None), atol=1e-8)


def test_each_step_of_a_series_has_its_own():
    steps = xr.concat([OBS.value, 2 * OBS.value.where(OBS.soil != "sand")], "time")
    series = OBS.assign(value=steps).assign_coords(time=[0, 1])
    target = TARGETS.isel(point=(TARGETS.soil != "sand").values)
    found = krige(series, target, drift=["wet", "soil"]).coefficients.compute()
    assert found.dims == ("term", "time", "point")
    for step in 0, 1:
        alone = krige(series.isel(time=step), target, drift=["wet", "soil"]).coefficients
        np.testing.assert_allclose(found[:, step], alone.reindex(term=found.term))


def test_domains_may_differ_in_their_terms():
    drifts = {"clay": "wet", "peat": "linear", "sand": None}
    result = krige(domains="soil", drift=drifts)
    assert result.term.values.tolist() == ["constant", "wet", "x", "y"]
    assert_gives_drift(result, TARGETS)


def test_normal_scores_have_their_known_mean():
    scores = OBS.value.geo.nscore()
    assert (scores.geo.krige(target=TARGETS, extras="coefficients").coefficients == 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": 10}, "a known mean"),
        ({"indicator": [12, 15]}, "one linear estimate"),
        ({"model": xg.GeneralizedCovariance(cubic=1)}, "filters out the drift"),
        ({"model": xg.InverseDistance()}, "no variogram"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xg.GeostatError, match=message):
        krige(extras="coefficients", **options)
