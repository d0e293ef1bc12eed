"""When to load kernels whose work can also be done without them.

Importing numba takes longer than most queries do. So such work starts with NumPy or plain Python, and changes
over once that has cost about as much as the loading will.
"""

import sys

_COST_OF_LOADING, _COST_OF_IMPORTING = 2_000_000, 200_000_000

_spent = 0


def kernels_pay(nanoseconds: int) -> bool:
    """Counts some work that would take that long without kernels. Once it is true, it stays so."""
    global _spent
    _spent += nanoseconds
    return _spent > (_COST_OF_LOADING if "numba" in sys.modules else _COST_OF_IMPORTING)
