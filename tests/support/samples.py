"""Layouts of samples, covariates, and the way between arrays and point data."""

import numpy as np

import xgeostat as xg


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


def height(data):
    return 500 + 3 * np.sin(data.y / 9) * np.cos(data.x / 13)


def zone(data):
    return (data.y > 50) * 10 + (data.x // 7) % 3
