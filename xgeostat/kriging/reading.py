"""From the data and the arguments to samples that hold all that their kriging needs."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgeostat.errors import DataError, warn
from xgeostat.kriging.columns import column_sources
from xgeostat.kriging.fitted import latent_samples
from xgeostat.kriging.merging import ERRORS, warn_of_duplicates
from xgeostat.kriging.method import Method
from xgeostat.kriging.neighborhood import has_ellipse, read_neighborhood
from xgeostat.kriging.request import Request, listed
from xgeostat.kriging.thresholds import CENSORED
from xgeostat.kriging.transformed import inferred_model
from xgeostat.models import Model
from xgeostat.models.model import is_oriented
from xgeostat.spatial.crs import Labelled
from xgeostat.spatial.fields import Field, at_samples, is_missing
from xgeostat.spatial.samples import Samples, facing_north, in_curve_order, read_samples
from xgeostat.spatial.staleness import record_of
from xgeostat.spatial.transformed import Record


def read_values(
    data: Labelled, name: Hashable | None, request: Request, pilot: Samples | None = None
) -> tuple[Samples, Request, Record | None]:
    """Return the valid samples in the space that is needed, or a `pilot`, and their transform."""
    oriented, categorical = needs_north(request), request.categorical
    if pilot is None:
        samples = read_samples(data, name, at_least=1, oriented=oriented, categorical=categorical)
    else:
        samples = pilot
    record = record_of(samples)
    if (model := inferred_model(samples, request, record)) is None:
        return samples, request, record
    samples = facing_north(samples) if is_oriented(model) else samples
    return samples, replace(request, model=model), record


def needs_north(request: Request) -> bool:
    """Tell whether a model or the search is anisotropic."""
    models = listed(request.model)
    oriented = any(isinstance(model, Model) and is_oriented(model) for model in models)
    return has_ellipse(read_neighborhood(request.neighbors)) or oriented


def with_columns(data: Labelled, samples: Samples, request: Request, method: Method) -> Samples:
    """Add that to some samples."""
    if method.law and method.law.latent:
        return latent_samples(data, samples, method.law.latent, method)
    columns = {
        key: read(at_samples(data, samples, source, option))
        for key, (source, option, read) in column_sources(data, request, method).items()
    }
    return replace(samples, columns=columns)


def complete_samples(samples: Samples, from_target: Mapping[Field, NDArray[Any]]) -> Samples:
    """Add what was read from the target, leave out samples that lack anything, and order them."""
    samples = replace(samples, columns=dict([*samples.columns.items(), *from_target.items()]))
    lacking = {key: is_missing(column) for key, column in samples.columns.items()}
    dropped = np.any([np.zeros(len(samples), bool), *lacking.values()], axis=0)
    if dropped.all():
        names = [getattr(key, "name", key) for key, flags in lacking.items() if flags.any()]
        raise DataError(
            f"None of the {len(samples)} samples of {samples.name!r} has a value of "
            f"{' and '.join(map(repr, names))}."
        )
    if unread := [field for field in from_target if lacking[field].any()]:
        count = np.any([lacking[field] for field in unread], axis=0).sum()
        warn(
            f"{count} of the {len(samples)} samples of {samples.name!r} were left out, because "
            f"the target has no {' or '.join(repr(field.name) for field in unread)} there."
        )
    for option in lacking.keys() & {ERRORS, CENSORED}:
        if count := lacking[option].sum():
            warn(
                f"{count} of the {len(samples)} samples of {samples.name!r} were left out, because "
                f"their {option} is missing. Fill it in, with 0 for an exact value."
            )
    samples = in_curve_order(samples.take(np.flatnonzero(~dropped)) if dropped.any() else samples)
    warn_of_duplicates(samples)
    return samples
