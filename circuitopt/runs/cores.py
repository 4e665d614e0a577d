"""How many cores this process may really use."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CORES_SETTING = "PYTHON_CPU_COUNT"
"""The environment variable with which Python 3.13 and later limit their own count."""

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """The least that the machine, the CPU affinity, a container's quota and the setting allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    setting = os.environ.get(CORES_SETTING, "")
    return max(1, min([cores, *_quotas(), *([int(setting)] if setting.isdecimal() else [])]))


def _quotas() -> Iterator[int]:
    """Linux gives each as microseconds of CPU time in a period; "max" and −1 stand for no quota."""
    version_1 = [_CGROUPS / "cpu" / name for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")]
    for files in (version_1, *([folder / "cpu.max"] for folder in _own_groups())):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            if quota > 0:
                yield math.ceil(quota / period)


def _own_groups() -> list[Path]:
    """This process's group in version 2, and those above it, whose quotas hold as well."""
    group = Path()
    with suppress(OSError):
        group = Path(_MEMBERSHIP.read_text().partition("0::/")[2].strip())
    return [_CGROUPS / each for each in (group, *group.parents)]
