"""The stored form of a fitted process, which says what was found and not how."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import ERRORS, Samples, sample_coordinates
from xgeostat.data.space import EARTH_RADIUS, Space, in_distance_units
from xgeostat.drift.prior import GaussianPrior, NamedTerms, moments_of
from xgeostat.drift.terms import Drift, polynomial_terms
from xgeostat.fitting.families import FAMILIES
from xgeostat.fitting.laplace import SHAPE
from xgeostat.fitting.process import Component, FittedProcess, LatentField
from xgeostat.inference.documents import (
    Document,
    Entries,
    decode_values,
    decode_variable,
    encode_values,
    encode_variable,
    plain_numbers,
)
from xgeostat.labels.axes import ROLES, Axes
from xgeostat.labels.crs import parse_crs
from xgeostat.margins import Transform
from xgeostat.models import Extended, Model
from xgeostat.models.model import is_oriented

#: The attrs that say how an axis is to be read.
_MEANINGS = "units", "positive", "standard_name"


def encode_shared(process: FittedProcess) -> Document:
    """Encode what all components of a process share: the drift, the mean and any counts."""
    return {
        "drift": _encode_drift(process.drift, process.terms),
        "mean": _encode_mean(process.mean),
        "counts": process.latent and _encode_counts(process.latent, process.terms),
    } | ({"censored": process.censored} if process.censored else {})


def decode_shared(stored: Entries) -> FittedProcess:
    """Read what `encode_shared` wrote, as a process about the entry "model" with no components."""
    drift, terms = _decode_drift(stored.child("drift"))
    model, mean = decode_model(stored), _decode_mean(stored, terms)
    latent = _decode_counts(stored.child("counts"), terms, model) if stored.has("counts") else None
    censored = stored.get("censored", int) if "censored" in stored.document else 0
    return FittedProcess(model, drift, terms, mean, latent, censored=censored)


def encode_pair(model: Model, transform: Transform | None) -> Document:
    """Encode a variogram and its transform, each as a whole document."""
    return {
        "model": json.loads(model.to_json()),
        "transform": transform and json.loads(transform.to_json()),
    }


def decode_transform(stored: Entries, shared: FittedProcess) -> Transform | None:
    """Read the entry "transform", which counts must have as their link."""
    if stored.has("transform"):
        return Transform.from_json(json.dumps(stored.get("transform")))
    if shared.latent:
        raise stored.damaged("its counts have no link")
    return None


def encode_component(component: Component) -> Document:
    """Encode a component's model, transform and coefficients, but no latent values."""
    coefficients = plain_numbers(component.coefficients)
    return encode_pair(component.model, component.transform) | {"coefficients": coefficients}


def decode_component(stored: Entries, shared: FittedProcess) -> Component:
    """Read the component that `encode_component` wrote."""
    coefficients = stored.numbers("coefficients", (len(shared.terms.names),))
    return Component(decode_model(stored), decode_transform(stored, shared), coefficients)


def encode_single(process: FittedProcess) -> Document:
    """Encode the one component of a process, with the measurements that stand for any counts."""
    (component,), latent = process.components, None
    if process.latent and component.latent is not None:
        values, errors = component.latent, process.latent.samples.columns[ERRORS]
        latent = {"values": plain_numbers(values), "error_variances": plain_numbers(errors)}
        latent |= {SHAPE: process.latent.shape} if process.latent.shape else {}
    return encode_component(component) | {"latent": latent}


def decode_single(stored: Entries, shared: FittedProcess) -> FittedProcess:
    """Read the process of one component that `encode_single` wrote."""
    component = decode_component(stored, shared)
    if not shared.latent:
        stored.choice("latent", None)
        return shared.of([component])
    latent, shape = stored.child("latent"), (len(shared.latent.samples),)
    if ((errors := latent.numbers("error_variances", shape)) < 0).any():
        raise stored.damaged("it has a negative error variance")
    fitted = latent.number(SHAPE) if FAMILIES[shared.latent.family].has_shape else None
    if fitted is not None and fitted <= 0:
        raise stored.damaged("its family's shape is not positive")
    return shared.of([replace(component, latent=latent.numbers("values", shape))], errors, fitted)


def decode_model(stored: Entries) -> Model:
    """Read the entry "model", which must be a sum of structures, or one that is extended."""
    if (document := stored.get("model", dict)).get("kind", Extended.kind) != Extended.kind:
        raise stored.damaged("its model is not a sum of structures")
    return Model.from_json(json.dumps(document))


def _encode_drift(drift: Drift, terms: NamedTerms) -> Document:
    """Encode a drift's polynomial, its covariates, and the space of its coordinates."""
    space = terms.space
    covariates = [
        {"name": field.name, "classes": None if labels is None else encode_values(labels)}
        for field, labels in terms.classes.items()
    ]
    return {
        "terms": terms.names,
        "degree": drift.degree,
        "axes": int(terms.polynomials.factors.max()),
        "covariates": covariates,
        "sphere": _encode_space(space),
    }


def _decode_drift(stored: Entries) -> tuple[Drift, NamedTerms]:
    """Read a drift and its terms."""
    degree, space = stored.choice("degree", 0, 1, 2), _decode_space(stored)
    axes = stored.choice("axes", *([0] if not degree else [3] if space.spherical else [1, 2, 3]))
    polynomials, names = polynomial_terms(degree, axes, space.spherical), stored.items("terms", str)
    classes = dict(map(_decode_covariate, stored.children("covariates")))
    count = polynomials.size + sum(
        1 if labels is None else len(labels) - 1 for labels in classes.values()
    )
    if count != len(names):
        raise stored.damaged(f"its drift has {count} term(s), but names {len(names)}")
    return Drift(degree, tuple(classes)), NamedTerms(tuple(names), polynomials, classes, space)


def _decode_labels(stored: Entries) -> NDArray[Any]:
    """Return a covariate's values or classes, in the types that samples hold them in."""
    if (values := decode_values(stored)).ndim != 1 or not len(values):
        raise stored.damaged("a covariate has no list of values")
    return values.astype(object if values.dtype.kind == "U" else np.float64)


def _encode_mean(mean: float | GaussianPrior | None) -> Any:
    """Encode an unknown mean as null, a known one as a number, and a prior as an object."""
    if isinstance(mean, GaussianPrior):
        return {"mean": mean.mean, "covariance": mean.covariance}
    return mean


def _decode_mean(stored: Entries, terms: NamedTerms) -> float | GaussianPrior | None:
    """Read the entry "mean": null, a number or a prior."""
    if not isinstance(stored.get("mean"), dict):
        return stored.number("mean") if stored.has("mean") else None
    with stored.checking("mean"):
        prior = GaussianPrior(*map(stored.child("mean").numbers, ["mean", "covariance"]))
        moments_of(prior, terms.names)
    return prior


def _encode_space(space: Space) -> Document | None:
    if space.radius is None:
        return None
    body = {} if space.radius == EARTH_RADIUS else {"radius": space.radius}
    return {"degrees": 1.0, "center": space.center} | body


def _decode_space(stored: Entries) -> Space:
    if not stored.has("sphere"):
        return Space()
    sphere = stored.child("sphere")
    center = tuple(sphere.numbers("center", (2,)).tolist()) if sphere.has("center") else None
    sphere.number("degrees")  # per unit of x and y, which their own labels now tell
    return Space(sphere.number("radius") if "radius" in sphere.document else EARTH_RADIUS, center)


def _decode_covariate(stored: Entries) -> tuple[Covariate, NDArray[Any] | None]:
    classes = _decode_labels(stored.child("classes")) if stored.has("classes") else None
    if classes is not None and len(set(classes)) < len(classes):
        raise stored.damaged("a covariate has a class twice")
    return Covariate(stored.get("name", str), classes is not None), classes


def _encode_counts(latent: LatentField, terms: NamedTerms) -> Document:
    """Encode the data's axes, and the row and the covariates of each location of counts."""
    sites, axes = latent.samples, latent.samples.axes
    return {
        "family": latent.family,
        "checksum": latent.checksum,
        "crs": None if axes.crs is None else axes.crs.to_wkt(),
        "axes": {role: _encode_axis(axes, role) for role in axes.names},
        "rows": sites.rows.tolist(),
        "covariates": [encode_values(sites.columns[field]) for field in terms.classes],
    }


def _decode_counts(stored: Entries, terms: NamedTerms, model: Model) -> LatentField:
    """Read the locations of the latent field of counts."""
    sites = _decode_sites(stored, terms, is_oriented(model))
    columns = [_decode_labels(entry) for entry in stored.children("covariates")]
    if [len(column) for column in columns] != [len(sites)] * len(terms.classes):
        raise stored.damaged("it lacks a value of each covariate at each location")
    for column, classes in zip(columns, terms.classes.values(), strict=True):
        if not (column.dtype.kind == "f" if classes is None else set(column) <= set(classes)):
            raise stored.damaged("a covariate has values that its drift does not know")
    sites = replace(sites, columns=dict(zip(terms.classes, columns, strict=True)))
    family = stored.choice("family", *FAMILIES)
    return LatentField.at(sites, terms, stored.get("checksum", str), family)


def _encode_axis(axes: Axes, role: str) -> Document:
    given = axes.variables[role]
    attrs = {name: str(given.attrs[name]) for name in _MEANINGS if name in given.attrs}
    unpacked = xr.Variable(given.dims, axes.as_stored.values(role), attrs)
    return {"name": str(axes.names[role])} | encode_variable(unpacked)


def _decode_axes(stored: Entries) -> Axes:
    listed = stored.child("axes")
    each = {role: listed.child(role) for role in ROLES if role in listed.document}
    if not 0 < len(each) == len(listed.document):
        raise stored.damaged(f"its axes are {list(listed.document)}")
    with stored.checking("crs"):
        crs = parse_crs(stored.get("crs", str, type(None)))
    names = {role: entry.get("name", str) for role, entry in each.items()}
    return Axes(names, {role: decode_variable(entry) for role, entry in each.items()}, crs)


def _decode_sites(stored: Entries, terms: NamedTerms, oriented: bool) -> Samples:
    axes, rows = in_distance_units(_decode_axes(stored), oriented), stored.items("rows", int)
    sizes = {dim: size for axis in axes.variables.values() for dim, size in axis.sizes.items()}
    size = math.prod(sizes.values())
    if not rows or len(set(rows)) < len(rows) or not 0 <= min(rows) <= max(rows) < size:
        raise stored.damaged("its 'rows' are not different places along its axes")
    unplaced = Samples(
        coordinates=np.empty((3, 0)),
        values=np.zeros(len(rows)),
        axes=axes,
        space=terms.space,
        name="counts",
        attrs={},
        dims=axes.dims,
        rows=np.array(rows, np.intp),
        single_precision=False,
    )
    with stored.checking("axes"):
        coordinates = terms.space.to_cartesian(sample_coordinates(unplaced))
    if not np.isfinite(coordinates).all():
        raise stored.damaged("a location has no coordinates")
    return replace(unplaced, coordinates=coordinates)
