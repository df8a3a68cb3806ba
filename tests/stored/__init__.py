"""Files that an earlier release wrote, and the samples that they were made from."""

from pathlib import Path

import pandas as pd

import xgeostat as xg

STORED = Path(__file__).parent

_TABLE = pd.read_csv(STORED / "samples.csv")
SAMPLES, TARGETS = _TABLE[:14], _TABLE[14:]


def as_data(table, in_degrees=False):
    if in_degrees:
        return xg.points(table.drop(columns=["x", "y"]), x="lon", y="lat", crs="EPSG:4326")
    return xg.points(table.drop(columns=["lon", "lat"]), crs="EPSG:32631")


def names_in(folder):
    return {path.stem for path in (STORED / folder).iterdir()}
