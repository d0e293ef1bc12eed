"""Finding the first nodes of a pattern: by scanning a label, or by seeking a value."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gstore.errors import LimitError
from gstore.query.execution.filtering import FAILURES, attempts
from gstore.query.execution.operators import Batches, Executable, extended
from gstore.query.expressions import comparisons
from gstore.query.expressions.batch import BATCH_ROWS, Batch, Datum, Evaluator, spread, taken, values_of
from gstore.query.expressions.containers import as_lists
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.dispatch import Application
from gstore.query.expressions.logic import is_true
from gstore.query.expressions.text import after_prefix
from gstore.query.plan import nodes
from gstore.query.slots import Slot
from gstore.storage.sorted_index import require_matches
from gstore.structures.pairs import ends_of, pair_codes
from gstore.structures.sorting import rising_distinct
from gstore.types.values import NodeRef, Value
from gstore.vectors.base import Vector
from gstore.vectors.graph import NodeVector

# Rows and nodes, by row and then by node.
Pairs: TypeAlias = tuple[np.ndarray, np.ndarray]

_FIRST_ROWS_OF_FEW = 64
_FIRST_ROWS_SOUGHT = 32
_FEW_MATCHES = 8  # For each row. A key that finds more is compared with the alternatives.
_NO_NODES = np.empty(0, np.int32)


def scan_nodes(scan: nodes.Scan, outer: Batch, batches: Batches) -> Batches:
    for batch in batches:
        yield from _product(batch, scan.node, outer.context.snapshot.nodes(scan.labels), scan.few)


def product_rows(
    size: int, other_size: int, step: int
) -> Iterator[tuple[np.ndarray | None, np.ndarray | slice]]:
    """Every pair of a row on each side, in growing batches. With one row on the first side, that is None."""
    start, total = 0, size * other_size
    while start < total:
        stop = min(start + step, total)
        yield (None, slice(start, stop)) if size == 1 else np.divmod(np.arange(start, stop), other_size)
        start, step = stop, min(4 * step, BATCH_ROWS)


def _product(batch: Batch, slot: Slot, rising: np.ndarray, few: bool) -> Iterator[Batch]:
    step = min(_FIRST_ROWS_OF_FEW, BATCH_ROWS) if few else BATCH_ROWS
    for rows, places in product_rows(batch.size, len(rising), step):
        batch.context.budget.check()
        chosen = rising[places]
        paired = batch.repeat(len(chosen)) if rows is None else batch.take(rows)
        paired[slot] = NodeVector.of_rising(chosen) if rows is None else NodeVector(chosen)
        yield paired


class Finder(NamedTuple):
    lookup: nodes.Lookup
    values: Sequence[Evaluator]

    def sought(self, batch: Batch) -> list[Datum]:
        data = [value(batch) for value in self.values]
        return (
            [as_lists(data[0], batch.size)]
            if self.lookup.operators == ("IN",) and data[0] is not None and type(data[0]) is not list
            else data
        )

    def for_one_row(self, context: ExecutionContext, values: Sequence[Value]) -> np.ndarray:
        """The nodes, rising."""
        (subject, key, operators, _), value = self.lookup, values[0]
        if operators == ("IN",):
            items = as_lists(value, 1).items
            return rising_distinct(self._equal(context, items)[1]) if len(items) else _NO_NODES
        if operators == ("STARTS WITH",):
            return (
                context.snapshot.seek(None, key, value, after_prefix(value), True, False)
                if type(value) is str
                else _NO_NODES
            )
        if subject != "property":
            number = value.number if type(value) is NodeRef else None
            if subject == "id":
                number = (
                    int(value)
                    if type(value) is int or (type(value) is float and value.is_integer())
                    else None
                )
            return (
                np.array([number], np.int32)
                if number is not None and context.snapshot.has_node(number)
                else _NO_NODES
            )
        if any(type(each) is list for each in values):
            return self._by_scan(context, values)
        if any(each is None or isinstance(each, dict | tuple) for each in values):
            return _NO_NODES
        if operators == ("=",):
            return context.snapshot.seek(None, key, value, value)
        bounds = {operator[0]: each for operator, each in zip(operators, values, strict=True)}
        return context.snapshot.seek(
            None, key, bounds.get(">"), bounds.get("<"), ">=" in operators, "<=" in operators
        )

    def for_rows(self, context: ExecutionContext, data: Sequence[Datum], size: int) -> Pairs:
        if self.lookup.operators == ("=",):
            return self._equal(context, spread(data[0], size))
        if self.lookup.operators == ("IN",):
            parts, count = [(np.empty(0, np.intp), _NO_NODES)], 0
            for rows, items in as_lists(data[0], size).pieces(BATCH_ROWS):
                places, found = self._equal(context, items)
                parts.append((rows[places], found))
                require_matches(count := count + len(found), context.budget)
            return _union(parts)
        return self._row_by_row(context, data, size)

    def _equal(self, context: ExecutionContext, values: Vector) -> Pairs:
        context.budget.check()
        if self.lookup.subject == "property":
            return context.snapshot.find_nodes(self.lookup.key, values, context.budget)
        return self._replace(lookup=self.lookup._replace(operators=("=",)))._row_by_row(
            context, [values], len(values)
        )

    def _row_by_row(self, context: ExecutionContext, data: Sequence[Datum], size: int) -> Pairs:
        found, count = [], 0
        for values in zip(*[values_of(datum, size) for datum in data], strict=True):
            context.budget.check()
            found.append(self.for_one_row(context, values))
            require_matches(count := count + len(found[-1]), context.budget)
        return np.arange(size).repeat(list(map(len, found))), np.concatenate(found)

    def _by_scan(self, context: ExecutionContext, values: Sequence[Value]) -> np.ndarray:
        """Lists compare item by item, in ways that an index does not know."""
        if self.lookup.operators == ("=",):
            return self._equal(context, spread(values[0], 1))[1]
        everyone, parts = context.snapshot.nodes(), [_NO_NODES]
        for start in range(0, len(everyone), BATCH_ROWS):
            some = everyone[start : start + BATCH_ROWS]
            stored, holds = context.snapshot.node_values(some, self.lookup.key), np.ones(len(some), np.bool_)
            for operator, value in zip(self.lookup.operators, values, strict=True):
                holds &= is_true(
                    Application(comparisons.forms_of(operator)).on_vectors(
                        context, len(some), [stored, value]
                    )
                )
            parts.append(some[holds])
        return np.concatenate(parts)


def _union(parts: Sequence[Pairs]) -> Pairs:
    rows, found = ends_of(rising_distinct(np.concatenate([pair_codes(*part) for part in parts])))
    return rows.astype(np.intp), found


class Seek:
    """The operator.

    A row whose value cannot be computed is paired with every node, and left to the recheck.
    """

    def __init__(
        self,
        node: nodes.Seek,
        finders: Sequence[Finder],
        alternatives: Sequence[Finder],
        join: Executable | None,
    ) -> None:
        self._node, self._slot = node, node.node
        self._finders, self._alternatives, self._join = finders, alternatives, join
        lookup = finders[0].lookup
        is_by_key = len(finders) == 1 and (lookup.subject, lookup.key, lookup.operators) == (
            "property",
            "id",
            ("=",),
        )
        self._key = finders[0].values[0] if is_by_key else None

    def __call__(self, outer: Batch, batches: Batches) -> Batches:
        for batch in batches:
            if batch.size == 1 and self._key is not None:  # The commonest step of all, in the fewest calls.
                try:
                    key = self._key(batch)
                except FAILURES:
                    key = None
                if (type(key) is int or type(key) is str) and len(
                    found := outer.context.snapshot.nodes_with_key(key)
                ) <= 1:
                    if found:
                        batch[self._slot] = NodeRef(int(found[0]))
                        yield batch
                    continue
            if self._join is not None and batch.size >= self._node.rows_for_join:
                yield from self._join.run(outer, (batch,))
            else:
                yield from self._seek(batch)

    def _seek(self, batch: Batch) -> Batches:
        def evaluate(rows: Batch) -> list[list[Datum]]:
            return [finder.sought(rows) for finder in (*self._finders, *self._alternatives)]

        for piece, sought in attempts(batch, evaluate):
            if sought is None:
                yield from _product(piece, self._slot, batch.context.snapshot.nodes(), self._node.few)
            elif piece.size == 1 or not any(isinstance(datum, Vector) for data in sought for datum in data):
                found = self._pairs(batch.context, sought, 1)[1]
                if len(found) == 1:
                    piece[self._slot] = NodeRef(found.item(0))
                    yield piece
                else:
                    yield from _product(piece, self._slot, found, self._node.few)
            else:
                yield from self._seek_each(piece, sought)

    def _seek_each(self, batch: Batch, sought: list[list[Datum]]) -> Batches:
        """So many rows at once as give about a batch of nodes."""
        start, width = 0, _FIRST_ROWS_SOUGHT
        while start < batch.size:
            stop = min(start + width, batch.size)
            some = [[taken(datum, slice(start, stop)) for datum in data] for data in sought]
            try:
                rows, found = self._pairs(batch.context, some, stop - start)
            except LimitError:
                batch.context.budget.check()
                if stop - start == 1:
                    raise
                width = max((stop - start) // 8, 1)  # These rows find far more than those before them.
                continue
            if len(rows):
                yield from extended(batch, rows + start, {self._slot: NodeVector(found)}).pieces()
            start, width = stop, max(min(64 * width, 2 * BATCH_ROWS * (stop - start) // (len(rows) + 1)), 1)

    def _pairs(self, context: ExecutionContext, sought: list[list[Datum]], size: int) -> Pairs:
        def find(finder: Finder, data: list[Datum]) -> Pairs:
            if size > 1:
                return finder.for_rows(context, data, size)
            found = finder.for_one_row(context, [next(iter(values_of(datum, 1))) for datum in data])
            return np.zeros(len(found), np.intp), found

        if not self._alternatives:
            parts = list(map(find, self._finders, sought))
            return parts[0] if len(parts) == 1 else _union(parts)
        finders = [*self._finders, *self._alternatives]
        ranking = context.once(self, (), lambda: list(range(len(finders))))
        best = find(finders[ranking[0]], sought[ranking[0]])
        for place in ranking[1:]:
            if len(best[0]) > _FEW_MATCHES * size and len(
                (other := find(finders[place], sought[place]))[0]
            ) < len(best[0]):
                best = other
                ranking.sort(key=place.__ne__)
        return best
