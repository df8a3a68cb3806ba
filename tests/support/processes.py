"""Running code in a new interpreter."""

import os
import subprocess
import sys

from tests.support.paths import CHECKOUT


def run_python(script, **environment):
    """Return what some source code prints. A warning fails it."""
    return _printed(["-c", script], environment).strip()


def run_example(name, *arguments):
    """Return what a script in examples/ prints. A warning fails it."""
    return _printed([CHECKOUT / "examples" / name, *arguments], {})


def _printed(arguments, environment):
    command = [sys.executable, "-W", "error::UserWarning", *arguments]
    return subprocess.check_output(command, env=os.environ | environment, text=True)
