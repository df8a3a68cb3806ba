"""The scale on which one parameter is searched or sampled, such that a step of 1 is a long one."""

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Coordinate:
    """A free parameter."""

    name: str
    role: str
    #: "soft" is logarithmic above the unit and linear below, so that it reaches 0.
    kind: Literal["linear", "logarithmic", "soft"]
    unit: float
    #: Its least and its largest value, and those of them on which it may lie without a warning.
    ends: tuple[float, float]
    natural: tuple[float, ...] = ()

    def value(self, position: float) -> float:
        """Return the parameter."""
        if self.kind == "linear":
            return self.unit * position
        return self.unit * (math.expm1 if self.kind == "soft" else math.exp)(position)

    def position(self, value: float) -> float:
        """Undo `value`, for the nearest one between the ends."""
        value = min(max(value, self.ends[0]), self.ends[1]) / self.unit
        if self.kind == "linear":
            return value
        return (math.log1p if self.kind == "soft" else math.log)(value)
