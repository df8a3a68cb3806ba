"""A coregionalization of three variables, and samples drawn from it."""

import numpy as np

import xgeostat as xg
from tests import oracles
from tests.support.samples import as_points

NAMES = ["a", "b", "c"]
MODEL = xg.Coregionalization(
    NAMES,
    {
        xg.Nugget(): [[0.2, 0.1, 0], [0.1, 0.3, 0], [0, 0, 20]],
        xg.Spherical(range=30): [[1, 0.6, -4], [0.6, 0.9, -3], [-4, -3, 50]],
        xg.Exponential(range=70): [[0.5, 0.6, 2], [0.6, 1, 1], [2, 1, 60]],
    },
)
MEANS = np.array([5.0, -3, 100])


def draw(random, places, model=MODEL):
    count = len(model.variables)
    rows = np.column_stack([np.tile(places, (count, 1)), np.arange(count).repeat(len(places))])
    values = np.linalg.cholesky(
        oracles.cross_covariance(model, rows, rows)
    ) @ random.standard_normal(len(rows))
    columns = values.reshape(count, -1) + MEANS[:count, None]
    return as_points(places).assign(
        {name: ("point", own) for name, own in zip(NAMES, columns, strict=False)}
    )


def rows_of(data, names=NAMES):
    rows = np.vstack(
        [np.c_[data.x, data.y, 0 * data.x + NAMES.index(name), data[name]] for name in names]
    )
    return rows[~np.isnan(rows[:, 3])]
