"""The warning of a column z that shows drill holes, in data that is taken as 2-D."""

import warnings

import numpy as np
import pytest

import xgeostat as xg

MODEL = xg.Nugget(0.1) + xg.Spherical(range=40)


@pytest.fixture
def table(random):
    x, y = random.uniform(0, 100, (2, 30)).repeat(3, axis=1)
    return {"x": x, "y": y, "z": np.tile([0.0, 2, 4], 30), "cu": np.sin(x / 20) + random.random(90)}


def stacked(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(each.message) for each in caught if "taken as 2-D" in str(each.message)]


CALLS = {
    "variogram": lambda data: data.geo.variogram("cu"),
    "krige": lambda data: data.geo.krige("cu", target=data.geo.grid(resolution=20)),
    "cross_validate": lambda data: xg.cross_validate(data, var="cu", model=MODEL),
    "simulate": lambda data: data.geo.simulate(
        "cu", target=data.geo.grid(resolution=20), model=MODEL
    ),
    "autokrige": lambda data: data.geo.autokrige("cu", target=data.geo.grid(resolution=20)),
}


@pytest.mark.parametrize("call", CALLS)
def test_holes_in_two_dimensions_give_one_warning(table, call):
    (message,) = stacked(lambda: CALLS[call](xg.points(table)))
    assert "'z' varies at 30 location(s)" in message
    assert "z='z'" in message


@pytest.mark.parametrize("name", ["Z", "z (m)", "Z_ft"])
def test_other_spellings(table, name):
    table[name] = table.pop("z")
    assert len(stacked(lambda: xg.points(table).geo.variogram("cu"))) == 1


def test_what_is_no_mistake(table):
    days = np.tile(np.arange("2024-01-01", "2024-01-04", dtype="M8[D]"), 30)
    for data, name in [
        (xg.points(table, z="z"), "cu"),
        (xg.points(table), "z"),
        (xg.points(table | {"z": table["x"]}), "cu"),
        (xg.points(table | {"z": np.tile([1, np.nan, 1], 30)}), "cu"),
        (xg.points(table | {"time": days}, time="time"), "cu"),
    ]:
        assert not stacked(lambda data=data, name=name: data.geo.variogram(name))
