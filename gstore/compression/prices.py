"""Estimates of what each item of a list costs to store, by which blocks are weighed against rows.

Prices are uint8, in units of 1 / BIT bits. The figures are the typical lengths of gap and run tokens.
"""

import numpy as np

from gstore.compression.anchors import row_origins
from gstore.compression.arcs import transpose
from gstore.layer.lists import Lists
from gstore.runtime.bits import bit_length
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel

BIT = 4
MOST = 255

_TOKEN_BITS = 2


@kernel(inner=True)
def _spread(prices: np.ndarray, start: int, stop: int, gap: int) -> None:
    """Shares the price of a gap, and of the run behind it, among the run's items."""
    count = stop - start
    total = BIT * (_TOKEN_BITS + bit_length(gap) + (_TOKEN_BITS + bit_length(count) // 2 if count > 1 else 0))
    owed = count // 2
    for at in range(start, stop):
        price = 0
        owed += total
        if owed >= count:
            price, owed = divmod(owed, count)
        prices[at] = min(price, MOST)


@kernel
def _price_lists(lists: Lists, origins: np.ndarray, prices: np.ndarray) -> None:
    items = lists.items
    for owner in range(len(origins)):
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
            _spread(prices, start, stop, gap)
            start = stop


@kernel
def _add_transposed(
    lists: Lists, cursors: np.ndarray, transposed_prices: np.ndarray, prices: np.ndarray
) -> None:
    for at in range(len(prices)):
        item = lists.items[at]
        prices[at] = min(prices[at] + transposed_prices[cursors[item]], MOST)
        cursors[item] += 1


def _both_ways(
    lists: Lists, origins: np.ndarray, transposed: Lists, transposed_origins: np.ndarray
) -> np.ndarray:
    """What each item costs in its list, and in the list that leads back from it."""
    prices, transposed_prices = np.empty((2, len(lists.items)), np.uint8)
    _price_lists(lists, origins, prices)
    _price_lists(transposed, transposed_origins, transposed_prices)
    _add_transposed(lists, transposed.offsets.copy(), transposed_prices, prices)
    return prices


def row_prices(graph: Lists, nodes: np.ndarray) -> np.ndarray:
    """What each arc of some nodes costs in its source's row, counted from that node."""
    rows = graph.take(nodes)
    prices = np.empty(len(rows.items), np.uint8)
    _price_lists(rows, nodes, prices)
    return prices


def arc_prices(graph: Lists, transposed: Lists, budget: Budget) -> np.ndarray:
    """What each arc costs in the rows of both of its ends."""
    origins = row_origins(graph, budget)
    return _both_ways(
        graph, origins, transposed, origins if transposed is graph else row_origins(transposed, budget)
    )


def middles(lists: Lists) -> np.ndarray:
    """The median of each list, none of which is empty."""
    return lists.items[(lists.offsets[:-1] + lists.offsets[1:]) // 2].astype(np.int64)


def member_prices(side: Lists, mate: Lists, node_count: int) -> np.ndarray:
    """What each node of a side costs: its place in that list, and its own reference to the mate."""
    positions = middles(side)
    order = np.argsort(positions, kind="stable")
    places = Lists(side.offsets, np.arange(len(side.items))).take(order).items
    numbered = Lists(np.append(0, np.cumsum(side.lengths()[order])), side.items[places])
    nearest_lists = np.searchsorted(positions[order], np.arange(node_count))
    prices = np.empty(len(places), np.uint8)
    prices[places] = _both_ways(
        numbered, middles(mate)[order], transpose(numbered, node_count), nearest_lists
    )
    return prices
