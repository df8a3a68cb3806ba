"""Changing the sill of a model."""

from xgeostat.models.model import Model, Structure


def with_total_sill(model: Model, sill: float) -> Model:
    """Return a bounded model, which is not 0, multiplied to have this total sill."""
    factor = sill / model.total_sill
    parts = (type(p)(**p._arguments() | p._scaled_arguments(factor)) for p in model.structures)
    return sum(parts)  # type: ignore[return-value]


def with_sill(part: Structure, sill: float) -> Structure:
    """Return a nugget, or a structure with a range, with another partial sill."""
    return type(part)(**part._arguments() | {"sill": sill})
