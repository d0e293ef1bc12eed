"""DISTINCT, and grouping with aggregates. Groups come out in the order of their first rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.columns import Column
from gstore.query.execution.aggregates import AGGREGATES
from gstore.query.execution.numbering import Groups
from gstore.query.execution.plan import Batches
from gstore.query.execution.rows import Computed
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.vectors import VECTORS, bytes_of, compacted, concatenate, nulls_of, spread
from gstore.query.problem import placing


class Aggregation(NamedTuple):
    """`variable` gets `function` of the `arguments`, of which count(*) has none."""

    variable: str
    function: str
    arguments: Sequence[Evaluator]
    distinct: bool
    at: int


def distinct(outer: Batch, batches: Batches, *, keys: Computed) -> Batches:
    groups = Groups(outer.run.budget, len(keys))
    for batch in batches:
        for name, evaluate in keys:
            batch[name] = evaluate(batch)
        if len(new := groups.number([batch[name] for name, _ in keys], batch.size)[1]):
            yield batch.take(new)


def aggregate(
    outer: Batch, batches: Batches, *, keys: Computed, aggregations: Sequence[Aggregation], weight: str | None
) -> Batches:
    """The variable `weight`, if there is one, says how many rows each row stands for."""
    budget = outer.run.budget
    groups = Groups(budget, len(keys)) if keys else None
    accumulators = [_Accumulator(aggregation, outer, bool(keys)) for aggregation in aggregations]
    key_parts: list[list[tuple[Any, int]]] = [[] for _ in keys]
    count, size = int(not keys), 0
    for batch in batches:
        if groups is None:
            numbers = np.zeros(batch.size, np.int64)
        else:
            values = [evaluate(batch) for _, evaluate in keys]
            numbers, new = groups.number(values, batch.size)
            count = groups.count
            for parts, value in zip(key_parts, values, strict=True) if len(new) else ():
                parts.append((compacted(value.take(new)) if type(value) in VECTORS else value, len(new)))
                size += bytes_of(parts[-1][0])
            budget.require(2 * size + 32 * count * len(aggregations), "grouping these rows")
        weights = None if weight is None else spread(batch[weight], batch.size).values
        for accumulator in accumulators:
            accumulator.add(batch, numbers, count, weights)
    if count:
        result = outer.repeat(count)
        for (name, _), parts in zip(keys, key_parts, strict=True):
            result[name] = concatenate(parts)
        for aggregation, accumulator in zip(aggregations, accumulators, strict=True):
            with placing(aggregation.at):
                result[aggregation.variable] = accumulator.function.result(count)
        yield from result.pieces()


class _Accumulator:
    """Feeds one aggregate the rows that count for it: those not null, and for DISTINCT not seen before."""

    def __init__(self, aggregation: Aggregation, outer: Batch, grouped: bool) -> None:
        self._aggregation = aggregation
        self._grouped = grouped
        self._seen = Groups(outer.run.budget, 1 + grouped) if aggregation.distinct else None
        self.function = AGGREGATES[aggregation.function](aggregation.function, outer.run.budget)

    def add(self, batch: Batch, numbers: np.ndarray, count: int, weights: np.ndarray | None) -> None:
        arguments = [spread(argument(batch), batch.size) for argument in self._aggregation.arguments]
        if self._seen is not None:
            new = self._seen.number([arguments[0], Column(numbers)][: 1 + self._grouped], batch.size)[1]
            numbers, weights, arguments = numbers[new], None, [argument.take(new) for argument in arguments]
        if arguments and (nulls := nulls_of(arguments[0])) is not None and nulls.any():
            rows = np.flatnonzero(~nulls)
            numbers, arguments = numbers[rows], [argument.take(rows) for argument in arguments]
            weights = None if weights is None else weights[rows]
        if len(numbers):
            with placing(self._aggregation.at):
                self.function.add(numbers, count, arguments, weights)
