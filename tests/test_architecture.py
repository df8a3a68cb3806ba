"""What docs/architecture.md promises of the source, beyond the layers that import-linter checks."""

import ast
import collections
import dataclasses
import sys
from pathlib import Path

import numpy as np

import xgeostat as xg
from xgeostat.kriging.refusals import REFUSED
from xgeostat.kriging.spec import EXTRAS
from xgeostat.simulation.problem import SimulationSpec
from xgeostat.simulation.settings import METHODS

PACKAGE = Path(xg.__file__).parent


def nodes(kind):
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        yield from (node for node in ast.walk(tree) if isinstance(node, kind))


def test_no_two_classes_share_a_name():
    names = collections.Counter(node.name.lstrip("_") for node in nodes(ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_ordinary_kriging_runs_through_few_files():
    obs, files = np.log(xg.datasets.meuse().zinc), set()
    cells = obs.geo.grid(resolution=100)

    def krige(sill):
        model = xg.Nugget(0.05) + xg.Spherical(sill=sill, range=900)
        obs.geo.krige(target=cells, model=model).compute(scheduler="synchronous")

    krige(0.5)  # so that no kernel is compiled or loaded while the calls are recorded
    sys.setprofile(lambda frame, *_: files.add(Path(frame.f_code.co_filename)))
    try:
        krige(0.6)
    finally:
        sys.setprofile(None)
    used = {path.relative_to(PACKAGE) for path in files if path.is_relative_to(PACKAGE)}
    assert Path("kriging/solvers/moving.py") in used
    assert len(used) <= 40


def test_each_feature_in_a_refusal_is_one_that_a_call_can_have():
    """A misspelt feature would never match, and its row would silently refuse nothing."""
    known = {f"{option.name}=" for option in dataclasses.fields(SimulationSpec)}
    known |= {f"method={name!r}" for name in METHODS} | {f"the extra {name!r}" for name in EXTRAS}
    keys = [key for node in nodes(ast.Dict) for key in node.keys]
    keys += [item for node in nodes(ast.Set) for item in node.elts]
    known |= {key.value for key in keys if isinstance(key, ast.Constant)}
    named = {name for row in REFUSED for side in row[:2] for name in side.split(", ")}
    assert named - known == set()
