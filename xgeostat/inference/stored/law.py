"""What a fit and a posterior both store: all that kriging and simulation need of them."""

import json
from dataclasses import replace

from xgeostat.inference.stored.counts import read_counts, write_counts
from xgeostat.inference.stored.drift import read_drift, read_mean, write_drift, write_mean
from xgeostat.inference.stored.entries import Document, Entries, plain_numbers
from xgeostat.kriging.law import Component, Law
from xgeostat.kriging.merging import ERRORS
from xgeostat.margins import Transform
from xgeostat.models import Model


def write_setting(law: Law) -> Document:
    """Return what all components share."""
    return {
        "drift": write_drift(law.drift, law.terms),
        "mean": write_mean(law.mean),
        "counts": law.latent and write_counts(law.latent, law.terms),
    }


def read_setting(stored: Entries) -> Law:
    """Undo `write_setting`, into a law about the entry "model" that has no components yet."""
    drift, terms = read_drift(stored.child("drift"))
    return Law(
        components=(),
        model=_read_model(stored),
        drift=drift,
        terms=terms,
        mean=read_mean(stored, terms),
        latent=read_counts(stored.child("counts"), terms) if stored.has("counts") else None,
    )


def write_pair(model: Model, transform: Transform | None) -> Document:
    """Return a variogram and its transform, each as a whole document."""
    return {
        "model": json.loads(model.to_json()),
        "transform": transform and json.loads(transform.to_json()),
    }


def read_transform(stored: Entries, setting: Law) -> Transform | None:
    """Return the entry "transform"."""
    if stored.has("transform"):
        return Transform.from_json(json.dumps(stored.get("transform")))
    if setting.latent:
        raise stored.damaged("its counts have no link")
    return None


def write_component(component: Component) -> Document:
    """Return all but any latent values."""
    coefficients = plain_numbers(component.coefficients)
    return write_pair(component.model, component.transform) | {"coefficients": coefficients}


def read_component(stored: Entries, setting: Law) -> Component:
    """Undo `write_component`."""
    coefficients = stored.numbers("coefficients", (len(setting.terms.names),))
    return Component(_read_model(stored), read_transform(stored, setting), coefficients)


def write_single(law: Law) -> Document:
    """Return the one component of a law, with the measurements that stand for any counts."""
    (component,), latent = law.components, None
    if law.latent and component.latent is not None:
        values, errors = component.latent, law.latent.samples.columns[ERRORS]
        latent = {"values": plain_numbers(values), "error_variances": plain_numbers(errors)}
    return write_component(component) | {"latent": latent}


def read_single(stored: Entries, setting: Law) -> Law:
    """Undo `write_single`."""
    component = read_component(stored, setting)
    if not setting.latent:
        stored.choice("latent", None)
        return setting.of([component])
    latent, shape = stored.child("latent"), (len(setting.latent.samples),)
    if ((errors := latent.numbers("error_variances", shape)) < 0).any():
        raise stored.damaged("it has a negative error variance")
    return setting.of([replace(component, latent=latent.numbers("values", shape))], errors)


def _read_model(stored: Entries) -> Model:
    if "kind" in (document := stored.get("model", dict)):
        raise stored.damaged("its model is not a sum of structures")
    return Model.from_json(json.dumps(document))
