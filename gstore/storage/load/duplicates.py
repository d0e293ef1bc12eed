"""What becomes of loaded rows that have the same ends as another row, or as an edge that is there already.

Only new rows are ever merged away, and they come after the old edges of their pair. The two arcs of an
undirected edge have their edges in the same order, so both come to the same result.
"""

from collections.abc import Collection

import numpy as np

from gstore.errors import InputError
from gstore.runtime.budget import Budget
from gstore.storage.edges.weights import numbers_of, sum_runs
from gstore.storage.sorting import SortedEdges
from gstore.structures.csr import offsets_of
from gstore.types.logical import DATETIME
from gstore.types.values import CLOCKED
from gstore.vectors.base import Vector
from gstore.vectors.combining import overlay
from gstore.vectors.hashing import GroupHashTable
from gstore.vectors.objects import vector_of
from gstore.vectors.primitive import PrimitiveVector, ZonedVector, integers, null_vector

RULES = ("identical", "keep", "sum", "error")


def identical_rows(
    edges: SortedEdges, repeats: np.ndarray, is_new: np.ndarray | bool, budget: Budget
) -> np.ndarray:
    """The new items that agree with an earlier one in their ends and in all properties."""
    if not edges.columns or not repeats.any():
        return repeats & is_new
    items = np.flatnonzero(repeats | np.append(repeats[1:], False))
    pairs = integers(np.cumsum(~repeats[items]))
    _, firsts = _numbered([pairs, *(column.take(items) for column in edges.columns.values())], budget)
    identical = np.zeros(len(repeats), np.bool_)
    identical[np.delete(items, firsts)] = True
    return identical & is_new


def _numbered(columns: list[Vector], budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row, the same where the values are, and the first row with each.

    A NaN equals itself here. 1 equals 1.0, since which of them a file's "1" becomes depends on the other rows
    of that file. One moment in two zones is two values.
    """
    zones = [_zones(column) for column in columns if column.type in (None, DATETIME)]
    return GroupHashTable(budget, len(columns) + len(zones)).insert([*columns, *zones])


def _zones(column: Vector) -> Vector:
    if isinstance(column, ZonedVector):
        return integers(column.offsets, column.nulls)
    if column.type is not None:
        return null_vector(len(column))
    return vector_of([value.utcoffset() if type(value) in CLOCKED else None for value in column.to_list()])


def summed_rows(
    edges: SortedEdges,
    repeats: np.ndarray,
    is_new: np.ndarray | bool,
    summed: Collection[str],
    absent: int,
    budget: Budget,
) -> tuple[SortedEdges, np.ndarray, list[str]]:
    """Adds the new items of each pair to its first, where a missing number counts as `absent`.

    Other properties take their first value. Also gives the items to drop, and the properties that lost any.
    """
    dropped = repeats & is_new
    pairs = np.cumsum(~repeats) - 1
    sizes = np.bincount(pairs[dropped])
    if not len(sizes):
        return edges, dropped, []
    firsts = np.flatnonzero(~repeats)[np.flatnonzero(sizes)]
    items = np.sort(np.append(firsts, np.flatnonzero(dropped)))
    bounds = offsets_of(sizes[sizes > 0] + 1)
    starts, columns, lossy = bounds[:-1], {}, []
    for name, column in edges.columns.items():
        values = column.take(items)
        nulls = values.null_mask()
        if name in summed:
            numbers, missing = numbers_of(values)
            if (missing & ~nulls).any():
                raise InputError(f"duplicates='sum' needs numbers, and some values of {name!r} are not")
            blank = None if absent else np.logical_and.reduceat(nulls, starts)
            merged: Vector = PrimitiveVector.of(sum_runs(np.where(nulls, absent, numbers), starts), blank)
        else:
            first_present = np.minimum.reduceat(np.where(nulls, len(items), np.arange(len(items))), starts)
            picks = np.where(first_present < len(items), first_present, starts)
            merged, codes = values.take(picks), _numbered([values], budget)[0]
            if (~nulls & (codes != np.repeat(codes[picks], np.diff(bounds)))).any():
                lossy.append(name)
        columns[name] = overlay(column, firsts, merged)
    return SortedEdges(edges.rows, columns), dropped, lossy
