"""Delimited text as people save it gives the clean file's result, or says what is in doubt."""

import gzip
import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg

CLEAN = """site,x,y,lead,count
Córdoba,1072.5,611.25,1022.5,12
Müller,1025.5,558.75,,1500
B3,1165.0,537.5,-0.64,7
"""
EXPECTED = xg.points(
    {
        "site": ["Córdoba", "Müller", "B3"],
        "x": [1072.5, 1025.5, 1165],
        "y": [611.25, 558.75, 537.5],
        "lead": [1022.5, np.nan, -0.64],
        "count": [12, 1500, 7],
    }
)
FILLED = CLEAN.replace(",,", ",NA,")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)


def read(content, **options):
    Path("in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return xg.read_points("in.csv", **options)


def column(cells, delimiter=",", **options):
    rows = (delimiter.join([str(at), "0", cell]) for at, cell in enumerate(cells))
    return read("\n".join([delimiter.join("xyv"), *rows]), **options)


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{f"{name} unmarked": CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "Windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "tabs": CLEAN.replace(",", "\t"),
    "runs of spaces": "  " + FILLED.replace(",", "   ").replace("\n", " \n "),
    "tabs and spaces": FILLED.replace(",", "\t\t", 3).replace(",", " \t"),
    "padding": CLEAN.replace(",", " ,  ").replace("\n", " \n"),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "decimal commas": GERMAN,
    "decimal commas and blanks": FILLED.replace(",", " ").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands points": re.sub(r";1(\d{3})", r";1.\1", GERMAN),
    "thousands spaces": re.sub(r";1(\d{3})", ";1\u202f\\1", GERMAN),
    "thousands commas": re.sub(r",1(\d{3}[.\d]*)", r',"1,\1"', CLEAN),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "exponents": CLEAN.replace("1022.5", "1.0225E+03").replace("-0.64", "-6.4D-01"),
    "title": "Survey of x and y, 2024\n\nDone by,the lab\nLatitude,52.1\n" + CLEAN,
    "title as wide as the table": "Survey,,,,\n,,,,\nSite,Place,,Values,\n" + CLEAN,
    "Excel's hint": "sep=;\n" + GERMAN,
    "comments": f'# the "best\n{HEADER}# first, 2\n{ROWS[0]}% 1,2,3,4,5\n{"".join(ROWS[1:])}#end',
    "header as a comment": "# made by NumPy\n# " + FILLED.replace(",", " "),
    "blank rows": f"\n{HEADER}\n{ROWS[0]}  \n,,,,\n{''.join(ROWS[1:])},,,,\n\n",
    "delimiters at both ends": re.sub(r"(?m)^.+$", r",\g<0>,", CLEAN),
    "a delimiter after each row": HEADER + BODY.replace("\n", ",\n"),
    "capitals": CLEAN.replace("x,y", "X,Y"),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_same_as_the_clean_file(name):
    found = read(SAVED[name])
    xr.testing.assert_allclose(found, EXPECTED, rtol=1e-15, atol=0)
    assert found["count"].dtype == np.int64


@pytest.mark.parametrize("delimiter", ",;")
def test_numbers_are_read_to_the_last_digit(delimiter, random):
    values = [0.1 + 0.2, *random.random(50).tolist()]
    assert column(list(map(repr, values)), delimiter).v.values.tolist() == values


def test_compressed_file():
    Path("in.csv.gz").write_bytes(gzip.compress(GERMAN.encode("cp1252")))
    xr.testing.assert_equal(xg.read_points("in.csv.gz"), EXPECTED)


@given(
    values=st.lists(st.floats(-8e3, 8e3).map(lambda own: round(own, 2)), min_size=1, max_size=6),
    delimiter=st.sampled_from([",", ";", "\t", " ", "|"]),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_whatever_pandas_writes(values, delimiter, decimal, encoding):
    table = pd.DataFrame({"é name": "a b, c;d", "x": values, "y": 0.5, "v": values[::-1]})
    table.to_csv("in.txt", sep=delimiter, decimal=decimal, encoding=encoding, index=False)
    xr.testing.assert_allclose(xg.read_points("in.txt", missing=[]), xg.points(table), rtol=1e-15)


def test_aligned_columns_with_spaces_in_their_text():
    found = read("Site name    X (m)   Y (m)  Lead\nOld mill     1.5     2      3\n")
    assert (found["Site name"].item(), found.x.item(), found.Lead.item()) == ("Old mill", 1.5, 3)


def test_row_names_as_r_writes_them():
    found = read('"x" "y" "v"\n"1" 5 6 7.5\n"2" 8 9 NA\n')
    assert_array_equal([found.x, found.y, found.v], [[5, 8], [6, 9], [7.5, np.nan]])


def test_text_keeps_its_line_breaks_and_marks():
    found = read('id,x,y,note\n#1,1,2,"one\n\n# two, ""2"""\n#2,3,4,6" pipe\n#3,5,6,-\n')
    assert found.id.values.tolist() == ["#1", "#2", "#3"]
    assert found.note.values.tolist() == ['one\n\n# two, "2"', '6" pipe', "-"]


@pytest.mark.parametrize("delimiter", ",;")
def test_types_do_not_depend_on_the_delimiter(delimiter):
    found = read("x,y,wet,code,none\n1,2,TRUE,007,\n3,4,FALSE,012,\n".replace(",", delimiter))
    assert [found[name].dtype.kind for name in ("wet", "code", "none")] == ["b", "i", "f"]
    assert column(["007", "2a"], delimiter, text="V").v.values.tolist() == ["007", "2a"]


@pytest.mark.parametrize(
    ("x", "y", "units"),
    [
        ("EASTING", "Northing", None),
        ("X (m)", "Y (m)", "m"),
        ("POINT_X", "POINT_Y", None),
        ("Xlocation", "Ylocation", None),
        ("x", "Y_UTM", None),
        ("UTM_E", "UTM_N", None),
        ("EW", "NS", None),
        ("East [ft]", "North [ft]", "ft"),
        ("Longitude (m)", "Latitude (m)", "m"),
    ],
)
def test_usual_names_of_planar_coordinates(x, y, units):
    found = read(f"v,{y},{x}\n1,2,3\n")
    assert (found.x.item(), found.y.item()) == (3, 2)
    assert found.x.attrs == {"axis": "X"} | ({"units": units} if units else {})


@pytest.mark.parametrize(
    "header", ["lng,lat", "Longitude (°E),Latitude (°N)", "decimalLongitude,decimalLatitude"]
)
def test_usual_names_of_degrees(header):
    found = read(f"{header},v\n5,50,1\n5,51,2\n").geo.variogram(bins=[0, 2e5])
    assert_allclose(found.distance, 111_194, rtol=1e-4)


def test_named_columns_in_another_case():
    found = read("Title\nE, N ,DEPTH,ph\n0.1,2,3,4\n", x="e", y="N", z="depth")
    assert (found.x.item(), found.y.item(), found.z.item(), list(found)) == (0.1, 2, 3, ["ph"])


def test_no_header():
    with pytest.raises(xg.DataError, match=r"no header.*names="):
        read("1 2 3.5\n4 5 6.5\n")
    for title in "", "a b c\n", "Run 7\n":
        assert_array_equal(read(title + "1 2 3.5\n4 5 6.5\n", names=["x", "y", "v"]).v, [3.5, 6.5])


def test_names_never_skip_a_row_of_data():
    with pytest.raises(xg.DataError, match="Row 1 has 2 fields"):
        read("1 2\n4 5 6.5\n7 8 9\n", names=["x", "y", "v"])
    assert read("A,NA,NA,1\nB,1,2,3\n", names=["site", "x", "y", "v"]).sizes["point"] == 2


def test_row_of_units():
    found = read(HEADER + ",m,m,[mg/kg],-\n" + BODY)
    xr.testing.assert_equal(found, EXPECTED)
    assert (found.lead.attrs, found["count"].attrs) == ({"units": "mg/kg"}, {})
    assert read(HEADER + "B0,,NA,,\n" + BODY).site[0] == "B0"


@pytest.mark.parametrize("end", ["Total,3263,1707.5,1021.86,1519", "Source: the lab", "End of,"])
def test_totals_and_notes_are_left_out_aloud(end):
    with pytest.warns(xg.GeostatWarning, match="left out.*row 6"):
        xr.testing.assert_equal(read(f"{CLEAN}\n{end}\n"), EXPECTED)


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize(
    "word", ["", "NA", "n/a", "N.A.", "NAN", "Null", "-", "--", ".", "?", "#N/A", "no data", "***"]
)
def test_spellings_of_missing(word, delimiter):
    assert_array_equal(column(["1.5", word, "2"], delimiter).v, [1.5, np.nan, 2])


@pytest.mark.parametrize("delimiter", ",;")
def test_declared_markers(delimiter):
    cells = ["-9999.0", "lost", "0.25", "-3.4028235e38"]
    found = column(cells, delimiter, missing=[-9999, "lost", np.finfo("f4").min])
    assert_array_equal(found.v, [np.nan, np.nan, 0.25, np.nan])
    assert_array_equal(column(["-99,9", "1"], ";", missing="-99.9").v, [np.nan, 1])
    assert column(["a", "-9999"], delimiter, missing=-9999).v.isnull().values.tolist() == [0, 1]


@pytest.mark.parametrize("marker", ["-9999", "-999.25", "-99", "99999", "1E31", "-1e21", "-32768"])
def test_undeclared_sentinels_warn(marker):
    cells = ["3.5", marker, "-20", marker]
    with pytest.warns(xg.GeostatWarning, match="2 in 'v'") as caught:
        assert column(cells).v[1] == pytest.approx(float(marker))
    remedy = re.search(r"missing=(\S+);", str(caught[0].message))[1]
    assert column(cells, missing=float(remedy)).v.count() == 2
    assert column(cells, missing=[]).v.count() == 4


@pytest.mark.parametrize(
    "cells", [["-99", "-80.5"], ["-999", "-998.5", "-1001"], ["9999", "8000"], ["999", "12"]]
)
def test_nines_among_like_values_are_no_sentinels(cells):
    assert_array_equal(column(cells).v, np.array(cells, float))


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ",")])
def test_detection_limits(delimiter, mark):
    cells = [cell.replace(".", mark) for cell in ("<0.05", "0.4", "< 0.1", "", "≤0.2", "1.5")]
    found = column(cells, delimiter)
    assert_array_equal(found.v, [0.05, 0.4, 0.1, np.nan, 0.2, 1.5])
    assert found.v_censored.values.tolist() == [True, False, True, False, True, False]
    # Only if it is censored does the first sample say nothing about a threshold below its limit.
    options = {"target": found, "indicator": [0.03], "model": xg.Exponential(range=5)}
    with pytest.warns(xg.GeostatWarning, match="only detection limits"):
        assert found.geo.krige(**options).probability[0, 0] == 0
    lower = found.assign(v=found.v.where(found.x != 1, 0.01))
    assert lower.geo.krige(censored="v_censored", **options).probability[0, 0] > 0


@pytest.mark.parametrize("word", ["lost", "n.d.", "<LOD", ">100", "#DIV/0!", "1.2.3", "(4)", "2,5"])
def test_stray_word_is_reported_with_its_row(word):
    with pytest.warns(xg.GeostatWarning, match=rf"'v' has '{re.escape(word)}' in row 6.*missing="):
        found = read(f"Title\n\nx;y;v\n0;0;1.5\n\n1;0;{word}\n2;0;0.5\n")
    with pytest.raises(xg.DataError, match=re.escape(word)):
        found.geo.variogram("v")


@pytest.mark.parametrize("word", ["52°30'N", "<5", "x"])
def test_stray_word_among_coordinates_is_an_error(word):
    with pytest.raises(xg.DataError, match=rf"{word}. in row 3"):
        read(f"x,y,v\n1,2,3\n{word},5,6\n7,8,9\n")


@pytest.mark.parametrize(
    ("cell", "delimiter", "seen"),
    [('"1,234"', ",", ","), ("1,234", "\t", ","), ("1.234", ";", ".")],
)
def test_thousands_or_decimals(cell, delimiter, seen):
    with pytest.raises(xg.DataError, match=r"1.234' in row 3 is ambiguous.*decimal="):
        column(["7", cell], delimiter)
    for mark in ".,":
        found = column(["7", cell], delimiter, decimal=mark)
        assert found.v[1] == (1.234 if mark == seen else 1234)


def test_other_numbers_settle_the_decimal_mark():
    assert column(["1,234", "0,5"], ";").v[0] == 1.234
    assert column(["1,234", "1,234,567"], ";").v[0] == 1234
    assert read("x;y;v\n0,5;1;1,234\n").v[0] == 1.234
    assert column(["1.234"], "\t").v[0] == 1.234
    with pytest.raises(xg.DataError, match="ambiguous"):
        read('x,y,v\n"0,5",1,1.234\n')


@pytest.mark.parametrize(
    "form",
    [
        *["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d.%m.%y"],
        *["%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M"],
        "%m/%d/%Y %I:%M:%S %p",
    ],
)
def test_spellings_of_dates(form):
    times = pd.to_datetime(["2024-02-01 15:30", "1999-12-31 09:05", "2024-02-01 15:30"])
    found = column([*times.strftime(form), "-"], ";", time="v")
    assert_array_equal(found.time[:3], times if "%M" in form else times.normalize())
    assert found.time[3].isnull()


def test_time_zones_and_numbers():
    assert column(["1/31/2024 2:00+02:00"], time="v").time == np.datetime64("2024-01-31")
    assert_array_equal(column(["1990,5", "1991"], ";", time="v").time, [1990.5, 1991])


def test_day_or_month_first():
    cells = ["01/01/2024", "01/02/2024"]
    with pytest.raises(xg.DataError, match=r"'01/02/2024' in row 3.*dayfirst="):
        column(cells, time="v")
    assert column(cells, time="v", dayfirst=True).time[1] == np.datetime64("2024-02-01")
    assert column(cells, time="v", dayfirst=False).time[1] == np.datetime64("2024-01-02")
    with pytest.raises(xg.DataError, match=r"first in .* row 2, but second in .* row 3"):
        column(["13/01/2024", "01/13/2024"], time="v")
    with pytest.raises(xg.DataError, match="'13/01/2024' in row 2"):
        column(["13/01/2024"], time="v", dayfirst=False)


@pytest.mark.parametrize(
    "word", ["31/02/2024", "12:30", "May 3", "24-01-31", "today", "3 Mai 2024"]
)
def test_what_is_no_date_is_reported(word):
    with pytest.raises(xg.DataError, match=f"'{word}' in row 3"):
        column(["2024-01-31", word], time="v")


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("Łódź", "cp1250")])
def test_other_code_pages(name, encoding):
    content = f"x,y,site\n1,2,{name}\n".encode(encoding)
    with pytest.warns(xg.GeostatWarning, match="row 2.*encoding="):
        read(content)
    assert read(content, encoding=encoding).site == name


def test_rows_that_only_look_like_notes_or_data():
    assert read("site,x,y\nAnn,1,2\nMax,3,4\n").sizes["point"] == 2
    assert_array_equal(read("x y v\n1 2 3\n#4 5 6\n7 8 9\n").x, [1, 7])


def test_words_for_undetected_are_reported_however_many():
    with pytest.warns(xg.GeostatWarning, match="'BDL' in row 2, 'ND' in row 3"):
        column(["BDL", "ND", "2"])


def test_statistics_below_the_data():
    with pytest.warns(xg.GeostatWarning, match="4 row.*'Min 1 2 3' in row 4"):
        found = read("id,x,y,v\nA,1,2,3\nB,3,4,5\nMin,1,2,3\nMean,2,3,4\nSD,1,1,1\nCV,5,3,2\n")
    assert found.sizes["point"] == 2


def test_file_of_a_logger():
    head = '"TOA5","site","CR1000"\n"TIMESTAMP","lat","lon","T"\n'
    head += '"TS","deg","deg","C"\n"","Smp","Smp","Avg"\n'
    rows = '"2024-01-31 10:00:00",50.5,4.5,3.5\n"2024-01-31 11:00:00",50.5,4.5,-7999\n'
    with pytest.warns(xg.GeostatWarning, match="missing=-7999"):
        found = read(head + rows, time="timestamp")
    assert (found["T"].values.tolist(), found["T"].units) == ([3.5, -7999], "C")


@pytest.mark.parametrize(
    ("content", "crs", "message"),
    [
        ("X (km),y\n181.1,333.6\n", 28992, "'y' states no known unit.*in km"),
        ("x,y\nft,\n181.1,333.6\n", 28992, "in ft"),
        ("X,Easting,Northing,Y\n1,500,600,23\n2,510,620,25\n", None, "look likelier"),
        ("X,Y,Longitude,Latitude\n3,7,5.5,50.5\n", 4326, "look likelier"),
        ("Easting,Northing,lon,lat\n,,5.5,50.5\n", None, "look likelier"),
        ('x,y,soil,v\n1,2,loam,5\n2,3,",6\n3,4,",7\n', None, "row 3.*ditto"),
        ("Site,Place,,pH\n,x,y,\nA,1,2,7\n", None, "no name.*names="),
    ],
)
def test_what_may_be_meant_otherwise_warns(content, crs, message):
    with pytest.warns(xg.GeostatWarning, match=message):
        read(content, crs=crs)


@pytest.mark.parametrize(
    ("content", "crs"),
    [
        ("X (m),Y (m)\n1811,3336\n", 28992),
        ("X (ft),Y (ft)\n1811,3336\n", 2263),
        ("X,Y,lon,lat\n5.5,50.5,5.5,50.5\n", 4326),
        ("Longitude (°W),Latitude (°N)\n-93.6,41.5\n", None),
    ],
)
def test_coordinates_that_agree_with_their_labels(content, crs):
    assert read(content, crs=crs).x == float(content.split()[-1].split(",")[0])


def test_a_name_that_netcdf_cannot_hold():
    read("x,y,C/N\n1,2,3\n").geo.to_netcdf("out.nc")
    assert xr.load_dataset("out.nc").C_N.long_name == "C/N"


def test_short_rows_warn():
    with pytest.warns(xg.GeostatWarning, match="1 row.* fewer fields.*row 3"):
        assert_array_equal(read("x,y,v\n1,2,3\n4,5\n").v, [3, np.nan])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b" \n", {}, "is empty"),
        (b"\x89HDF\r\n", {}, "xarray.open_dataset"),
        ("x,y\n1,2,3\n4,5,6\n", {}, "Row 2 has 3 fields"),
        ("x y v\n1 2 3\n4 5\n7 8 9\n", {}, "Row 3 has 2 fields"),
        ('x,y,v\n1,2,"a\n3,4,b\n', {}, "Row 2 opens a quote"),
        ("x,y,x\n1,2,3\n", {}, "'x' occurs twice"),
        ("Title\na;b;v\n1,5;2;3\n", {}, r"\['a', 'b', 'v'\].*x= and y="),
        ("X_m,Y_m,X_ft,Y_ft\n1,2,3,4\n", {}, "x= and y="),
        ("a,b,v\n1,2,3\n", {"x": "aa", "y": "b"}, "Did you mean 'a'"),
        ("x:y\n1:2\n", {}, "delimiter="),
        (CLEAN, {"text": "sit"}, "Did you mean 'site'"),
        (CLEAN, {"encoding": "ascii"}, "Row 2 is not ascii"),
        (CLEAN, {"encoding": "western"}, "Unknown encoding"),
        (CLEAN, {"decimal": "comma"}, "decimal must"),
        (CLEAN, {"delimiter": r"\s+"}, "one character"),
        (CLEAN, {"names": "xyz"}, "names must"),
        (CLEAN, {"names": ["x", "y"]}, "2 columns"),
        (CLEAN, {"dayfirst": True}, "without time="),
        (CLEAN, {"sheet": 0}, "does not apply"),
    ],
)
def test_unreadable_files(content, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        read(content, **options)


def test_unusual_delimiter():
    assert read("x:y:v\n1:2:3\n", delimiter=":").v == 3


@pytest.mark.parametrize("blank", "\xa0\u2002\u2007\u2009\u202f\u205f\u3000")
def test_every_blank_is_a_space(blank):
    text = "x,y,soil type,v\n1,2,silty clay,1 500\n_\n3,4_,_silty_cl\u200bay,2_500\n"
    found = read(text.replace("_", blank))
    assert found["soil type"].values.tolist() == ["silty clay"] * 2
    assert_array_equal([found.y, found.v], [[2, 4], [1500, 2500]])
    assert read("x_y_v\n1_2__3\n".replace("_", blank)).v == 3


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        *[("# x, y, wet mass", " "), ("#x,y,wet mass", "\t"), ("x, y, wet mass", " ")],
        *[("% Run 7\n% x; y; wet mass\n% by the lab", ","), ('# x y "wet mass"', ",")],
    ],
)
def test_a_header_that_is_set_apart_otherwise_than_its_rows(header, delimiter):
    found = read(f"{header}\n" + "1 2 3.5\n4 5 6.5\n".replace(" ", delimiter))
    assert_array_equal([found.y, found["wet mass"]], [[2, 5], [3.5, 6.5]])


@pytest.mark.parametrize("mark", "/.-")
def test_a_year_of_two_digits_may_come_first(mark):
    cells = [cell.replace("/", mark) for cell in ("21/03/17", "22/11/05 08:30")]
    first = np.array(["2021-03-17", "2022-11-05T08:30"], "M8[m]")
    last = np.array(["2017-03-21", "2005-11-22T08:30"], "M8[m]")
    message = "in row 2 may have the year first or last.*yearfirst="
    if mark == "-":
        with pytest.raises(xg.DataError, match=message):
            column(cells, time="v")
    else:
        with pytest.warns(xg.GeostatWarning, match=message):
            assert_array_equal(column(cells, time="v").time, last)
    assert_array_equal(column(cells, time="v", yearfirst=True).time, first)
    assert_array_equal(column(cells, time="v", yearfirst=False).time, last)
    assert_array_equal(column(cells, time="v", dayfirst=True).time, last)


def test_years_that_can_only_come_first():
    cells = ["98/12/31", "99/01/02"]
    with pytest.raises(xg.DataError, match="yearfirst="):
        column(cells, time="v")
    assert column(cells, time="v", yearfirst=True).time[1] == np.datetime64("1999-01-02")
    assert column(["21-Mar-17"], time="v", yearfirst=True).time == np.datetime64("2021-03-17")
    with pytest.raises(xg.OptionError, match="cannot both"):
        column(cells, time="v", yearfirst=True, dayfirst=True)


@pytest.mark.parametrize("marker", ["-9", "-9.0", "-9.99"])
def test_minus_nine_is_a_sentinel_only_among_positive_values(marker):
    with pytest.warns(xg.GeostatWarning, match=r"1 in 'v'.*missing=-9"):
        column(["0", marker, "350"])
    assert column(["-2", marker, "350"]).v[1] == float(marker)
    assert read(f"x,y\n{marker},1\n5,2\n").x[0] == float(marker)


def test_an_error_of_a_spreadsheet_in_the_first_column_is_no_comment():
    assert_array_equal(read("x,y,v\n1,2,3\n#N/A,5,6\n").v, [3, 6])
    with pytest.raises(xg.DataError, match="'#DIV/0!' in row 3"):
        read("x,y,v\n1,2,3\n#DIV/0!,5,6\n")


def test_day_counts_stay_numbers_aloud():
    with pytest.warns(xg.GeostatWarning, match="day counts"):
        assert read("x,y,Date\n1,2,45322\n", time="date").time == 45322
    assert read("x,y,seconds\n1,2,45322\n", time="seconds").time == 45322


def test_a_fortran_exponent_is_no_angle():
    assert read("lon,lat\n5d-1,2\n").x == 0.5
