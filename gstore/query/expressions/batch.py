"""Batches of rows, and the data in their columns."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from gstore.query.expressions.context import ExecutionContext
from gstore.query.problem import wrong_type
from gstore.query.slots import Slot
from gstore.types.logical import type_name
from gstore.types.values import EdgeRef, NodeRef, Value, size_of
from gstore.vectors import combining
from gstore.vectors.base import Index, Vector
from gstore.vectors.graph import EdgeVector, NodeVector
from gstore.vectors.objects import vector_of
from gstore.vectors.primitive import integers_in

BATCH_ROWS = 1 << 16

# A vector with a value for each row, or a plain value that holds for every row.
Datum: TypeAlias = "Vector | Value"


class Batch(dict[Slot, Datum]):
    """At least one row, and a datum for each slot.

    A batch made from another fetches a slot only when it is first asked for, so that no operator copies a
    column that nothing reads. Operators may add slots to a batch, and never change one.
    """

    __slots__ = ("context", "parent", "rows", "size")

    def __init__(
        self, context: ExecutionContext, size: int, parent: "Batch | None" = None, rows: Index | None = None
    ) -> None:
        self.context = context
        self.size = size
        self.parent = parent
        self.rows = rows  # None where they are the parent's, or repeat its only one.

    def __bool__(self) -> bool:
        return True

    def __missing__(self, slot: Slot) -> Datum:
        holder, chain = self, []
        while slot not in holder:
            if holder.parent is None:
                raise KeyError(slot)
            chain.append(holder)
            holder = holder.parent
        datum = holder[slot]
        for batch in reversed(chain):
            if not isinstance(datum, Vector):
                break
            if holder.size == 1:
                datum = datum.item(0)
            elif (rows := batch.rows) is not None:
                if not isinstance(rows, slice) and rows.dtype.kind == "b":
                    rows = batch.rows = rows.nonzero()[0]
                datum = combining.take_sharing(datum, rows)
            batch[slot], holder = datum, batch
        self[slot] = datum
        return datum

    def vector(self, slot: Slot) -> Vector:
        return spread(self[slot], self.size)

    def integers(self, slot: Slot) -> np.ndarray:
        """Of a slot that the plan itself fills with numbers, such as weights."""
        return integers_in(self.vector(slot))

    def nodes(self, slot: Slot) -> NodeVector:
        return as_nodes(self[slot], self.size)

    def take(self, rows: np.ndarray) -> "Batch":
        return Batch(self.context, len(rows), self, rows)

    def repeat(self, size: int) -> "Batch":
        """Copies of a batch of one row. With its own size: the same rows, to add slots to aside."""
        return Batch(self.context, size, self)

    def where(self, mask: np.ndarray) -> "Batch | None":
        size = int(np.count_nonzero(mask))
        return self if size == self.size else Batch(self.context, size, self, mask) if size else None

    def span(self, start: int, stop: int) -> "Batch":
        stop = min(stop, self.size)
        return (
            self if stop - start == self.size else Batch(self.context, stop - start, self, slice(start, stop))
        )

    def pieces(self, rows: int | None = None) -> Iterable["Batch"]:
        step = rows or BATCH_ROWS
        if self.size <= step:
            return (self,)
        return (self.span(start, start + step) for start in range(0, self.size, step))

    def each_row(self, slots: Iterable[Slot]) -> Iterator["Batch"]:
        """A batch for each row, in which `slots` hold plain values."""
        columns = {slot: list(values_of(self[slot], self.size)) for slot in slots} if self.size > 1 else {}
        for place in range(self.size):
            self.context.budget.check()
            row = Batch(self.context, 1, self, slice(place, place + 1))
            for slot, values in columns.items():
                row[slot] = values[place]
            yield row


Evaluator: TypeAlias = Callable[[Batch], Datum]


def values_of(datum: Datum, size: int) -> Iterable[Value]:
    return datum.to_list() if isinstance(datum, Vector) else itertools.repeat(datum, size)


def single(datum: Datum) -> Value:
    """The value of a batch of one row."""
    return datum.item(0) if isinstance(datum, Vector) else datum


def spread(datum: Datum, size: int) -> Vector:
    return datum if isinstance(datum, Vector) else combining.repeated(datum, size)


def taken(datum: Datum, rows: Index) -> Datum:
    return datum.take(rows) if isinstance(datum, Vector) else datum


def compacted(datum: Datum) -> Datum:
    return datum.compacted() if isinstance(datum, Vector) else datum


def bytes_of(datum: Datum) -> int:
    return datum.nbytes if isinstance(datum, Vector) else size_of(datum)


def guarded(context: ExecutionContext, datum: Datum) -> Datum:
    """Stops values that keep growing, while there is still room for one more doubling."""
    context.budget.require(2 * bytes_of(datum), "a value of this query")
    return datum


def concatenate(parts: Sequence[tuple[Datum, int]]) -> Datum:
    """The rows of all parts, each given with its number of rows."""
    if len(parts) <= 1:
        return parts[0][0] if parts else None
    if any(isinstance(part, Vector) for part, _ in parts):
        return combining.concatenate([spread(part, size) for part, size in parts])
    if all(part is parts[0][0] for part, _ in parts):
        return parts[0][0]
    values = vector_of([part for part, _ in parts])
    return _repeat_each(values, np.arange(len(parts)).repeat([size for _, size in parts]))


def scatter(parts: Sequence[tuple[np.ndarray, Datum]], size: int) -> Datum:
    """Each part's datum in that part's rows, which no other part has, and null in the rest."""
    if any(isinstance(part, Vector) for _, part in parts):
        return combining.scatter([(rows, spread(part, len(rows))) for rows, part in parts], size)
    places = np.full(size, len(parts))
    for place, (rows, _) in enumerate(parts):
        places[rows] = place
    values = [part for _, part in parts] + [None] * (sum(len(rows) for rows, _ in parts) < size)
    return _repeat_each(vector_of(values), places)


def _repeat_each(values: Vector, places: np.ndarray) -> Vector:
    return combining.as_dictionary(values).take(places)


def as_nodes(datum: Datum, size: int) -> NodeVector:
    if isinstance(datum, NodeVector):
        return datum
    if type(datum) is NodeRef:
        return NodeVector(np.array(datum, np.int32) if size == 1 else np.full(size, datum.number, np.int32))
    nodes = _only(datum, size, NodeRef)
    return nodes if isinstance(nodes, NodeVector) else NodeVector(np.zeros(size, np.int32), nodes.null_mask())


def as_edges(datum: Datum, size: int) -> EdgeVector:
    edges = datum if isinstance(datum, EdgeVector) else _only(datum, size, EdgeRef)
    if isinstance(edges, EdgeVector):
        return edges
    return EdgeVector(0, np.zeros(size, np.int32), np.zeros(size, np.int32), 0, None, edges.null_mask())


def _only(datum: Datum, size: int, kind: type) -> Vector:
    items = list(values_of(datum, size))
    for item in items:
        if item is not None and type(item) is not kind:
            raise wrong_type(
                f"expected {'a node' if kind is NodeRef else 'a relationship'}, not {type_name(item)}"
            )
    return vector_of(items)
