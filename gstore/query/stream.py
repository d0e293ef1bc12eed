"""The form in which queries, procedures and the matcher hand their rows to a Result."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.columns import Column
from gstore.runtime.collector import collector_paused as collector_paused


class Stream(NamedTuple):
    """Batches of rows, read once. A batch has one Column of plain values for each name in `columns`.

    `complete` is asked after the last batch, and is false where an anytime search ran out of time.
    """

    columns: list[str]
    batches: Iterator[list[Column]]
    complete: Callable[[], bool] = lambda: True


def join_columns(parts: Sequence[Column]) -> Column:
    """The rows of all parts in fresh arrays. Values keep their types, though batches may differ in theirs."""
    dtypes = {part.values.dtype for part in parts if not _is_all_null(part)}
    if len(dtypes) != 1:
        return Column.of([value for part in parts for value in part.to_list()])
    (dtype,) = dtypes
    if dtype.hasobject:
        filled = [np.full(len(part), None) if _is_all_null(part) else part.values for part in parts]
        return Column(np.concatenate(filled))
    if all(part.nulls is None and part.values.dtype == dtype for part in parts):
        return Column(np.concatenate([part.values for part in parts]))
    values = [part.values if part.values.dtype == dtype else np.zeros(len(part), dtype) for part in parts]
    nulls = [np.full(len(p), p.values.dtype != dtype) if p.nulls is None else p.nulls for p in parts]
    return Column(np.concatenate(values), np.concatenate(nulls))


def _is_all_null(column: Column) -> bool:
    if column.values.dtype.hasobject:
        return all(value is None for value in column.values)
    return len(column) == 0 if column.nulls is None else bool(column.nulls.all())
