"""Running a plan for rows around it: OPTIONAL MATCH, CALL { }, UNION, and subqueries in expressions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.query.execution.aggregates import Count
from gstore.query.execution.operators import (
    Batches,
    Executable,
    Results,
    detached,
    extended,
    in_row_order,
    merged,
)
from gstore.query.execution.scans import product_rows
from gstore.query.expressions.batch import BATCH_ROWS, Batch, Datum, single, spread, taken
from gstore.query.expressions.iteration import gather_lists
from gstore.query.plan import nodes
from gstore.query.slots import Slot
from gstore.vectors.base import Vector
from gstore.vectors.combining import take_or_null
from gstore.vectors.primitive import booleans, integers

# EXISTS stops listing for a whole batch after this many rows for each of its own, and asks row by row.
_ROWS_WORTH_LISTING = 256


class Subquery(NamedTuple):
    """A Subplan, compiled."""

    plan: Executable
    about: nodes.Subplan

    def results(self, batch: Batch) -> Iterator[tuple[np.ndarray, Batch]]:
        """The plan's rows, each with the number of the row of `batch` that it comes from."""
        if self.about.row is None or batch.size == 1:
            for place, row in enumerate(batch.each_row(self.about.imports)):
                for found in self.plan.run(row):
                    yield np.full(found.size, place), found
        else:
            for found in self.plan.run(_numbered(batch, self.about.row)):
                yield found.integers(self.about.row), found

    def apply(self, outer: Batch, batches: Batches) -> Batches:
        for batch in batches:
            shared = self._few_results(batch.span(0, 1)) if self._is_alike_for(batch) else None
            if shared is None:
                yield from (found for _, found in self.results(batch))
            elif shared:
                whole = merged(Batch(batch.context, 1), shared, self.about.outputs)
                for rows, places in product_rows(batch.size, whole.size, BATCH_ROWS):
                    assert rows is not None
                    batch.context.budget.check()
                    yield extended(batch, rows, {slot: taken(datum, places) for slot, datum in whole.items()})

    def _is_alike_for(self, batch: Batch) -> bool:
        """Whether one run can stand for those of several rows."""
        return (
            batch.size > 1
            and self.about.is_repeatable
            and not any(isinstance(batch[slot], Vector) for slot in self.about.imports)
        )

    def _few_results(self, row: Batch) -> list[Batch] | None:
        """None if they are more than a batch."""
        held, size = [], 0
        for _, found in self.results(row):
            if (size := size + found.size) > BATCH_ROWS:
                return None
            held.append(detached(found, self.about.outputs))
        return held

    def value(self, kind: str, batch: Batch) -> Datum:
        """Of a subquery in an expression."""
        if self._is_alike_for(batch):
            return single(self.value(kind, batch.span(0, 1)))
        return (self._exists if kind == "exists" else self._count if kind == "count" else self._collect)(
            batch
        )

    def optional(self, outer: Batch, batches: Batches) -> Batches:
        """A row without a match keeps its place among the others."""
        for batch in batches:
            done = 0
            for rows, found in self.results(batch):
                yield from self._with_unmatched(batch, done, rows, found)
                done = rows.item(-1) + 1
            if done < batch.size:
                yield extended(batch, np.arange(done, batch.size), dict.fromkeys(self.about.outputs))

    def _with_unmatched(self, batch: Batch, first: int, rows: np.ndarray, found: Batch) -> Batches:
        """Adds the rows from `first` on that come before one of `rows`, which are in order, and are none of
        them.
        """
        skipped = np.maximum(np.diff(rows, prepend=first - 1) - 1, 0)
        if not skipped.any():
            return (found,)
        places = np.arange(len(rows)) + np.cumsum(skipped)
        picks, is_next_row = np.full(places.item(-1) + 1, -1), np.ones(places.item(-1) + 1, np.bool_)
        picks[places], is_next_row[places] = np.arange(len(rows)), np.diff(rows, prepend=first - 1) > 0
        added = {slot: take_or_null(found.vector(slot), picks) for slot in self.about.outputs}
        return (extended(batch, np.cumsum(is_next_row) + (first - 1), added),)

    def _exists(self, batch: Batch) -> Datum:
        found, listed = np.zeros(batch.size, np.bool_), 0
        if self.about.row is not None and batch.size > 1:
            for rows, _ in self.results(batch):
                found[rows] = True
                listed += len(rows)
                if listed > _ROWS_WORTH_LISTING * batch.size or found.all():
                    break
            else:
                return booleans(found)
        if len(open_rows := np.flatnonzero(~found)):
            for place, row in zip(open_rows, batch.take(open_rows).each_row(self.about.imports), strict=True):
                found[place] = next(iter(self.plan.run(row)), None) is not None
        return bool(found[0]) if batch.size == 1 else booleans(found)

    def _count(self, batch: Batch) -> Datum:
        counts, weight = Count("count", batch.context.budget), self.about.weight
        for rows, found in self.results(batch):
            counts.add(rows, batch.size, [], None if weight is None else found.integers(weight))
        return counts.result(batch.size)

    def _collect(self, batch: Batch) -> Vector:
        return gather_lists(
            batch, ((rows, found[self.about.outputs[0]]) for rows, found in self.results(batch))
        )


def _numbered(batch: Batch, slot: Slot) -> Batch:
    numbered = batch.repeat(batch.size)
    numbered[slot] = integers(np.arange(batch.size))
    return numbered


def union(node: nodes.Union, branches: Sequence[Executable], outer: Batch, _: Batches) -> Batches:
    if (partition := node.partition) is None or outer.size == 1:
        for branch in branches:
            yield from branch.run(outer)
        return

    def results(batch: Batch) -> Iterator[Results]:
        for branch in branches:
            for found in branch.run(_numbered(batch, partition)):
                rows = np.zeros(found.size, np.intp) if batch.size == 1 else found.integers(partition)
                yield rows, {slot: spread(found[slot], found.size) for slot in node.outputs}

    yield from in_row_order(outer, results)
