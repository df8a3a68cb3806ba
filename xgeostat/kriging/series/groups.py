"""Sorting the steps of a batch into groups that share their systems."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.covariance.duplicates import ERRORS
from xgeostat.data.samples import Samples
from xgeostat.data.series import without_gaps
from xgeostat.kriging.checks import warn_if_ineffective
from xgeostat.kriging.inputs import complete_samples
from xgeostat.kriging.outputs.indicators import CENSORED
from xgeostat.kriging.plan import Plan, make_plan
from xgeostat.kriging.series.stacking import stack
from xgeostat.kriging.spec import Method
from xgeostat.variography.scaling import scale_of

#: The most variables of one kriging.
_MOST_ROWS = 256


@dataclass(frozen=True)
class Group:
    """Steps whose samples differ in their values alone."""

    #: Their positions in the batch.
    numbers: list[int]
    #: In curve order, with their error variances in the units of the model.
    steps: list[Samples]
    #: The factor of each one's variogram.
    scales: Array

    def split(self, size: int) -> list["Group"]:
        """Return groups of at most so many steps."""
        cuts = (slice(first, first + size) for first in range(0, len(self.steps), size))
        return [Group(self.numbers[cut], self.steps[cut], self.scales[cut]) for cut in cuts]


def usable_samples(samples: Samples, method: Method) -> Samples | None:
    """Return a step's complete samples in curve order, or None if it cannot be kriged."""
    if not len(without_gaps(samples)):
        return None
    samples = complete_samples(samples, {})
    hidden = CENSORED in samples.columns and np.isnan(method.coding.encode(samples)).all(1).any()
    return None if hidden else samples


def find_groups(
    steps: Iterable[Samples], method: Method, scaling: str | None, apart: bool = False
) -> list[Group]:
    """Leave out the empty steps. With `apart`, each of the others is a group."""
    found: dict[Hashable, list[tuple[int, Samples, float]]] = {}
    # What is censored, a drift and weights each need a system for every step.
    apart = apart or bool(method.extras & {"drift", "weights"})
    for number, given in enumerate(steps):
        if (samples := usable_samples(given, method)) is None:
            continue
        scale = scale_of(samples.values, scaling)
        if ERRORS in samples.columns and scale > 0:
            columns = {**samples.columns, ERRORS: samples.columns[ERRORS] / scale}
            samples = replace(samples, columns=columns)
        key = number if apart or CENSORED in samples.columns else _layout(samples)
        found.setdefault(key, []).append((number, samples, scale))
    members = (zip(*own, strict=True) for own in found.values())
    groups = (Group([*numbers], [*own], np.array(scales)) for numbers, own, scales in members)
    return [part for own in groups for part in own.split(-(-_MOST_ROWS // len(method.models)))]


def _layout(samples: Samples) -> Hashable:
    arrays = samples.coordinates, *samples.columns.values()
    return tuple(tuple(own) if own.dtype == object else own.tobytes() for own in arrays)


def plan_groups(groups: Sequence[Group], method: Method) -> Iterator[tuple[Group, Plan]]:
    """Plan each group as one kriging, with the models that the method has."""
    for group in groups:
        samples, own = stack(group.steps, method)
        plan = make_plan(samples, own, own.given_models)
        # How much a smooth model is regularised depends on the values, so steps must not share it.
        if len(group.steps) > 1 and any(part.added_nugget for part in plan.parts):
            yield from plan_groups(group.split(1), method)
        else:
            yield group, plan


def try_step(samples: Samples, method: Method) -> None:
    """Plan one step, for the errors and the warnings that the tasks would meet."""
    if (usable := usable_samples(samples, method)) is not None:
        models = method.given_models
        warn_if_ineffective(make_plan(usable, method, models), usable, models)
