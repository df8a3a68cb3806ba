"""Set-up for the examples in docstrings and Markdown pages."""

import numpy as np
import pytest

import xgeostat as xg


@pytest.fixture(autouse=True)
def _example_setting(doctest_namespace, tmp_path, monkeypatch):
    """Give examples their usual imports, and a scratch folder to write in."""
    doctest_namespace.update(np=np, xg=xg)
    monkeypatch.chdir(tmp_path)
