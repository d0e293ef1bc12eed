"""Sorting in bounded steps. Any vector becomes int64 ranks, so that NumPy does the sorting."""

import collections
import itertools
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.expressions.values import order_key
from gstore.query.expressions.vectors import Nodes, Texts, nulls_of
from gstore.runtime.budget import Budget

_LAST = np.iinfo(np.int64).max
# No single call sorts more, so that time limits and Ctrl-C act within a second.
_NUMBERS_PER_RUN = 1 << 20
_OBJECTS_PER_RUN = 1 << 16
_SAMPLES_PER_RUN = 64


def ranks_of(vector: Any, budget: Budget) -> np.ndarray:
    """int64s that sort as the vector's values do. They compare with no other vector's."""
    if type(vector) is Texts:
        return vector.codes.astype(np.int64)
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
    """Only the distinct values are sorted. Strings serve as their own keys, where there is nothing else."""
    pieces = []
    for start in range(0, len(vector), _OBJECTS_PER_RUN):
        budget.check()
        pieces.append(vector.take(slice(start, start + _OBJECTS_PER_RUN)).to_list())
    are_texts = all(set(map(type, piece)) <= {str, type(None)} for piece in pieces)
    numbers: dict[Any, int] = collections.defaultdict(itertools.count(1).__next__, {None: 0})
    parts = []
    for piece in pieces:
        budget.check()
        keys = piece if are_texts else map(order_key, piece, itertools.repeat(budget))
        parts.append(np.fromiter(map(numbers.__getitem__, keys), np.int64))
    ranks = np.full(len(numbers), _LAST)
    ranks[1 + stable_order(np.fromiter(numbers, object)[1:], budget)] = np.arange(len(numbers) - 1)
    return ranks[np.concatenate(parts)]


def stable_order(keys: np.ndarray, budget: Budget) -> np.ndarray:
    """A stable argsort. A long array is sorted in runs, which are merged one range of keys at a time."""
    length = _OBJECTS_PER_RUN if keys.dtype.hasobject else _NUMBERS_PER_RUN
    if len(keys) <= length:
        return _order(keys)
    orders, runs = [], []
    for start in range(0, len(keys), length):
        budget.check()
        orders.append(start + _order(keys[start : start + length]))
        runs.append(keys[orders[-1]])
    sample = np.sort(np.concatenate([run[:: length // _SAMPLES_PER_RUN + 1] for run in runs]))
    cuts = [np.r_[0, run.searchsorted(sample[::_SAMPLES_PER_RUN]), len(run)] for run in runs]
    merged = []
    for part in range(len(cuts[0]) - 1):
        budget.check()
        places = np.concatenate(
            [order[cut[part] : cut[part + 1]] for order, cut in zip(orders, cuts, strict=True)]
        )
        merged.append(places[_order(keys[places])])
    return np.concatenate(merged)


def _order(keys: np.ndarray) -> np.ndarray:
    if not keys.dtype.hasobject:
        return keys.argsort(kind="stable")
    # Python's own sort compares strings and tuples several times as fast.
    return np.fromiter(sorted(range(len(keys)), key=keys.tolist().__getitem__), np.intp, len(keys))


def rising_distinct(numbers: np.ndarray) -> np.ndarray:
    """np.unique, which hashes before it sorts, takes several times as long."""
    numbers = np.sort(numbers)
    return numbers[np.concatenate([[True], numbers[1:] != numbers[:-1]])] if len(numbers) else numbers
