"""What a fit in space and time was asked for."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from xgeostat.errors import OptionError, as_number, unknown
from xgeostat.models import Bounded
from xgeostat.models.durations import as_days, is_duration
from xgeostat.models.model import FAMILIES
from xgeostat.variography.fitting.recipe import AUTO, read_families

_BOTH = {"space_nugget": 0.05, "sill": 0.4, "time_nugget": 0.05, "time_sill": 0.4}
#: Each kind's parameters beside the two ranges, with where each starts, as a share of the sill.
KINDS: dict[str, dict[str, float]] = {
    "metric": {"nugget": 0.1, "sill": 0.9},
    "separable": {"space_nugget": 0.1, "sill": 0.9, "time_nugget": 0.1},
    "sum": {"nugget": 0.1} | _BOTH,
    "product_sum": _BOTH | {"k": 1.0},
}
RANGES = ("range", "time_range")
_USUAL_FAMILIES = ("spherical", "exponential")


@dataclass(frozen=True)
class Wish:
    """The arguments of `fit`, interpreted."""

    kinds: tuple[str, ...]
    #: The families to try in space, and in time.
    families: tuple[tuple[str, ...], tuple[str, ...]]
    #: The lowest and the highest value of some parameters, which are equal if it is held.
    limits: Mapping[str, tuple[float, float]]


def read_wish(model: Any, space: Any, time: Any, fixed: Any, bounds: Any, dated: bool) -> Wish:
    """Check the arguments of `fit` for a variogram in space and time."""
    kind = re.sub(r"[ -]", "_", model.strip().lower()) if isinstance(model, str) else model
    if not isinstance(kind, str) or kind not in (AUTO, *KINDS):
        hint = "Name the families with space= and time=."
        raise OptionError(f"{unknown('space-time model', model, [AUTO, *KINDS])} {hint}")
    if kind == "metric" and time is not None:
        raise OptionError("A metric model has one family for both: give it as space=.")
    if not isinstance(fixed, Mapping | None) or not isinstance(bounds, Mapping | None):
        raise OptionError("fixed and bounds must be dicts, such as {'nugget': 0}.")
    limits = {name: (_number(name, value, dated),) * 2 for name, value in (fixed or {}).items()}
    for name, ends in (bounds or {}).items():
        if name in limits or not isinstance(ends, tuple | list) or len(ends) != 2:
            raise OptionError(
                f"bounds[{name!r}] must be (lowest, highest), and it cannot be fixed."
            )
        pairs = zip(ends, (0.0, math.inf), strict=True)
        low, high = (end if own is None else _number(name, own, dated) for own, end in pairs)
        if not low < high:
            raise OptionError(f"bounds[{name!r}] must rise, unlike {ends}.")
        limits[name] = low, high
    kinds = [own for own in KINDS if kind in (own, AUTO) and not (own == "metric" and time)]
    known = {own: {*KINDS[own], *RANGES} for own in kinds}
    if not (suited := tuple(own for own in kinds if limits.keys() <= known[own])):
        names = sorted(set.union(*known.values()))
        stray = min(limits.keys() - set.intersection(*known.values()), key=lambda n: n in names)
        raise OptionError(unknown(f"parameter of the {kind} model", stray, names))
    return Wish(suited, (_families(space), _families(time)), limits)


def _number(name: str, value: Any, dated: bool) -> float:
    if name == "time_range" and is_duration(value) != dated:
        form = "a duration such as '3 days'" if dated else "a number"
        raise OptionError(f"time_range must be {form} for this variogram, not {value!r}.")
    number = (
        as_days(name, value, OptionError)
        if name == "time_range" and dated
        else as_number(name, value)
    )
    if number < 0:
        raise OptionError(f"{name} cannot be negative: {number:g}.")
    return number


def _families(given: Any) -> tuple[str, ...]:
    families = read_families(AUTO if given is None else given)
    if families == (AUTO,):
        return _USUAL_FAMILIES
    if len(families) != 1 or not issubclass(FAMILIES[families[0]], Bounded):
        raise OptionError(f"Along each axis the fit takes one family with a range, not {given!r}.")
    return families
