"""Arrays that move to disk when they are large beside the memory budget.

Such an array maps a file without a name, so kernels use it like any other, and nothing is left behind however
the work ends. The system may write its pages out when memory is short. A watcher also hands them back when
the process holds too many: they stay in the file, and return when they are touched.
"""

import contextlib
import mmap
import os
import tempfile
import threading
import time
import weakref
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from gstore.errors import LimitError
from gstore.runtime.budget import Budget, format_size
from gstore.runtime.tasks import map_tasks, spans

# Shares of the budget: the largest array that stays in memory, and what all others may hold there together.
_ARRAY_SHARE, _RESIDENT_SHARE = 16, 3
_ALWAYS_IN_MEMORY = 1 << 20
_WATCH_SECONDS = 0.01
_ITEMS_PER_TASK = 1 << 20
_MEMORY_COUNTS = Path("/proc/self/statm")

_maps: "weakref.WeakKeyDictionary[mmap.mmap, int]"  # Each with the resident bytes that its budget allows.
_guard: threading.Lock
_watching: bool


def _forget_maps() -> None:
    global _maps, _guard, _watching
    _maps, _guard, _watching = weakref.WeakKeyDictionary(), threading.Lock(), False


_forget_maps()
os.register_at_fork(after_in_child=_forget_maps)


def resident_limit(budget: Budget) -> int:
    """How many bytes of spilled arrays a pass can touch at random without losing them again."""
    return max(budget.memory // _RESIDENT_SHARE, 16 * _ALWAYS_IN_MEMORY)


def zeros(size: int, dtype: DTypeLike, budget: Budget) -> np.ndarray:
    """As `np.zeros`, for an array whose size follows the number of arcs."""
    byte_count = int(size) * np.dtype(dtype).itemsize
    if byte_count <= max(budget.memory // _ARRAY_SHARE, _ALWAYS_IN_MEMORY):
        return np.zeros(size, dtype)
    try:
        with tempfile.TemporaryFile(dir=budget.folder) as file:
            # Without its blocks in hand, a write to the map on a full disk would kill the process.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, byte_count)
            file.truncate(byte_count)
            memory = mmap.mmap(file.fileno(), byte_count)
    except OSError as error:
        place = budget.folder or tempfile.gettempdir()
        raise LimitError(
            f"no temporary file of {format_size(byte_count)} fits in {place}: {error.strerror}"
        ) from error
    _watch(memory, resident_limit(budget))
    return np.frombuffer(memory, dtype)


def elementwise(function: Callable[..., np.ndarray], *arrays: np.ndarray, budget: Budget) -> np.ndarray:
    """`function(*arrays)`, a piece at a time, so that neither it nor its result need fit in memory."""
    result = zeros(len(arrays[0]), function(*(array[:0] for array in arrays)).dtype, budget)

    def fill(span: tuple[int, int]) -> None:
        result[slice(*span)] = function(*(array[slice(*span)] for array in arrays))

    map_tasks(fill, spans(len(result), _ITEMS_PER_TASK), budget, "working through arcs")
    return result


def _watch(memory: mmap.mmap, limit: int) -> None:
    global _watching
    with _guard:
        _maps[memory] = limit
        if not _watching and _MEMORY_COUNTS.exists():
            with contextlib.suppress(RuntimeError):  # No thread starts while the interpreter exits.
                threading.Thread(
                    target=_keep_watch, args=[_resident_file_bytes()], name="gstore-spill", daemon=True
                ).start()
                _watching = True


def _resident_file_bytes() -> int:
    return int(_MEMORY_COUNTS.read_bytes().split()[2]) * mmap.PAGESIZE


def _keep_watch(others: int) -> None:
    """Runs while there are maps. `others` are the resident bytes of libraries, databases and the like."""
    global _watching
    while True:
        time.sleep(_WATCH_SECONDS)
        with _guard:
            limit = min(_maps.values(), default=None)
            if limit is None:
                _watching = False
                return
            if _resident_file_bytes() - others > limit:
                _hand_back()
                others = _resident_file_bytes()


def _hand_back() -> None:
    for memory in list(_maps):
        memory.madvise(mmap.MADV_DONTNEED)
