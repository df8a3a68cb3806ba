"""Changing the sill of a model."""

import math

import numpy as np

from xgeostat.models.model import Model, Structure


def with_total_sill(model: Model, sill: float) -> Model:
    """Multiply a bounded model, which is not 0, by what gives it this plateau."""
    factor = sill / model.total_sill
    return sum(_times(part, factor) for part in model.structures)  # type: ignore[return-value]


def with_sill(part: Structure, sill: float) -> Structure:
    """Return a nugget, or a structure with a range, with another sill."""
    return type(part)(**part._arguments() | {"sill": sill})


def _times(part: Structure, factor: float) -> Structure:
    arguments = part._arguments()
    for name, own in ("sill", factor), ("sills", factor), ("heights", math.sqrt(factor)):
        if name in arguments:
            arguments[name] = np.multiply(arguments[name], own).tolist()
    return type(part)(**arguments)
