"""A model of every family and kind of anisotropy, for the tests that loop over them."""

import numpy as np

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
