"""Install the wheel, the sdist and the repository, each on its own, and run the main job.

    python -m tests.packaging.installs [wheel] [sdist] [git]

The archives are built from the files as they are, while git installs the last commit.
"""

import argparse
import functools
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath

import pandas as pd

from tests.packaging.environment import Environment
from tests.support.paths import CHECKOUT

WAYS = "wheel", "sdist", "git"

#: All that an sdist may hold. The build backend always adds .gitignore.
_FOLDERS = {"xgeostat", "tests", "docs", "examples"}
_FILES = {"pyproject.toml", "README.md", "PKG-INFO", "Makefile", "conftest.py", ".gitignore"}
_SUFFIXES = {".py", ".md", ".csv", ".txt", ".R", ".png", ".svg", ".css", ".typed"}
_MOST_BYTES = 10_000_000


def build(folder):
    command = [sys.executable, "-m", "build", "--sdist", "--wheel", "--outdir", folder, CHECKOUT]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        sys.exit(done.stdout + done.stderr)
    (wheel,), (sdist,) = folder.glob("*.whl"), folder.glob("*.tar.gz")
    return wheel, sdist


def wheel_faults(wheel):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path for path in (CHECKOUT / "xgeostat").rglob("*") if path.is_file())
    wanted = {
        own.relative_to(CHECKOUT).as_posix() for own in files if "__pycache__" not in own.parts
    }
    yield from (f"The wheel lacks {name}." for name in sorted(wanted - held))
    yield from (f"The wheel should not hold {name}." for name in sorted(held - wanted))


def is_junk(name):
    path = PurePosixPath(name)
    if len(path.parts) == 1:
        return name not in _FILES
    hidden = any(part.startswith((".", "__pycache__", "_build")) for part in path.parts)
    fixture = path.is_relative_to("tests/stored") and path.suffix in (".json", ".nc")
    return hidden or path.parts[0] not in _FOLDERS or not (fixture or path.suffix in _SUFFIXES)


def sdist_faults(sdist):
    with tarfile.open(sdist) as archive:
        names = [own.name.partition("/")[2] for own in archive if own.isfile()]
    yield from (f"The sdist should not hold {name}." for name in names if is_junk(name))
    if (size := sdist.stat().st_size) > _MOST_BYTES:
        yield f"The sdist has grown to {size:,} bytes."


def install_fault(scratch, way, source):
    """Return what went wrong, or None."""
    (work := scratch / f"{way}-job").mkdir()
    pd.DataFrame({"x": [0], "y": [0], "zinc": [1]}).to_excel(work / "samples.xlsx", index=False)
    environment = Environment.create(scratch / way)
    try:
        environment.install("--no-compile", source)
        environment.run("-m", "pip", "check", "--quiet")
        # Isolated, the script's own folder is not on the path.
        environment.run("-I", Path(__file__).with_name("main_job.py"), cwd=work, TQDM_DISABLE="1")
    except subprocess.CalledProcessError as error:
        return f"{way}: {error}"
    print(f"{way}: installs, and runs the main job", flush=True)
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ways", nargs="*", help=f"some of {', '.join(WAYS)}; by default all")
    ways = list(dict.fromkeys(parser.parse_args().ways or WAYS))
    if not set(ways) <= set(WAYS):
        parser.error(f"choose from {', '.join(WAYS)}")
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        wheel, sdist = build(Path(folder) / "dist")
        faults = [*wheel_faults(wheel), *sdist_faults(sdist)]
        sources = {"wheel": wheel, "sdist": sdist, "git": f"git+{CHECKOUT.as_uri()}"}
        attempt = functools.partial(install_fault, Path(folder))
        faults += filter(None, pool.map(attempt, ways, [sources[way] for way in ways]))
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
