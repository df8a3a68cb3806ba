"""Virtual environments outside the checkout."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.support.paths import CHECKOUT


@dataclass(frozen=True)
class Environment:
    folder: Path

    @classmethod
    def create(cls, folder):
        """Make one, or take the one that is there."""
        environment = cls(Path(folder).resolve())
        if environment.folder.is_relative_to(CHECKOUT):
            sys.exit(f"{folder} lies in the checkout. Name a folder outside it.")
        if not environment.python.exists():
            subprocess.run([sys.executable, "-m", "venv", environment.folder], check=True)
        return environment

    @property
    def python(self):
        return self.folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

    def run(self, *arguments, cwd=None, check=True, **variables):
        """Run its Python, which must find nothing through the caller's path."""
        inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        command = [self.python, *arguments]
        return subprocess.run(
            command, cwd=cwd or self.folder, env=inherited | variables, check=check
        )

    def install(self, *arguments):
        self.run("-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments)
