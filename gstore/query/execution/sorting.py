"""ORDER BY. Any vector becomes int64 ranks, so that NumPy does the sorting. Ties keep their order."""

import heapq
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.execution.plan import Batches
from gstore.query.execution.rows import bounds_of, detached
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.values import order_key
from gstore.query.expressions.vectors import BATCH_ROWS, VECTORS, Nodes, bytes_of, concatenate, nulls_of
from gstore.runtime.budget import Budget

_LAST = np.iinfo(np.int64).max
# No single call sorts more, so that time limits and Ctrl-C act within a second.
_NUMBERS_PER_RUN = 1 << 20
_OBJECTS_PER_RUN = 1 << 16

SortKeys = Sequence[tuple[str, bool]]


def ranks_of(vector: Any, budget: Budget) -> np.ndarray:
    """int64s that sort as the vector's values do. They compare with no other vector's."""
    kind = "i" if type(vector) is Nodes else vector.values.dtype.kind if type(vector) is Column else "O"
    if kind == "f":
        # Adding zero turns -0.0 into 0.0. The bits of negative floats sort backwards, and NaN sorts last.
        bits = np.where(np.isnan(vector.values), np.nan, vector.values + 0.0).view(np.int64)
        ranks = bits ^ ((bits >> 63) & _LAST)
    elif kind != "O":
        ranks = (vector.numbers if type(vector) is Nodes else vector.values).astype(np.int64, copy=False)
    else:
        return _ranks_of_objects(vector, budget)
    if (nulls := nulls_of(vector)) is None:
        return ranks
    return _ranks_of_objects(vector, budget) if (ranks == _LAST).any() else np.where(nulls, _LAST, ranks)


def _ranks_of_objects(vector: Any, budget: Budget) -> np.ndarray:
    pieces = []
    for start in range(0, len(vector), _OBJECTS_PER_RUN):
        budget.check()
        pieces.append(vector.take(slice(start, start + _OBJECTS_PER_RUN)).to_list())
    are_texts = all(set(map(type, piece)) <= {str, type(None)} for piece in pieces)
    runs = []
    for piece in pieces:
        budget.check()
        piece[:] = piece if are_texts else map(order_key, piece)
        runs.append(sorted(set(piece) - {None}))
    ranks, merged = {None: _LAST}, enumerate(heapq.merge(*runs) if len(runs) > 1 else runs[0])
    while some := {key: rank for rank, key in itertools.islice(merged, _OBJECTS_PER_RUN)}:
        budget.check()
        ranks |= some
    parts = []
    for piece in pieces:
        budget.check()
        parts.append(np.fromiter(map(ranks.__getitem__, piece), np.int64, len(piece)))
    return np.concatenate(parts)


def stable_order(keys: np.ndarray, budget: Budget) -> np.ndarray:
    """A stable argsort. A long array is sorted in runs, which are merged one range of keys at a time."""
    if len(keys) <= _NUMBERS_PER_RUN:
        return keys.argsort(kind="stable")
    orders, runs = [], []
    for start in range(0, len(keys), _NUMBERS_PER_RUN):
        budget.check()
        orders.append(start + keys[start : start + _NUMBERS_PER_RUN].argsort(kind="stable"))
        runs.append(keys[orders[-1]])
    sample = np.sort(np.concatenate([run[:: _NUMBERS_PER_RUN // 64] for run in runs]))
    cuts = [np.r_[0, run.searchsorted(sample[::64]), len(run)] for run in runs]
    merged = []
    for part in range(len(cuts[0]) - 1):
        budget.check()
        places = np.concatenate(
            [order[cut[part] : cut[part + 1]] for order, cut in zip(orders, cuts, strict=True)]
        )
        merged.append(places[keys[places].argsort(kind="stable")])
    return np.concatenate(merged)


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
    evaluators: Sequence[Evaluator],
    carried: Sequence[str],
    skip: Evaluator | None,
    limit: Evaluator | None,
) -> Batches:
    """Holds only the rows that can still come before the limit. Each key is computed under its own name."""
    (start, stop), names = bounds_of(outer, skip, limit), [*carried, *(key for key, _ in keys)]
    kept: list[Batch] = []
    rows = size = 0
    for batch in batches if start < stop else ():
        for place, ((key, descends), evaluate) in enumerate(zip(keys, evaluators, strict=True)):
            batch[key] = evaluate(batch)
            batch = _contenders(batch, key, descends, stop) if place == 0 else batch
        kept.append(detached(outer, batch, names))
        rows += batch.size
        if rows > 2 * stop + BATCH_ROWS:
            kept = [detached(outer, _first_rows(outer, kept, keys, names, stop), names)]
            rows, size = stop, 0
        size += sum(map(bytes_of, kept[-1].values())) + 500
        outer.run.budget.require(2 * size + 32 * rows, "sorting these rows")
    if rows > start:
        yield from _first_rows(outer, kept, keys, names, stop).span(start, stop).pieces()
