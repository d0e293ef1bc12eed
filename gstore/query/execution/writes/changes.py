"""What all writing clauses share: holding their rows, and checking what they store."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from gstore.query.execution.operators import Batches, detached, extended, merged
from gstore.query.execution.subqueries import Subquery
from gstore.query.expressions.batch import Batch, Datum, Evaluator, bytes_of, concatenate
from gstore.query.expressions.context import ExecutionContext
from gstore.query.problem import wrong_type
from gstore.query.slots import Slot
from gstore.types.logical import TYPES, type_name
from gstore.types.values import Value
from gstore.vectors.base import Vector
from gstore.vectors.nested import ListVector

# Changes the graph for all the rows, which may be more than a batch should hold, and gives the rows that go
# on.
Change: TypeAlias = Callable[[Batch], Batch | None]

ROWS_WORTH_VECTORS = 8
_BYTES_PER_CHANGE = 250
_ALWAYS_STORABLE = frozenset(kind for kind, entry in TYPES.items() if entry.stored and kind is not list) | {
    type(None)
}


def write(change: Change, live: Sequence[Slot], outer: Batch, batches: Batches) -> Batches:
    rows = held(outer, batches, live, "holding the rows for a clause that writes")
    if rows is None or (rows := change(rows)) is None:
        return ()
    outer.context.writes_done += 1
    return afresh(rows).pieces()


def held(outer: Batch, batches: Batches, slots: Sequence[Slot], purpose: str) -> Batch | None:
    """All rows as one batch, within the budget. Where they came in several, they keep only `slots`."""
    kept: list[Batch] = []
    size = 0
    for batch in batches:
        if kept:
            kept[-1] = detached(kept[-1], slots)
            size += sum(map(bytes_of, kept[-1].values())) + 500
            outer.context.budget.require(2 * size, purpose)
        kept.append(batch)
    return merged(outer, kept, slots) if len(kept) > 1 else afresh(kept[0]) if kept else None


def afresh(batch: Batch) -> Batch:
    """The same rows in a batch that remembers no property, since any may have changed."""
    return Batch(batch.context, batch.size, batch)


def evaluated(evaluate: Evaluator, rows: Batch) -> Datum:
    """A batch at a time."""
    if rows.size == 1:
        return evaluate(afresh(rows))
    parts, size = [], 0
    for piece in rows.pieces():
        parts.append((evaluate(afresh(piece)), piece.size))
        size += bytes_of(parts[-1][0])
        rows.context.budget.check()
        rows.context.budget.require(2 * size, "this write")
    return concatenate(parts)


def check_budget(context: ExecutionContext, more_rows: int = 0) -> None:
    """Counts what the statement has journalled, and `more_rows` that it is about to write as vectors."""
    context.budget.check()
    changes = len(context.writer.journal)
    changes -= context.once(check_budget, (), lambda: changes)
    context.budget.require(_BYTES_PER_CHANGE * changes + 64 * more_rows, "this write")


def storable(value: Value) -> Value:
    if type(value) is list:
        if not _ALWAYS_STORABLE.issuperset(map(type, value)):
            for item in value:
                storable(item)
    elif type(value) not in _ALWAYS_STORABLE:
        raise wrong_type(f"a property cannot hold {type_name(value)}")
    return value


def storable_vector(values: Vector) -> Vector:
    if isinstance(values, ListVector):
        storable_vector(values.compacted().items)
    elif values.type is None or not values.type.stored:
        storable(values.to_list())
    return values


def for_each_row(subquery: Subquery, rows: Batch) -> Batch | None:
    results = RowResults(rows, subquery.about.outputs, "holding the rows of a subquery that writes")
    for place, row in enumerate(rows.each_row(subquery.about.imports)):
        check_budget(rows.context)
        for found in subquery.plan.run(row):
            if subquery.about.outputs:
                results.add(place, found)
    return results.joined() if subquery.about.outputs else rows


class RowResults:
    """Holds the `slots` that a clause gives for each of its `rows`, within the budget."""

    def __init__(self, rows: Batch, slots: Sequence[Slot], purpose: str) -> None:
        self._rows, self._slots, self._purpose = rows, slots, purpose
        self._places: list[int] = []
        self._found: list[Batch] = []
        self._bytes = 0

    def add(self, place: int, found: Batch) -> None:
        self._places.append(place)
        self._found.append(kept := detached(found, self._slots))
        self._bytes += sum(map(bytes_of, kept.values())) + 8 * kept.size
        self._rows.context.budget.require(2 * self._bytes, self._purpose)

    def joined(self) -> Batch | None:
        """Each result beside the row that it came from."""
        if not self._found:
            return None
        places = np.repeat(self._places, [found.size for found in self._found])
        return extended(self._rows, places, merged(Batch(self._rows.context, 1), self._found, self._slots))
