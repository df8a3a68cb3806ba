"""Arguments of `variogram` that may differ from one direction to the next."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xgeostat.data.lag_classes import Cones
from xgeostat.errors import OptionError, unknown

#: An entry for each direction in their order, or for some of them by name.
PerDirection = Sequence[Any] | Mapping[str, Any]


def holds_edges(bins: Any) -> bool:
    """Tell whether ``bins`` lists the bins of several directions, and not the edges of all."""
    return _is_list(bins) and any(map(_is_list, bins))


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or np.ndim(given) > 0


def per_direction(
    name: str, given: Any, cones: Cones | None, default: Any = None, listed: bool | None = None
) -> list[Any]:
    """Return an argument's entry for each direction, or its only one if there are no directions.

    `listed` says whether it is a list of entries, where one entry can be a list itself.
    """
    listed = _is_list(given) if listed is None else listed
    if not listed and not isinstance(given, Mapping):
        entries = [given] * (len(cones.azimuths) if cones else 1)
    elif cones is None:
        raise OptionError(f"{name} has an entry per direction, but there are no directions.")
    elif isinstance(given, Mapping):
        entries = _by_name(name, given, cones.names)
    elif len(entries := list(given)) != len(cones.azimuths):
        raise OptionError(
            f"{name} has {len(entries)} entries for {len(cones.azimuths)} directions."
        )
    return [default if entry is None else entry for entry in entries]


def _by_name(name: str, given: Mapping[str, Any], names: list[str] | None) -> list[Any]:
    if names is None:
        raise OptionError(
            f"A dict as {name} needs named directions, such as {{'north': 0, 'vertical': (0, 90)}}."
        )
    if stray := [key for key in given if key not in names]:
        raise OptionError(unknown(f"direction in {name}", stray[0], names))
    return [given.get(key) for key in names]
