"""What becomes of loaded rows that have the same ends as another row, or as an edge that is there already.

Only new rows are ever merged away, and they come after the old edges of their pair. The two arcs of an
undirected edge have their edges in the same order, so both come to the same result.
"""

from collections.abc import Collection

import numpy as np

from gstore.columns import Column
from gstore.errors import InputError
from gstore.storage.columns import dictionary_of, nulls_of, overlay
from gstore.storage.sorting import SortedEdges
from gstore.storage.weights import numbers_of, sum_runs
from gstore.structures.csr import offsets_of

RULES = ("identical", "keep", "sum", "error")


def identical_rows(edges: SortedEdges, repeats: np.ndarray, is_new: np.ndarray | bool) -> np.ndarray:
    """The new items that agree with an earlier one in their ends and in all properties."""
    if not edges.columns or not repeats.any():
        return repeats & is_new
    items = np.flatnonzero(repeats | np.append(repeats[1:], False))
    fields = [field for column in edges.columns.values() for field in _comparable(column.take(items))]
    fields.append(np.cumsum(~repeats[items]))
    order = np.lexsort(fields)
    same = np.logical_and.reduce([np.diff(field[order]) == 0 for field in fields])
    identical = np.zeros(len(repeats), np.bool_)
    identical[items[order[1:][same]]] = True
    return identical & is_new


def _comparable(column: Column) -> list[np.ndarray]:
    """Integers that are equal just where the values are. A NaN equals itself here.

    1 equals 1.0, since which of them a file's "1" becomes depends on the other rows of that file.
    """
    values = column.values
    if values.dtype == object:
        items = values.tolist()
        return [
            dictionary_of(list(map(_int_if_whole, items)) if float in set(map(type, items)) else items)[0]
        ]
    values = (values + 0.0).view(np.int64) if values.dtype.kind == "f" else values.astype(np.int64)
    return (
        [values]
        if column.nulls is None
        else [np.where(column.nulls, 0, values), column.nulls.astype(np.int8)]
    )


def _int_if_whole(value: object) -> object:
    return int(value) if type(value) is float and value.is_integer() and abs(value) < 2**63 else value


def summed_rows(
    edges: SortedEdges, repeats: np.ndarray, is_new: np.ndarray | bool, summed: Collection[str], absent: int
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
        nulls = nulls_of(values)
        if name in summed:
            numbers, missing = numbers_of(values)
            if (missing & ~nulls).any():
                raise InputError(f"duplicates='sum' needs numbers, and some values of {name!r} are not")
            blank = None if absent else np.logical_and.reduceat(nulls, starts)
            merged = Column(sum_runs(np.where(nulls, absent, numbers), starts), blank)
        else:
            first_present = np.minimum.reduceat(np.where(nulls, len(items), np.arange(len(items))), starts)
            picks = np.where(first_present < len(items), first_present, starts)
            merged, codes = values.take(picks), _comparable(values)[0]
            if (~nulls & (codes != np.repeat(codes[picks], np.diff(bounds)))).any():
                lossy.append(name)
        columns[name] = overlay(column, firsts, merged)
    return SortedEdges(edges.rows, columns), dropped, lossy
