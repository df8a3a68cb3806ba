"""Run the tests on the lowest versions that pyproject.toml allows.

python -m tests.packaging.lowest [--environment FOLDER] [arguments for pytest]
"""

import argparse
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

from tests.packaging.environment import Environment
from tests.support.paths import CHECKOUT

#: The extras that only those who work on the project install. They need no bounds.
TOOLS = {"test", "docs", "dev", "benchmark"}


def read_project():
    return tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def requirements(project):
    """Return all that a user's install can bring."""
    extras = [own for name, own in project["optional-dependencies"].items() if name not in TOOLS]
    return [Requirement(line) for lines in (project["dependencies"], *extras) for line in lines]


def pins(project):
    return [f"{own.name}=={_lower_bound(own)}" for own in requirements(project)]


def _lower_bound(requirement):
    for specifier in requirement.specifier:
        if specifier.operator == ">=":
            return specifier.version
    raise ValueError(f"{requirement} has no lower bound in pyproject.toml.")


def run_tests(folder, arguments):
    lowest = pins(read_project())
    print("Installing", *lowest, flush=True)
    environment = Environment.create(folder)
    wheels = "--only-binary=:all:", "--no-binary=odfpy"  # which is plain Python, but has no wheel
    environment.install(*wheels, "--editable", f"{CHECKOUT}[test]", *lowest)
    # Two releases of numba would overwrite each other's kernels beside the source.
    cache = str(environment.folder / "kernels")
    done = environment.run(
        "-m", "pytest", *arguments, cwd=CHECKOUT, check=False, NUMBA_CACHE_DIR=cache
    )
    return done.returncode


def main():
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0],
        epilog="Other arguments go to pytest.",
        allow_abbrev=False,
    )
    parser.add_argument("--environment", type=Path, help="a folder to keep it in, or to reuse")
    options, arguments = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        return run_tests(options.environment or scratch, arguments)


if __name__ == "__main__":
    sys.exit(main())
