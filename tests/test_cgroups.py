"""Memory limits under Linux control groups, whose files are imitated in a folder."""

import math

import pytest

import xgeostat as xg
from tests.support.models import MODEL
from tests.support.samples import as_points
from xgeostat import cgroups

V1, V2 = "sys/fs/cgroup/memory/{}/memory.limit_in_bytes", "sys/fs/cgroup/{}/memory.max"
GROUPS, MOUNTS = "proc/self/cgroup", "proc/self/mountinfo"
LAYOUTS = {
    "no cgroups": ({}, math.inf),
    "v2 container": ({GROUPS: "0::/", V2.format("."): "700"}, 700),
    "v2 without a limit": ({GROUPS: "0::/a", V2.format("a"): "max"}, math.inf),
    "v2 job": ({GROUPS: "0::/a/b/c", V2.format("a/b/c"): "max", V2.format("a/b"): "500"}, 500),
    "v2 inner is less": ({GROUPS: "0::/a/b", V2.format("a/b"): "300", V2.format("a"): "500"}, 300),
    "v2 outer is less": ({GROUPS: "0::/a/b", V2.format("a/b"): "900", V2.format("a"): "500"}, 500),
    "another's limit": ({GROUPS: "0::/a", V2.format("b"): "100"}, math.inf),
    "v1 job": ({GROUPS: "5:cpu:/b\n4:memory:/a\n0::/", V1.format("a"): "600"}, 600),
    "v1 container": ({GROUPS: "4:memory:/docker/f00", V1.format("."): "800"}, 800),
    "v1 group in a container": (
        {
            GROUPS: "4:cpu,memory:/docker/f00/job",
            MOUNTS: "4 3 0:3 /docker/f00 /groups rw shared:9 - cgroup cgroup rw,cpu,memory",
            "groups/memory.limit_in_bytes": "800",
            "groups/job/memory.limit_in_bytes": "200",
        },
        200,
    ),
    "garbage": ({GROUPS: "?", MOUNTS: "- \n1 - cgroup2", V2.format("."): "-1"}, math.inf),
}


@pytest.fixture
def imitate(tmp_path, monkeypatch):
    def write(files):
        monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    return write


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_least_limit_around_the_process_counts(imitate, name):
    files, limit = LAYOUTS[name]
    imitate(files)
    assert cgroups.memory_limit() == limit


def test_a_container_refuses_what_its_machine_could_hold(imitate, random, grid):
    obs = as_points(random.uniform(0, 100, (4000, 2)), random.standard_normal(4000))
    imitate({V1.format("."): "9223372036854771712"})  # how version 1 says that there is no limit
    obs.geo.krige(target=grid, model=MODEL, neighbors="all")
    imitate({V1.format("."): "400000000"})
    with pytest.raises(xg.SizeError, match=r"needs 0\.3 GB.*container's.* 0\.4 GB.*neighbors=32"):
        obs.geo.krige(target=grid, model=MODEL, neighbors="all")
