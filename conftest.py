"""Set-up for the examples in docstrings and Markdown pages, and for the pictures that they save."""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import xgeostat as xg

os.environ.setdefault("MPLBACKEND", "agg")

#: The most bytes that a picture may take in the repository, and the palettes tried to get there.
_LARGEST_PICTURE = 60_000
_COLORS = (256, 192, 128, 96, 64)


def pytest_addoption(parser):
    """Add ``--pictures``."""
    parser.addoption("--pictures", action="store_true", help="renew the pictures of the pages")


@pytest.fixture(autouse=True)
def _example_setting(request, doctest_namespace, tmp_path, monkeypatch):
    """Give examples a scratch folder, and docstrings their usual imports. A page makes its own."""
    doctest_namespace.clear()
    if request.path.suffix != ".md":
        doctest_namespace.update(np=np, xg=xg)
    monkeypatch.chdir(tmp_path)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Fail a page whose code did not save every picture that it shows."""
    outcome = yield
    if item.path.suffix == ".md":
        for link in re.findall(r"!\[[^\]]*\]\(([^)]+)\)", item.path.read_text(encoding="utf-8")):
            saved = Path(Path(link).name)
            if not saved.exists():
                pytest.fail(f"{item.path.name} shows {link}, but its code saves no {saved}.")
            if item.config.getoption("pictures"):
                _store_small(saved, item.path.parent / link)
    return outcome


def _store_small(picture: Path, destination: Path) -> None:
    from PIL import Image  # comes with matplotlib

    with Image.open(picture) as file:
        image = file.convert("RGB")
    for colors in _COLORS:
        palette = image.quantize(colors, Image.Quantize.MAXCOVERAGE, kmeans=1000)
        palette.save(picture, optimize=True)
        if picture.stat().st_size <= _LARGEST_PICTURE:
            destination.write_bytes(picture.read_bytes())
            return
    pytest.fail(f"{picture} takes over {_LARGEST_PICTURE:,} bytes. Make the figure smaller.")
