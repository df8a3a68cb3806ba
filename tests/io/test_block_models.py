"""Grids and points as VTK and GSLIB files, and rotated grids as GeoTIFFs."""

import errno
import sys
from pathlib import Path
from xml.etree import ElementTree

import dask
import fsspec
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.rotated import block_model, on_map, plane
from xgeostat.io.writing import ArraySink

WRITERS = {"model.vts": xg.to_vtk, "model.out": xg.to_gslib}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_vtk(path):
    """Return the attributes of a file's piece, and its arrays, by the rules of VTK's format."""
    head, _, tail = Path(path).read_bytes().partition(b"<AppendedData")
    root, raw = ElementTree.fromstring(head + b"</VTKFile>"), tail.partition(b"_")[2]
    assert tail.endswith(b"</AppendedData>\n</VTKFile>")
    arrays = {}
    for array in root.iter("DataArray"):
        start = int(array.get("offset")) + 8
        size = np.frombuffer(raw[start - 8 : start], np.uint64).item()
        arrays[array.get("Name")] = np.frombuffer(
            raw[start : start + size], array.get("type").lower()
        )
    return next(root.iter("Piece")).attrib, arrays


def read_cells(path):
    """Return the corners of a structured grid by z, y and x, its centres, and its arrays."""
    piece, arrays = read_vtk(path)
    shape = [int(end) + 1 for end in piece["Extent"].split()[:0:-2]]
    centres = corners = arrays.pop("points").reshape(*shape, 3)
    for dim in np.flatnonzero(np.array(shape) > 1):
        centres = (np.delete(centres, 0, dim) + np.delete(centres, -1, dim)) / 2
    return corners, centres.reshape(-1, 3), arrays


def upright(**options):
    return xg.grid(bounds=(10, 35, 70, 95), resolution=(4, 5), **options)


FIELDS = {
    "rotated": lambda: plane(block_model(z=[6, 4, 2])),
    "rotated in chunks": lambda: plane(block_model(z=[6, 4, 2])).chunk(z=2, along=5, across=4),
    "flat": lambda: plane(block_model()),
    "level": lambda: plane(block_model(z=[6, 4, 2])).sel(z=4),
    "section": lambda: plane(block_model(z=[6, 4, 2])).sel(along=32.5),
    "upright": lambda: plane(upright(z=[2, 4, 6])).chunk(y=5),
    "upright section": lambda: plane(upright(z=[2, 4, 6])).sel(x=16),
    "shuffled": lambda: plane(upright(z=[4, 2, 6])).isel(x=slice(None, None, -1)),
}


@pytest.mark.parametrize("name", FIELDS)
def test_vtk_cells_lie_where_their_values_do(name):
    (field := FIELDS[name]()).geo.to_vtk("model.vts")
    _, centres, arrays = read_cells("model.vts")
    assert len(centres) == field.size
    assert_allclose(arrays["v"], centres @ [2, -3, 1], atol=1e-10)


def test_vtk_corners_are_the_edges_of_the_cells():
    field = plane(block_model(z=[1, 3, 9]))
    field.z.attrs |= {"positive": "down", "units": "km"}
    field.x.attrs["units"] = field.y.attrs["units"] = "m"
    field.geo.to_vtk("model.vts")
    corners, _, arrays = read_cells("model.vts")
    expected = on_map(np.arange(0, 61, 4), np.arange(0, 61, 5)[:, None])
    assert_allclose(np.moveaxis(corners[0, ..., :2], -1, 0), expected, atol=1e-12)
    assert_array_equal(corners[:, 0, 0, 2], [-12_000, -6000, -2000, 0])
    assert arrays["v"][0] == field.sel(z=9, along=2.5, across=2)


def test_vtk_layers_types_and_names():
    field = plane(upright()).T
    fields = xr.concat([field, field.where(field > -100)], "realization").astype(">f4")
    data = xr.Dataset({'Cu <"%"> & Ni': fields.chunk(x=4), "ore": field > -100})
    data.geo.to_vtk("model.vts")
    arrays = read_cells("model.vts")[2]
    assert list(arrays) == [*(f'Cu <"%"> & Ni realization={n}' for n in (0, 1)), "ore"]
    assert [array.dtype for array in arrays.values()] == [np.float32, np.float32, np.uint8]
    first, second, ore = arrays.values()
    assert_array_equal(second, np.where(ore, first, np.nan))
    assert 0 < ore.mean() < 1


@pytest.fixture
def holes():
    table = {"x": [1, 2, np.nan, 4], "y": [5, 6, 7, 8], "z": [0, -1, -2, -3], "hole": list("aabb")}
    table |= {
        "Cu": xr.DataArray([0.1, np.nan, 0.3, 1 / 3], attrs={"units": "%"}),
        "n": [1, 2, 3, 4],
    }
    return xg.points(table, z="z")


def test_vtk_points(holes):
    with pytest.warns(xg.GeostatWarning, match=r"\['hole'\] are left out"):
        holes.geo.to_vtk("holes.vtp")
    piece, arrays = read_vtk("holes.vtp")
    assert piece["NumberOfPoints"] == piece["NumberOfVerts"] == "3"
    assert_array_equal(arrays["points"], [1, 5, 0, 2, 6, -1, 4, 8, -3])
    assert_array_equal(arrays["Cu"], [0.1, np.nan, 1 / 3])
    assert_array_equal([arrays["connectivity"], arrays["offsets"]], [[0, 1, 2], [1, 2, 3]])


def test_vtk_refusals(holes, monkeypatch):
    with pytest.raises(xg.OptionError, match=r"a grid by the ending \.vts"):
        plane(upright()).geo.to_vtk("model.vtk")
    with pytest.raises(xg.OptionError, match=r"points by the ending \.vtp"):
        holes.Cu.geo.to_vtk("holes.vts")
    monkeypatch.setitem(sys.modules, "pyevtk", None)
    with pytest.raises(ImportError, match=r"xgeostat\[vtk\]"):
        holes.Cu.geo.to_vtk("holes.vtp")


@pytest.mark.parametrize("name", FIELDS)
def test_gslib_rows_follow_the_definition(name):
    (field := FIELDS[name]()).geo.to_gslib("model.out")
    title, definition = Path("model.out").read_text().splitlines()[:2]
    counts, first, sides = np.reshape(definition.split()[1:10], (3, 3)).astype(float)
    numbers = np.unravel_index(np.arange(field.size), counts.astype(int), order="F")
    x, y, z = first[:, None] + sides[:, None] * numbers
    if "along" in field.coords:
        assert title.endswith("y along azimuth 30.0 from the origin 10.0 35.0")
        x, y = on_map(x, y)
    assert_allclose(np.loadtxt("model.out", skiprows=3), 2 * x - 3 * y + z, atol=1e-10)


@pytest.mark.parametrize("name", FIELDS)
def test_gslib_cells_as_points(name):
    (field := FIELDS[name]()).geo.to_gslib("model.out", coordinates=True)
    table = xg.read_points("model.out", z="z" if "z" in field.coords else None)
    assert table.sizes["point"] == field.size
    assert_allclose(table.v, plane(table), atol=1e-10)


def test_gslib_realizations_follow_each_other_without_loss(random):
    values = random.standard_normal((2, 3, 12, 15)) * 10.0 ** random.integers(-300, 90, 15)
    values[1, 2, 3] = np.nan
    data = upright(z=[2, 4, 6]).assign(
        grade=(("realization", "z", "y", "x"), values, {"units": "g/t"}),
        risk=(("threshold", "z", "y", "x"), -random.random((2, 3, 12, 15), np.float32) * 1e16),
    )
    with dask.config.set(scheduler=lambda *args, **options: dask.get(*args, **options)):
        data.assign_coords(threshold=[0.5, 2]).chunk(realization=1, x=7).geo.to_gslib("model.out")
    lines = Path("model.out").read_text().splitlines()
    assert lines[1] == "3 15 12 3 12.0 37.5 2.0 4.0 5.0 2.0 2"
    assert lines[2:5] == ["grade  [g/t]", "risk threshold=0.5", "risk threshold=2"]
    grade, _, risk = np.loadtxt(lines[5:]).T.reshape(3, 2, 3, 12, 15)[..., ::-1, :]
    assert_array_equal(grade, np.nan_to_num(values, nan=-999))
    assert_array_equal(risk.astype(np.float32), [data.risk[1]] * 2)
    back = xg.read_gslib_grid(
        "model.out",
        cells=(15, 12, 3),
        first=(12, 37.5, 2),
        resolution=(4, 5, 2),
        realizations=2,
        missing=-999,
    )
    assert_allclose(back.grade, values, rtol=1e-12)
    assert back.grade.units == "g/t"


def test_gslib_points(holes):
    holes.drop_vars("hole").geo.to_gslib("holes.dat", missing=-1e21)
    assert Path("holes.dat").read_text().splitlines()[1:7] == ["5", *"xyz", "Cu  [%]", "n"]
    expected = [[1, 5, 0, 0.1, 1], [2, 6, -1, -1e21, 2], [4, 8, -3, 1 / 3, 4]]
    assert_array_equal(np.loadtxt("holes.dat", skiprows=7), expected)


def test_gslib_refusals():
    with pytest.raises(
        xg.DataError, match=r"even steps, which 'z' does not have.*coordinates=True"
    ):
        plane(upright(z=[1, 2, 9])).geo.to_gslib("model.out")
    with pytest.raises(xg.DataError, match=r"'v' holds -88\.5, which stands for a missing value"):
        plane(upright()).geo.to_gslib("model.out", missing=-88.5)
    with pytest.raises(xg.OptionError, match="missing must be"):
        plane(upright()).geo.to_gslib("model.out", missing=np.nan)
    assert not [*Path().iterdir()]


@pytest.mark.parametrize("name", WRITERS)
def test_a_failure_leaves_the_earlier_file(name):
    def fail(block):
        raise RuntimeError("halfway")

    Path(name).write_text("earlier")
    field = plane(block_model()).chunk(4)
    with pytest.raises(RuntimeError, match="halfway"):
        WRITERS[name](field.copy(data=field.data.map_blocks(fail, meta=field.data._meta)), name)
    with pytest.raises(xg.DataError, match="no variable of numbers"):
        WRITERS[name](block_model(), name)
    with pytest.raises(xg.DataError, match="Dataset or DataArray"):
        WRITERS[name](field.values, name)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "earlier")]


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_is_named(name, monkeypatch):
    class Full:
        def seek(self, place):
            raise OSError(errno.ENOSPC, "No space left on device")

    write = ArraySink.__setitem__

    def fill(sink, window, values):
        sink.file = Full()
        write(sink, window, values)

    monkeypatch.setattr(ArraySink, "__setitem__", fill)
    with pytest.raises(OSError, match=f"{name} could not be written: the disk of .* is full"):
        WRITERS[name](plane(block_model()), name)
    assert not [*Path().iterdir()]


@pytest.mark.parametrize("name", WRITERS)
def test_a_url_gets_the_same_file_and_each_chunk_is_computed_once(name):
    field, computed = plane(block_model()), []
    lazy = field.chunk(along=6).data
    lazy = lazy.map_blocks(lambda block: computed.append(1) or block, meta=lazy._meta)
    WRITERS[name](xr.Dataset({"v": field, "w": -field}), name)
    WRITERS[name](
        xr.Dataset({"v": field.copy(data=lazy), "w": field.copy(data=-lazy)}), f"memory://{name}"
    )
    assert fsspec.filesystem("memory").cat(name) == Path(name).read_bytes()
    fsspec.filesystem("memory").rm(name)
    assert len(computed) == 2


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize("cut", [slice(None), slice(None, 2, -2), [4]], ids=["all", "some", "row"])
def test_a_geotiff_has_the_rotated_transform(cut, cog):
    field = plane(block_model(crs=32631)).isel(along=cut).T
    field.geo.to_geotiff("model.tif", cog=cog)
    with rasterio.open("model.tif") as file:
        x, y = np.reshape(file.xy(*np.indices(file.shape).reshape(2, -1)), (2, *file.shape))
        assert_allclose(file.read(1), 2 * x - 3 * y, atol=1e-9)
        assert file.crs.to_epsg() == 32631
        assert file.shape == field.T.shape
        assert_allclose(file.res, (4, 10 if cut == slice(None, 2, -2) else 5))
