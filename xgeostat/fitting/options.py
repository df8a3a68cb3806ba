"""The options of a fit: its families, what is fixed or bounded, and its anisotropy."""

import math
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict, cast

import numpy as np

from xgeostat.errors import OptionError, as_number, unknown
from xgeostat.fitting.anisotropy import ANGLES, RATIOS
from xgeostat.models import (
    Bounded,
    Coregionalization,
    Extended,
    Flexible,
    GeneralizedCovariance,
    Model,
    ShapiroBotha,
    Structure,
)
from xgeostat.models.model import COMPOSITES, FAMILIES, is_oriented

AUTO = "auto"

#: The arguments of `fit` that only a black-box family has.
OPTIONS = {
    Flexible.family: ("pieces", "support", "free_pieces"),
    ShapiroBotha.family: ("terms", "monotone", "convex", "max_slope"),
}
_MOST_STRUCTURES = 4


class BlackBoxOptions(TypedDict, total=False):
    """The arguments of `fit` in `OPTIONS`. Parsing drops those that are None."""

    pieces: int | Sequence[int] | None
    support: float | Sequence[float] | None
    free_pieces: int | Sequence[int] | None
    terms: int | None
    monotone: bool | None
    convex: bool | None
    max_slope: float | None


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `fit`, interpreted."""

    #: The family of each structure beside the nugget; or `AUTO` alone.
    families: tuple[str, ...]
    #: A model whose structures are fitted, starting from its values.
    template: Model | None = None
    #: The parameters to hold. A value of None stands for the template's.
    fixed: Mapping[str, Any] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    anisotropy: bool | None = None
    black_box: BlackBoxOptions = field(default_factory=BlackBoxOptions)
    #: What the nugget and the partial sills must sum to, if all the structures have one.
    total_sill: float | None = None
    #: The parameters whose bounds stand for a prior.
    priors: frozenset[str] = frozenset()
    #: The covariates that are further axes of the model, each with any scale to start from.
    extension: Mapping[str, float | None] = field(default_factory=dict)

    @property
    def parts(self) -> list[Structure]:
        """The template's structures beside its nugget."""
        structures = self.template.structures if self.template else ()
        return [part for part in structures if part.family != "nugget"]

    @property
    def has_nugget(self) -> bool:
        """Whether the result has a nugget, be it 0."""
        return self.template is None or self.template.structures[0].family == "nugget"

    @property
    def roles(self) -> set[str]:
        """The parameters that are fixed or bounded, without their structures' numbers."""
        return {re.sub(r"_\d+$", "", name) for name in (*self.fixed, *self.bounds)}

    @property
    def asks_for_anisotropy(self) -> bool:
        """Whether an argument, a parameter or the template makes the model anisotropic."""
        axes = any(isinstance(value, tuple) and len(value) > 1 for value in self.fixed.values())
        oriented = self.template is not None and is_oriented(self.template)
        return bool(self.anisotropy or self.roles & {*RATIOS, *ANGLES} or axes or oriented)


def parse_fit_options(
    model: Any, fixed: Any, bounds: Any, anisotropy: Any, black_box: BlackBoxOptions
) -> FitOptions:
    """Check the arguments of `fit` against each other."""
    template = model if isinstance(model, Model) else None
    names = [part.family for part in template.structures] if template else model
    families = parse_families(names)
    if families == (GeneralizedCovariance.family,):
        raise OptionError(
            "A generalized covariance is fitted to the samples, not to their variogram: pass "
            f"model={families[0]!r} to krige or cross_validate."
        )
    if not isinstance(anisotropy, bool | np.bool_ | None):
        raise OptionError(f"anisotropy must be True, False or None, not {anisotropy!r}.")
    if anisotropy and not families:
        raise OptionError("A nugget alone has no anisotropy: name a family.")
    given = {name: value for name, value in black_box.items() if value is not None}
    for family, names in OPTIONS.items():
        if (stray := given.keys() & names) and families != (family,):
            raise OptionError(f"{min(stray)}= is an option of the model {family!r} only.")
    held = _parse_fixed(fixed, template)
    limits = parse_bounds(bounds, held, lambda name, end: as_number(f"bounds[{name!r}]", end))
    anisotropy = None if anisotropy is None else bool(anisotropy)
    return FitOptions(families, template, held, limits, anisotropy, cast(BlackBoxOptions, given))


def parse_families(names: Any) -> tuple[str, ...]:
    """Return the families, other than the nugget, in a list or in names joined by "+"."""
    items = names.split("+") if isinstance(names, str) else names
    if not (isinstance(items, list | tuple) and items and all(isinstance(i, str) for i in items)):
        raise OptionError(
            "model must be a name such as 'spherical' or 'auto', a list of names to nest, or a "
            f"model to start from, not {reprlib.repr(names)}."
        )
    families = tuple(family for family in map(_family, items) if family != "nugget")
    alone = {AUTO, GeneralizedCovariance.family, *OPTIONS} & set(families)
    if alone and len(families) > 1:
        raise OptionError(f"{min(alone)!r} cannot be fitted in a sum with other structures.")
    if len(families) > _MOST_STRUCTURES:
        raise OptionError(f"A fit takes up to {_MOST_STRUCTURES} structures, not {len(families)}.")
    return families


def without_sill(families: Iterable[str]) -> list[str]:
    """List the families, among some, that have no sill."""
    parametric = (family for family in families if family not in (AUTO, *OPTIONS))
    return [family for family in parametric if not issubclass(FAMILIES[family], Bounded)]


def _family(name: str) -> str:
    family = re.sub(r"[ -]", "_", name.strip().lower().replace("é", "e"))
    family = ShapiroBotha.family if family == ShapiroBotha.__name__.lower() else family
    if family == Extended.kind:
        raise OptionError("An extended model comes from .geo.fit_likelihood with extend=[...].")
    if family in COMPOSITES:
        made = "a list of variables" if family == Coregionalization.kind else "time_lags="
        raise OptionError(f"A {family} model comes from .geo.variogram with {made}, and .geo.fit.")
    if family not in (AUTO, *FAMILIES):
        raise OptionError(unknown("model", name.strip(), [AUTO, *FAMILIES]))
    return family


def _parse_fixed(fixed: Any, template: Model | None) -> dict[str, Any]:
    if template and isinstance(fixed, str | list | tuple | set):
        return dict.fromkeys(map(str, [fixed] if isinstance(fixed, str) else fixed))
    if not isinstance(fixed, Mapping | None):
        raise OptionError(f"fixed must be a dict such as {{'nugget': 0}}, not {fixed!r}.")
    held: dict[str, Any] = {}
    for name, value in (fixed or {}).items():
        per_axis = str(name).startswith(("range", "scale")) and np.ndim(value) == 1
        numbers = [as_number(f"fixed[{name!r}]", item) for item in (value if per_axis else [value])]
        held[str(name)] = tuple(numbers) if per_axis else numbers[0]
    return held


def parse_bounds(
    bounds: Any,
    fixed: Iterable[str],
    number: Callable[[str, Any], float],
    lowest: float = -math.inf,
) -> dict[str, tuple[float, float]]:
    """Check ``bounds=``, whose ends `number` converts by parameter. Open ends become the widest."""
    if not isinstance(bounds, Mapping | None):
        raise OptionError(f"bounds must be a dict such as {{'range': (100, 900)}}, not {bounds!r}.")
    limits = {}
    for name, ends in (bounds or {}).items():
        what = f"bounds[{name!r}]"
        if not isinstance(ends, tuple | list | np.ndarray) or np.shape(ends) != (2,):
            raise OptionError(f"{what} must be (lowest, highest), with None for no bound.")
        pairs = zip(ends, (lowest, math.inf), strict=True)
        low, high = (open_end if end is None else number(name, end) for end, open_end in pairs)
        if not low < high:
            raise OptionError(f"{what} must rise, unlike {ends}. To hold a value, use fixed=.")
        limits[str(name)] = low, high
    if both := limits.keys() & fixed:
        raise OptionError(f"{min(both)!r} is both fixed and bounded: give one.")
    return limits
