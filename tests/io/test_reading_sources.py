"""File objects, compressed files and GIS layers, whole and damaged."""

import bz2
import gzip
import io
import json
import lzma
import shutil
import sys
import tarfile
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg

TEXT = "site,x,y,v\n" + "".join(f"Mühle {n},{n},{n * n},{n}.5\n" for n in range(40))
WELLS = geopandas.GeoDataFrame(
    {"site": ["Mühle", "Weide"], "lead": [1.5, -9999], "day": ["31.01.2024", "01.02.2024"]},
    geometry=shapely.points([[4.5, 52.0], [4.75, 52.5]]),
    crs=4326,
)


def zipped(content, name="in/a.csv", **others):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for member, data in {name: content, **others}.items():
            archive.writestr(member, data)
    return file.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo("./a.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def spreadsheet(content):
    pd.read_csv(io.BytesIO(content)).to_excel(file := io.BytesIO(), index=False)
    return file.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": zipped,
    "tar.gz": lambda content: gzip.compress(tarred(content)),
    "xlsx": spreadsheet,
    "xlsx.zip": lambda content: zipped(spreadsheet(content)),
}


def assert_whole(found):
    assert_array_equal(found.v, np.arange(40) + 0.5)
    assert found.site[0] == "Mühle 0"


@pytest.mark.parametrize("pack", [*PACKERS.values(), tarred, bytes], ids=[*PACKERS, "tar", "none"])
@pytest.mark.parametrize("name", ["in", "in.csv", "in.zip", "in.gz"])
def test_packing_is_known_by_content(pack, name):
    Path(name).write_bytes(pack(TEXT.encode()))
    assert_whole(xg.read_points(name))


@pytest.mark.parametrize("kind", PACKERS)
@pytest.mark.parametrize("damage", ["half", "start", "overwritten"])
def test_damage_is_a_data_error(kind, damage):
    whole = PACKERS[kind](TEXT.encode())
    middle = len(whole) // 2
    content = {
        "half": whole[:middle],
        "start": whole[:8],
        "overwritten": whole[:middle] + b"\xff" * 60 + whole[middle + 60 :],
    }
    with pytest.raises(xg.DataError, match="damaged"):
        xg.read_points(io.BytesIO(content[damage]))


def test_a_tar_that_ends_within_its_file():
    with pytest.raises(xg.DataError, match="damaged"):
        xg.read_points(io.BytesIO(tarred(TEXT.encode())[:900]))


def test_what_else_an_archive_holds():
    clutter = {"__MACOSX/in/._a.csv": b"\0\5", ".DS_Store": b"\0", "README.txt": b"Wells"}
    assert_whole(xg.read_points(io.BytesIO(zipped(TEXT, **clutter))))
    with pytest.raises(xg.DataError, match=r"several files.*b\.csv"):
        xg.read_points(io.BytesIO(zipped(TEXT, **{"b.csv": TEXT})))
    with pytest.raises(xg.DataError, match="empty"):
        xg.read_points(io.BytesIO(gzip.compress(b"")))


@pytest.mark.parametrize("options", [{"mode": "rb"}, {"encoding": "cp1252"}])
def test_an_open_file_is_read_and_left_open(options):
    Path("in.csv").write_text(TEXT, encoding="cp1252")
    with Path("in.csv").open(**options) as file:
        assert_whole(xg.read_points(file))
        with pytest.raises(xg.DataError, match="read to its end"):
            xg.read_points(file)
    with pytest.raises(xg.DataError, match="closed"):
        xg.read_points(file)


def test_unusable_file_objects():
    with pytest.raises(xg.DataError, match="another encoding"):
        xg.read_points(io.TextIOWrapper(io.BytesIO(TEXT.encode("cp1252")), "utf-8"))
    with pytest.raises(xg.DataError, match="cut short"):
        xg.read_points(gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(TEXT.encode())[:-20])))
    with pytest.raises(xg.OptionError, match="open as text"):
        xg.read_points(io.StringIO(TEXT), encoding="cp1252")
    with pytest.raises(xg.DataError, match=r"xg\.points"):
        xg.read_points({"x": [1]})


def test_a_gslib_grid_from_a_compressed_file_object():
    file = io.BytesIO(gzip.compress(b"Title\n1\ngrade\n1\n2\n"))
    assert_array_equal(
        xg.read_gslib_grid(file, cells=(2, 1), first=0, resolution=1).grade, [[1, 2]]
    )


def assert_wells(source, **options):
    found = xg.read_points(source, missing=-9999, time="day", **options)
    assert_allclose([found.x, found.y, found.lead], [[4.5, 4.75], [52, 52.5], [1.5, np.nan]])
    assert found.time[1] == np.datetime64("2024-02-01")
    assert (found.site[0], found.x.units) == ("Mühle", "degrees_east")


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "geojsonl", "sqlite", "gml", "fgb"])
def test_a_layer_in_one_file_is_known_by_content(suffix):
    options = {"fgb": {"spatial_index": False}, "sqlite": {"driver": "SQLite"}}
    WELLS.to_file(f"wells.{suffix}", **options.get(suffix, {}))
    assert_wells(f"wells.{suffix}")
    assert_wells(shutil.copy(f"wells.{suffix}", "wells.csv"))
    content = Path("wells.csv").read_bytes()
    assert_wells(io.BytesIO(gzip.compress(content)))
    with pytest.raises(xg.DataError, match="damaged"):
        xg.read_points(io.BytesIO(content[:-40] if len(content) < 9999 else content[:9999]))


@pytest.mark.parametrize("suffix", ["shp", "gdb", "mif", "tab"])
def test_a_layer_in_several_files(suffix):
    Path("folder/inner").mkdir(parents=True)
    WELLS.to_file(f"folder/inner/wells.{suffix}")
    assert_wells(f"folder/inner/wells.{suffix}")
    assert_wells(shutil.make_archive("wells", "zip", "folder"))


@pytest.mark.parametrize("part", ["shp", "shx", "dbf"])
def test_a_shapefile_that_was_cut_short(part):
    WELLS.to_file("wells.shp")
    Path(f"wells.{part}").write_bytes(Path(f"wells.{part}").read_bytes()[:-10])
    with pytest.raises(xg.DataError, match="damaged"):
        xg.read_points("wells.shp")


def test_a_flatgeobuf_that_ends_anywhere():
    WELLS.to_file("wells.fgb")
    whole = Path("wells.fgb").read_bytes()
    for size in range(len(whole) - 400, len(whole), 25):
        with pytest.raises(xg.DataError, match="damaged"):
            xg.read_points(io.BytesIO(whole[:size]))


def test_the_layer_of_points_is_chosen():
    WELLS.set_geometry(shapely.buffer(WELLS.geometry, 1)).to_file("in.gpkg", layer="fields")
    with pytest.raises(xg.DataError, match="must be points"):
        xg.read_points("in.gpkg")
    WELLS.to_file("in.gpkg", layer="wells")
    assert_wells("in.gpkg")
    WELLS.to_crs(28992).to_file("in.gpkg", layer="projected")
    with pytest.raises(xg.DataError, match=r"\['wells', 'projected'\].*layer="):
        xg.read_points("in.gpkg")
    assert_wells("in.gpkg", layer=1)
    assert xg.read_points("in.gpkg", layer="projected", missing=[]).rio.crs.to_epsg() == 28992
    with pytest.raises(xg.DataError, match="contradicts"):
        xg.read_points("in.gpkg", layer="wells", crs=28992)
    with pytest.raises(xg.OptionError, match="Did you mean 'wells'"):
        xg.read_points("in.gpkg", layer="well")
    with pytest.raises(xg.OptionError, match="does not apply"):
        xg.read_points(io.StringIO(TEXT), layer="wells")


def test_geojson_with_heights_limits_and_lists():
    features = [
        {"geometry": {"coordinates": [4, 52, z], "type": "Point"}, "type": "Feature"}
        | {"properties": {"lead": lead, "tags": ["a", "b"]}}
        for z, lead in ((-3, "<0.5"), (-8, "2"))
    ]
    text = json.dumps(
        {"name": "wells", "features": features, "type": "FeatureCollection"}, indent=4
    )
    found = xg.read_points(io.StringIO(f"\ufeff{text}"), z="z")
    assert_array_equal(
        [found.coords["z"], found.lead, found.lead_censored], [[-3, -8], [0.5, 2], [1, 0]]
    )


@pytest.mark.parametrize("driver", ["KML", "GPX"])
def test_waypoints(driver):
    WELLS[["geometry"]].to_file("in.xml", driver=driver)
    assert_array_equal(xg.read_points("in.xml").y, [52, 52.5])


def test_layers_need_the_extra(monkeypatch):
    WELLS.to_file("wells.gpkg")
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(ImportError, match=r"xgeostat\[gis\]"):
        xg.read_points("wells.gpkg")
