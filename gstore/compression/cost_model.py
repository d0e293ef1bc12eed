"""Estimates of what each item of a list costs to store, by which blocks are weighed against rows.

Costs are uint8, in units of 1 / BIT bits. The figures are the typical lengths of gap and run tokens.
"""

import numpy as np

from gstore.compression.anchors import row_origins
from gstore.compression.arcs import MOST, in_parts, parts_of, transpose
from gstore.compression.subgraph import Subgraph
from gstore.runtime import spill
from gstore.runtime.bits import bit_length
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR

BIT = 4

_TOKEN_BITS = 2


@kernel(inner=True)
def _spread(costs: np.ndarray, start: int, stop: int, gap: int) -> None:
    """Shares the cost of a gap, and of the run behind it, among the run's items."""
    count = stop - start
    total = BIT * (_TOKEN_BITS + bit_length(gap) + (_TOKEN_BITS + bit_length(count) // 2 if count > 1 else 0))
    share, owed = (total << 16) // count, 1 << 15
    for at in range(start, stop):
        owed += share
        costs[at], owed = min(owed >> 16, MOST), owed & 0xFFFF


@kernel(allocates=False)
def _cost_part(first_list: int, last_list: int, lists: CSR, origins: np.ndarray, costs: np.ndarray) -> None:
    items = lists.items
    for owner in range(first_list, last_list):
        first, last, origin = lists.offsets[owner], lists.offsets[owner + 1], origins[owner]
        start = first
        while start < last:
            stop = start + 1
            while stop < last and items[stop] == items[stop - 1] + 1:
                stop += 1
            # Lists are written outward, so a run's gap is the one on the origin's side.
            if items[start] > origin:
                gap = items[start] - max(origin, items[start - 1] if start > first else origin)
            else:
                gap = max(min(origin, items[stop] if stop < last else origin) - items[stop - 1], 0)
            _spread(costs, start, stop, gap)
            start = stop


def list_costs(lists: CSR, origins: np.ndarray, budget: Budget) -> np.ndarray:
    """What each item costs in its list."""
    costs = spill.zeros(len(lists.items), np.uint8, budget)
    in_parts(lambda first, last: _cost_part(first, last, lists, origins, costs), lists, budget)
    return costs


@kernel(allocates=False)
def _add_transposed(
    items: np.ndarray, cursors: np.ndarray, transposed_costs: np.ndarray, costs: np.ndarray
) -> None:
    for at in range(len(items)):
        costs[at] = min(costs[at] + transposed_costs[cursors[items[at]]], MOST)
        cursors[items[at]] += 1


def _both_ways(
    lists: CSR, origins: np.ndarray, transposed: CSR, transposed_origins: np.ndarray, budget: Budget
) -> np.ndarray:
    """What each item costs in its list, and in the list that leads back from it."""
    costs, transposed_costs = (
        list_costs(lists, origins, budget),
        list_costs(transposed, transposed_origins, budget),
    )
    cursors = transposed.offsets.copy()
    for first, last in parts_of(lists.offsets):
        budget.check()
        part = slice(lists.offsets[first], lists.offsets[last])
        _add_transposed(lists.items[part], cursors, transposed_costs, costs[part])
    return costs


def arc_costs(subgraph: Subgraph) -> np.ndarray:
    """What each arc costs in the rows of both of its ends."""
    origins, transposed_origins = (
        row_origins(way.anchors, way.graph.size) for way in (subgraph, subgraph.transposed)
    )
    return _both_ways(subgraph.graph, origins, subgraph.transposed.graph, transposed_origins, subgraph.budget)


def bits_as_rows(subgraph: Subgraph) -> float:
    """What the subgraph costs without blocks: one table of rows if it is mutual, and else two."""
    ways = [subgraph] if subgraph.mutual else [subgraph, subgraph.transposed]
    costs = (list_costs(way.graph, row_origins(way.anchors, way.graph.size), way.budget) for way in ways)
    return sum(int(each.sum()) for each in costs) / BIT


def middles(lists: CSR) -> np.ndarray:
    """The median of each list, none of which is empty."""
    return lists.items[(lists.offsets[:-1] + lists.offsets[1:]) // 2].astype(np.int64)


def member_costs(side: CSR, mate: CSR, node_count: int, budget: Budget) -> np.ndarray:
    """What each node of a side costs: its place in that list, and its own reference to the mate."""
    positions = middles(side)
    order = np.argsort(positions, kind="stable")
    numbered = side.take(order)
    nearest_lists = np.searchsorted(positions[order], np.arange(node_count))
    memberships = transpose(numbered, node_count, budget)
    costs = _both_ways(numbered, middles(mate)[order], memberships, nearest_lists, budget)
    return numbered._replace(items=costs).take(np.argsort(order)).items
