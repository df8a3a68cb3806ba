"""Warnings about requests that can be carried out, but are unlikely to be what was meant."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy

from xgeostat.covariance.neighborhood import reach
from xgeostat.covariance.system import usual_reach
from xgeostat.data.blocks import outer_corners
from xgeostat.data.covariates import Covariate
from xgeostat.data.samples import Samples
from xgeostat.data.targets import Locator, Targets
from xgeostat.errors import warn
from xgeostat.kriging.plan import Plan
from xgeostat.kriging.spec import Method
from xgeostat.models import Bounded, Model


def warn_if_ineffective(plan: Plan, samples: Samples, models: tuple[Model, ...]) -> None:
    """Warn if the options leave most of the result empty, or have no effect."""
    method = plan.method
    system = min((part.system for part in plan.parts), key=lambda system: system.index.most)
    terms = system.terms.size + sum(not field.categorical for field in method.drift.covariates)
    if system.min_points > len(system.records):
        warn(
            f"min_points={system.min_points} exceeds the {len(system.records)} samples, "
            "so the whole result is NaN."
        )
    elif terms > system.index.most and not method.means:
        warn(
            f"The drift has {terms} terms, but a target has at most {system.index.most} "
            "neighbour(s). The result is NaN wherever they do not determine it."
        )
    if plan.prior and method.classes and not np.ptp(plan.prior.pools):
        warn(
            f"The {len(plan.prior.classes)} class(es) of {method.classes.name!r} make only one "
            f"pool of min_class_size={method.min_class_size} samples, so nothing tells them apart."
        )
    for field, classes in plan.trend.covariates.classes.items():
        if classes is not None and len(classes) > max(len(samples) / 2, 10):
            warn(
                f"{field.name!r} counts as {len(classes)} classes among {len(samples)} samples. "
                "If it is a measurement, give it as numbers."
            )
    if samples.axes.in_degrees:
        _warn_if_degrees(samples, method, models)


def _warn_if_degrees(samples: Samples, method: Method, models: tuple[Model, ...]) -> None:
    parts = [part for model in models for part in model.structures if isinstance(part, Bounded)]
    longest = max((float(np.max(part.range)) for part in parts), default=math.inf)
    for name, length in ("range", longest), ("radius", reach(method.neighborhood)):
        if length <= min(360, usual_reach(samples.coordinates) / 100):
            warn(
                f"A {name} of {length:g} is far below the spacing of the samples. In longitude "
                "and latitude, distances are in metres, not degrees."
            )


def warn_if_unusable(field: Covariate, at_samples: Any, at_targets: Any) -> None:
    """Warn of a variable that gives the kriging nothing at any target, if it is at hand."""
    if not isinstance(at_targets, np.ndarray) or not at_targets.size:
        return
    if pd.isna(at_targets).all():
        warn(f"{field.name!r} is missing at every target, so the whole result is NaN.")
    elif field.categorical and at_samples is not None:
        ours, theirs = (
            set(pd.Series(a.ravel()).dropna().unique()) for a in (at_samples, at_targets)
        )
        if ours and not ours & theirs:
            warn(
                f"No class of {field.name!r} in the target, such as {min(theirs)}, occurs in the "
                f"data, whose classes start with {min(ours)}. Are they labelled alike?"
            )


def warn_if_polygons_overreach(
    samples: Samples, targets: Targets, method: Method, locate: Locator
) -> None:
    """Warn of polygons that reach beyond the neighbours of their centre."""
    most = method.neighborhood.max_points
    if targets.polygons is None or most >= len(samples):
        return
    outline, owners = outer_corners(targets.polygons)
    corners, centres = (np.nan_to_num(locate(at).T) for at in (outline, targets.coordinates))
    tree = scipy.spatial.KDTree(samples.coordinates.T)
    gaps = np.linalg.norm(tree.data[tree.query(corners)[1]] - centres[owners], axis=1)
    beyond = gaps > tree.query(centres, k=[most])[0][owners, 0] * (1 + 1e-9)
    if count := len(np.unique(owners[beyond])):
        warn(
            f"{count} polygon(s) reach beyond the {most} neighbours of their centre, so the "
            "samples nearest to parts of them go unused. Raise neighbors, or use 'all'."
        )
