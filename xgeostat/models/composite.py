"""Models that are made of other models, and are more than their sum."""

import json
from abc import abstractmethod
from collections.abc import Hashable
from typing import Any, ClassVar

from xgeostat.errors import ModelError
from xgeostat.models import storage
from xgeostat.models.model import COMPOSITES, Model, Structure


class Composite(Model):
    """It is stored and compared like any model, and refused wherever structures are needed."""

    kind: ClassVar[str]
    #: Says what it is, and what takes it.
    _purpose: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            COMPOSITES[cls.kind] = cls._restore

    @property
    def structures(self) -> tuple[Structure, ...]:
        """Raise `ModelError`, for the model is no plain sum."""
        raise ModelError(f"{self} is {self._purpose}.")

    def to_json(self) -> str:
        """Return the model as JSON text, which `Model.from_json` reads."""
        header = {"format": storage.FORMAT, "version": storage.VERSION, "kind": self.kind}
        return json.dumps(header | self._stored())

    @abstractmethod
    def _stored(self) -> dict[str, Any]:
        """Return what `_restore` takes, as JSON holds it."""

    @classmethod
    @abstractmethod
    def _restore(cls, stored: dict[str, Any]) -> Model: ...

    @abstractmethod
    def _identity(self) -> Hashable: ...

    def _terms(self) -> frozenset[Hashable]:
        return frozenset([(self.kind, self._identity())])


def store_part(model: Model) -> Any:
    """Return a model as a part of another's JSON."""
    return json.loads(model.to_json())


def restore_part(stored: Any) -> Model:
    """Undo `store_part`."""
    return Model.from_json(json.dumps(stored))
