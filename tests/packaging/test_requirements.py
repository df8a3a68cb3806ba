"""What can be told of the package without installing it."""

import ast
import importlib.metadata
import sys

import pytest
from packaging.utils import canonicalize_name

from tests.packaging.installs import is_junk
from tests.packaging.lowest import pins, read_project, requirements
from tests.support.paths import CHECKOUT


def test_pins_are_the_lower_bounds():
    extras = {"plot": ["b>=3"], "dev": ["c"]}
    project = {"dependencies": ["a[array]<9,>=1.2"], "optional-dependencies": extras}
    assert pins(project) == ["a==1.2", "b==3"]
    with pytest.raises(ValueError, match="d has no lower bound"):
        pins(project | {"dependencies": ["d"]})


def test_all_that_users_install_has_a_lower_bound():
    assert {"numpy", "matplotlib"} < {pin.partition("==")[0] for pin in pins(read_project())}


def imported_modules():
    for path in (CHECKOUT / "xgeostat").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (own.name.partition(".")[0] for own in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_all_that_is_imported_is_declared():
    declared = {canonicalize_name(own.name) for own in requirements(read_project())}
    providers = importlib.metadata.packages_distributions()
    modules = set(imported_modules()) - sys.stdlib_module_names - {"xgeostat"}
    assert "numpy" in modules
    names = {module: map(canonicalize_name, providers.get(module, [module])) for module in modules}
    assert not [module for module in modules if declared.isdisjoint(names[module])]


def test_what_counts_as_junk():
    kept = "README.md", "xgeostat/py.typed", "tests/stored/fits/a.nc", "docs/images/a.png"
    junk = "notes.md", "output/a.png", "examples/a.nc", "tests/.cache/a.py", "xgeostat/a.pyc"
    assert not any(map(is_junk, kept))
    assert all(map(is_junk, junk))
