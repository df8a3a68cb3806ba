"""Where the counts of a fit lay, since its hidden field is known only there."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xgeostat.inference.families import FAMILIES
from xgeostat.inference.stored.drift import read_labels
from xgeostat.inference.stored.entries import Document, Entries
from xgeostat.inference.stored.variables import read_variable, write_values, write_variable
from xgeostat.kriging.coefficients import NamedTerms
from xgeostat.kriging.law import Latent
from xgeostat.spatial.axes import ROLES, Axes
from xgeostat.spatial.crs import parse_crs
from xgeostat.spatial.samples import Samples, sample_coordinates

#: The attrs that say how an axis is to be read.
_MEANINGS = "units", "positive", "standard_name"


def write_counts(latent: Latent, terms: NamedTerms) -> Document:
    """Return the data's axes, and the row and the covariates of each location."""
    sites, axes = latent.samples, latent.samples.axes
    return {
        "family": next(name for name, own in FAMILIES.items() if own.quantity == latent.quantity),
        "checksum": latent.checksum,
        "crs": None if axes.crs is None else axes.crs.to_wkt(),
        "axes": {role: _write_axis(axes, role) for role in axes.names},
        "rows": sites.rows.tolist(),
        "covariates": [write_values(sites.columns[field]) for field in terms.classes],
    }


def read_counts(stored: Entries, terms: NamedTerms) -> Latent:
    """Undo `write_counts`."""
    sites = _read_sites(stored, terms)
    columns = [read_labels(own) for own in stored.children("covariates")]
    if [len(column) for column in columns] != [len(sites)] * len(terms.classes):
        raise stored.damaged("it lacks a value of each covariate at each location")
    for column, classes in zip(columns, terms.classes.values(), strict=True):
        if not (column.dtype.kind == "f" if classes is None else set(column) <= set(classes)):
            raise stored.damaged("a covariate has values that its drift does not know")
    sites = replace(sites, columns=dict(zip(terms.classes, columns, strict=True)))
    quantity = FAMILIES[stored.choice("family", *FAMILIES)].quantity
    return Latent.at(sites, terms, stored.get("checksum", str), quantity)


def _write_axis(axes: Axes, role: str) -> Document:
    given = axes.variables[role]
    attrs = {name: str(given.attrs[name]) for name in _MEANINGS if name in given.attrs}
    unpacked = xr.Variable(given.dims, axes.values(role), attrs)
    return {"name": str(axes.names[role])} | write_variable(unpacked)


def _read_axes(stored: Entries) -> Axes:
    listed = stored.child("axes")
    each = {role: listed.child(role) for role in ROLES if role in listed.document}
    if not 0 < len(each) == len(listed.document):
        raise stored.damaged(f"its axes are {list(listed.document)}")
    with stored.checking("crs"):
        crs = parse_crs(stored.get("crs", str, type(None)))
    names = {role: own.get("name", str) for role, own in each.items()}
    return Axes(names, {role: read_variable(own) for role, own in each.items()}, crs)


def _read_sites(stored: Entries, terms: NamedTerms) -> Samples:
    axes, rows = _read_axes(stored), stored.items("rows", int)
    sizes = {dim: size for own in axes.variables.values() for dim, size in own.sizes.items()}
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
        places = terms.space.place(sample_coordinates(unplaced))
    if not np.isfinite(places).all():
        raise stored.damaged("a location has no coordinates")
    return replace(unplaced, coordinates=places)
