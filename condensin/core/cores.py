"""How many threads a job should use."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

from condensin.core.errors import UsageError

MEMBERSHIP = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")


def _cgroup_folders() -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, under version 1 or 2."""
    for line in MEMBERSHIP.read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            own = Path(path.lstrip("/"))
            mounts = (controllers, "cpu") if controllers else ("",)  # CentOS 7 lists them in another order
            yield from (CGROUPS / mount / folder for mount in mounts for folder in (own, *own.parents))


def _quota(folder: Path) -> int | None:
    """The cores' worth of time that a cgroup may have, rounded up."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
            if quota > 0 and period > 0:
                return math.ceil(quota / period)
    return None


@functools.cache
def cpu_quota() -> int | None:
    """The tightest quota that a container or a batch system has set, if there is one."""
    try:
        return min(filter(None, map(_quota, _cgroup_folders())), default=None)
    except (OSError, ValueError):
        return None


def thread_count(threads: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(cores, cpu_quota() or cores)
    if threads < 1:
        raise UsageError(f"threads must be at least 1, not {threads}")
    return threads
