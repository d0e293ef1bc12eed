"""ORDER BY, with or without a limit. Ties keep their order."""

from collections.abc import Generator, Iterable, Iterator

import numpy as np

from gstore.query.execution.operators import Batches, Computed, detached, merged
from gstore.query.execution.pipelines import Sink
from gstore.query.execution.rows import Window, places_in_runs
from gstore.query.expressions.batch import BATCH_ROWS, Batch, bytes_of, single, taken
from gstore.query.expressions.comparisons import compare_vectors
from gstore.query.plan import nodes
from gstore.structures.sorting import SortKey, sort_rows
from gstore.types.values import Value
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector

_SLACK_ROWS = 256  # So many more than twice the limit are held before the rest are dropped.


class Sort(Sink[Batch | None]):
    """Under a limit, `_last` is the first key of a row that has enough others before it to fill the limit.

    So a row whose first key comes after that one is dropped before its other keys are computed. Threads race
    to set it, which changes how many rows are held but never the result.
    """

    def __init__(self, node: nodes.Sort, computed: Computed, window: Window, outer: Batch) -> None:
        super().__init__(outer)
        self._keys, self._computed = node.keys, computed
        self._partition = node.partition if outer.size > 1 else None
        self._slots = [*node.carried, *(slot for slot, _ in node.keys), *filter(None, [self._partition])]
        self._start, self._stop = window.bounds(outer)
        self._last: Value = None

    def prepare(self, batch: Batch, reduce: bool) -> Batch | None:
        first = self._keys[0][0]
        ready = next((place + 1 for place, (slot, _) in enumerate(self._computed) if slot is first), 0)
        for slot, evaluate in self._computed[:ready]:
            batch[slot] = evaluate(batch)
        if (kept := self._contenders(batch)) is None:
            return None
        for slot, evaluate in self._computed[ready:]:
            kept[slot] = evaluate(kept)
        if (
            self._is_worth_trimming(batch)
            and kept.size >= self._stop
            and (self._last is None or kept.size > 2 * self._stop)
        ):
            kept = self._trimmed(kept)
        return detached(kept, self._slots)

    def _is_worth_trimming(self, batch: Batch) -> bool:
        return batch.size > 2 * self._stop + _SLACK_ROWS and self._partition is None

    def _contenders(self, batch: Batch) -> Batch | None:
        """The rows whose first key does not already put them past the limit."""
        first, descends = self._keys[0]
        if not isinstance(vector := batch[first], Vector):
            return batch
        if (last := self._last) is not None:
            is_late = compare_vectors("<" if descends else ">", vector, last)
            return batch if is_late is None else batch.where(~is_late.values | is_late.null_mask())
        if not (self._stop > 0 and self._is_worth_trimming(batch) and isinstance(vector, PrimitiveVector)):
            return batch
        ranks = vector.sort_keys(self._budget)[-1].values
        assert isinstance(ranks, np.ndarray)
        if vector.nulls is not None:
            ranks = np.where(vector.nulls, np.int64(2**63 - 1), ranks)
        ranks = ~ranks if descends else ranks
        return batch.where(ranks <= np.partition(ranks, self._stop - 1)[self._stop - 1])

    def rows_in(self, part: Batch | None) -> int:
        return part.size if part else 0

    def finish(self, parts: Iterable[Batch | None]) -> Batches:
        held: list[Batch] = []
        rows = size = 0
        most = 2 * self._stop + _SLACK_ROWS if self._partition is None else BATCH_ROWS
        for batch in filter(None, parts) if self._start < self._stop else ():
            held.append(batch)
            if (rows := rows + batch.size) > most:
                whole = self._merged(held)
                if self._partition is None:
                    whole = self._trimmed(whole)
                else:
                    whole = yield from self._give_ended_partitions(whole)
                    most = max(2 * whole.size, BATCH_ROWS)
                held, rows, size = [detached(whole, self._slots)], whole.size, 0
            size += sum(map(bytes_of, held[-1].values())) + 500
            self._budget.require(2 * size + 48 * rows, "sorting these rows")
        if held:
            whole = self._merged(held)
            yield from self._pieces(whole, self._order(whole, self._start))

    def _merged(self, held: list[Batch]) -> Batch:
        return held[0] if len(held) == 1 else merged(Batch(self._outer.context, 1), held, self._slots)

    def _order(self, batch: Batch, start: int) -> np.ndarray:
        """The rows from `start` to the limit, in each partition."""
        keys = [] if self._partition is None else [SortKey(batch.integers(self._partition))]
        for slot, descends in self._keys:
            if isinstance(vector := batch[slot], Vector):
                keys += vector.sort_keys(self._budget, descends)
        order = sort_rows(keys, batch.size, self._budget).order
        if self._partition is None:
            return order[start : self._stop]
        places = places_in_runs(batch.integers(self._partition)[order])
        return order[(places >= start) & (places < self._stop)]

    def _trimmed(self, batch: Batch) -> Batch:
        order = self._order(batch, 0)
        self._last = single(taken(batch[self._keys[0][0]], order[-1:]))
        return batch.take(order)

    def _give_ended_partitions(self, batch: Batch) -> Generator[Batch, None, Batch]:
        """Rows come by partition, so all but the last are whole. Returns the rows of that one."""
        assert self._partition is not None
        numbers = batch.integers(self._partition)
        if ended := int(numbers.searchsorted(numbers[-1])):
            yield from self._pieces(whole := batch.span(0, ended), self._order(whole, self._start))
        rest = batch.span(ended, batch.size)
        return rest.take(self._order(rest, 0))

    def _pieces(self, batch: Batch, order: np.ndarray) -> Iterator[Batch]:
        """The data are taken when they are asked for, and so by the threads of the next pipeline."""
        if self._partition is None:
            whole = self._outer.repeat(batch.size)
        else:
            whole = self._outer.take(batch.integers(self._partition))
        whole.update({slot: batch[slot] for slot in self._slots})
        for start in range(0, len(order), BATCH_ROWS):
            self._budget.check()
            yield whole.take(order[start : start + BATCH_ROWS])
