"""Telling which files beside a raster describe it: statistics, masks, overviews, world files."""

import re
from collections.abc import Callable, Collection
from pathlib import PurePosixPath

#: What to look for where a folder cannot be listed.
USUAL_SUFFIXES = (".aux.xml", ".ovr", ".msk", ".msk.ovr")
#: What GDAL adds to a file's whole name. Masks and overviews can have sidecars of their own.
_ADDED = r"(\.(ovr|msk|aux|aux\.xml))+"
#: What takes the place of a TIFF's suffix: world files, and Erdas overviews.
_REPLACING = r"\.(tfw|tifw|tiffw|wld|aux|rrd)"
#: How Erdas overviews begin, unlike the .aux files of other programs.
_ERDAS = b"EHFA_HEADER_TAG"


def find_sidecars(
    name: str, neighbours: Collection[str], read_start: Callable[[str, int], bytes]
) -> list[str]:
    """Return the names in a folder that describe the file `name`, and no other file there.

    GDAL finds them in any letter case. `read_start` gives so many of a file's first bytes.
    """
    stem = PurePosixPath(name).stem.lower()
    similar = [other for other in neighbours if other.lower().startswith(stem) and other != name]
    found = [other for other in similar if _describes(other, name)]
    rivals = [other for other in similar if other not in found]

    def is_its_own(sidecar: str) -> bool:
        if sidecar.lower() == f"{stem}.aux" and read_start(sidecar, len(_ERDAS)) != _ERDAS:
            return False
        return sidecar.startswith(f"{name}.") or not any(
            _could_own(rival, sidecar) for rival in rivals
        )

    return [*filter(is_its_own, found)]


def _describes(sidecar: str, name: str) -> bool:
    path = PurePosixPath(name.lower())
    pattern = re.escape(path.name) + _ADDED
    if path.suffix in (".tif", ".tiff"):
        pattern += "|" + re.escape(path.stem) + _REPLACING
    return bool(re.fullmatch(pattern, sidecar.lower()))


def _could_own(name: str, sidecar: str) -> bool:
    """Tell whether a sidecar may be another file's, as map.wld may be that of map.png."""
    path, beside = PurePosixPath(name.lower()), PurePosixPath(sidecar.lower())
    of_any_format = beside.suffix in (".wld", ".aux", ".rrd") and beside.stem == path.stem
    return of_any_format or _describes(sidecar, name)
