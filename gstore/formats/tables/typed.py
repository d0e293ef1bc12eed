"""Tables whose values have their types already, so that nothing is guessed from their spelling."""

import contextlib
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.tables.batching import batches_of
from gstore.formats.tables.keys import settle_keys
from gstore.formats.tables.numerals import PATTERNS
from gstore.formats.tables.objects import values_of
from gstore.formats.tables.roles import Ends, Property, Roles, assign_roles, unnamed_weight
from gstore.formats.tables.rows import RowBatch, Values
from gstore.formats.tables.sanity_checks import EVIDENCE_COLUMNS, EVIDENCE_ROWS, review_ends
from gstore.vectors.base import Vector


def read_columns(
    names: Sequence[str] | None, columns: list[Values], lines: np.ndarray | range, context: Context
) -> Iterator[GraphBatch]:
    """One run of a table whose values have their types."""
    roles = _reviewed_roles(names, columns, context)
    if names is None and (index := unnamed_weight(roles, context)) is not None and is_numeric(columns[index]):
        roles.properties[index] = Property("weight")
        context.guess("weight", index)
    batch = RowBatch(columns, lines)
    for index, wanted in roles.properties.items():
        if wanted.kind != "number" or is_numeric(batch.columns[index]):
            continue
        if context.weight is None and context.has_schema:
            context.note("the column 'weight' does not hold numbers, so algorithms cannot weigh edges by it")
        else:
            keep_numbers(batch, index, context)
    settle_keys(batch, roles.keys, context, from_text=False)
    return batches_of(batch, roles, context)


def _reviewed_roles(names: Sequence[str] | None, columns: list[Values], context: Context) -> Roles:
    """The first batch decides on the ends for all. A program's plain tuples begin with theirs."""
    roles = assign_roles(names, len(columns), context, ends=context.ends)
    if roles.ends_by is None or (names is None and not context.is_file):
        return roles
    sample = [_first_texts(column) for column in columns[:EVIDENCE_COLUMNS]]
    revised = review_ends(names, list(zip(*sample, strict=True)), roles, context)
    context.ends = revised or Ends(*roles.keys)
    return assign_roles(names, len(columns), context, ends=revised) if revised else roles


def _first_texts(values: Values) -> list[str]:
    first = values.take(np.arange(min(len(values), EVIDENCE_ROWS)))
    if isinstance(first, Vector):
        return [str(item)[:200] if isinstance(item, str | int | float) else "" for item in first.to_list()]
    try:
        return pc.utf8_slice_codeunits(first.cast(pa.string()), 0, 200).fill_null("").to_pylist()
    except pa.ArrowException:
        return [""] * len(first)


def is_numeric(values: Values) -> bool:
    if isinstance(values, Vector):
        return all(type(item) in (int, float, type(None)) for item in values.to_list())
    return values.type in (pa.int64(), pa.float64(), pa.null())


def _spelled_number(item: object) -> object:
    """Many programs save all attributes as text."""
    if isinstance(item, str) and re.fullmatch(PATTERNS["."], text := item.strip()):
        with contextlib.suppress(ValueError):
            return float(text)
    return None if item == "" else item


def keep_numbers(batch: RowBatch, index: int, context: Context) -> None:
    """Makes faults of the rows whose weight is no number."""
    values = batch.columns[index]
    items = values.to_list() if isinstance(values, Vector) else values.to_pylist()
    if context.weight is not None and context.is_file:
        items = list(map(_spelled_number, items))
    fits = [item is None or type(item) in (int, float) for item in items]
    batch.columns[index] = values_of(
        [item if ok else None for item, ok in zip(items, fits, strict=True)], context
    )
    batch.drop(~np.array(fits, np.bool_), lambda row: f"the weight {quoted(items[row])} is not a number")
