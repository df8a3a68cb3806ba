"""The public data sets that are not in the repository."""

import os
from pathlib import Path

import pytest

import xgeostat as xg

needs_data = pytest.mark.skipif(
    "XGEOSTAT_TEST_DATA" not in os.environ, reason="XGEOSTAT_TEST_DATA is not set"
)


def public_path(name):
    return Path(os.environ["XGEOSTAT_TEST_DATA"]) / name


def public_data(name):
    return xg.read_points(public_path(f"{name}.csv"))
