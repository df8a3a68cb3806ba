"""The memory limit that Linux control groups put on this process, as in a container or a job."""

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

#: Where /proc and /sys lie.
_ROOT = Path("/")
#: By the file system of each version: where it is usually mounted, and the file with the limit.
_VERSIONS = {
    "cgroup": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
    "cgroup2": ("/sys/fs/cgroup", "memory.max"),
}


def memory_limit() -> float:
    """Return the least limit in bytes of the process's group and those around it, or infinity."""
    texts = (_read(path).strip() for path in _limit_files())
    return min((int(text) for text in texts if text.isdecimal() and int(text)), default=math.inf)


def _limit_files() -> Iterator[str]:
    groups = _own_groups()
    for version, top, folder in _mounts():
        group = groups.get(version, PurePosixPath("/"))
        inner = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
        for level in inner, *inner.parents:
            yield f"{folder}/{level}/{_VERSIONS[version][1]}"


def _own_groups() -> dict[str, PurePosixPath]:
    """Return the group that counts this process's memory, in each version."""
    lines = (line.split(":", 2) for line in _read("/proc/self/cgroup").splitlines())
    return {
        "cgroup" if fields[1] else "cgroup2": PurePosixPath(fields[2])
        for fields in lines
        if len(fields) == 3 and {"", "memory"} & set(fields[1].split(","))
    }


def _mounts() -> set[tuple[str, str, str]]:
    """Return each mount's version, the group at its top, and its folder."""
    mounts = {(version, "/", folder) for version, (folder, _) in _VERSIONS.items()}
    for line in _read("/proc/self/mountinfo").splitlines():
        place, _, kind = (part.split() for part in line.partition(" - "))
        if len(place) < 5 or not kind:
            continue
        if kind[0] == "cgroup2" or (kind[0] == "cgroup" and "memory" in kind[-1].split(",")):
            mounts.add((kind[0], place[3], place[4]))
    return mounts


def _read(path: str) -> str:
    """Return the text of a file, or none if it is absent or hidden."""
    try:
        return (_ROOT / path.lstrip("/")).read_text(errors="replace")
    except OSError:
        return ""
