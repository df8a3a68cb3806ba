"""Families that users define: their hooks, derived spectra, realizations and refusals."""

import math
import pickle

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.support.realizations import assert_mean, assert_variogram, by_xyz, lattice
from tests.support.samples import as_points
from xgeostat.models import Bounded, model
from xgeostat.models.packing import support

METHODS = ["turning_bands", "cholesky", "sequential_gaussian"]
#: What each method may miss a semivariance by, as for the built-in families.
BIAS = {"turning_bands": 0.02, "cholesky": 0.0, "sequential_gaussian": 0.03}


@pytest.fixture(autouse=True)
def _forget_families():
    """Keep the families made here from the tests that loop over all."""
    known = dict(model.FAMILIES)
    yield
    model.FAMILIES.clear()
    model.FAMILIES.update(known)


def family(formula, base=xg.Bounded, hook="shape", **members):
    members = {"family": "mine", hook: lambda self, distance: formula(distance)} | members
    return type("Mine", (base,), {name: m for name, m in members.items() if m is not None})


def pentaspherical(distance):
    h = np.minimum(distance, 1)
    return h * (15 - 10 * h**2 + 3 * h**4) / 8


def circular(distance):
    h = np.minimum(distance, 1)
    return 2 / np.pi * (h * np.sqrt(1 - h**2) + np.arcsin(h))


def j_bessel(h):
    """A hole effect, in a formula that loses all its digits near the origin."""
    return np.where(h > 0, 1 - 3 * (np.sin(h) - h * np.cos(h)) / np.where(h > 0, h, 1) ** 3, 0)


#: A shape, and a scale that suits the test grids.
SHAPES = {
    "compact": (pentaspherical, 40),
    "rough": (lambda h: 1 - np.exp(-np.sqrt(h)), 30),
    "smooth": (lambda h: 1 - (1 + h**2) ** -2, 15),
    "long tail": (lambda h: 1 - (1 + h) ** -0.5, 10),
    "smooth long tail": (lambda h: 1 - (1 + h**2) ** -0.25, 8),
    "endless tail": (lambda h: 1 - (1 + h) ** -0.15, 10),
    "hole": (j_bessel, 3),
    "endless hole": (lambda h: 1 - np.sinc(h / np.pi), 3),
    "rough hole": (lambda h: 1 - np.exp(-h / 5) * np.sinc(h / np.pi), 3),
    "far below its scale": (lambda h: 1 - np.exp(-200 * h), 2000),
    "far beyond its scale": (lambda h: 1 - np.exp(-h / 200), 0.05),
}
BUILT_IN = [
    *(kind(scale=1) for kind in (xg.Spherical, xg.Cubic, xg.Exponential, xg.Gaussian)),
    *(xg.Matern(scale=1, nu=nu) for nu in (0.1, 0.3, 0.75, 1.5, 2.5, 30)),
]


def structure(name, sill=2):
    formula, scale = SHAPES[name]
    return family(formula)(sill, scale=scale)


@pytest.mark.parametrize("known", BUILT_IN, ids=repr)
def test_derived_spectrum_is_the_closed_form(known):
    derived = family(known.shape)(scale=1)
    assert derived.roughness == pytest.approx(known.roughness, abs=0.002)
    frequencies = 2 ** np.arange(-8, 12, 1 / 2048).reshape(20, -1)
    exact, found = (part.spectral_density(frequencies) * frequencies for part in (known, derived))
    assert np.abs(found - exact).max() < 0.015 * exact.max()  # the blur flattens ripples
    assert_allclose(found.mean(axis=1), exact.mean(axis=1), rtol=0.03, atol=1e-7)


@pytest.mark.parametrize("known", BUILT_IN, ids=repr)
def test_closed_forms_transform_back_to_the_shape(known):
    def integrand(k):
        return known.spectral_density(np.array(k)) / (0.7 * k)

    near = scipy.integrate.quad(lambda k: integrand(k) * math.sin(0.7 * k), 0, 200, limit=500)[0]
    far = scipy.integrate.quad(integrand, 200, np.inf, weight="sin", wvar=0.7, epsabs=1e-6)[0]
    assert near + far == pytest.approx(known.covariance(0.7), abs=1e-5)


@pytest.mark.quick_cases("*-2-turning_bands", "compact-2-*", "hole-2-*")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("name", SHAPES)
def test_realizations_follow_the_shape(name, axes, method):
    mine, count = structure(name), 100 if method == "turning_bands" else 300
    fields = by_xyz(
        lattice(axes).geo.simulate(model=mine, method=method, realizations=count, seed=1)
    )
    assert_variogram(fields, mine, bias=BIAS[method])
    assert_mean((fields**2).reshape(count, -1).mean(axis=1), 2, 2 * BIAS[method])


@pytest.mark.quick_cases("rough", "long tail")
@pytest.mark.parametrize("name", SHAPES)
def test_variogram_of_scattered_points_at_any_distance(name):
    mine, x = structure(name), np.r_[0, np.geomspace(0.1, 1e7, 17)]
    points = as_points(np.column_stack([x, 0 * x]))
    fields = points.geo.simulate(model=mine, realizations=600, seed=1).values
    assert_mean((fields[:, 1:] - fields[:, :1]) ** 2 / 2 / mine(x[1:]), 1)
    assert_mean((fields**2).mean(axis=1), 2)


@pytest.mark.parametrize("method", METHODS)
def test_conditional_realizations_honour_the_samples(obs, method):
    mine = family(pentaspherical, compact=True)(range=(60, 30), azimuth=20)
    fields = obs.geo.simulate("value", target=obs, model=mine, method=method, seed=1)
    assert_allclose(fields[0], obs.value, atol=1e-5)


def test_private_hooks_mean_the_same_as_the_public_ones(log_zinc, grid):
    new = family(lambda h: pentaspherical(h / 2), compact=True, range_per_scale=2)(range=30)
    hooks = {"_compact": True, "_range_per_scale": lambda self: 2.0}
    old = family(lambda h: pentaspherical(h / 2), Bounded, "_shape", **hooks)(range=30)
    assert (
        (old.scale, support(old), old.compact) == (new.scale, support(new), True) == (15, 30, True)
    )
    assert_allclose(old.shape(np.ones(1)), new(15))
    first, second = (grid.geo.simulate(model=mine, seed=1) for mine in (old, new))
    assert (first == second).all()
    fitted = log_zinc.geo.variogram().geo.fit("mine")
    assert pickle.loads(pickle.dumps(fitted)) == fitted == xg.Model.from_json(fitted.to_json())


@pytest.mark.parametrize("name", ["mine", None])
@pytest.mark.parametrize("hook", ["shape", "_shape"])
@pytest.mark.parametrize("parent", [xg.Spherical, xg.Gaussian, xg.Matern, xg.Wave])
def test_a_new_shape_inherits_nothing_of_its_parents(parent, hook, name, grid):
    formula, scale = SHAPES["rough"]
    child, plain = family(formula, parent, hook, family=name)(scale=scale), structure("rough", 1)
    assert child != parent(scale=scale)
    assert support(child) == np.inf
    assert child.roughness == pytest.approx(0.5, abs=1e-3)
    for method in "turning_bands", "sequential_gaussian":
        found, expected = (
            grid.geo.simulate(model=m, method=method, seed=1) for m in (child, plain)
        )
        assert_allclose(found, expected, atol=1e-5)


def test_shapes_from_super_and_from_a_mixin(random):
    class Halved(xg.Spherical):
        def _shape(self, distance):
            return super()._shape(2 * distance)

    class Mixin:
        def shape(self, distance):
            return xg.Spherical(range=1)(2 * distance)

    class Mixed(Mixin, xg.Wave):
        pass

    places = random.uniform(0, 60, (30, 2))
    obs, target = as_points(places).assign(v=("point", places[:, 0])), as_points(places + 1)
    expected = obs.geo.krige("v", target=target, model=xg.Spherical(range=20)).estimate
    for mine in Halved(range=40), Mixed(scale=40):
        assert xg.Model.from_json(mine.to_json()) == mine
        assert_allclose(obs.geo.krige("v", target=target, model=mine).estimate, expected)
    assert support(Halved(range=40)) == 40


def test_a_subclass_that_keeps_the_shape_keeps_the_realizations(grid):
    same = type("Same", (xg.Spherical,), {"family": "mine"})(range=30)
    first, second = (grid.geo.simulate(model=m, seed=1) for m in (same, xg.Spherical(range=30)))
    assert (first == second).all()


def test_a_given_density_is_used_and_checked(grid):
    known = xg.Gaussian(scale=10)
    given = family(known.shape, spectral_density=lambda self, k: known.spectral_density(k))
    first, second = (grid.geo.simulate(model=m, seed=1) for m in (given(scale=10), known))
    assert (first == second).all()
    wrong = family(known.shape, spectral_density=lambda self, k: np.exp(-(k**2) / 4) / np.pi**0.5)
    with pytest.raises(xg.ModelError, match="spectral_density of Mine is not that of its shape"):
        grid.geo.simulate(model=wrong(scale=10))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda h: np.minimum(h, 1), r"not valid in \d-D"),
        (lambda h: 1 - np.exp(-(h**2.05)), r"not valid in \d-D"),
        (lambda h: 1 - np.exp(-h / 3) * np.cos(h), r"not valid in \d-D"),
        (lambda h: np.exp(-h), "must rise from 0"),
        (lambda h: np.sign(h) * (1 - 0.7 * np.exp(-h)), "xg.Nugget"),
        (lambda h: 1 - np.sin(h) / h, "not finite"),
        (np.zeros_like, "must level off at 1"),
        (np.log1p, "must level off at 1"),
        (lambda h: np.sqrt(h * (2 - h)), "not finite"),
    ],
)
def test_invalid_shapes_are_refused(grid, formula, message, method):
    with pytest.raises(xg.ModelError, match=message):
        grid.geo.simulate(model=xg.Nugget(0.1) + family(formula)(scale=20), method=method)


@pytest.mark.parametrize(
    ("formula", "axes"),
    [(circular, 2), (lambda h: 1 - scipy.special.j0(5 * h), 2), (lambda h: np.minimum(h, 1), 1)],
)
def test_only_turning_bands_need_more_dimensions_than_the_data(formula, axes):
    mine = family(formula)(scale=30)
    fields = lattice(axes).geo.simulate(model=mine, method="cholesky", realizations=100, seed=1)
    assert_variogram(by_xyz(fields), mine, bias=0)
    with pytest.raises(xg.ModelError, match="not valid in 3-D"):
        lattice(axes).geo.simulate(model=mine)
    with pytest.raises(xg.ModelError, match=f"not valid in {axes + 1}-D"):
        lattice(axes + 1).geo.simulate(model=mine, method="cholesky")


def test_an_unbounded_family_with_a_new_shape_has_no_spectrum(grid):
    with pytest.raises(xg.ModelError, match="no spectrum of Mine"):
        grid.geo.simulate(model=family(np.log1p, xg.Power, "_shape")())


def test_a_family_needs_a_shape():
    with pytest.raises(TypeError, match="shape"):
        type("Shapeless", (xg.Bounded,), {})(range=1)
