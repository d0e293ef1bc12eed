"""Finding the work that many rows of a product have in common, so that it is done once."""

import numpy as np

from gstore.algorithms.algebra.factored import Factored, SparseRows
from gstore.algorithms.algebra.spgemm import Left
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel

# A row of the right matrix becomes a block where copying it would take this many times the entries.
_HUB_GAIN = 16
# An entry that gives fewer terms than this is not worth sharing.
_LEAST_LEAD = 16


def hubs_of(left: Factored, right: Factored) -> np.ndarray:
    """The long rows of the right that many lists of the left name."""
    lengths = np.diff(right.rows.offsets)
    long = np.flatnonzero(lengths > _HUB_GAIN)
    if not len(long):
        return long
    uses = np.zeros(left.width + left.blocks.size, np.int32)
    for table in (left.rows, left.blocks):
        _count_uses(table.items, uses)
    return long[uses[long] * lengths[long] > _HUB_GAIN * (uses[long] + lengths[long])]


@kernel(allocates=False)
def _count_uses(items: np.ndarray, uses: np.ndarray) -> None:
    for item in items:
        uses[place(item)] += 1


def in_order_of_work(table: SparseRows, costs: np.ndarray | None) -> Left:
    """Each list right after the first with the same lead. `costs` are the terms that each item gives.

    A list that shares its lead with no other keeps its place, where its neighbours' rows are in the cache.
    """
    if costs is None:
        return Left(table, np.arange(table.size, dtype=np.int32), np.full(table.size, -1))
    ordered = Left(
        SparseRows(*map(np.empty_like, table)), np.empty(table.size, np.int32), np.empty(table.size, np.int64)
    )
    leads, followers = np.empty((2, table.size), np.int32)
    _chain_by_leads(*table.lists, costs, np.full(len(costs), -1, np.int32), leads, followers)
    _copy_chains(table.as_bits(), leads, followers, ordered._replace(table=ordered.table.as_bits()))
    return ordered


_LAST, _COPIED = -1, -2


@kernel(allocates=False)
def _chain_by_leads(
    offsets: np.ndarray,
    items: np.ndarray,
    costs: np.ndarray,
    latest: np.ndarray,
    leads: np.ndarray,
    followers: np.ndarray,
) -> None:
    """Gives each list the place of its costliest entry in it, or -1, and the next list with that lead."""
    for index in range(len(leads)):
        highest, lead = _LEAST_LEAD - 1.0, -1
        for entry in range(offsets[index], offsets[index + 1]):
            cost = costs[place(items[place(entry)])]
            highest, lead = (cost, entry) if cost > highest else (highest, lead)
        leads[index], followers[index] = -1, _LAST
        if lead >= 0:
            leads[index] = lead - offsets[index]
            if latest[items[lead]] >= 0:
                followers[latest[items[lead]]] = index
            latest[items[lead]] = index


@kernel(allocates=False)
def _copy_chains(table: SparseRows, leads: np.ndarray, followers: np.ndarray, out: Left) -> None:
    done = filled = out.table.offsets[0] = 0
    for index in range(len(leads)):
        while index != _LAST and followers[index] != _COPIED:
            out.order[done], out.leads[done] = index, filled + leads[index] if leads[index] >= 0 else -1
            for entry in range(table.offsets[index], table.offsets[index + 1]):
                out.table.items[place(filled)] = table.items[place(entry)]
                if len(table.values):
                    out.table.values[place(filled)] = table.values[place(entry)]
                filled += 1
            done += 1
            out.table.offsets[done] = filled
            followers[index], index = _COPIED, followers[index]
