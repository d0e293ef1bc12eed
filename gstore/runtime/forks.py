"""Keeps a forked child from inheriting a lock of a thread that does not live on in it.

gstore imports its engines and loads its kernels on first use, which may be on any thread. A child that is
forked meanwhile would wait for ever on that import or on the compiler. So a fork waits until they are done.

Python runs the hooks that were registered last first. These must run before any whose locks a compiler may
need, and after storage's, so `gstore.runtime` imports this module before any other.
"""

import _imp
import functools
import importlib
import logging  # noqa: F401 (its hook must be registered before these, since numba logs while it compiles)
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

_IMPORTED_ON_USE = {"gstore", "lark", "llvmlite", "numba", "numpy", "pandas", "pyarrow", "scipy"}
_LONGEST_IMPORT = 60.0  # Seconds. The import may be waiting for the thread that forks.
_PAUSE = 0.002

_locks: list[Any] = []


class _Held(threading.local):
    def __init__(self) -> None:
        self.releases: list[Callable[[], None]] = []


_held = _Held()


def hold_during_forks(*locks: Any) -> None:
    """Every fork takes these reentrant locks, in this order."""
    _locks.extend(locks)


def _before_fork() -> None:
    deadline = time.monotonic() + _LONGEST_IMPORT
    while True:
        for lock in (locks := _locks.copy()):
            lock.acquire()
            _held.releases.append(lock.release)
        _imp.acquire_lock()  # No import begins or ends without it.
        _held.releases.append(_imp.release_lock)
        if (locks == _locks and not _is_importing_elsewhere()) or time.monotonic() > deadline:
            return
        _release()
        time.sleep(_PAUSE)


def _is_importing_elsewhere() -> bool:
    module_locks = getattr(importlib._bootstrap, "_module_locks", {})  # type: ignore[attr-defined]
    return any(
        name.partition(".")[0] in _IMPORTED_ON_USE
        and getattr(reference(), "owner", threading.get_ident()) != threading.get_ident()
        for name, reference in module_locks.copy().items()
    )


def _release() -> None:
    while _held.releases:
        _held.releases.pop()()


def _unlock_cached_properties() -> None:
    """Before Python 3.12, each has one lock for all instances, which is held while a value is made."""
    modules = [module for name, module in sys.modules.items() if name.startswith("gstore.") and module]
    for module in modules:
        for member in vars(module).values():
            if isinstance(member, type) and member.__module__ == module.__name__:
                for attribute in vars(member).values():
                    if isinstance(attribute, functools.cached_property):
                        vars(attribute)["lock"] = threading.RLock()


os.register_at_fork(before=_before_fork, after_in_parent=_release, after_in_child=_release)
if sys.version_info < (3, 12):
    os.register_at_fork(after_in_child=_unlock_cached_properties)
