"""Immutable values and their JSON form. Reading it only ever looks names up in a table."""

import json
import math
from collections.abc import Mapping
from typing import Any, ClassVar

from xgeostat.errors import GeostatError, ModelError, unknown

FORMAT = "xgeostat.model"
VERSION = 1
#: The format of a model for each label of a dim. It shares `VERSION`.
MODELS_FORMAT = "xgeostat.models"


class Immutable:
    """A value whose attributes only its own class sets, through `_set`."""

    _plural: ClassVar[str] = "Models"

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{self._plural} are immutable: make a new one with another {name}.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _set(self, **fields: object) -> None:
        vars(self).update(fields)


def encode_models(dim: str, models: dict[Any, str]) -> str:
    """Write the JSON of a model for each label of a dim as one document."""
    entries = [{"label": label, "model": json.loads(text)} for label, text in models.items()]
    return json.dumps({"format": MODELS_FORMAT, "version": VERSION, "dim": dim, "models": entries})


def decode_models(text: str) -> tuple[str, dict[Any, str]]:
    """Return the dim, and the JSON of each label's model, from one document."""
    document = parse_document(text, MODELS_FORMAT)
    try:
        models = {entry["label"]: json.dumps(entry["model"]) for entry in document["models"]}
        return str(document["dim"]), models
    except (KeyError, TypeError):
        raise damaged("it does not list a model for each label of a dim") from None


def parse_document(text: str | bytes, kind: str, subject: str = "model") -> dict[str, Any]:
    """Parse JSON text of some format; `subject` names it in errors."""
    try:
        document = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (TypeError, ValueError, RecursionError) as error:
        hint = "Give a file's content, not its name"
        raise damaged(f"it is not JSON text ({error}). {hint}", subject) from None
    return check_document(document, kind, subject)


def check_document(document: Any, kind: str, subject: str) -> dict[str, Any]:
    """Refuse parsed JSON of another format, or of a newer version."""
    if (found := document.get("format") if isinstance(document, dict) else None) != kind:
        other = f", and has {json.dumps(found)} instead" if isinstance(found, str) else ""
        raise damaged(f'it lacks "format": "{kind}"{other}', subject)
    if type(version := document.get("version")) is not int or version < 1:
        raise damaged(f"its version is {version!r}", subject)
    if version > VERSION:
        raise ModelError(
            f"The stored {subject} has format version {version}, which is newer than this xgeostat "
            f"reads (up to {VERSION}). Upgrade xgeostat."
        )
    return document


def restore_by_kind(
    document: dict[str, Any], kinds: Mapping[str, Any], subject: str = "model"
) -> Any:
    """Make a value from parsed JSON, with the `_restore` of the class that its "kind" names."""
    if not isinstance(kind := document.get("kind"), str) or kind not in kinds:
        raise ModelError(f"The stored {subject} cannot be read. {unknown('kind', kind, kinds)}")
    try:
        return kinds[kind]._restore(document)
    except KeyError as error:
        raise damaged(f"it lacks {error}", subject) from None
    except (TypeError, OverflowError, GeostatError) as error:
        reason = str(error).removeprefix(f"The stored {subject} is damaged: ")
        raise damaged(reason, subject) from None


def damaged(reason: str, subject: str = "model") -> ModelError:
    """Return the error for something stored that no release can have written."""
    return ModelError(f"The stored {subject} is damaged: {reason.rstrip('.')}.")


def encode_value(value: Any) -> Any:
    """Return a parameter as strict JSON holds it."""
    if isinstance(value, tuple):
        return [encode_value(item) for item in value]
    return "inf" if value == math.inf else value  # JSON has no infinity


def decode_value(value: Any) -> Any:
    """Return a parameter from parsed JSON."""
    if isinstance(value, list):
        return tuple(math.inf if item == "inf" else item for item in value)
    return value
