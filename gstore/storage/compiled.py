"""When to load storage's kernels.

Importing numba takes longer than most queries do. So reading starts with NumPy or plain Python, and changes
over once that has cost about as much as the loading will.
"""

import sys
from types import ModuleType

_COST_OF_LOADING, _COST_OF_IMPORTING = 2_000_000, 200_000_000

_loaded: ModuleType | None = None
_spent = 0


def kernels_for(nanoseconds: int) -> ModuleType | None:
    """`storage.kernels`, or None if some work should rather take that long without them."""
    global _spent
    if _loaded is None:
        _spent += nanoseconds
        if _spent > (_COST_OF_LOADING if "numba" in sys.modules else _COST_OF_IMPORTING):
            return kernels()
    return _loaded


def kernels() -> ModuleType:
    global _loaded
    if _loaded is None:
        from gstore.storage import kernels as module

        _loaded = module
    return _loaded
