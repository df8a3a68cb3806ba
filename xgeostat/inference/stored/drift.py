"""What the coefficients of a fit are of, and what was known of them beforehand."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.inference.stored.entries import Document, Entries
from xgeostat.inference.stored.variables import read_values, write_values
from xgeostat.kernels.drift import polynomial_terms
from xgeostat.kriging.coefficients import NamedTerms
from xgeostat.kriging.prior import GaussianPrior, moments_of
from xgeostat.spatial.fields import Field
from xgeostat.spatial.space import Space
from xgeostat.variography.drift import Drift


def write_drift(drift: Drift, terms: NamedTerms) -> Document:
    """Return the polynomial, the covariates, and the space of the coordinates."""
    space = terms.space
    covariates = [
        {"name": field.name, "classes": None if own is None else write_values(own)}
        for field, own in terms.classes.items()
    ]
    return {
        "terms": terms.names,
        "degree": drift.degree,
        "axes": int(terms.polynomials.factors.max()),
        "covariates": covariates,
        "sphere": space.degrees and {"degrees": space.degrees, "center": space.center},
    }


def read_drift(stored: Entries) -> tuple[Drift, NamedTerms]:
    """Undo `write_drift`."""
    degree, space = stored.choice("degree", 0, 1, 2), _read_space(stored)
    axes = stored.choice("axes", *([0] if not degree else [3] if space.spherical else [1, 2, 3]))
    polynomials, names = polynomial_terms(degree, axes, space.spherical), stored.items("terms", str)
    classes = dict(map(_read_covariate, stored.children("covariates")))
    count = polynomials.size + sum(1 if own is None else len(own) - 1 for own in classes.values())
    if count != len(names):
        raise stored.damaged(f"its drift has {count} term(s), but names {len(names)}")
    return Drift(degree, tuple(classes)), NamedTerms(tuple(names), polynomials, classes, space)


def read_labels(stored: Entries) -> NDArray[Any]:
    """Return a covariate's values or classes, in the types that samples hold them in."""
    if (values := read_values(stored)).ndim != 1 or not len(values):
        raise stored.damaged("a covariate has no list of values")
    return values.astype(object if values.dtype.kind == "U" else np.float64)


def write_mean(mean: float | GaussianPrior | None) -> Any:
    """Return null, a number, or a prior."""
    if isinstance(mean, GaussianPrior):
        return {"mean": mean.mean, "covariance": mean.covariance}
    return mean


def read_mean(stored: Entries, terms: NamedTerms) -> float | GaussianPrior | None:
    """Undo `write_mean`, for the entry "mean"."""
    if not isinstance(stored.get("mean"), dict):
        return stored.number("mean") if stored.has("mean") else None
    with stored.checking("mean"):
        prior = GaussianPrior(*map(stored.child("mean").numbers, ["mean", "covariance"]))
        moments_of(prior, terms.names)
    return prior


def _read_space(stored: Entries) -> Space:
    if not stored.has("sphere"):
        return Space()
    sphere = stored.child("sphere")
    center = tuple(sphere.numbers("center", (2,)).tolist()) if sphere.has("center") else None
    return Space(sphere.number("degrees"), center)


def _read_covariate(stored: Entries) -> tuple[Field, NDArray[Any] | None]:
    classes = read_labels(stored.child("classes")) if stored.has("classes") else None
    if classes is not None and len(set(classes)) < len(classes):
        raise stored.damaged("a covariate has a class twice")
    return Field(stored.get("name", str), classes is not None), classes
