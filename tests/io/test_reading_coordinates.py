"""Coordinates as people write them: in sexagesimal parts, with hemispheres and units, or as WKT."""

import io
import math

import numpy as np
import pandas as pd
import pint
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from xgeostat.labels.units import metres_per

#: 33° 51' 36" S, 70° 39' 18" W
LAT, LON = -33.86, -70.655
SURVEY_FOOT = 1200 / 3937


def read(text, **options):
    return xg.read_points(io.StringIO(text), **options)


def assert_at(found, lon=LON, lat=LAT):
    assert_allclose([found.x[0], found.y[0]], [lon, lat], rtol=1e-12)
    assert (found.x.units, found.y.units) == ("degrees_east", "degrees_north")


@pytest.mark.parametrize(
    "form",
    [
        *["{d}°{m}'{s}\"{h}", "{d}° {m}\u2032 {s}\u2033 {h}", "{d}º{m}\u2019{s}\u201d{h}"],
        *["{d}°{m}'{s}''{h}", "{d}°{m}\u00b4{s}\u00b4\u00b4{h}", "{d}\xa0{m}\u2009{s}\u202f{h}"],
        *[
            "{d} {m} {s} {h}",
            "{h} {d} {m} {s}",
            "-{d} {m} {s}",
            "\u2212{d}°{m}'{s}\"",
            "-{d}:{m}:{s}",
        ],
        *["{d}:{m}:{s}.0{h}", "{d}-{m}-{s}{h}", "{d}.{m}.{s}{h}", "{d}°{m}'{s},0\"{h}"],
        *[
            "-{d}d{m}m{s}s",
            "{d}d{m}m{s}s{h}",
            "{d}d{m}m{s}{h}",
            "-{d}D{m}M{s}S",
            "{d}d{m}'{s}\"{h}",
        ],
        *["{d} deg {m}' {s}.00\" {h}", "{d} deg {m} min {s} sec {word}", "{d} {m} {s} {lower}"],
        *["{h}{d}°{dm}'", "{d} {dm}{h}", "{dd}{h}", "{h} {dd}", "{dd}° {h}", "-{dd}°", "-{dd} {h}"],
    ],
)
def test_an_angle_in_one_column(form):
    lat = form.format(d=33, m=51, s=36, dm=51.6, dd=33.86, h="S", lower="s", word="South")
    lon = form.format(d=70, m=39, s=18, dm=39.3, dd=70.655, h="W", lower="w", word="West")
    assert_at(xg.points({"lat": [lat], "lon": [lon]}))
    found = read(f"Wells\nsite;lat;lon;v\nA;{lat};{lon};1\nB;12,5;8,25;2\nC;-;;3\n")
    assert_at(found)
    assert_array_equal([found.x[1:], found.y[1:]], [[8.25, np.nan], [12.5, np.nan]])


@pytest.mark.parametrize(
    "header",
    [
        "lat_deg,lat_min,lat_sec,lat_hem,lon_deg,lon_min,lon_sec,lon_hem",
        "LatD,LatM,LatS,NS,LongD,LongM,LongS,EW",
        "LATDEG,LATMIN,LATSEC,LATDIR,LONDEG,LONMIN,LONSEC,LONDIR",
        "latd,latm,lats,lath,lond,lonm,lons,lonh",
        "lat_dd,lat_mm,lat_ss,N/S,lon_dd,lon_mm,lon_ss,E/W",
        "Latitude (degrees),Latitude (minutes),Latitude (seconds),a,Longitude (degrees),"
        "Longitude (minutes),Longitude (seconds),b",
        "Lat °,Lat ',Lat '',North/South,Lon °,Lon ',Lon '',East/West",
        "deg_lat,min_lat,sec_lat,hem_lat,deg_lon,min_lon,sec_lon,hem_lon",
        "Latitude,LatMinutes,LatSeconds,LatRef,Longitude,LonMinutes,LonSeconds,LonRef",
        "site_lat_d,site_lat_m,site_lat_s,ns,site_lon_d,site_lon_m,site_lon_s,ew",
        "Lat,min,sec,Hemisphere,Lon,min.1,sec.1,Hemisphere.1",
        "Latitude,,,,Longitude,,,,v\ndeg,min,sec,N/S,deg,min,sec,E/W",
    ],
)
def test_an_angle_in_several_columns(header):
    header += ",v" * ("\n" not in header)
    found = read(f"{header}\n33,51,36,S,70,39,18,W,1\n0,30,0,N,2,15,0,E,2\n")
    assert_at(found)
    assert (found.x[1], found.y[1], list(found)) == (2.25, 0.5, ["v"])


@pytest.mark.parametrize(
    "text",
    [
        "lat_deg,lat_min,lon_deg,lon_min\n-33,51.6,-70,39.3",
        "lat_deg;lat_decimal_min;lon_deg;lon_decimal_min\n-33;-51,6;-70;-39,3",
        "lon_min,lat_min,lon,lat\n39.3,51.6,-70,-33",
        "lat_d,lat_m,lat_s,lon_d,lon_m,lon_s\n33°,51',36\"S,70°,39',18\"W",
        "Lat deg S,Lat min,Lon deg W,Lon min\n33,51.6,70,39.3",
        "Lat_deg,Lat_min,Lon_deg\n-33,51.6,-70.655",
        "lat,lon,v,NS,EW\n33.86,70.655,1,south,West",
        "NS,Lat (deg),EW,Lon (deg)\nS,33.86,W,70.655",
        "lat,lon,v,hemisphere\n33.86,-70.655,1,S",
        "lat,NS,lon,EW\n-33.86,S,-70.655,W",
        "Latitude (°S),Longitude (°W)\n33.86,70.655",
        "LATS,LONW\n33.86,70.655",
        "south_latitude,west_longitude\n33.86,70.655",
        "Lat_S,Long_W\n33.86,70.655",
        "Latitude South,Longitude West\n33.86,70.655",
        "lat,lon\ndegrees_south,degrees_west\n33.86,70.655",
        "Latitude (°S),Longitude (°W)\n33.86s,70.655w",
        "Latitude (DD.MMSS),Longitude (DDD.MMSS)\n-33.5136,-70.3918",
        "lat_ddmmss,lon_dddmmss\n-335136,-703918",
        "Lat (DMS),Lon (DMS)\n335136S,0703918W",
        "Lat (DDMM.mm),N/S,Lon (DDDMM.mm),E/W\n3351.6,S,07039.3,W",
        "lat,lon\nddmm.mmmm,dddmm.mmmm\n-3351.6,-7039.3",
        "lat,lon\ndd.mm.ss,dd.mm.ss\n-33.51.36,-70.39.18",
        "Lat_DMS,Lon_DMS,Lat_DD,Lon_DD\n1 2 3,4 5 6,-33.86,-70.655",
        f"lat (rad),lon (rad)\n{math.radians(LAT)},{math.radians(LON)}",
        f"lat,lon\ngon,gon\n{LAT / 0.9},{LON / 0.9}",
        "x,y\n70°39.3'W,33°51.6'S",
        "X (deg),Y (deg)\n-70.655,-33.86",
        "well_latitude_nad83,well_longitude_nad83\n-33.86,-70.655",
    ],
)
def test_labels_say_how_an_angle_is_written(text):
    assert_at(read(text))


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon\n-0°30',0°15'W",
        "lat_deg,lat_min,lon_deg,lon_min\n-0,30,-00,15\n1,0,1,0",
        "lat_deg;lat_min;lon_deg;lon_min\n0;-30;-0;15,0",
        "lat (DD.MMSS),lon (DD.MMSS)\n-0.3,-0.15",
    ],
)
def test_the_sign_of_zero_degrees(text):
    assert_at(read(text), -0.25, -0.5)


@pytest.mark.parametrize(
    ("header", "rest", "options"),
    [
        ("lat,lon,lat_min,lat_max", "33,35", {}),
        ("lat,lon,min,max", "12,25", {}),
        ("lat,lon,lat_m,lon_m", "3700000,780000", {}),
        ("lat,lon,lat_deg,lat_min", "34,1", {}),
        ("lat,lon,township_ns,range_ew", "S,W", {}),
        ("lat,lon,v,wind", "1,S", {}),
        ("lat,lon,NS,EW", "N,E", {}),
        ("Latitude (N/S),Longitude (W is negative),a,b", "1,2", {}),
        ("Lat Degrees,Lon,a,b", "1,2", {}),
        ("LAT (DEGREES),LON,a,b", "1,2", {}),
        ("Latitude(s),Longitude(s),a,b", "1,2", {}),
        ("lats,lon,a,b", "1,2", {"x": "lon", "y": "lats", "crs": 4326}),
        ("lat_s,lon_s,a,b", "1,2", {"x": "lon_s", "y": "lat_s"}),
        ("lat_s,lon_w,lat_n,lon_e", "35,72", {"x": "lon_w", "y": "lat_s"}),
    ],
)
def test_columns_that_only_resemble_parts_are_left_alone(header, rest, options):
    found = read(f"{header}\n34,71,{rest}\n", **options)
    assert_at(found, 71, 34)
    assert list(found) == header.split(",")[2:]


def test_decimal_degrees_beside_their_own_parts_or_a_direction():
    assert_at(read("lat,lon,lat_min,id,NS\n33.86,-70.655,51.6,7,S\n"), lat=33.86)


@pytest.mark.parametrize(
    ("x", "y"), [("dX", "dY"), ("long_axis", "lat_axis"), ("temp_deg", "rain")]
)
def test_names_that_only_resemble_degrees(x, y):
    assert xg.points({x: [1], y: [2]}, x=x, y=y).x.attrs == {"axis": "X"}


def test_letters_on_a_local_grid_give_only_the_sign():
    found = read("Easting,Northing\n1200E,300S\n50W,0\n")
    assert_array_equal([found.x, found.y], [[1200, -50], [-300, 0]])
    assert found.x.attrs == {"axis": "X"}


def test_a_crs_that_counts_in_grads_gets_grads():
    assert_allclose(read("lon,lat\n1°48',45°\n", crs=4807).x, 2)
    assert read("lon (grad),lat (grad)\n2,50\n", crs=4807).x == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n1,2\n33°60',70°", "in row 3. Minutes and seconds must be below 60"),
        ("lat,lon\n33 10 75,70", "below 60"),
        ("lat,lon\n33.5°10',70", "only the last part"),
        ("LatD,LatM,LonD,LonM\n1,2,3,4\n33,75,70,0", r"\[33, 75\] in row 3.*below 60"),
        ("lat_deg,lat_m,lon\n33,75,70.5", "below 60"),
        ("lat_deg,lat_min,lon\n33,-9.5,70.5", "minus sign belongs"),
        ("lat (DD.MMSS),lon (DD.MMSS)\n33.86,70.1", "33.86 in row 2.*below 60"),
        ("lat,lon\n33°10',70\n33°30\",70", "in row 3. Write a coordinate"),
        ("lat,lon\n33N,70\nN33S,70", "in row 3. Write a coordinate"),
        ("lat,lon\n70W,33S", "right way round"),
        ("lat,lon\n3351.6S,07039.3W", "is over.*DDMM.mm"),
        ("lat,NS,lon,EW\n95,S,70,W", "over 90°"),
        ("x,y\n181072,333611\n181 07,333558", "'181 07' in row 3"),
    ],
)
def test_impossible_angles_are_refused(text, message):
    with pytest.raises(xg.DataError, match=message):
        read(text, missing=[])


@pytest.mark.parametrize("text", ["x,y\n5°30',52°6'", "site_lon_deg,site_lat_deg\n5.5,52.1"])
def test_angles_under_a_projected_crs_are_refused(text):
    with pytest.raises(xg.DataError, match="looks like degrees"):
        read(text, crs=28992)


@pytest.mark.parametrize(
    ("text", "crs", "y", "message"),
    [
        ("lon,lat,aspect\n8,34,S", None, 34, "'aspect' may give the hemisphere"),
        ("lon,lat,NS\n8,34,\n8,35,S", None, 34, "nan in row 2, which is taken for N"),
        ("lat,lon,lon_dir\n34,8,O", None, 34, "'O' in row 2, which is taken for E"),
        ("lon,lat,lat_min\n8,34,\n8,35,0", None, np.nan, "lacks a part"),
        ("lon,lat,lat_min\n8,34.5,10", None, 34.5, "'lat_min' is not added"),
        ("lon,lat (DMS)\n8,34.3", None, 34.3, "taken for decimal degrees"),
        ("lon,lat (Grad)\n8,34", None, 34, "Grad in German"),
        ("x,y\n8E,34S", None, -34, "taken as planar"),
        ("X (m),Y (m)\n8,34", 4326, 34, "is in m, but is taken in degrees"),
        ("x,y\nlinks,links\n8,34", 28992, 34, "no known unit"),
    ],
)
def test_a_suspicion_warns(text, crs, y, message):
    with pytest.warns(xg.GeostatWarning, match=message):
        assert_array_equal(read(text, crs=crs).y[0], y)


@pytest.mark.parametrize(
    ("header", "crs", "x", "y", "metres"),
    [
        ("X (km),Y (km)", None, 2, 3, 1000),
        ("x_km,y_km", 28992, 2, 3, 1000),
        ("Xkm,Ykm", 28992, 2, 3, 1000),
        ("x,y\n[kilometres],[km]", 28992, 2, 3, 1000),
        ("East in miles,North in miles", None, 2, 3, 1609.344),
        ("X (100 m),Y (100 m)", 28992, 2, 3, 100),
        ("X (10^3 m),Y (x1000 m)", 28992, 2, 3, 1000),
        ("x_cm,y_centimetres", None, 2, 3, 0.01),
        ("X (km),Y (m)", None, 2000, 3, 1),
        ("X (ft),Y (m)", 28992, 0.6096, 3, 1),
        ("X (ft),Y (m)", None, 2, 3 / 0.3048, 0.3048),
        ("X (m),Y (m)", 2263, 2, 3, 1),
        ("X (ft),Y (feet)", 2263, 2, 3, SURVEY_FOOT),
        ("X (ft),Y (ft)", 2314, 2, 3, 0.3047972654),
        ("X (ft),Y (ft)", 28992, 2, 3, 0.3048),
        ("X (international feet),Y (international feet)", 2263, 2, 3, 0.3048),
        ("X (US ft),Y (ftUS)", None, 2, 3, SURVEY_FOOT),
    ],
)
def test_units_of_x_and_y(header, crs, x, y, metres):
    found = read(f"{header}\n2,3\n", crs=crs)
    assert_allclose([found.x[0], found.y[0]], [x, y], rtol=1e-14)
    assert metres_per(found.x.units) == metres_per(found.y.units) == pytest.approx(metres, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "crs", "units"),
    [
        ("Depth (ft)", None, "ft"),
        ("depth_ft_bgs", 4326, "ft"),
        ("Depth (ft)", 2263, "US_survey_foot"),
        ("Depth, cm", 28992, "cm"),
        ("Depth (in)", None, "inch"),
        ("Elevation (m a.s.l.)", None, "m"),
        ("Elevation (30 m)", None, None),
        ("depth_in", None, None),
    ],
)
def test_units_of_z(name, crs, units):
    found = xg.points({"x": [1], "y": [2], name: [30]}, z=name, crs=crs)
    assert (found.z.item(), found.z.attrs.get("units")) == (30, units)


def test_units_in_a_gslib_file():
    found = read("Holes\n4\nX km\nY km\nZ ft\nAu\n1 2 3 4\n", z="Z")
    assert (found.x.units, found.y.units, found.z.units) == ("km", "km", "ft")


@pytest.mark.parametrize(
    "cell",
    [
        *["POINT (4.5 52)", "point(4.5 52)", "MULTIPOINT ((4.5 52))", "POINT M (4.5 52 9)"],
        *["POINT Z (4.5 52 9)", "POINT (4.5 52 9)", "SRID=4326;POINT(4.5 52)"],
    ],
)
@pytest.mark.parametrize("delimiter", ",\t")
def test_wkt(cell, delimiter):
    text = f"Title\nsite name,geom,v\nA,{cell},1\nB,POINT EMPTY,2\nC,,3\n".replace(",", delimiter)
    found = read(text)
    assert_array_equal([found.x, found.y], [[4.5, np.nan, np.nan], [52, np.nan, np.nan]])
    assert ("z" in found.data_vars) == ("9" in cell and " M " not in cell)
    assert found.rio.crs == ("EPSG:4326" if "SRID" in cell else None)
    assert "geom" not in found


def test_wkt_alone_as_z_and_beside_other_coordinates():
    assert read("WKT\nPOINT Z (1 2 3)\n", z="z").coords["z"] == 3
    assert read("POINT (1 2),5\n", names=["at", "v"]).y == 2
    assert read("x,y,wkt\n7,8,POINT (1 2)\n").x == 7
    assert read("a,b\nPOINT (1 2),POINT (3 4)\n", x="b").y == 4
    assert xg.points(pd.DataFrame({"at": [shapely.Point(1, 2)]})).y == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g,v\nPOINT (1 2),1\nPOINT (1),2", r"'POINT \(1\)' in row 3"),
        ('g,v\n"LINESTRING (1 2, 3 4)",1', "must be points"),
        ("g,v\nSRID=4326;POINT (1 2),1", "contradicts"),
        ("g,v\nSRID=28992;POINT (1 2),1\nSRID=4326;POINT (1 2),1", "mixes the SRIDs"),
        ("a,b\nPOINT (1 2),POINT (3 4)", "Choose one with x="),
    ],
)
def test_unusable_wkt(text, message):
    with pytest.raises(xg.DataError, match=message):
        read(text, crs=28992)


@pytest.mark.parametrize("dtype", [">i2", "u1", "f4", "?", "U3", "M8[D]", "O"])
def test_masked_values_are_missing(dtype):
    column = np.ma.array(np.array([1, 0, 1]).astype(dtype), mask=[0, 1, 0], hard_mask=True)
    found = xg.points({"x": np.ma.masked_equal([5, 6, -1], -1), "v": column})
    assert found.v.isnull().values.tolist() == [False, True, False]
    assert found.v[0] == column[0]
    assert_array_equal(found.x, [5, 6, np.nan])


@pytest.mark.parametrize("dtype", ["Int32", "UInt8", "Float32", "boolean", "string", "category"])
def test_nullable_columns_are_stored(dtype):
    table = {
        "x": pd.array([5, None], "Int64"),
        "v": pd.Series([1, None], dtype=object).astype(dtype),
    }
    xg.points(table).to_netcdf("out.nc")
    found = xr.load_dataset("out.nc")
    assert_array_equal(found.x, [5, np.nan])
    assert float(found.v[0]) == 1
    assert found.v[1].isnull() or found.v[1] == ""


def test_quantities_and_data_arrays_keep_their_labels():
    quantity = pint.UnitRegistry().Quantity
    packed = {"units": "ft", "positive": "down", "scale_factor": 0.5, "_FillValue": -1}
    table = {
        "x": quantity(np.array([1.5, 2]), "km"),
        "y": xr.DataArray(quantity(np.array([300.0, 400]), "m"), attrs={"comment": "by tape"}),
        "depth": xr.DataArray([8, -1], attrs=packed),
        "rain": quantity(np.ma.masked_equal([3, -1], -1), "mm"),
        "ph": xr.DataArray([6.5, 7], attrs={"long_name": "acidity", "grid_mapping": "gone"}),
    }
    found = xg.points(table, z="depth")
    assert_array_equal([found.x, found.z, found.rain], [[1500, 2000], [4, np.nan], [3, np.nan]])
    assert found.y.attrs == {"comment": "by tape", "axis": "Y", "units": "m"}
    assert found.z.attrs == {"axis": "Z", "units": "ft", "positive": "down"}
    assert (found.rain.units, found.ph.attrs) == ("millimeter", {"long_name": "acidity"})
    radians = {"x": quantity(np.radians([LON]), "rad"), "y": quantity(np.radians([LAT]), "rad")}
    assert_at(xg.points(radians))
