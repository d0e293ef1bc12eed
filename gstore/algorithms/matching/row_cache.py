"""A bounded cache of decoded rows, filled as a search asks for them.

A search returns to the same rows many times, and decoding costs more than intersecting. Rows are kept in
the order of first use until the arena is spent; later ones are decoded each time. Memory is touched only as
it fills, so a search that stays near one node pays for little. The arena outlives the query, among the
relation's facts, and a pickled cache arrives empty.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.matching.relations import Relation
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget

# A kernel returns to the scheduler after about this many steps, each of about a nanosecond.
SLICE_STEPS = 1 << 22

_MOST_ITEMS = 1 << 24
_BUDGET_SHARE = 16


class _Arena(NamedTuple):
    entries: np.ndarray
    items: np.ndarray
    used: np.ndarray


def _empty_arena(node_count: int, capacity: int) -> _Arena:
    # Item 0 stays unused, so that no stored row has the entry 0.
    return _Arena(np.zeros(node_count, np.int64), np.empty(capacity, np.int32), np.ones(1, np.int64))


class RowCache:
    """`address` is what `fetch_row` takes. With a `rank`, row u keeps only the nodes that rank above u.

    A node of negative rank is left out of the graph.
    """

    def __init__(self, rows: Rows, rank: np.ndarray | None, arena: _Arena) -> None:
        self.rows = rows
        self._rank = rank
        self._arena = arena
        arrays = [array.ctypes.data for array in arena]
        self._header = np.array(
            [rows.handle, *arrays, len(arena.items), 0 if rank is None else rank.ctypes.data], np.int64
        )
        self.address: int = self._header.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return _empty_cache, (self.rows, self._rank, len(self._arena.items))


def _empty_cache(rows: Rows, rank: np.ndarray | None, capacity: int) -> RowCache:
    return RowCache(rows, rank, _empty_arena(rows.node_count, capacity))


def _arena(relation: Relation, name: Hashable, items: int, node_count: int, budget: Budget) -> _Arena:
    # The slack is for loops, and for rows that two threads store at once.
    capacity = min(items + items // 8 + node_count, _MOST_ITEMS, budget.memory // _BUDGET_SHARE // 4) + 1
    return relation.remembered(("rows", name, node_count), lambda: _empty_arena(node_count, capacity))


def cached_rows(relation: Relation, node_count: int, budget: Budget, loops: bool = False) -> RowCache:
    loops = loops and relation.has_loops
    arena = _arena(relation, loops, relation.most_arcs, node_count, budget)
    return RowCache(relation.rows(node_count, loops), None, arena)


def cached_upward_rows(relation: Relation, rank: np.ndarray, ranking: Hashable, budget: Budget) -> RowCache:
    """The edges of a symmetric relation, each from its end of lower rank. `ranking` identifies `rank`."""
    arena = _arena(relation, ranking, relation.most_arcs // 2, len(rank), budget)
    return RowCache(relation.rows(len(rank)), rank, arena)
