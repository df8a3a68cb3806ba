"""A transform for each step of a series."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from xgeostat.errors import DataError
from xgeostat.margins.transform import Transform, restore


class Stepwise(Transform):
    """A transform per step of a series, keyed by labels so that it outlasts a selection."""

    kind = "stepwise"
    #: The names of the coordinates that tell the steps apart.
    coordinates: tuple[str, ...]
    #: Each step's transform, by its label on each coordinate as text. None if it has no data.
    transforms: Mapping[tuple[str, ...], Transform | None]

    def __init__(
        self, coordinates: Sequence[str], transforms: Mapping[tuple[str, ...], Transform | None]
    ) -> None:
        self._set(coordinates=tuple(coordinates), transforms=dict(transforms))

    def _stored(self) -> dict[str, Any]:
        steps = [
            {"labels": list(labels), "transform": step and {"kind": step.kind} | step._stored()}
            for labels, step in self.transforms.items()
        ]
        return {"coordinates": list(self.coordinates), "steps": steps}

    @classmethod
    def _restore(cls, stored: dict[str, Any]) -> Transform:
        steps = {
            tuple(step["labels"]): step["transform"] and restore(step["transform"])
            for step in stored["steps"]
        }
        return cls(stored["coordinates"], steps)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise DataError(
            f"Each step along {list(self.coordinates)} has a transform of its own. Select one "
            "step of the scores first, or use .geo.back_transform()."
        )

    _forward = _inverse = _level = _refuse
    _kinks = _limits = property(_refuse)

    def __repr__(self) -> str:
        return f"<{len(self.transforms)} transforms along {list(self.coordinates)}>"
