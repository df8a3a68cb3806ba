"""The parameters of anisotropy: those that some directions identify, and structures from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgeostat.arrays import Array
from xgeostat.data.samples import Samples
from xgeostat.models import Bounded, Model, Nugget, Structure
from xgeostat.models.anisotropy import Anisotropy, unwrap

RATIOS = ("ratio", "third_ratio")
ANGLES = ("azimuth", "dip", "rake")

#: Each parameter's value, or None if it is free. Empty for an isotropic structure.
Orientation = Mapping[str, float | None]

_FLAT = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])
_TILTS = np.array([[[0.0, 0, 1], [0, 0, 0], [1, 0, 0]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]]])
#: By dimension, the steps in which anisotropy is tested: the parameters that each frees, the
#: decisive one first, and the matrices that it adds to the basis of the lags' log metric.
STRETCHES: dict[int, dict[tuple[str, ...], Array]] = {
    2: {("ratio", "azimuth"): _FLAT},
    3: {
        ("third_ratio",): np.diag([0.0, 0, 1])[None],
        ("ratio", "azimuth"): np.pad(_FLAT, [(0, 0), (0, 1), (0, 1)]),
        ("dip", "rake", "azimuth", "ratio", "third_ratio"): _TILTS,
    },
}
#: The significance level of each test for anisotropy.
FALSE_ALARMS = 0.01


def isotropic(dimensions: int) -> dict[str, float | None]:
    """Return the parameters of anisotropy, at the values that leave all directions alike."""
    level: dict[str, float | None] = {"azimuth": 0.0, "ratio": 1.0}
    return level if dimensions == 2 else level | {"third_ratio": 1.0, "dip": 0.0, "rake": 0.0}


def identifiable(headings: Array) -> dict[str, float | None]:
    """Return the orientation in which the parameters that these directions identify are free."""
    orientation = isotropic(len(headings))
    if _rank(headings) == len(orientation) + 1:
        return dict.fromkeys(orientation)
    vertical = np.abs(headings[2:]).sum(axis=0) > 1e-6
    horizontal = np.hypot(*headings[:2]) > 1e-6
    flat = horizontal & ~vertical
    level = headings[:2, flat if flat.any() else horizontal]
    if (rank := _rank(level)) > 1:  # two directions can only be taken for the axes
        first = round(math.degrees(math.atan2(*level[:, 0])) % 180, 9)
        orientation |= {"ratio": None, "azimuth": first if rank == 2 else None}
    if rank and vertical.any() and _rank(headings) > rank:
        orientation["third_ratio"] = None
    return orientation


def _rank(headings: Array) -> int:
    dyads = (headings[:, None] * headings).reshape(len(headings) ** 2, -1)
    return int(np.linalg.matrix_rank(dyads @ dyads.T, rtol=1e-9)) if dyads.size else 0


def make_structure(
    kind: type[Structure],
    weight: float,
    lengths: Sequence[float],
    others: Mapping[str, float],
    given: str = "range",
) -> Structure:
    """Make a structure from its lengths along each axis, which a power has only as ratios."""
    if issubclass(kind, Bounded):
        return kind(weight, **{given: unwrap(tuple(lengths))}, **others)  # type: ignore[arg-type]
    ratio = tuple(length / lengths[0] for length in lengths[1:]) or None
    slope = weight / lengths[0] ** others.get("exponent", 1)
    return kind(slope, ratio=ratio, **others)  # type: ignore[call-arg]


def longest_first(
    lengths: tuple[float, ...], angles: Mapping[str, float]
) -> tuple[tuple[float, ...], dict[str, float]]:
    """Return the same ellipsoid with its longest axis first, and an azimuth below 180.

    An ellipsoid that is not tilted keeps its third axis upright.
    """
    if len(lengths) == 1:
        return lengths, {}
    if angles.get("dip") or angles.get("rake"):
        scaling = Anisotropy(lengths, **angles).scaling()
        return from_metric(scaling.T @ scaling)
    turned = lengths[1] > lengths[0]
    lengths = (lengths[1], lengths[0], *lengths[2:]) if turned else lengths
    return lengths, {"azimuth": (angles["azimuth"] + 90 * turned) % 180}


def from_metric(metric: Array) -> tuple[tuple[float, ...], dict[str, float]]:
    """Return the lengths and angles for which a lag h has the squared length ``h @ metric @ h``."""
    if len(metric) == 3 and not metric[2, :2].any():
        lengths, angles = from_metric(metric[:2, :2])
        return (*lengths, float(metric[2, 2] ** -0.5)), angles
    sizes, axes = np.linalg.eigh(metric)
    lengths = tuple((sizes**-0.5).tolist())
    major = axes[:, 0] * (-1 if (axes[0, 0], axes[1, 0]) < (0, 0) else 1)
    angles = {"azimuth": math.degrees(math.atan2(major[0], major[1]))}
    if len(metric) == 3:
        angles["dip"] = math.degrees(math.asin(np.clip(major[2], -1, 1)))
        _, level, upward = Anisotropy((1.0, 1.0, 1.0), **angles).scaling() @ axes[:, 1]
        angles["rake"] = (math.degrees(math.atan2(upward, level)) + 90) % 180 - 90
    return lengths, angles


def stretched(model: Model, azimuth: float, ratio: float, axes: int) -> Model:
    """Lengthen a model's ranges along an azimuth and shorten them across it, to a ratio.

    The azimuth is taken where each structure is isotropic, so all variants differ as much from it.
    """
    stretch = Anisotropy((ratio**0.5, ratio**-0.5, 1.0), azimuth).scaling()[:axes, :axes]
    total: Model = Nugget(model.nugget)
    for part in model.structures:
        if isinstance(part, Bounded):
            scaling = part._anisotropy.scaling()[:axes, :axes]
            sizes, turn = np.linalg.eigh(scaling.T @ scaling)
            scaling = stretch @ (turn * np.sqrt(sizes)) @ turn.T
            scales, angles = from_metric(scaling.T @ scaling)
            others = angles | part._shape_parameters()
            total += make_structure(type(part), part.sill, scales, others, "scale")
    return total


@dataclass(frozen=True)
class SharedAnisotropy:
    """The ellipsoid that all structures of an automatic model have, with a major axis of 1."""

    shape: Anisotropy

    @classmethod
    def of(cls, model: Model) -> "SharedAnisotropy":
        """Take that of the last structure with a range."""
        parts = [part._anisotropy for part in model.structures if isinstance(part, Bounded)]
        shape = parts[-1] if parts else Anisotropy((1.0,))
        return cls(replace(shape, lengths=tuple(each / shape.major for each in shape.lengths)))

    @property
    def ratio(self) -> float:
        """The longest axis over the shortest."""
        return max(self.shape.lengths) / min(self.shape.lengths)

    def evened(self, samples: Samples) -> Samples:
        """Move samples to where the ellipsoid is a sphere."""
        return replace(samples, coordinates=self.shape.scaling() @ samples.coordinates)

    def removed(self, part: Structure) -> Structure:
        """Return a structure as it is among the `evened` samples."""
        return _reshaped(part, Anisotropy((1.0,)))

    def restored(self, part: Structure) -> Structure:
        """Return a structure of the `evened` samples as it is among the real ones."""
        return _reshaped(part, self.shape)


def _reshaped(part: Structure, shape: Anisotropy) -> Structure:
    if not isinstance(part, Bounded):
        return part
    scales = [part._anisotropy.major * length for length in shape.lengths]
    others = shape.angles | part._shape_parameters()
    return make_structure(type(part), part.sill, scales, others, "scale")
