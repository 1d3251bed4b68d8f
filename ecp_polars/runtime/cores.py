"""How many cores a process may use."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath


def usable_cores() -> int:
    """Count the cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


def polars_threads() -> int | None:
    """Return the number of threads that Polars is limited to, if it is."""
    # Polars itself cannot be asked, since inside a lazy query it reports a pool of one.
    allowed = os.environ.get("POLARS_MAX_THREADS", "").strip()
    return int(allowed) if allowed.isdecimal() else None


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """Return the cores' worth of time that Linux's control groups allow, or infinity.

    A quota does not hide the machine's other cores, and threads beyond it are only throttled.
    """
    quotas = [math.inf]
    for folder in _cgroup_folders(root):
        # Version 2 has one file, and version 1 has two. Without a limit, the quota is "max" or -1.
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        words = " ".join(_read_or_empty(folder / name) for name in names).split()
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)


def _cgroup_folders(root: Path) -> Iterator[Path]:
    """Yield the process' control groups and their parents. A container may see only the root."""
    for line in _read_or_empty(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            mount = root / "sys/fs/cgroup" / ("cpu" if controllers else "")
            yield from (mount / folder for folder in (group, *group.parents))


def _read_or_empty(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
