"""Where the writers put a file, what they keep of an earlier one, and what a failure leaves."""

import errno
import os
import stat
from pathlib import Path

import fsspec
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from numpy.testing import assert_array_equal

import xgeostat as xg
from xgeostat.io import netcdf

ROTATED = pyproj.CRS("+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=10 +datum=WGS84")
WRITERS = {
    "tiff": lambda data, path: data.geo.to_geotiff(path),
    "cog": lambda data, path: data.geo.to_geotiff(path, cog=True),
    "netcdf": lambda data, path: data.geo.to_netcdf(path),
}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")


@pytest.fixture(params=WRITERS)
def write(request):
    return WRITERS[request.param]


@pytest.fixture
def bucket(monkeypatch):
    """An empty file system behind memory://."""
    monkeypatch.setattr(MemoryFileSystem, "store", {})
    monkeypatch.setattr(MemoryFileSystem, "pseudo_dirs", [""])
    return fsspec.filesystem("memory")


def make_raster(crs=32631, shape=(5, 6)):
    grid = xg.grid(bounds=(0, 0, *shape[::-1]), resolution=1, crs=crs)
    return grid.assign(depth=(("y", "x"), np.random.default_rng(1).random(shape)))


def computed_with(action, crs=32631):
    """Return a lazy raster that calls something while it is computed."""

    def block(values):
        action()
        return values

    raster = make_raster(crs).chunk()
    raster.depth.data = raster.depth.data.map_blocks(block, meta=np.empty((0, 0)))
    return raster


def failing(error):
    def fail(*args, **kwargs):
        raise error

    return fail


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def create(*names):
    for name in names:
        Path(name).write_text(name)


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize("cog", [False, True])
@pytest.mark.parametrize("crs", [ROTATED, pyproj.CRS("+proj=healpix")], ids=["pole", "healpix"])
def test_a_crs_beyond_geotiff_keys_goes_beside_the_file(crs, cog):
    with rasterio.Env(GDAL_PAM_ENABLED=False):
        make_raster(crs).geo.to_geotiff("map.tif", cog=cog)
    assert contents().keys() == {"map.tif", "map.tif.aux.xml"}
    with rasterio.open("map.tif") as file:
        found, expected = (
            pyproj.Transformer.from_crs(source, 4326, always_xy=True).transform(2, 3)
            for source in (file.crs.to_wkt(), crs)
        )
        assert found == pytest.approx(expected)
        assert tuple(file.bounds) == (0, 0, 6, 5)
    make_raster().geo.to_geotiff("map.tif", cog=cog)
    with rasterio.open("map.tif") as file:
        assert (file.crs.to_epsg(), file.files) == (32631, ["map.tif"])


def test_only_the_sidecars_of_the_file_are_removed(write):
    stale = ["map.tif" + end for end in (".aux.xml", ".OVR", ".msk", ".msk.ovr", ".ovr.aux.xml")]
    others = ["map.tif.xml", "map.tif.bak", "map2.tif.ovr", "map.csv", "map.prj", "map.aux"]
    create(*stale, "MAP.TIF.Msk", "map.tfw", "map.TIFW", *others)
    write(make_raster(), "map.tif")
    assert contents().keys() == {"map.tif", *others}


@pytest.mark.parametrize(
    ("owner", "sidecar"),
    [("map.png", "map.wld"), ("map.tiff", "map.tfw"), ("Map.tif", "Map.tif.ovr")],
)
def test_a_sidecar_that_may_be_another_files_stays(bucket, owner, sidecar):
    bucket.pipe({owner: b"", sidecar: b""})
    make_raster().geo.to_geotiff("memory://map.tif")
    assert bucket.exists(sidecar)
    bucket.rm(owner)
    make_raster().geo.to_geotiff("memory://map.tif")
    assert not bucket.exists(sidecar)


def test_sidecars_are_removed_from_a_folder_that_cannot_be_listed(monkeypatch):
    create("map.tif", "map.tif.aux.xml", "map.tif.msk")
    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", failing(PermissionError()))
        make_raster().geo.to_geotiff("map.tif")
    assert contents().keys() == {"map.tif"}


def test_erdas_overviews_are_removed():
    make_raster().geo.to_geotiff("map.tif")
    with rasterio.Env(USE_RRD=True), rasterio.open("map.tif", "r+") as file:
        file.build_overviews([2])
    assert "map.aux" in contents()
    make_raster().geo.to_geotiff("map.tif")
    assert contents().keys() == {"map.tif"}


@posix_only
@pytest.mark.parametrize("earlier", [None, 0o600, 0o664, 0o444])
def test_the_mode_is_the_earlier_files_or_follows_the_umask(write, earlier):
    if earlier:
        create("map")
        Path("map").chmod(earlier)
    umask = os.umask(0o027)
    try:
        write(make_raster(ROTATED), "map")
    finally:
        os.umask(umask)
    assert {mode(name) for name in contents()} == {earlier or 0o640}


@posix_only
def test_drafts_lie_beside_a_private_file_and_are_private(write):
    create("map")
    Path("map").chmod(0o600)
    seen = []
    write(computed_with(lambda: seen.extend(p.stat().st_mode for p in Path().iterdir())), "map")
    assert len(seen) > 1
    assert set(seen) == {stat.S_IFREG | 0o600}


@posix_only
def test_a_link_stays_and_both_names_get_the_crs():
    Path("store").mkdir()
    create("store/real.tif", "store/real.tif.ovr", "link.tif.msk")
    Path("link.tif").symlink_to("store/real.tif")
    make_raster(ROTATED).geo.to_geotiff("link.tif")
    assert Path("link.tif").is_symlink()
    assert not [*Path().rglob("*.ovr"), *Path().rglob("*.msk")]
    for name in "link.tif", "store/real.tif":
        with rasterio.open(name) as file:
            assert file.crs


@posix_only
def test_a_pipe_is_not_replaced(write):
    os.mkfifo("pipe")
    with pytest.raises(OSError, match="device or a pipe"):
        write(make_raster(), "pipe")


def test_a_file_that_cannot_be_replaced_keeps_its_sidecars(write, monkeypatch):
    """Windows refuses to replace a file that a GIS has open."""
    create("map.tif", "map.tif.aux.xml", "map.tif.ovr", "map.tfw")
    before, move = contents(), Path.replace
    refuse = failing(PermissionError(errno.EACCES, "Access is denied"))
    monkeypatch.setattr(
        Path, "replace", lambda a, b: (refuse if b.name == "map.tif" else move)(a, b)
    )
    with pytest.raises(PermissionError, match=r"map\.tif could not be written: Access is denied"):
        write(make_raster(ROTATED), "map.tif")
    assert contents() == before


@pytest.mark.parametrize("error", [RuntimeError("mine"), OSError(errno.EIO, "mine")])
def test_an_error_of_the_computation_is_passed_on(write, bucket, error):
    create("map.tif", "map.tif.aux.xml")
    bucket.pipe(before := contents())
    for path in "map.tif", "memory://map.tif":
        with pytest.raises(type(error)) as caught:
            write(computed_with(failing(error), ROTATED), path)
        assert caught.value is error
    assert contents() == {name[1:]: bucket.cat(name) for name in bucket.find("/")} == before


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS, errno.EIO])
def test_only_a_full_disk_is_called_full(write, monkeypatch, number):
    monkeypatch.setattr(Path, "touch", failing(OSError(number, os.strerror(number))))
    with pytest.raises(OSError, match="map could not be written") as caught:
        write(make_raster(), "map")
    assert caught.value.errno == number
    assert ("is full" in str(caught.value)) == (number == errno.ENOSPC)


def test_an_error_of_a_library_is_not_blamed_on_the_disk(monkeypatch):
    monkeypatch.setattr(rasterio, "open", failing(rasterio.errors.CRSError("no such datum")))
    with pytest.raises(rasterio.errors.CRSError):
        make_raster().geo.to_geotiff("map.tif")
    monkeypatch.setattr(netcdf._Writer, "add", failing(RuntimeError("NetCDF: Filter error")))
    with pytest.raises(RuntimeError, match="Filter error"):
        make_raster().geo.to_netcdf("map.nc")
    assert not contents()


@pytest.mark.parametrize("lazy", [False, True])
def test_netcdf_gives_the_systems_reason(lazy):
    resource = pytest.importorskip("resource")
    raster, limits = make_raster(shape=(300, 300)), resource.getrlimit(resource.RLIMIT_FSIZE)
    create("map.nc")
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(OSError, match="could not be written: File too large"):
            (raster.chunk(100) if lazy else raster).geo.to_netcdf("map.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents() == {"map.nc": b"map.nc"}


@pytest.mark.parametrize("folder", ["", "maps/2020/", "maps[1]/"])
def test_a_url_gets_the_same_files_as_a_folder(write, bucket, folder):
    bucket.pipe({f"{folder}map": b"earlier", f"{folder}map.msk": b"stale"})
    write(make_raster(ROTATED), f"memory://{folder}map")
    assert not contents()
    write(make_raster(ROTATED), "map")
    stored = {name.removeprefix(f"/{folder}"): bucket.cat_file(name) for name in bucket.find("/")}
    assert stored == contents()


def test_a_file_url_is_a_path():
    make_raster().geo.to_netcdf(Path("map.nc").absolute().as_uri())
    assert_array_equal(xr.load_dataset("map.nc").depth, make_raster().depth)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        make_raster().geo.to_netcdf(Path("nowhere/map.nc").absolute().as_uri())


@pytest.mark.parametrize("step", ["put_file", "pipe_file", "mv"])
def test_a_broken_upload_leaves_the_earlier_files(bucket, monkeypatch, step):
    before = {"/map.tif": b"earlier", "/map.tif.aux.xml": b"its CRS", "/map.tif.ovr": b"small"}
    bucket.pipe(before)
    working = getattr(MemoryFileSystem, step)

    def broken(system, first, second, **options):
        if step == "put_file":
            system.pipe_file(second, b"half")
        elif not (second == "/map.tif" or (step == "pipe_file" and second)):
            return working(system, first, second, **options)
        raise ConnectionResetError(errno.ECONNRESET, "Connection reset")

    monkeypatch.setattr(MemoryFileSystem, step, broken)
    with pytest.raises(ConnectionResetError, match=r"memory://map\.tif could not be written"):
        make_raster(ROTATED).geo.to_geotiff("memory://map.tif")
    assert bucket.cat(bucket.find("/")) == before


def test_a_bad_url_is_refused_before_the_computation(write, bucket, no_compute, monkeypatch):
    bucket.pipe("maps/earlier", b"")
    raster = make_raster().chunk()
    monkeypatch.setattr(MemoryFileSystem, "pipe_file", failing(PermissionError("read-only")))
    for url, error, message in [
        ("memory://maps", IsADirectoryError, "is a folder"),
        ("memroy://map", ValueError, "memroy"),
        ("memory://map", PermissionError, "read-only"),
    ]:
        with no_compute(), pytest.raises(error, match=message):
            write(raster, url)
