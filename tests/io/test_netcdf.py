"""The names and the compression of NetCDF files, and the warning of names that Zarr loses."""

import importlib.util
import itertools
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.models import MODEL
from tests.support.processes import run_python
from tests.support.stations import make_series
from xgeostat.io import netcdf


def stored(data, **options):
    data.geo.to_netcdf("out.nc")
    return xr.load_dataset("out.nc", **options)


@pytest.mark.parametrize(
    ("name", "legal"),
    [
        ("Pb (µg/l)", "Pb_ug_l"),
        ("%sand", "percent_sand"),
        ("débit m³/s", "debit_m3_s"),
        ("<2 mm", "variable_2_mm"),
        ("rain ", "rain"),
        ("two\nlines", "two_lines"),
        ("/", "variable"),
        (2020, "variable_2020"),
        (("lead", "mean"), "lead_mean"),
        pytest.param("n" * 300, "n" * 200, id="long"),
    ],
)
def test_a_forbidden_name_becomes_a_cf_name(name, legal):
    found = stored(xr.DataArray([1.0, 2], dims="point", name=name))[legal]
    assert found.attrs == {"long_name": str(name), "original_name": str(name)}
    assert found.values.tolist() == [1, 2]


def test_names_that_netcdf_allows_are_kept():
    data = xr.Dataset({name: ("my dim", [1], {name: 1}) for name in ("Zn (ppm)", "2m", "µ", "a-b")})
    xr.testing.assert_identical(stored(data), data)


def test_names_that_would_collide_stay_apart():
    names = ["C/N", "C_N", "c/n", "C_N_2", "e\N{COMBINING ACUTE ACCENT}", "é"]
    found = stored(xr.Dataset({name: ("C_N_3", [n]) for n, name in enumerate(names)}))
    assert list(found) == ["C_N_4", "C_N", "c_n_5", "C_N_2", "e", "é"]
    assert [found[name].item() for name in found] == [0, 1, 2, 3, 4, 5]


def test_a_long_name_is_kept_beside_the_original():
    labels = {"C/N": "ratio in topsoil", "N/P": "normal score of N/P"}
    found = stored(xr.Dataset({key: ((), 1, {"long_name": text}) for key, text in labels.items()}))
    assert (found.C_N.long_name, found.N_P.long_name) == ("C/N: ratio in topsoil", labels["N/P"])


def test_dims_coordinates_attrs_and_references_are_renamed():
    attrs = {"ancillary_variables": "%err count %err of Pb/l", "cell_methods": "km/h: mean"}
    data = xr.Dataset(
        {
            "lead": ("km/h", [1.0], attrs | {"%done": 5, "NAME": "n", "note": "%err"}),
            **{name: ("km/h", [2.0]) for name in ("%err", "count", "%err of Pb/l")},
        },
        {
            "km/h": ("km/h", [3.0], {"bounds": "km/h edges"}),
            "km/h edges": (("km/h", "low/high"), [[2.0, 4]]),
            "#site": ("km/h", [7]),
            "(crs)": 0,
        },
        {"in/out": "in"},
    )
    data.lead.encoding = {"grid_mapping": "(crs)", "coordinates": "#site"}
    data.encoding = {"unlimited_dims": {"km/h"}}
    before = data.copy(deep=True)
    found = stored(data, decode_coords="all")
    assert found.lead.attrs == {
        "ancillary_variables": "percent_err count percent_err_of_Pb_l",
        "cell_methods": "km_h: mean",
        "percent_done": 5,
        "NAME_2": "n",
        "note": "%err",
    }
    assert set(found.coords) == {"km_h", "km_h_edges", "site", "crs"}
    assert (found.km_h_edges.dims, found.attrs) == (("km_h", "low_high"), {"in_out": "in"})
    assert (found.lead.encoding["grid_mapping"], found.km_h.long_name) == ("crs", "km/h")
    assert found.encoding["unlimited_dims"] == {"km_h"}
    xr.testing.assert_identical(data, before)
    assert (data.encoding, data.lead.encoding) == (before.encoding, before.lead.encoding)


def test_the_transforms_of_renamed_steps_still_apply(random):
    series = make_series(random, missing=0.1).rename(rain="%wet", time="day/night")
    found = stored(series.geo.nscore("%wet"))
    assert_allclose(found.geo.back_transform().percent_wet, series["%wet"], atol=1e-9)
    with pytest.raises(xg.DataError, match="reduced along 'day_night'"):
        found.percent_wet.mean("day_night").geo.back_transform()


def test_renamed_realizations_keep_their_model_and_transform(data, grid):
    scores = data.rename(value="%lead").geo.nscore()
    fields = scores.geo.simulate(target=grid, model=xg.Exponential(range=30), seed=1)
    found = stored(fields).percent_lead
    assert (found.geo.model, found.rio.crs) == (fields.geo.model, fields.rio.crs)
    assert_array_equal(found.geo.back_transform(), fields.geo.back_transform())


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["Pb (mg/l)", "Pb\\Zn"])
@pytest.mark.parametrize(
    "make",
    [
        lambda data: data.geo.simulate(target=data[:3], model=MODEL),
        lambda data: data.geo.nscore(),
        lambda data: data.geo.boxcox(lmbda=0),
        lambda data: data.rename("v").geo.nscore().rename(data.name).geo.back_transform(),
    ],
)
def test_a_result_that_zarr_would_hide_warns_once(data, make, name):
    with pytest.warns(xg.GeostatWarning, match="Zarr takes for a path") as caught:
        result = make(data.value.rename(name))
    assert (len(caught), caught[0].filename, result.name) == (1, __file__, name)
    result.to_zarr("out.zarr")
    assert set(xr.open_zarr("out.zarr").variables) == set(result.coords)


def test_no_warning_where_zarr_loses_nothing(data, monkeypatch):
    slashed = data.rename(value="C/N")
    assert "estimate" in slashed.geo.krige(target=data, model=MODEL)
    assert "%lead" in data.rename(value="%lead").geo.nscore()
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name != "zarr" and find(name))
    assert "C/N" in slashed.geo.nscore()


def test_results_are_compressed_without_loss(obs):
    grid = obs.geo.grid(resolution=0.5)
    result = obs.geo.krige(target=grid, model=MODEL, mask=grid.x > 50, diagnostics=True)
    result = result.assign_coords(label=("x", ["cell"] * grid.sizes["x"]), none=[]).persist()
    result.to_netcdf("plain.nc")
    xr.testing.assert_identical(found := stored(result), xr.load_dataset("plain.nc"))
    assert all(found[name].encoding["zlib"] for name in result)
    assert Path("out.nc").stat().st_size < 0.5 * Path("plain.nc").stat().st_size
    assert "zlib" not in result.estimate.encoding


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ({"zlib": False}, {"zlib": False, "contiguous": True}),
        ({"compression": None}, {"zlib": False}),
        ({"contiguous": True}, {"zlib": False, "contiguous": True}),
        ({"complevel": 7}, {"zlib": True, "complevel": 7}),
        ({"zlib": True, "shuffle": False}, {"complevel": 4, "shuffle": False}),
        ({"chunksizes": (7, 9)}, {"zlib": True, "chunksizes": (7, 9)}),
        ({"chunksizes": (7, 9), "original_shape": (500, 500)}, {"chunksizes": (70, 80)}),
        ({"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}, {"zlib": True, "dtype": "i2"}),
    ],
)
def test_an_encoding_is_followed(encoding, expected):
    data = xr.DataArray(np.ones((140, 160)), name="v").chunk({"dim_0": 70, "dim_1": 80})
    data.encoding = encoding
    found = stored(data).v
    assert {key: found.encoding[key] for key in expected} == expected
    assert_array_equal(found, data)


@pytest.mark.parametrize(
    "chunks",
    [
        ((1024, 200), (1024, 1024, 3)),
        ((1009, 100), (1009, 5)),
        ((3, 300, 300), (1, 400, 400)),
        ((365, 366, 365), (70,), (70,)),
        ((1,) * 400, (5,), (5,)),
        ((1_000_003, 10),),
    ],
    ids=["even", "prime", "sliced", "years", "tiny", "points"],
)
def test_each_chunk_of_the_file_is_written_once(chunks, monkeypatch):
    shape, windows, write = [*map(sum, chunks)], [], netcdf._VariableSink.__setitem__

    def record(sink, window, values):
        windows.append(window)
        write(sink, window, values)

    monkeypatch.setattr(netcdf._VariableSink, "__setitem__", record)
    data = xr.DataArray(np.arange(np.prod(shape), dtype="int32").reshape(shape), name="v")
    lazy = data.chunk(dict(zip(data.dims, chunks, strict=True)))
    assert_array_equal(stored(lazy).v, data)
    with netCDF4.Dataset("out.nc") as file:
        sides = file["v"].chunking()
    assert 4000 < np.prod(sides) < 1.1e6
    pairs = itertools.chain(*(zip(window, sides, strict=True) for window in windows))
    assert {cut.start % side for cut, side in pairs} == {0}
    assert lazy.chunks == chunks


@pytest.mark.slow
def test_memory_does_not_grow_with_the_variables():
    if not Path("/proc/self/status").exists():
        pytest.skip("needs Linux to tell the peak memory")
    script = """if True:
        import pathlib, dask, dask.array, xarray as xr, xgeostat
        dask.config.set(scheduler="synchronous")
        for count in 1, 8:
            maps = [dask.array.ones((2048, 1024), chunks=512) + n for n in range(count)]
            xr.Dataset({f"v{n}": (("y", "x"), m) for n, m in enumerate(maps)}).geo.to_netcdf("a.nc")
            print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    """
    one, many = map(int, run_python(script).split())
    assert many - one < 60_000  # kB, where the seven more take 117,000
