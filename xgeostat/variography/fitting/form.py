"""The parameters of a parametric model: which are held, and where the others are sought."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from xgeostat.errors import ModelError, OptionError, unknown
from xgeostat.models import Bounded, Model, Nugget, Structure
from xgeostat.models.model import FAMILIES, as_weight
from xgeostat.spatial.variograms import Array
from xgeostat.variography.fitting.orientation import (
    ANGLES,
    RATIOS,
    Orientation,
    isotropic,
    longest_first,
    make_structure,
)
from xgeostat.variography.fitting.recipe import Recipe

WEIGHTS = ("nugget", "sill", "slope")
SHAPES = {"matern": "nu", "power": "exponent"}

_LIMITS = {
    **dict.fromkeys(WEIGHTS, (0.0, math.inf)),
    "nu": (0.1, 10.0),
    "exponent": (0.01, 1.99),
    "ratio": (0.01, 100.0),
    "third_ratio": (1e-4, 100.0),
    # Twice their period, so that the search meets no wall.
    "azimuth": (-90.0, 270.0),
    "dip": (-180.0, 180.0),
    "rake": (-180.0, 180.0),
}
#: The range is sought from the first lag over this to the last lag times this.
_RANGE_MARGIN = 10


@dataclass(frozen=True)
class Interval:
    """Where a parameter is sought."""

    role: str
    low: float
    high: float
    #: The ends on which it may lie without a warning.
    natural: tuple[float, ...] = ()

    def at(self, share: float) -> float:
        """Map 0 to 1 onto the interval: evenly for an angle, and otherwise by ratios."""
        if self.role in ANGLES:
            return float(self.low + share * (self.high - self.low))
        return float(self.low * (self.high / self.low) ** share)

    def share(self, value: float) -> float:
        """Undo `at`, for the nearest value in the interval."""
        value = min(max(value, self.low), self.high)
        if self.role in ANGLES:
            return (value - self.low) / (self.high - self.low)
        return math.log(value / self.low) / math.log(self.high / self.low)


@dataclass(frozen=True)
class Term:
    """One structure to fit."""

    kind: type[Structure]
    #: The name of the parameter in each role. Structures that share one have the same name.
    names: dict[str, str]
    #: Per axis, whether its length is infinite. The range is along the first that is not.
    infinite: tuple[bool, ...]

    @property
    def weight(self) -> str:
        """The name of its sill or slope."""
        return self.names["sill" if "sill" in self.names else "slope"]

    def structure(self, values: Mapping[str, Any], weight: float, tidy: bool = False) -> Structure:
        """Make the structure; with `tidy`, in the usual one of the forms that are equal to it."""
        own = {role: values[name] for role, name in self.names.items() if role not in WEIGHTS}
        given = "scale" if "scale" in own else "range"
        first = own.pop(given, 1.0)
        ratios = [1.0, *(own.pop(role, 1.0) for role in RATIOS)]
        if not isinstance(lengths := first, tuple):
            pairs = zip(self.infinite, ratios, strict=False)
            lengths = tuple(math.inf if endless else first * ratio for endless, ratio in pairs)
        if tidy and not any(self.infinite):
            angles = {role: own.pop(role) for role in ANGLES if role in own}
            lengths, angles = longest_first(lengths, angles)
            own |= angles
        return make_structure(self.kind, weight, lengths, own, given)


@dataclass
class Form:
    """A sum of terms, and their parameters by name."""

    recipe: Recipe
    terms: list[Term] = field(default_factory=list)
    held: dict[str, Any] = field(default_factory=dict)
    free: dict[str, Interval] = field(default_factory=dict)
    #: The template's values.
    start: dict[str, Any] = field(default_factory=dict)
    #: All that `fixed` and `bounds` may name.
    known: dict[str, None] = field(default_factory=dict)

    @property
    def tidy(self) -> bool:
        """Whether axes and structures may be reordered, for nothing was said of their lengths."""
        return not self.recipe.roles & {"range", "scale", *RATIOS, *ANGLES}

    def model(self, values: Mapping[str, Any]) -> Model:
        """Make the model from the values of the free parameters."""
        values = {**self.held, **values}
        parts = [term.structure(values, values[term.weight], self.tidy) for term in self.terms]
        alike = len(set(self.recipe.families)) == 1 and issubclass(self.terms[0].kind, Bounded)
        if alike and not self.recipe.template and self.recipe.roles <= {"nugget"}:
            parts.sort(key=lambda part: part._ranges)  # type: ignore[attr-defined]
        nuggets = [Nugget(values["nugget"])] if self.recipe.has_nugget else []
        return sum([*nuggets, *parts])  # type: ignore[return-value]

    def add(
        self, role: str, suffix: str, limits: tuple[float, float], default: Any, start: Any
    ) -> str:
        """Enter one structure's parameter, free if it has no `default`, and return its name."""
        fixed, bounds = self.recipe.fixed, self.recipe.bounds
        self.known |= dict.fromkeys([role, role + suffix])
        said = next((key for key in (role + suffix, role) if key in (*fixed, *bounds)), "")
        shared = role in (*RATIOS, *ANGLES) and said in ("", role) and not self.recipe.template
        name = role if shared else role + suffix
        if said in fixed:
            self.held[name] = start if fixed[said] is None else fixed[said]
        elif not said and default is not None:
            self.held[name] = default
        else:
            self.free[name] = _interval(role, limits, bounds.get(said))
            self.start |= {} if start is None else {name: start}
        if role in WEIGHTS and name in self.held:
            as_weight(name, self.held[name])
        return name


def make_form(recipe: Recipe, orientation: Orientation, distances: Array) -> Form:
    """List the parameters of a recipe, for a variogram at these distances."""
    form, template = Form(recipe), recipe.template
    if recipe.has_nugget:
        form.add("nugget", "", _LIMITS["nugget"], None, template and template.nugget)
    else:
        form.held["nugget"] = 0.0
    lengths = distances.min() / _RANGE_MARGIN, distances.max() * _RANGE_MARGIN
    form.terms += [_term(form, at, orientation, lengths) for at in range(len(recipe.families))]
    for option, names in ("fixed", recipe.fixed), ("bounds", recipe.bounds):
        if stray := [name for name in names if name not in form.known]:
            kind = " + ".join(recipe.families) or "nugget"
            raise OptionError(unknown(f"{kind} parameter in {option}", stray[0], form.known))
    return form


def _term(form: Form, index: int, orientation: Orientation, lengths: tuple[float, float]) -> Term:
    recipe, suffix = form.recipe, f"_{index + 1}" if len(form.recipe.families) > 1 else ""
    family, part = recipe.families[index], recipe.parts[index] if recipe.template else None
    roles: dict[str, Any] = dict.fromkeys(_isotropic_roles(recipe, family, suffix))
    start = _values_of(part) if part else {}
    said = [recipe.fixed.get(key) for role in roles for key in (role + suffix, role)]
    held = next((value for value in said if isinstance(value, tuple)), None)
    axes = held or (part._anisotropy.lengths if part else ())
    if not part or len(axes) > 1 or recipe.anisotropy or recipe.roles & {*RATIOS, *ANGLES}:
        # What the directions cannot tell stays as the template has it.
        roles |= {k: v if v is None else start.get(k, v) for k, v in orientation.items()}
    dimensions = 1 + sum(role in roles for role in RATIOS)
    if len(axes) > 1 and len(axes) != dimensions:
        raise ModelError(f"{len(axes)} lengths do not suit a variogram in {dimensions}-D.")
    infinite = tuple(map(math.isinf, axes)) if len(axes) > 1 else (False,) * dimensions
    for axis, role in enumerate(RATIOS[: dimensions - 1], start=1):
        if held or infinite[axis] or axis == infinite.index(False):
            del roles[role]
    limits = _LIMITS | {"range": lengths, "scale": lengths}
    if not form.tidy and roles.get("azimuth", 0) is None and "azimuth" not in recipe.roles:
        limits["ratio"] = _LIMITS["ratio"][0], 1.0  # so that the range is the major one
    start = (isotropic(dimensions) if part and dimensions > 1 else {}) | start
    names = {
        k: form.add(k, suffix, limits[k], default, start.get(k)) for k, default in roles.items()
    }
    return Term(FAMILIES[family], names, infinite)


def _isotropic_roles(recipe: Recipe, family: str, suffix: str) -> list[str]:
    shape = [SHAPES[family]] if family in SHAPES else []
    if not issubclass(FAMILIES[family], Bounded):
        return ["slope", *shape]
    said = {*recipe.fixed, *recipe.bounds}
    lengths = [role for role in ("range", "scale") if said & {role, role + suffix}]
    if len(lengths) > 1:
        raise ModelError("Give the range or the scale, not both.")
    return ["sill", *shape, *(lengths or ["range"])]


def _values_of(part: Structure) -> dict[str, Any]:
    lengths = part._anisotropy.lengths
    first = next(axis for axis, length in enumerate(lengths) if length < math.inf)
    values = {"sill": part._weight, "slope": part._weight, "scale": lengths[first]}
    values |= part._shape_parameters() | dict(
        zip(RATIOS, (x / lengths[first] for x in lengths[1:]), strict=False)
    )
    if isinstance(part, Bounded):
        values["range"] = part._ranges[first]
    return values | ({role: getattr(part, role) for role in ANGLES} if len(lengths) > 1 else {})


def _interval(role: str, usual: tuple[float, float], given: tuple[float, float] | None) -> Interval:
    natural = (0.0, 1.0) if role == "ratio" else (0.0,) if role in WEIGHTS else ()
    if given is None:
        return Interval(role, *usual, usual if role in ANGLES else natural)
    low, high = given
    if role in ANGLES:
        if math.isinf(high - low):
            raise OptionError(f"The bounds of {role!r} must both be finite, unlike {given}.")
        return Interval(role, low, high)
    if high <= 0 or (role == "exponent" and low >= usual[1]):
        raise OptionError(f"No valid {role} lies within the bounds {given}.")
    low = low if low > 0 else min(usual[0], high / 100)
    high = min(high, usual[1]) if role == "exponent" else high
    return Interval(role, low, high if high < math.inf else max(usual[1], 100 * low), natural[:1])
