"""This module reads the CPU quota of Linux's control groups.

A container or a service can be limited to some share of the processors, all of which it still sees.
"""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def cpu_quota(process: str = "/proc/self") -> float:
    """Returns how many cores' worth of time a process may use: the least that any of its control groups allows."""
    try:
        return min(map(_quota_of, _control_groups(Path(process))), default=math.inf)
    except (OSError, ValueError):  # another system, or one that hides these files
        return math.inf


def _control_groups(process: Path) -> Iterator[Path]:
    """Yields the folder of each group that can limit the process, and of all that are visible above it."""
    groups = {}  # by the type of their file system, which is `cgroup` for version 1
    for _, controllers, group in (line.split(":", 2) for line in _lines(process / "cgroup")):
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines(process / "mountinfo"):
        mount, _, source = line.partition(" - ")
        kind, *_, options = source.split(" ")
        if kind not in groups or (kind == "cgroup" and "cpu" not in options.split(",")):
            continue
        # In a container, the mount shows only the part of the hierarchy below `root`.
        root, mount_point = map(_unescaped, mount.split(" ")[3:5])
        if groups[kind].is_relative_to(root) and ".." not in groups[kind].parts:
            inner = groups[kind].relative_to(root)
            yield from (Path(mount_point, group) for group in (inner, *inner.parents))


def _quota_of(group: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # no limit is written as `max`, or in version 1 as -1
            quota, period = (int(word) for name in names for word in (group / name).read_bytes().split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


def _lines(path: Path) -> list[str]:
    return [os.fsdecode(line) for line in path.read_bytes().splitlines()]


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)
