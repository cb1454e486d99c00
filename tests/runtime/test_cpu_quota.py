import math
import os

import pytest

from dsl.runtime.threads import teams
from dsl.runtime.threads.cpu_quota import cpu_quota

V1 = "31 25 0:27 {root} {groups} rw,nosuid shared:9 - cgroup cgroup rw,cpu,cpuacct"
V2 = "30 25 0:26 {root} {groups} rw,nosuid - cgroup2 cgroup2 rw,nsdelegate"
OTHERS = [
    "25 1 8:1 / / rw - ext4 /dev/sda1 rw",
    "26 25 0:5 / /run rw - tmpfs  rw",
    "32 25 0:28 / {groups}/cpuset rw - cgroup cgroup rw,cpuset",
]


@pytest.fixture
def quota(tmp_path):
    def of(membership, mount, limits, root="/"):
        groups = tmp_path / "control groups"
        for name, text in limits.items():
            (groups / name).parent.mkdir(parents=True, exist_ok=True)
            (groups / name).write_text(f"{text}\n")
        mounts = "\n".join([*OTHERS, mount]).format(root=root, groups=groups.as_posix().replace(" ", r"\040"))
        (tmp_path / "cgroup").write_text(f"{membership}\n")
        (tmp_path / "mountinfo").write_text(f"{mounts}\n")
        return cpu_quota(str(tmp_path))

    return of


def version_1(group, microseconds):
    return {f"{group}/cpu.cfs_quota_us": microseconds, f"{group}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("group", "limits", "cores"),
    [
        ("/", {"cpu.max": "150000 100000"}, 1.5),
        ("/", {"cpu.max": "max 100000"}, math.inf),
        ("/a/b:c", {"a/cpu.max": "200000 100000", "a/b:c/cpu.max": "max 100000"}, 2),
        ("/a/b", {"cpu.max": "800000 100000", "a/cpu.max": "25000 50000", "a/b/cpu.max": "300000 100000"}, 0.5),
        ("/a", {"other/cpu.max": "100000 100000", "a/below/cpu.max": "100000 100000"}, math.inf),
        ("/../outside", {"cpu.max": "100000 100000"}, math.inf),
        ("/a", {"cpu.max": "300000 100000", "a/cpu.max": "100000 0"}, 3),
    ],
)
def test_version_2(quota, group, limits, cores):
    if ":" in group and os.name == "nt":
        pytest.skip("Windows has no such folder names")
    assert quota(f"0::{group}", V2, limits) == cores


@pytest.mark.parametrize(
    ("root", "limits", "cores"),
    [
        ("/", version_1("docker/abc", -1), math.inf),
        ("/", version_1("docker/abc", -1) | version_1("docker", 400_000), 4),
        ("/docker/abc", version_1(".", 250_000), 2.5),
        ("/docker", version_1(".", 250_000) | version_1("abc", 100_000), 1),
        ("/elsewhere", version_1(".", 100_000), math.inf),
    ],
)
def test_version_1(quota, root, limits, cores):
    membership = "5:cpuset:/\n4:cpu,cpuacct:/docker/abc\n1:name=systemd:/init\n0::/init"
    assert quota(membership, V1, limits | version_1("cpuset", 1000), root) == cores


def test_files_that_are_missing_or_strange_set_no_limit(quota, tmp_path):
    assert cpu_quota(str(tmp_path / "nowhere")) == quota("?", V2, {}) == quota("0::/", "?", {}) == math.inf


@pytest.mark.parametrize(("share", "count"), [(0.2, 1), (2, 2), (2.5, 3), (64, 8), (math.inf, 8)])
def test_the_threads_keep_to_the_quota_and_the_cores(monkeypatch, share, count):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setattr(teams, "_quota", lambda: share)
    assert teams.available_threads() == count
