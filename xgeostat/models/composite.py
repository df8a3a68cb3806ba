"""Models that are made of other models, and are more than their sum."""

import json
from abc import abstractmethod
from typing import Any, ClassVar

from xgeostat.errors import ModelError
from xgeostat.models.model import COMPOSITES, Model, Structure


class Composite(Model):
    """A model that is stored and compared like any, but refused where structures are needed."""

    kind: ClassVar[str]
    #: For errors: what kind of model it is, and which calls take it.
    _purpose: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            COMPOSITES[cls.kind] = cls

    @property
    def structures(self) -> tuple[Structure, ...]:
        """Raise `ModelError`, for the model is no plain sum."""
        raise ModelError(f"{self} is {self._purpose}.")

    @abstractmethod
    def _stored(self) -> dict[str, Any]:
        """Return the model's `kind`, and what `_restore` takes, as JSON holds it."""

    @classmethod
    @abstractmethod
    def _restore(cls, stored: dict[str, Any]) -> Model: ...


def restore_part(stored: Any) -> Model:
    """Return the model that a part of another's JSON holds."""
    return Model.from_json(json.dumps(stored))
