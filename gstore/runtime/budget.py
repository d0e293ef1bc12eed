"""What one operation may spend: threads, memory and time."""

import math
import numbers
import re
from collections.abc import Generator
from typing import Any, Protocol

from gstore.errors import InputError, LimitError
from gstore.runtime import clock
from gstore.runtime.machine import resources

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


class Backend(Protocol):
    """Somewhere else to run tasks, as `run_tasks` would: a Spark cluster."""

    def run(
        self, job: Any, tasks: list[Any], budget: "Budget", activity: str, ordered: bool, idle: Any
    ) -> Generator[Any, None, None]: ...


class Budget:
    """The limits of one operation. Its time runs from the moment it is made.

    The defaults are every core, half of the memory, no time limit, and no Spark cluster.
    """

    __slots__ = ("_clock", "cluster", "deadline", "folder", "memory", "threads", "timeout")

    def __init__(
        self,
        threads: int | None = None,
        memory: int | None = None,
        timeout: float | None = None,
        cluster: Backend | None = None,
    ) -> None:
        self.cluster = cluster
        self.folder: str | None = None  # For arrays that spill to disk; by default the system's.
        self.threads = threads or resources().cores
        self.memory = memory or resources().memory // 2
        self.timeout = timeout
        self._clock = None if timeout is None else clock.current()
        self.deadline = math.inf if timeout is None else clock.now() + timeout

    def __copy__(self) -> "Budget":
        copy = Budget(self.threads, self.memory, self.timeout, self.cluster)
        copy._clock, copy.deadline, copy.folder = self._clock, self.deadline, self.folder
        return copy

    def __reduce__(self) -> tuple[Any, ...]:
        """On an executor a task has one core, and the driver keeps the time."""
        return Budget, (1, self.memory)

    def check(self) -> None:
        """Raises when the time is spent. Long work calls this between its steps."""
        if (theirs := self._clock) is None:
            return
        if (ours := clock.current()) is not theirs:  # Another thread has taken over the reading of a result.
            self._clock, self.deadline = ours, self.deadline - theirs.now() + ours.now()
        if ours.now() >= self.deadline:
            raise LimitError(f"the time limit of {self.timeout:g} s was reached")

    def fits(self, size: int) -> bool:
        return size <= self.memory

    def require(self, size: int, purpose: str) -> None:
        """Refuses an allocation of `size` bytes that is over the budget, before it is made."""
        if not self.fits(size):
            raise LimitError(
                f"{purpose} needs {format_size(size)}, over the memory budget of {format_size(self.memory)}"
            )
