"""What one operation may spend: threads, memory and time."""

import functools
import math
import numbers
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gstore.errors import InputError, LimitError
from gstore.runtime import clock

if TYPE_CHECKING:
    from gstore.runtime.spark import Cluster

_SIZE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def parse_size(size: float | str) -> int:
    """Bytes, from a number or from text such as "2GB" or "512 MiB"."""
    if isinstance(size, str) and (match := _SIZE.fullmatch(size)):
        number, unit, binary = match.groups()
        power = " kmgt".index((unit or " ").lower())
        size = float(number) * (1024 if binary else 1000) ** power
    if not isinstance(size, numbers.Real) or isinstance(size, bool) or not 1 <= size < math.inf:
        raise InputError(f"memory must be a positive number of bytes or text like '2GB', not {size!r}")
    return int(size)


def format_size(size: float) -> str:
    """Bytes as people read them."""
    power = min(int(math.log10(max(size, 1)) // 3), 5)
    return f"{size / 1000**power:,.1f} {' kMGTP'[power]}B" if power else f"{size:.0f} B"


@functools.cache
def _machine() -> tuple[int, int]:
    """The cores and the bytes of memory that this process can use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return cores, min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return cores, memory


class Budget:
    """The limits of one operation. Its time runs from the moment it is made.

    The defaults are every core, half of the machine's memory, no time limit, and no Spark cluster.
    """

    __slots__ = ("cluster", "deadline", "folder", "memory", "threads", "timeout")

    def __init__(
        self,
        threads: int | None = None,
        memory: int | None = None,
        timeout: float | None = None,
        cluster: "Cluster | None" = None,
    ) -> None:
        self.cluster = cluster
        self.folder: str | None = None  # For arrays that spill to disk; by default the system's.
        self.threads = threads or _machine()[0]
        self.memory = memory or _machine()[1] // 2
        self.timeout = timeout
        self.deadline = math.inf if timeout is None else clock.now() + timeout

    def __copy__(self) -> "Budget":
        copy = Budget(self.threads, self.memory, self.timeout, self.cluster)
        copy.deadline, copy.folder = self.deadline, self.folder
        return copy

    def __reduce__(self) -> tuple[Any, ...]:
        """On an executor a task has one core, and the driver keeps the time."""
        return Budget, (1, self.memory)

    def check(self) -> None:
        """Raises when the time is spent. Long work calls this between its steps."""
        if self.timeout is not None and clock.now() >= self.deadline:
            raise LimitError(f"the time limit of {self.timeout:g} s was reached")

    def fits(self, size: int) -> bool:
        return size <= self.memory

    def require(self, size: int, purpose: str) -> None:
        """Refuses an allocation of `size` bytes that is over the budget, before it is made."""
        if not self.fits(size):
            raise LimitError(
                f"{purpose} needs {format_size(size)}, over the memory budget of {format_size(self.memory)}"
            )
