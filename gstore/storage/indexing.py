"""A column with its index: sorting it, storing the two together, and opening them.

An index is a permutation of the rows, and keys in any other order than the nodes' are one too. So a column of
keys may hold them sorted, with each row's rank. Its index is then just the inverse of those ranks.
"""

import itertools
import math
import operator
from typing import NamedTuple

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.columns.column import (
    MemoryColumn,
    StoredColumn,
    column_segment,
    segment_of,
    without_nulls,
)
from gstore.storage.columns.integers import Lookup, Packed, encode_ints, encode_plainly
from gstore.storage.columns.layout import ArrayNumbers, Layout, open_layout
from gstore.storage.columns.permutations import GROUP, Inverse, shortcuts_of
from gstore.storage.columns.primitive import Primitives
from gstore.storage.columns.sorting import sort_values
from gstore.storage.columns.text import CodedTexts, encode_text, sorted_dictionary
from gstore.storage.encoding import SortKey, sort_key, stored_values
from gstore.storage.packed import packed_bits
from gstore.storage.segments import Segment
from gstore.storage.sorted_index import Runs, SortedIndex
from gstore.structures.sorting import SortedRows
from gstore.types.logical import BYTES, FLOAT, INTEGER, LIST, STRING
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector

_FEWEST_RANKED = 256
# Format 1 sorted lists, and times with a zone, in other ways.
_OUTDATED_RUNS = {2, 8, 10}


class Ranking(NamedTuple):
    """The places of the values that equal anything, in the order of an index."""

    rows: SortedRows
    runs: Runs

    @property
    def is_unique(self) -> bool:
        return not self.rows.ties.any()


def rank_values(vector: Vector, budget: Budget) -> Ranking:
    """None of the values is null."""
    if vector.type in (None, LIST) or not len(vector):
        return _rank_objects(list(map(sort_key, stored_values(vector))))
    order, ties = sort_values(vector, budget)
    size = len(vector)
    if isinstance(vector, PrimitiveVector) and vector.type is FLOAT:
        size -= int(np.isnan(vector.values).sum())
    key = sort_key(vector.item(order.item(0)))
    return Ranking(SortedRows(order[:size], ties[:size]), [(key[0], 0, size)] if key else [])


def _rank_objects(keys: list[SortKey | None]) -> Ranking:
    ranked = sorted((key, place) for place, key in enumerate(keys) if key is not None)
    runs: list[tuple[int, int, int]] = []
    for kind, run in itertools.groupby(key[0] for key, _ in ranked):
        start = runs[-1][2] if runs else 0
        runs.append((kind, start, start + len(list(run))))
    ordered = [key for key, _ in ranked]
    ties = np.array([False, *map(operator.eq, ordered, ordered[1:])][: len(ranked)], np.bool_)
    return Ranking(SortedRows(np.array([place for _, place in ranked], np.int64), ties), runs)


def indexed_segments(
    rows: np.ndarray | None, vector: Vector, budget: Budget
) -> tuple[Segment, Segment] | None:
    """The column and its index, as `column_segment` takes them. None where every row is null."""
    rows, vector = without_nulls(rows, vector, budget)
    if not len(vector):
        return None
    ranking = rank_values(vector, budget)
    order = ranking.rows.order
    header = {"runs": ranking.runs, "unique": ranking.is_unique}
    layout = None
    if len(vector) >= _FEWEST_RANKED and (rows is None or rows[-1] - rows[0] < len(rows)):
        if vector.type in (STRING, BYTES) and ranking.is_unique:
            coded = sorted_dictionary(vector, ranking.rows, budget)
            ranks, layout = coded.codes, encode_text(coded, budget)
        elif isinstance(vector, PrimitiveVector) and vector.type is INTEGER:
            ranks, layout = _ranked_ints(vector.values, order, budget)
    if layout is None:
        values = column_segment(vector, budget, rows=rows)
        assert values is not None
    else:
        values = segment_of(layout, rows, vector, budget)
        if _shortcut_bits(len(order)) < packed_bits(order):
            shortcuts = encode_plainly(shortcuts_of(ranks, budget), budget)
            return values, shortcuts.segment(header | {"inverse": True})
    return values, encode_plainly(order if rows is None else rows[order], budget).segment(header)


def _shortcut_bits(size: int) -> float:
    return math.log2(size) / GROUP


def _ranked_ints(values: np.ndarray, order: np.ndarray, budget: Budget) -> tuple[np.ndarray, Layout | None]:
    """The ranks, and the layout that uses them unless that saves nothing."""
    ranks, ordered = np.empty(len(order), np.int32), values[order]
    ranks[order] = np.arange(len(order), dtype=np.int32)
    if ranked_bits(ranks) + packed_bits(ordered) + 1 > packed_bits(values) + packed_bits(order):
        return ranks, None
    numbers = Layout(Lookup, encode_plainly(ranks, budget), encode_ints(ordered, budget))
    return ranks, Layout(Primitives, INTEGER.stored, numbers)


def ranked_bits(ranks: np.ndarray) -> float:
    """About the bits for each row that its rank and the index take."""
    bits = packed_bits(ranks)
    return bits + min(bits, _shortcut_bits(len(ranks)))


class IndexedColumn:
    """A column that has no index in the file makes one in memory when it is first searched."""

    def __init__(self, column: StoredColumn | MemoryColumn, order: Segment | None = None) -> None:
        self.column = column
        self.reads = 0  # As that of a table.
        self._order = order
        self._index: SortedIndex | None = None

    def index(self) -> SortedIndex:
        self._index = self._index or self._stored_index() or self._sorted_index()
        return self._index

    def _sorted_index(self) -> SortedIndex:
        rows = self.column.filled_rows()
        vector = self.column.whole() if len(rows) == self.column.size else self.column.take(rows, 0)
        ranking = rank_values(vector, Budget())
        return SortedIndex(
            self.column, ArrayNumbers(rows[ranking.rows.order]), ranking.runs, ranking.is_unique
        )

    def _stored_index(self) -> SortedIndex | None:
        if self._order is None:
            return None
        header, contents, column = self._order.header, self._order.contents, self.column
        runs, is_unique = header["runs"], header["unique"]
        if "layout" not in header:
            is_outdated = any(kind in _OUTDATED_RUNS for kind, _, _ in runs)
            return (
                None if is_outdated else SortedIndex(column, Packed(contents.part("rows")), runs, is_unique)
            )
        numbers = open_layout(header["layout"], contents)
        if not header.get("inverse"):
            return SortedIndex(column, numbers, runs, is_unique)
        assert isinstance(column, StoredColumn)
        if isinstance(values := column.values, CodedTexts):
            return SortedIndex(
                column, Inverse(values.codes.numbers, numbers, column.first), runs, True, values.entries
            )
        assert isinstance(values, Primitives)
        ranked = values.numbers.numbers
        assert isinstance(ranked, Lookup)
        inverse = Inverse(ranked.codes, numbers, column.first)
        return SortedIndex(column, inverse, runs, is_unique, Primitives(column.kind, ranked.entries))
