"""The public data sets that are not in the repository."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib import cbook

import xgeostat as xg

needs_data = pytest.mark.skipif(
    "XGEOSTAT_TEST_DATA" not in os.environ, reason="XGEOSTAT_TEST_DATA is not set"
)


def public_path(name):
    return Path(os.environ["XGEOSTAT_TEST_DATA"]) / name


def public_data(name):
    return xg.read_points(public_path(f"{name}.csv"))


def jacksboro():
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:, :400]
    axes = {"y": -92.6 * np.arange(344), "x": 74.5 * np.arange(400)}
    return xr.DataArray(heights.astype(float), axes, name="height")


def landsat():
    return xr.load_dataset(public_path("../maps/landsat_clouds.nc")).value.astype(float)
