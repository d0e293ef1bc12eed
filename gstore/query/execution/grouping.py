"""DISTINCT, and grouping with aggregates. Groups come out in the order of their first rows."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gstore.query.execution.aggregates import AGGREGATES, MERGEABLE, Aggregate
from gstore.query.execution.operators import Batches, Computed
from gstore.query.execution.pipelines import Sink
from gstore.query.expressions.batch import Batch, Evaluator, spread
from gstore.query.problem import placing
from gstore.query.slots import Slot
from gstore.runtime.budget import Budget
from gstore.vectors.base import Vector
from gstore.vectors.combining import concatenate
from gstore.vectors.hashing import GroupHashTable
from gstore.vectors.primitive import integers, integers_in

# A batch is grouped by itself first if so many of its first rows have clearly fewer keys.
SAMPLED_ROWS = 8192


class Aggregation(NamedTuple):
    """`slot` gets `function` of the `arguments`, of which count(*) has none."""

    slot: Slot
    function: str
    arguments: Sequence[Evaluator]
    distinct: bool
    at: int


def _local_groups(keys: Sequence[Vector], budget: Budget) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's group and each group's first row within one batch, or None if that would merge few rows."""
    if len(keys[0]) < 2 * SAMPLED_ROWS:
        return None
    table = GroupHashTable(budget, len(keys))
    numbers, firsts = table.insert([key.take(slice(SAMPLED_ROWS)) for key in keys])
    if table.count > max(3 * SAMPLED_ROWS // 5, 1):
        return None
    more_numbers, more_firsts = table.insert([key.take(slice(SAMPLED_ROWS, None)) for key in keys])
    return np.concatenate([numbers, more_numbers]), np.concatenate([firsts, more_firsts + SAMPLED_ROWS])


class Distinct(Sink[Batch]):
    def __init__(self, keys: Computed, partition: Slot | None, outer: Batch) -> None:
        super().__init__(outer)
        self._keys = keys
        self._slots = ([partition] if partition and outer.size > 1 else []) + [slot for slot, _ in keys]

    def prepare(self, batch: Batch, reduce: bool) -> Batch:
        for slot, evaluate in self._keys:
            batch[slot] = evaluate(batch)
        groups = (
            _local_groups(list(map(batch.vector, self._slots)), self._budget)
            if reduce and self._slots
            else None
        )
        return batch if groups is None else batch.take(groups[1])

    def rows_in(self, part: Batch) -> int:
        return part.size

    def finish(self, parts: Iterable[Batch]) -> Batches:
        table = GroupHashTable(self._budget, max(len(self._slots), 1))
        for batch in parts:
            keys = list(map(batch.vector, self._slots)) or [spread(None, batch.size)]
            if len(new := table.insert(keys)[1]):
                yield batch if len(new) == batch.size else batch.take(new)


class _Rows(NamedTuple):
    """Rows with their keys and each aggregate's arguments, or else groups with their `partial` aggregates."""

    size: int
    keys: list[Vector]
    arguments: Sequence[list[Vector]] = ()
    weights: np.ndarray | None = None
    partial: Sequence[Aggregate] | None = None


class Grouping(Sink[_Rows]):
    """With a partition, the number of the outer row is the first key."""

    def __init__(
        self,
        keys: Computed,
        aggregations: Sequence[Aggregation],
        weight: Slot | None,
        partition: Slot | None,
        outer: Batch,
    ) -> None:
        super().__init__(outer)
        self._keys, self._aggregations, self._weight = keys, aggregations, weight
        self._partition = partition if outer.size > 1 else None

    def _new_aggregates(self) -> list[Aggregate]:
        return [AGGREGATES[each.function](each.function, self._budget) for each in self._aggregations]

    def prepare(self, batch: Batch, reduce: bool) -> _Rows:
        keys = [spread(evaluate(batch), batch.size) for _, evaluate in self._keys]
        if self._partition is not None:
            keys.insert(0, batch.vector(self._partition))
        arguments = [
            [spread(argument(batch), batch.size) for argument in each.arguments]
            for each in self._aggregations
        ]
        rows = _Rows(
            batch.size, keys, arguments, None if self._weight is None else batch.integers(self._weight)
        )
        if not reduce or any(each.distinct or each.function not in MERGEABLE for each in self._aggregations):
            return rows
        groups = _local_groups(keys, self._budget) if keys else (_zeros(batch.size), _zeros(1))
        if groups is None:
            return rows
        (numbers, firsts), partial = groups, self._new_aggregates()
        for place, aggregate in enumerate(partial):
            self._add(place, aggregate, rows, numbers, len(firsts), None)
        return _Rows(len(firsts), [key.take(firsts) for key in keys], partial=partial)

    def rows_in(self, part: _Rows) -> int:
        return part.size

    def finish(self, parts: Iterable[_Rows]) -> Batches:
        budget, aggregates, width = (
            self._budget,
            self._new_aggregates(),
            len(self._keys) + (self._partition is not None),
        )
        table = GroupHashTable(budget, width) if self._keys else None
        seen = [
            GroupHashTable(budget, 1 + bool(width)) if each.distinct else None for each in self._aggregations
        ]
        key_parts: list[list[Vector]] = [[] for _ in range(width)]
        count, size = 0 if self._keys else self._outer.size, 0
        for rows in parts:
            if table is None:
                numbers = integers_in(rows.keys[0]) if rows.keys else _zeros(rows.size)
            else:
                numbers, new = table.insert(rows.keys)
                count = table.count
                for held, key in zip(key_parts, rows.keys, strict=True) if len(new) else ():
                    held.append((key if len(new) == rows.size else key.take(new)).compacted())
                    size += held[-1].nbytes
                budget.require(2 * size + 32 * count * len(aggregates), "grouping these rows")
            for place, aggregate in enumerate(aggregates):
                if rows.partial is None:
                    self._add(place, aggregate, rows, numbers, count, seen[place])
                else:
                    aggregate.merge(numbers, count, rows.partial[place])
        if count:
            yield from self._result(
                count, list(map(concatenate, key_parts)) if table else [], aggregates
            ).pieces()

    def _add(
        self,
        place: int,
        aggregate: Aggregate,
        rows: _Rows,
        numbers: np.ndarray,
        count: int,
        seen: GroupHashTable | None,
    ) -> None:
        """Feeds one aggregate the rows that count: those not null, and for DISTINCT not `seen` before."""
        arguments, weights = rows.arguments[place], rows.weights
        if seen is not None:
            new = seen.insert([integers(numbers), arguments[0]] if rows.keys else arguments[:1])[1]
            numbers, weights, arguments = numbers[new], None, [argument.take(new) for argument in arguments]
        if arguments and (nulls := arguments[0].nulls) is not None and nulls.any():
            present = np.flatnonzero(~nulls)
            numbers, arguments = numbers[present], [argument.take(present) for argument in arguments]
            weights = None if weights is None else weights[present]
        if len(numbers):
            with placing(self._aggregations[place].at):
                aggregate.add(numbers, count, arguments, weights)

    def _result(self, count: int, keys: list[Vector], aggregates: Sequence[Aggregate]) -> Batch:
        is_partitioned = bool(keys) and self._partition is not None
        result = self._outer.take(integers_in(keys.pop(0))) if is_partitioned else self._outer.repeat(count)
        for (slot, _), key in zip(self._keys, keys, strict=True):
            result[slot] = key
        for aggregation, aggregate in zip(self._aggregations, aggregates, strict=True):
            with placing(aggregation.at):
                result[aggregation.slot] = aggregate.result(count)
        return result


def _zeros(size: int) -> np.ndarray:
    return np.zeros(size, np.int64)
