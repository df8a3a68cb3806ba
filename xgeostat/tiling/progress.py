"""Showing progress: as a bar on a terminal, and elsewhere as a line now and then."""

import contextlib
import sys
from typing import Any

from tqdm import tqdm

#: The least seconds between two lines in a log.
_LOG_INTERVAL = 30.0


def progress_bar(action: str, unit: str, total: int | None, delay: float, leave: bool) -> Any:
    """Return a bar, or without a total a counter, that shows after `delay` seconds.

    On a terminal it is cleared in the end, unless it is to `leave` its last state.
    """
    shared = {"total": total, "desc": action, "unit": f" {unit}", "delay": delay}
    if _is_terminal():
        return tqdm(**shared, leave=leave, mininterval=1)
    timing = {"mininterval": _LOG_INTERVAL, "miniters": 1}
    return tqdm(**shared, **timing, file=_Log(), position=0)


def _is_terminal() -> bool:
    with contextlib.suppress(AttributeError, ValueError):  # there is no stderr, or it is closed
        return sys.stderr.isatty()
    return False


class _Log:
    """Writes each state of a bar to stderr as a line, without the characters that redraw it."""

    def write(self, text: str) -> None:
        if line := text.strip():
            with contextlib.suppress(AttributeError, OSError, ValueError):
                sys.stderr.write(f"{line}\n")
                sys.stderr.flush()
