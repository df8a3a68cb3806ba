"""Slow and obvious NumPy to test against, and the models and layouts to test on."""

import numpy as np
import xarray as xr

import xgeostat as xg

MODEL = xg.Nugget(0.1) + xg.Spherical(sill=0.9, range=40)

ISOTROPIC = {
    "nugget": xg.Nugget(0.7),
    "spherical": MODEL,
    "exponential": xg.Exponential(sill=2, range=50),
    "gaussian": xg.Nugget(0.01) + xg.Gaussian(range=30),
    "rough matern": xg.Matern(range=40, nu=0.2),
    "smooth matern": xg.Nugget(0.01) + xg.Matern(range=40, nu=3.7),
    "high matern": xg.Nugget(0.01) + xg.Matern(range=40, nu=150),
    "cubic": xg.Nugget(0.01) + xg.Cubic(range=15),
    "wave": xg.Nugget(0.05) + xg.Wave(range=6),
    "power": xg.Nugget(0.01) + xg.Power(slope=0.01, exponent=1.9),
    "linear": xg.Linear(slope=0.05),
    "bounded and not": xg.Spherical(range=10) + xg.Power(slope=0.1, exponent=0.4),
}
PLANAR = {
    "geometric": xg.Nugget(0.05) + xg.Exponential(range=(60, 20), azimuth=35),
    "nested": xg.Spherical(range=(20, 10), azimuth=100) + xg.Cubic(range=(70, 30), azimuth=20),
    "zonal": xg.Exponential(range=30) + xg.Spherical(sill=0.5, range=(np.inf, 25), azimuth=70),
    "flexible": xg.Flexible(np.array([[3, 1, 0], [1, 4, -1], [0, 2, 3], [1, 0, 2]]) / 50, (45, 24)),
    "bessel series": xg.Nugget(0.02) + xg.ShapiroBotha([1, 0, 0.3], [0.05, 0.1, 0.31]),
    "stretched power": xg.Power(slope=0.05, exponent=1.2, ratio=0.4, azimuth=160),
}
SOLID = {
    "tilted": xg.Nugget(0.1) + xg.Spherical(range=(80, 40, 15), azimuth=30, dip=20, rake=-40),
    "sine series": xg.Nugget(0.05) + xg.ShapiroBotha([1, 0.4], [0.06, 0.25], dimensions=3),
    "layered": xg.Exponential(range=50) + xg.Gaussian(range=(np.inf, np.inf, 10)),
}
LINEAL = {
    "flexible line": xg.Flexible([0.3, 0.5, -0.1, 0.2], support=30) + xg.Linear(0.001),
    "cosine series": xg.Nugget(0.05) + xg.ShapiroBotha([1, 0.5], [0.04, 0.2], dimensions=1),
}
MODELS = ISOTROPIC | LINEAL | PLANAR | SOLID
CASES = [
    *((name, axes) for name in ISOTROPIC for axes in (1, 2, 3)),
    *((name, 1) for name in LINEAL),
    *((name, 2) for name in PLANAR),
    *((name, 3) for name in SOLID),
]


def layout(name, random, count=600):
    """Return places of shape (count, axes) within about 0 to 100."""
    if name == "uniform":
        return random.uniform(0, 100, (count, 2))
    if name == "clustered":
        places = random.uniform(0, 100, (count, 2))
        places[: count * 9 // 10] = random.normal(40, 0.5, (count * 9 // 10, 2))
        return places
    if name == "drill holes":
        collars = np.repeat(random.uniform(0, 100, (count // 60, 2)), 60, axis=0)
        return np.column_stack([collars, np.tile(np.arange(60) * 0.5, count // 60)])
    if name == "outlier":
        return np.vstack([random.uniform(0, 100, (count, 2)), [[1e12, -1e12]]])
    axes = {"line": 1, "lattice": 2, "cubic lattice": 3}[name]
    side = round(count ** (1 / axes))
    return random.permutation(np.indices([side] * axes).reshape(axes, -1).T * (100 // side or 1.0))


def as_points(places, values=None):
    columns = dict(zip("xyz", np.transpose(places), strict=False))
    values = {} if values is None else {"value": values}
    return xg.points(columns | values, z="z" if "z" in columns else None)


def places_of(data):
    """Return the coordinates of every point or cell, in the order of its flattened values."""
    axes = [data[name] for name in "xyz" if name in data.coords]
    like = data["estimate"] if "estimate" in data else axes[0]
    return np.column_stack(
        [axis.broadcast_like(like).transpose(*like.dims).values.ravel() for axis in axes]
    )


def nearest(places, target, count, radius=np.inf, stretch=None):
    """Return the rows of the nearest places; the lowest coordinates win a tie."""
    lags = places - target
    squared = ((lags if stretch is None else stretch(lags)) ** 2).sum(axis=1)
    rows = np.lexsort((*places.T[::-1], squared))[:count]
    return rows[squared[rows] <= radius**2]


def semivariances(model, first, second):
    return model(*np.moveaxis(first[:, None] - second, -1, 0))


def solve(model, places, values, target, drift=None, target_drift=(1.0,)):
    """Solve the textbook system in semivariances, with Lagrange multipliers."""
    drift = np.ones((len(places), 1)) if drift is None else drift
    corner = np.zeros((drift.shape[1],) * 2)
    matrix = np.block([[semivariances(model, places, places), drift], [drift.T, corner]])
    right = np.append(semivariances(model, places, target[None]), target_drift)
    weights = np.linalg.solve(matrix, right)
    return weights[: len(places)] @ values, weights @ right


def krige(model, places, values, targets, count, **search):
    """Return an array of the estimates and the variances."""
    chosen = [nearest(places, target, count, **search) for target in targets]
    pairs = zip(chosen, targets, strict=True)
    return np.transpose(
        [solve(model, places[rows], values[rows], target) for rows, target in pairs]
    )


def both(result):
    """Return a result in the shape that `krige` here gives."""
    return np.array([result.estimate.values.ravel(), result.variance.values.ravel()])


def assert_same(first, second, tolerance=1e-10):
    xr.testing.assert_allclose(first, second, rtol=0, atol=tolerance)


def height(data):
    return 500 + 3 * np.sin(data.y / 9) * np.cos(data.x / 13)


def zone(data):
    return (data.y > 50) * 10 + (data.x // 7) % 3
