"""ORDER BY, with or without a limit. Ties keep their order."""

from collections.abc import Sequence

import numpy as np

from gstore.query.execution.plan import Batches
from gstore.query.execution.rows import Computed, bounds_of, detached
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.ranking import ranks_of, stable_order
from gstore.query.expressions.vectors import BATCH_ROWS, VECTORS, bytes_of, concatenate

SortKeys = Sequence[tuple[str, bool]]


def _directed_ranks(batch: Batch, key: str, descends: bool) -> np.ndarray | None:
    if type(value := batch[key]) not in VECTORS:
        return None
    ranks = ranks_of(value, batch.run.budget)
    return ~ranks if descends else ranks


def _contenders(batch: Batch, key: str, descends: bool, wanted: int) -> Batch:
    """Drops the rows that the first key alone puts behind `wanted` others."""
    if batch.size <= 2 * wanted + 64 or (ranks := _directed_ranks(batch, key, descends)) is None:
        return batch
    return batch.take(np.flatnonzero(ranks <= np.partition(ranks, wanted - 1)[wanted - 1]))


def _first_rows(
    outer: Batch, batches: list[Batch], keys: SortKeys, names: Sequence[str], wanted: int
) -> Batch:
    whole = batches[0]
    if len(batches) > 1:
        whole = outer.repeat(sum(batch.size for batch in batches))
        for name in names:
            outer.run.budget.check()
            whole[name] = concatenate([(batch[name], batch.size) for batch in batches])
    order = np.arange(whole.size)
    for key, descends in reversed(keys):
        if (ranks := _directed_ranks(whole, key, descends)) is not None:
            order = order[stable_order(ranks[order], outer.run.budget)]
    return whole.take(order[:wanted])


def sort(
    outer: Batch,
    batches: Batches,
    *,
    keys: SortKeys,
    computed: Computed,
    carried: Sequence[str],
    skip: Evaluator | None,
    limit: Evaluator | None,
) -> Batches:
    """Holds only the rows that can still come before the limit.

    `computed` has the keys and what they need. All that comes after the first key is spared for most rows.
    """
    (start, stop), names = bounds_of(outer, skip, limit), [*carried, *(key for key, _ in keys)]
    kept: list[Batch] = []
    rows = size = 0
    for batch in batches if start < stop else ():
        for name, evaluate in computed:
            batch[name] = evaluate(batch)
            if name == keys[0][0]:
                batch = _contenders(batch, *keys[0], stop)
        kept.append(detached(outer, batch, names))
        rows += batch.size
        if rows > 2 * stop + BATCH_ROWS:
            kept = [detached(outer, _first_rows(outer, kept, keys, names, stop), names)]
            rows, size = stop, 0
        size += sum(map(bytes_of, kept[-1].values())) + 500
        outer.run.budget.require(2 * size + 32 * rows, "sorting these rows")
    if rows > start:
        yield from _first_rows(outer, kept, keys, names, stop).span(start, stop).pieces()
