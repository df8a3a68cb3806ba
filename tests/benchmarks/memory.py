"""Running a case in a process of its own, so that its peak memory can be told."""

import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path


def with_peak(case):
    """Return what the case returns, and the peak resident size of its process in GB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, case).result()


def _measure(case):
    result = case()
    # getrusage would not do: on Linux a new process starts with the peak of its parent.
    kibibytes = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return result, int(kibibytes) * 1024 / 1e9
