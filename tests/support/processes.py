"""Running code in a new interpreter."""

import os
import subprocess
import sys

from tests.support.paths import CHECKOUT


def run_python(script, **environment):
    """Return what some source code prints. A `UserWarning` fails it."""
    return _printed(["-c", script], environment).strip()


def run_example(name, *arguments):
    """Return what a script in examples/ prints. A `UserWarning` fails it."""
    return _printed([CHECKOUT / "examples" / name, *arguments], {})


def _printed(arguments, environment):
    # An old matplotlib meets deprecations in pyparsing, which are UserWarnings as well.
    filters = "-W", "error::UserWarning", "-W", "ignore::DeprecationWarning"
    command = [sys.executable, *filters, *arguments]
    return subprocess.check_output(command, env=os.environ | environment, text=True)
