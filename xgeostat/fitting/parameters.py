"""The parameters of a parametric model: which are fixed, which are free, and within what bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from xgeostat.arrays import Array
from xgeostat.errors import ModelError, OptionError, as_weight, unknown
from xgeostat.fitting.anisotropy import (
    ANGLES,
    RATIOS,
    Orientation,
    isotropic,
    longest_first,
    make_structure,
)
from xgeostat.fitting.options import FitOptions
from xgeostat.models import Bounded, Model, Nugget, Structure
from xgeostat.models.model import FAMILIES

WEIGHTS = ("nugget", "sill", "slope")
LENGTHS = ("range", "scale")

Limits = dict[str, tuple[float, float]]

_LIMITS: Limits = {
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

SHAPES = {"matern": "nu", "power": "exponent"}


@dataclass(frozen=True)
class ParameterRange:
    """The lowest and the highest value of a parameter."""

    role: str
    low: float
    high: float
    #: The ends on which the parameter may lie without a warning.
    natural: tuple[float, ...] = ()

    def at(self, share: float) -> float:
        """Map 0 to 1 onto the interval: evenly for an angle, and otherwise by ratios."""
        if self.role in ANGLES:
            return float(self.low + share * (self.high - self.low))
        return min(float(self.low * (self.high / self.low) ** share), self.high)

    def share(self, value: float) -> float:
        """Return where a value, clipped to the interval, lies from 0 to 1. This undoes `at`."""
        value = min(max(value, self.low), self.high)
        if self.role in ANGLES:
            return (value - self.low) / (self.high - self.low)
        return math.log(value / self.low) / math.log(self.high / self.low)


def make_interval(
    role: str, usual: tuple[float, float], given: tuple[float, float] | None
) -> ParameterRange:
    """Return the interval between the given bounds, with the usual limits for open ends."""
    natural = (0.0, 1.0) if role == "ratio" else (0.0,) if role in WEIGHTS else ()
    if given is None:
        return ParameterRange(role, *usual, usual if role in ANGLES else natural)
    low, high = given
    if role in ANGLES:
        if math.isinf(high - low):
            raise OptionError(f"The bounds of {role!r} must both be finite, unlike {given}.")
        return ParameterRange(role, low, high)
    if high <= 0 or (role == "exponent" and low >= usual[1]):
        raise OptionError(f"No valid {role} lies within the bounds {given}.")
    low = low if low > 0 else min(usual[0], high / 100)
    high = min(high, usual[1]) if role == "exponent" else high
    return ParameterRange(
        role, low, high if high < math.inf else max(usual[1], 100 * low), natural[:1]
    )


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
        """The name of the structure's partial sill or slope."""
        return self.names["sill" if "sill" in self.names else "slope"]

    def structure(self, values: Mapping[str, Any], weight: float, tidy: bool = False) -> Structure:
        """Make the structure from its parameters; if `tidy`, with its longest axis first."""
        arguments = {role: values[name] for role, name in self.names.items() if role not in WEIGHTS}
        given = "scale" if "scale" in arguments else "range"
        first = arguments.pop(given, 1.0)
        ratios = [1.0, *(arguments.pop(role, 1.0) for role in RATIOS)]
        if not isinstance(lengths := first, tuple):
            pairs = zip(self.infinite, ratios, strict=False)
            lengths = tuple(math.inf if endless else first * ratio for endless, ratio in pairs)
        if tidy and not any(self.infinite):
            angles = {role: arguments.pop(role) for role in ANGLES if role in arguments}
            lengths, angles = longest_first(lengths, angles)
            arguments |= angles
        return make_structure(self.kind, weight, lengths, arguments, given)


@dataclass
class ModelParameters:
    """A sum of terms, and their parameters by name."""

    options: FitOptions
    limits: Limits
    terms: list[Term] = field(default_factory=list)
    held: dict[str, Any] = field(default_factory=dict)
    free: dict[str, ParameterRange] = field(default_factory=dict)
    #: The template's values.
    start: dict[str, Any] = field(default_factory=dict)
    #: First guesses of the parameters whose role alone suggests none.
    guesses: dict[str, float] = field(default_factory=dict)
    #: By name, the value of a parameter at which its part of the model has faded out.
    faded: dict[str, float] = field(default_factory=dict)
    #: All the names that `fixed` and `bounds` may use.
    known: dict[str, None] = field(default_factory=dict)

    @property
    def tidy(self) -> bool:
        """Whether the axes may be reordered, for nothing was said that tells them apart."""
        return not self.options.roles & {*LENGTHS, "slope", *RATIOS, *ANGLES}

    def model(self, values: Mapping[str, Any]) -> Model:
        """Make the model from the values of the free parameters."""
        values = {**self.held, **values}
        parts = [term.structure(values, values[term.weight], self.tidy) for term in self.terms]
        alike = len(set(self.options.families)) == 1 and issubclass(self.terms[0].kind, Bounded)
        if alike and not self.options.template and self.options.roles <= {"nugget"}:
            parts.sort(key=lambda part: part._ranges)
        nuggets = [Nugget(values["nugget"])] if self.options.has_nugget else []
        return sum([*nuggets, *parts])  # type: ignore[return-value]

    def faded_out(self, values: Mapping[str, Any]) -> list[str]:
        """List the parameters that have reached their value in `faded`, but for rounding."""
        return [name for name, end in self.faded.items() if values[name] > 0.999 * end]

    def add(self, role: str, suffix: str, default: Any, start: Any) -> str:
        """Enter one structure's parameter, free if it has no `default`, and return its name."""
        fixed, bounds = self.options.fixed, self.options.bounds
        self.known |= dict.fromkeys([role, role + suffix])
        said = next((key for key in (role + suffix, role) if key in (*fixed, *bounds)), "")
        shared = role in (*RATIOS, *ANGLES) and said in ("", role) and not self.options.template
        name = role if shared else role + suffix
        if said in fixed:
            self.held[name] = start if fixed[said] is None else fixed[said]
        elif not said and default is not None:
            self.held[name] = default
        else:
            self.free[name] = make_interval(role, self.limits[role], bounds.get(said))
            self.start |= {} if start is None else {name: start}
        if role in WEIGHTS and name in self.held:
            as_weight(name, self.held[name])
        return name


def make_parameters(
    options: FitOptions, orientation: Orientation, distances: Array
) -> ModelParameters:
    """List the parameters that the options call for, for a variogram at these distances."""
    lengths = float(distances.min()) / _RANGE_MARGIN, float(distances.max()) * _RANGE_MARGIN
    parameters = ModelParameters(options, _LIMITS | dict.fromkeys(LENGTHS, lengths))
    if _names_major_axis(options, orientation):
        parameters.limits["ratio"] = parameters.limits["ratio"][0], 1.0
    if options.has_nugget:
        parameters.add("nugget", "", None, options.template and options.template.nugget)
    else:
        parameters.held["nugget"] = 0.0
    for index in range(len(options.families)):
        parameters.terms.append(_term(parameters, index, orientation))
    for option, names in ("fixed", options.fixed), ("bounds", options.bounds):
        if stray := [name for name in names if name not in parameters.known]:
            kind = " + ".join(options.families) or "nugget"
            said = "priors" if stray[0] in options.priors else option
            raise OptionError(unknown(f"{kind} parameter in {said}", stray[0], parameters.known))
    return parameters


def _names_major_axis(options: FitOptions, orientation: Orientation) -> bool:
    """Tell whether a given length or slope can only have been meant for the longer axis."""
    turns = orientation.get("azimuth", 0) is None and "azimuth" not in options.roles
    tuples = any(isinstance(value, tuple) for value in options.fixed.values())
    return turns and bool(options.roles & {*LENGTHS, "slope"}) and not (tuples or options.template)


def _term(parameters: ModelParameters, index: int, orientation: Orientation) -> Term:
    options = parameters.options
    suffix = f"_{index + 1}" if len(options.families) > 1 else ""
    family, part = options.families[index], options.parts[index] if options.template else None
    # Each role's value unless the options say otherwise, with None for one that is free.
    roles: dict[str, Any] = dict.fromkeys(_isotropic_roles(options, family, suffix))
    start, held = values_of(part) if part else {}, _held_lengths(options, part, suffix)
    axes = held or (part._anisotropy.lengths if part else ())
    if not part or len(axes) > 1 or options.anisotropy or options.roles & {*RATIOS, *ANGLES}:
        # What the directions cannot tell stays as the template has it.
        roles |= {k: v if v is None else start.get(k, v) for k, v in orientation.items()}
    infinite = _infinite_axes(axes, dimensions=1 + len(roles.keys() & RATIOS))
    for axis, role in enumerate(RATIOS[: len(infinite) - 1], start=1):
        if held or infinite[axis] or axis == infinite.index(False):
            del roles[role]
    if part:
        start = isotropic(3) | start | (dict.fromkeys(LENGTHS, held) if held else {})
    names = {role: parameters.add(role, suffix, roles[role], start.get(role)) for role in roles}
    return Term(FAMILIES[family], names, infinite)


def _held_lengths(
    options: FitOptions, part: Structure | None, suffix: str
) -> tuple[float, ...] | None:
    """Return a structure's lengths if they are fixed along all its axes."""
    for role in LENGTHS:
        value = options.fixed.get(role + suffix, options.fixed.get(role, 0))
        if isinstance(value := getattr(part, role, 0) if value is None else value, tuple):
            return value
    return None


def _infinite_axes(lengths: tuple[float, ...], dimensions: int) -> tuple[bool, ...]:
    if len(lengths) < 2:
        return (False,) * dimensions
    if len(lengths) != dimensions or math.isinf(min(lengths)):
        raise ModelError(f"The lengths {lengths} do not suit a variogram in {dimensions}-D.")
    return tuple(map(math.isinf, lengths))


def _isotropic_roles(options: FitOptions, family: str, suffix: str) -> list[str]:
    shape = [SHAPES[family]] if family in SHAPES else []
    if not issubclass(FAMILIES[family], Bounded):
        return ["slope", *shape]
    said = {*options.fixed, *options.bounds}
    lengths = [role for role in LENGTHS if said & {role, role + suffix}]
    if len(lengths) > 1:
        raise ModelError("Give the range or the scale, not both.")
    return ["sill", *shape, *(lengths or ["range"])]


def values_of(part: Structure) -> dict[str, Any]:
    """Return a structure's value in each role."""
    lengths = part._anisotropy.lengths
    first = next(axis for axis, length in enumerate(lengths) if length < math.inf)
    values = {"sill": part._weight, "slope": part._weight, "scale": lengths[first]}
    ratios = (length / lengths[first] for length in lengths[1:])
    values |= part._shape_parameters() | dict(zip(RATIOS, ratios, strict=False))
    if isinstance(part, Bounded):
        values["range"] = part._ranges[first]
    return values | ({role: getattr(part, role) for role in ANGLES} if len(lengths) > 1 else {})
