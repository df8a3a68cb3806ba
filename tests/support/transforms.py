"""A transform of every kind, for the tests that loop over them."""

import numpy as np

import xgeostat as xg

FINE = np.linspace(-5, 5, 4001)
SCORES = [-1.6, -0.9, -0.2, 0.1, 0.5, 1.1, 1.9]
VALUES = [1.0, 2.0, 2.0, 3.0, 5.0, 9.0, 30.0]
KINDS = ["linear", "power", "exponential"]
TRANSFORMS = [
    *(
        xg.Anamorphosis(SCORES, VALUES, tails=kind, bounds=bounds)
        for kind in KINDS
        for bounds in (None, (0, 100))
    ),
    xg.BoxCox(0),
    xg.BoxCox(0.4, shift=1),
    xg.BoxCox(-0.5, largest=30),
]


def lognormal(sigma):
    return xg.Anamorphosis(FINE, np.exp(sigma * FINE), tails="exponential", bounds=(0, None))
