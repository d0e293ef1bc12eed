"""Storage's kernels, which are imported once they pay."""

from types import ModuleType

from gstore.runtime.break_even import kernels_pay

_loaded: ModuleType | None = None


def kernels_for(nanoseconds: int) -> ModuleType | None:
    """`storage.kernels`, or None if some work should rather take that long without them."""
    return _loaded or (kernels() if kernels_pay(nanoseconds) else None)


def kernels() -> ModuleType:
    global _loaded
    if _loaded is None:
        from gstore.storage import kernels as module

        _loaded = module
    return _loaded
