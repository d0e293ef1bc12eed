"""Tables whose values have their types already, so that nothing is guessed from their spelling."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.tables.batching import batches_of
from gstore.formats.tables.keys import settle_keys
from gstore.formats.tables.objects import values_of
from gstore.formats.tables.roles import Property, assign_roles, unnamed_weight
from gstore.formats.tables.rows import RowBatch, Values
from gstore.vectors.base import Vector


def read_columns(
    names: Sequence[str] | None, columns: list[Values], lines: np.ndarray | range, context: Context
) -> Iterator[GraphBatch]:
    """One run of a table whose values have their types."""
    roles = assign_roles(names, len(columns), context)
    if (
        names is None
        and (index := unnamed_weight(roles, context)) is not None
        and _is_numeric(columns[index])
    ):
        roles.properties[index] = Property("weight")
        context.guess("weight", index)
    batch = RowBatch(columns, lines)
    for index, wanted in roles.properties.items():
        if wanted.kind == "number" and not _is_numeric(batch.columns[index]):
            _keep_numbers(batch, index, context)
    settle_keys(batch, roles.keys, context, from_text=False)
    return batches_of(batch, roles, context)


def _is_numeric(values: Values) -> bool:
    if isinstance(values, Vector):
        return all(type(item) in (int, float, type(None)) for item in values.to_list())
    return values.type in (pa.int64(), pa.float64(), pa.null())


def _keep_numbers(batch: RowBatch, index: int, context: Context) -> None:
    values = batch.columns[index]
    items = values.to_list() if isinstance(values, Vector) else values.to_pylist()
    fits = [item is None or type(item) in (int, float) for item in items]
    batch.columns[index] = values_of(
        [item if ok else None for item, ok in zip(items, fits, strict=True)], context
    )
    batch.drop(~np.array(fits, np.bool_), lambda row: f"the weight {quoted(items[row])} is not a number")
