"""GSLIB files and spreadsheets, and public files as their authors saved them."""

import datetime
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import xlwt
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.support.public_data import needs_data, public_path

HEADER = ["site", "X", "Y", "lead", "date"]
ROWS = [
    ["Müller", 1.234, 5, 0.4, datetime.datetime(2024, 1, 31, 6)],
    [17, 2.5, 6, "<0.05", datetime.date(2024, 2, 1)],
    ["B3", " 3.5 ", 7, None, "13/02/2024"],
]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("in.xlsx")
    return "in.xlsx"


def save_as_xls(rows, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    dated = xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            style = dated if isinstance(cell, datetime.date) else xlwt.Style.default_style
            sheet.write(row, column, cell, style)
    book.save(path)


def save_as_ods(rows, path):
    pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(path, header=False, index=False)


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": [HEADER, *ROWS]},
        {"data": [["Survey", 2024], [], HEADER, ROWS[0], [], ["# a remark"], *ROWS[1:]]},
        {"data": [[], *([None, *row] for row in (HEADER, *ROWS))]},
        {"notes": [["Read me"], ["by", "us"]], "empty": [], "data": [HEADER, *ROWS]},
    ],
)
def test_spreadsheet(sheets):
    found = xg.read_points(workbook(**sheets), time="Date")
    assert found.site.values.tolist() == ["Müller", "17", "B3"]
    assert_array_equal([found.x, found.lead], [[1.234, 2.5, 3.5], [0.4, 0.05, np.nan]])
    assert found.lead_censored.values.tolist() == [False, True, False]
    assert_array_equal(found.time, np.array(["2024-01-31T06", "2024-02-01", "2024-02-13"], "M8[h]"))
    found.to_netcdf("out.nc")
    xr.testing.assert_equal(xr.load_dataset("out.nc"), found)


@pytest.mark.parametrize(("save", "path"), [(save_as_xls, "in.xls"), (save_as_ods, "in.ods")])
def test_other_spreadsheets_read_as_xlsx_does(save, path):
    rows = [["Survey", 2024], [], HEADER, *ROWS]
    save(rows, path)
    expected = xg.read_points(workbook(data=rows), time="date")
    xr.testing.assert_identical(xg.read_points(path, time="date"), expected)


def test_numbers_in_cells_have_no_decimal_mark():
    rows = [["x", "y", "v", "code"], [1.234, 0, "1,234", 1], [2, 0, 1.5, 2]]
    with pytest.raises(xg.DataError, match="'1,234' in row 2 is ambiguous"):
        xg.read_points(workbook(data=rows))
    found = xg.read_points("in.xlsx", decimal=",", text="code")
    assert_array_equal([found.x, found.v], [[1.234, 2], [1.234, 1.5]])
    assert found.code.values.tolist() == ["1", "2"]


def test_rows_are_numbered_as_on_screen():
    rows = [[], [], ["x", "y", "v"], ["m", "m", "ppm"], [0, 0, 1], [], [1, 0, "lost"], [2, 0, 3]]
    with pytest.warns(xg.GeostatWarning, match="'lost' in row 7"):
        assert xg.read_points(workbook(data=rows)).v.units == "ppm"


def test_several_sheets_of_points():
    path = workbook(north=[["x", "y"], [1, 2]], south=[["x", "y"], [3, 4]])
    with pytest.raises(xg.DataError, match=r"\['north', 'south'\].*sheet="):
        xg.read_points(path)
    assert xg.read_points(path, sheet="south").x == xg.read_points(path, sheet=1).x == 3
    with pytest.raises(xg.OptionError, match="Did you mean 'south'"):
        xg.read_points(path, sheet="South")


def test_damaged_spreadsheet_and_missing_extra(monkeypatch):
    path = Path(workbook(data=[HEADER, *ROWS]))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(xg.DataError, match="damaged"):
        xg.read_points(path)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r"xgeostat\[excel\]"):
        xg.read_points(workbook(data=[HEADER, *ROWS]))


@pytest.mark.parametrize(
    ("label", "name", "units"),
    [
        ("Sample weight", "Sample weight", None),
        ("Cd        ppm", "Cd", "ppm"),
        ("Cu (g/t)", "Cu", "g/t"),
        ("Depth in feet", "Depth", "feet"),
        ("Clay %       share of the dry mass", "Clay", "%"),
        ("Ratio -      of the two", "Ratio", None),
        ("W value, grade in ppm", "W", "ppm"),
        ("137Cs", "137Cs", None),
    ],
)
@pytest.mark.parametrize("count", ["3", "  3   variables"])
def test_names_in_a_gslib_file(label, name, units, count):
    Path("in.dat").write_text(f"\n{count}\nEasting m\nNorthing m\n{label}\n 1 2\t.5\n\n3 4 6.\n")
    found = xg.read_points("in.dat")
    assert_array_equal([found.x, found.y, found[name]], [[1, 3], [2, 4], [0.5, 6]])
    assert found[name].attrs.get("units") == units


def test_gslib_names_stay_distinct_and_rows_are_counted():
    start = "Title\n4\nx\ny\nAu ppm\nAu ppb\n1 2 3 4\n"
    Path("in.dat").write_text(start)
    assert list(xg.read_points("in.dat")) == ["Au ppm", "Au ppb"]
    Path("in.dat").write_text(start + "1 2 3\n")
    with pytest.raises(xg.DataError, match="Row 8 has 3 fields"):
        xg.read_points("in.dat")


def test_a_column_of_numbers_is_no_gslib_file():
    Path("in.csv").write_text("x\n2\n5\n7\n9\n")
    assert_array_equal(xg.read_points("in.csv").x, [2, 5, 7, 9])


def test_gslib_grid_has_each_value_at_its_place():
    x, y, z = 10.1 + 0.2 * np.arange(4), -3 + 5 * np.arange(3), [0.5, 1.5]
    rows = [1e4 * n + 1e3 * k + 10 * j + i for n in range(2) for k in z for j in y for i in x]
    Path("in.out").write_text("Title\n1 4 3 2\nvalue\n" + "\n".join(map(str, [-99, *rows[1:]])))
    geometry = {"cells": (4, 3, 2), "first": (10.1, -3, 0.5), "resolution": (0.2, 5, 1)}
    found = xg.read_gslib_grid("in.out", **geometry, realizations=2, missing=-99, crs=32631)
    assert found.value.dims == ("realization", "z", "y", "x")
    expected = 1e4 * found.realization + 1e3 * found.z + 10 * found.y + found.x
    expected[0, 0, -1, 0] = np.nan
    assert_allclose(found.value, expected, rtol=1e-13)
    assert (found.value * 2).rio.crs.to_epsg() == 32631
    with pytest.raises(xg.DataError, match=r"48 rows.*realizations=2"):
        xg.read_gslib_grid("in.out", **geometry)
    with pytest.raises(xg.OptionError, match="cells must"):
        xg.read_gslib_grid("in.out", cells=48, first=0, resolution=1)
    with pytest.raises(xg.DataError, match="read_gslib_grid"):
        xg.read_points("in.out")


@pytest.mark.parametrize(
    ("file", "missing", "rows", "means"),
    [
        ("cluster.dat", None, 140, {"Primary": (4.350429, 140)}),
        ("ZoneA.dat", -999.9999, 85, {"Por": (14.695880, 85), "Perm": (1.611321, 42)}),
        ("walker.dat", 1e31, 470, {"V": (435.298723, 470), "U": (604.081091, 275)}),
        ("landim1.dat", None, 38, {"A": (1.222632, 38)}),
        ("concavidade.dat", None, 412, {"Argila": (64.650485, 412)}),
    ],
)
@needs_data
def test_public_files(file, missing, rows, means):
    found = xg.read_points(public_path("as-saved") / file, missing=missing)
    assert found.x.count() == found.y.count() == found.sizes["point"] == rows
    for name, (mean, count) in means.items():
        assert (found[name].mean(), found[name].count()) == (pytest.approx(mean, abs=1e-6), count)
    if missing:
        with pytest.warns(xg.GeostatWarning, match="missing="):
            xg.read_points(public_path("as-saved") / file)
    if file == "concavidade.dat":
        assert len(found.variables) == 10


@needs_data
def test_public_grid_is_the_truth_behind_its_samples():
    truth = xg.read_gslib_grid(
        public_path("as-saved") / "true.dat", cells=(50, 50), first=0.5, resolution=1
    )
    samples = xg.read_points(public_path("as-saved") / "cluster.dat")
    assert truth.Primary.mean() == pytest.approx(2.580196, abs=1e-6)
    assert_array_equal(truth.Primary.sel(x=samples.x, y=samples.y), samples.Primary)
    declustered = samples.Primary.weighted(samples["Declustering Weight"]).mean()
    assert declustered == pytest.approx(2.528121, abs=1e-6)
