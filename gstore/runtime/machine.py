"""The cores and the memory that this process may use: the machine's, or less in a container."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


class Resources(NamedTuple):
    cores: int
    memory: int


@functools.cache
def resources() -> Resources:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return within_cgroups(Resources(cores, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")))


def within_cgroups(machine: Resources, root: Path = Path("/")) -> Resources:
    """Lowered to the limits of this process's control groups and their ancestors, under cgroup v1 or v2."""
    cores, memory = machine
    for group in _groups(root):
        memory = min([memory, *_numbers(group / "memory.max"), *_numbers(group / "memory.limit_in_bytes")])
        quota = _numbers(group / "cpu.max") or [
            *_numbers(group / "cpu.cfs_quota_us"),
            *_numbers(group / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2:  # Microseconds of work, in each period of so many.
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return Resources(cores, memory)


def _groups(root: Path) -> Iterator[Path]:
    """Some may not exist: a container often has its own group at the top, yet lists the host's name."""
    top = root / "sys/fs/cgroup"
    yield top
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")  # There are no controllers under v2.
        group = Path(name.lstrip("/"))
        for mount in {controllers, *controllers.split(",")}:
            yield from (top / mount / ancestor for ancestor in (group, *group.parents))


def _numbers(file: Path) -> list[int]:
    """No limit is written as "max" or -1, and gives none."""
    words = _text(file).split()
    return list(map(int, words)) if all(word.isdecimal() and int(word) for word in words) else []


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except (OSError, ValueError):
        return ""
