"""Running a plan for each row: OPTIONAL MATCH, CALL { }, and the subqueries within expressions.

A rowwise plan runs once for a whole batch, whose rows carry their own numbers along.
Any other runs row by row.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.columns import Column
from gstore.query.execution.aggregates import Count
from gstore.query.execution.plan import Batches, Plan
from gstore.query.expressions.batch import Batch
from gstore.query.expressions.iteration import gather_lists
from gstore.query.expressions.vectors import BATCH_ROWS, VECTORS, concatenate, spread

# EXISTS stops listing for a whole batch after this many rows for each of its own, and asks row by row.
_ROWS_WORTH_LISTING = 256


class Subplan(NamedTuple):
    """`imports` are the outer variables that the plan reads."""

    plan: Plan
    imports: Sequence[str]

    def apply(self, batch: Batch) -> Iterator[tuple[np.ndarray, Batch]]:
        """The plan's rows, each with the number of the row of `batch` that it comes from."""
        if not self.plan.rowwise or batch.size == 1:
            for place, row in enumerate(batch.each_row(self.imports)):
                for found in self.plan.run(row):
                    yield np.full(found.size, place), found
            return
        numbered, key = batch.repeat(batch.size), object()
        numbered[key] = Column(np.arange(batch.size))
        for found in self.plan.run(Batch(batch.run, 1), (numbered,)):
            yield spread(found[key], found.size).values, found


def apply(outer: Batch, batches: Batches, *, subplan: Subplan) -> Batches:
    for batch in batches:
        for _, found in subplan.apply(batch):
            yield found


def optional(outer: Batch, batches: Batches, *, subplan: Subplan, introduced: Sequence[str]) -> Batches:
    """Rows without a match keep their place among the others, unless those are more than a batch."""
    for batch in batches:
        results, first, size = subplan.apply(batch), [], 0
        while size <= BATCH_ROWS and (result := next(results, None)) is not None:
            first.append(result)
            size += result[1].size
        unmatched = np.ones(batch.size, np.bool_)
        for rows, found in itertools.chain(first, results):
            unmatched[rows] = False
            if size > BATCH_ROWS:
                yield found
        yield from _with_unmatched(
            batch, first if size <= BATCH_ROWS else [], unmatched.nonzero()[0], introduced
        )


def _with_unmatched(
    batch: Batch, results: list[tuple[np.ndarray, Batch]], unmatched: np.ndarray, introduced: Sequence[str]
) -> Batches:
    if not len(unmatched):
        return [found for _, found in results]
    return _sorted(batch, results, unmatched, introduced)


def _sorted(
    batch: Batch, results: list[tuple[np.ndarray, Batch]], unmatched: np.ndarray, introduced: Sequence[str]
) -> Batches:
    rows = np.concatenate([*(rows for rows, _ in results), unmatched])
    order = rows.argsort(kind="stable")
    merged = batch.take(rows[order])
    for name in introduced:
        parts = [(found[name], found.size) for _, found in results]
        value = concatenate([*parts, (None, len(unmatched))] if len(unmatched) else parts)
        merged[name] = value.take(order) if type(value) in VECTORS else value
    return merged.pieces()


def in_order(outer: Batch, batches: Batches, *, plan: Plan, introduced: Sequence[str]) -> Batches:
    """Runs a plan so that what it makes of each row comes before what it makes of the next.

    It runs for as many rows at once as give results that can be held and sorted.
    """
    width = BATCH_ROWS
    for batch in batches:
        start = 0
        while start < batch.size:
            piece = batch.span(start, start + width)
            if piece.size == 1:
                size = 0
                for found in plan.run(outer, (piece,)):
                    size += found.size
                    yield found
            else:
                piece, key = piece.repeat(piece.size), object()
                piece[key] = Column(np.arange(piece.size))
                results, size = [], 0
                for found in plan.run(outer, (piece,)):
                    results.append((spread(found[key], found.size).values, found))
                    if (size := size + found.size) > 4 * BATCH_ROWS:
                        break
                if size > 4 * BATCH_ROWS:
                    width = max(piece.size // 4, 1)
                    continue
                yield from _sorted(piece, results, np.empty(0, np.intp), introduced) if results else ()
            start += piece.size
            width = min(2 * width, BATCH_ROWS) if size <= BATCH_ROWS else width


def exists(subplan: Subplan, batch: Batch) -> Any:
    found, listed = np.zeros(batch.size, np.bool_), 0
    if subplan.plan.rowwise and batch.size > 1:
        for rows, _ in subplan.apply(batch):
            found[rows] = True
            listed += len(rows)
            if listed > _ROWS_WORTH_LISTING * batch.size or found.all():
                break
        else:
            return Column(found)
    open_rows = np.flatnonzero(~found)
    for place, row in (
        zip(open_rows, batch.take(open_rows).each_row(subplan.imports), strict=True) if len(open_rows) else ()
    ):
        found[place] = next(iter(subplan.plan.run(row)), None) is not None
    return bool(found[0]) if batch.size == 1 else Column(found)


def count(subplan: Subplan, weight: str | None, batch: Batch) -> Any:
    counts = Count("count", batch.run.budget)
    for rows, found in subplan.apply(batch):
        counts.add(rows, batch.size, [], None if weight is None else spread(found[weight], found.size).values)
    return counts.result(batch.size)


def collect(subplan: Subplan, column: str, batch: Batch) -> Any:
    return gather_lists(batch, ((rows, found[column]) for rows, found in subplan.apply(batch)))
