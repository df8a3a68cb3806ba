"""Reading a GIS layer of points through GeoPandas."""

import importlib
import re
import tempfile
from pathlib import Path
from typing import Any
from xml.parsers import expat

import pandas as pd

from xgeostat.errors import DataError
from xgeostat.io.tables.sources import refusing_damage
from xgeostat.io.tables.table import Dialect, Table, choose_part, normalize_text

_XML = rb"(\xef\xbb\xbf)?\s*<.*?"
#: How the formats start, by the suffix under which GDAL knows them.
_FORMATS = {
    ".gpkg": rb"SQLite format 3\0.{52}GP",
    ".sqlite": rb"SQLite format 3\0",
    ".shp": rb"\0\0\x27\x0a",
    ".fgb": rb"fgb\x03",
    ".json": rb'(\xef\xbb\xbf)?[\s\x1e]*\{\s*".*"(type|features|geometryType)"\s*:|\{\s*"type"',
    ".kml": _XML + rb"kml[\s>]",
    ".gpx": _XML + rb"gpx[\s>]",
    ".gml": _XML + rb"opengis\.net/gml",
    ".tab": rb"(?i:\s*!table\s)",
    ".mif": rb"(?i:\s*version\s+\d+\s+charset\s)",
}


def find_datasets(files: dict[str, bytes]) -> dict[str, str]:
    """Return the suffix of each file or folder that holds GIS layers, going by its content."""
    found = {}
    for name, content in files.items():
        starts = (key for key, start in _FORMATS.items() if re.match(start, content[:9999], re.S))
        if (folder := Path(name).parent).suffix.lower() == ".gdb":
            found[str(folder)] = ".gdb"
        elif (suffix := next(starts, None)) and not name.lower().endswith(".shx"):
            found[name] = suffix
    return found


def parse_layer(files: dict[str, bytes], datasets: dict[str, str], dialect: Dialect) -> Table:
    """Return the layer that is named, or the only one of points, with its geometry and CRS."""
    try:
        geopandas, pyogrio = map(importlib.import_module, ("geopandas", "pyogrio"))
    except ImportError:
        raise ImportError("GIS layers need GeoPandas: pip install 'xgeostat[gis]'.") from None
    options = {"encoding": dialect.encoding} if dialect.encoding else {}
    with tempfile.TemporaryDirectory() as folder, refusing_damage("GIS layer"):
        for name, suffix in datasets.items():
            _check_whole(files.get(name, b""), suffix)
        paths = _write_files(Path(folder), files, datasets)
        found = [(name, path) for path in paths for name in geopandas.list_layers(path).name]
        if len(homes := dict(found)) < len(found):
            raise DataError("The archive holds several layers of one name. Unpack it.")
        layers = {
            name: geopandas.read_file(homes[name], layer=name, **options)
            for name in choose_part("layer", dialect.layer, list(homes))
        }
        counts = {name: pyogrio.read_info(homes[name], name)["features"] for name in layers}
        if not layers or any(len(layers[name]) < count for name, count in counts.items()):
            raise EOFError("it lacks features")
    usable = [name for name, layer in layers.items() if _has_points(layer)] or list(layers)
    if len(usable) != 1:
        raise DataError(f"The file has the layers {usable}. Choose one of points with layer=.")
    layer = layers[usable[0]]
    texts = {name: _as_text(cells) for name, cells in layer.items() if _is_text(cells)}
    return Table(layer.assign(**texts).set_axis(layer.index + 1))


def _check_whole(content: bytes, suffix: str) -> None:
    """Raise an error for a file that was cut short, if GDAL would read what is left in silence."""
    if suffix in (".kml", ".gpx", ".gml"):
        expat.ParserCreate().Parse(content, True)
    elif (suffix == ".json" and not content.rstrip().endswith(b"}")) or (
        suffix == ".shp" and len(content) < 2 * int.from_bytes(content[24:28])
    ):
        raise EOFError("it ends too soon")


def _write_files(folder: Path, files: dict[str, bytes], datasets: dict[str, str]) -> list[Path]:
    """Write the files as GDAL needs them: side by side, and under the suffix of their format."""

    def place(name: str) -> Path:
        # An archive's names must not lead out of the folder.
        path = folder.joinpath(*(part for part in re.split(r"[/\\:]", name) if part.strip(".")))
        suffix = datasets.get(name, path.suffix.lower())
        return path if suffix == path.suffix.lower() else path.with_suffix(suffix)

    for name, content in files.items():
        place(name).parent.mkdir(parents=True, exist_ok=True)
        place(name).write_bytes(content)
    return [place(name) for name in datasets]


def _has_points(layer: Any) -> bool:
    return hasattr(layer, "geom_type") and layer.geom_type.isin(["Point", "MultiPoint"]).any()


def _is_text(cells: pd.Series) -> bool:
    return cells.dtype.kind == "O" and cells.dtype.name != "geometry"


def _as_text(cells: pd.Series) -> pd.Series:
    """Return fields of text, of lists or of mixed types as the cells of a file of text."""
    return cells.map(lambda cell: normalize_text(str(cell)), na_action="ignore").astype(object)
