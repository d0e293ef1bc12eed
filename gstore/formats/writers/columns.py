"""What writers share: columns as Arrow arrays and as text, a batch at a time and with no loop over rows.

A table is a function that gives its batches afresh, since some formats need the types before the values.
"""

from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from gstore.columns import Column
from gstore.errors import InputError
from gstore.formats.spelling import cell_text
from gstore.formats.tables.rows import text_buffers


class OutputTable(NamedTuple):
    names: list[str]
    batches: Callable[[], Iterator[list[Column]]]


def arrow_of(column: Column, kind: pa.DataType | None = None) -> pa.Array:
    try:
        if column.values.dtype == object:
            return pa.array(column.values.tolist(), kind)
        array = pa.array(column.values, mask=column.nulls)
        return array if kind is None else array.cast(kind)
    except UnicodeError:
        raise InputError("some text holds half of a surrogate pair, which only a dump can keep") from None


def _types_in(column: Column) -> set[type]:
    return set(map(type, column.values)) - {type(None)}


def texts_of(column: Column) -> pa.Array:
    if column.values.dtype == object:
        is_text = _types_in(column) <= {str}
        return arrow_of(column if is_text else Column.of(list(map(cell_text, column.values))), pa.string())
    texts = arrow_of(column).cast(pa.string())
    if column.values.dtype.kind == "f":  # Arrow prints 2.0 as 2, which would come back as an integer.
        texts = pc.if_else(pc.match_substring_regex(texts, "^-?[0-9]+$"), joined([texts, ".0"]), texts)
        texts = pc.replace_substring(pc.replace_substring(texts, "nan", "NaN"), "inf", "Infinity")
    return texts


def joined(parts: list[Any], separator: str = "") -> pa.Array:
    """Null wherever a part is."""
    return pc.binary_join_element_wise(*parts, separator)


def write_texts(file: BinaryIO, texts: pa.Array) -> None:
    offsets, data = text_buffers(texts)
    file.write(data[offsets[0] : offsets[-1]].data)


def column_types(table: OutputTable) -> list[pa.DataType]:
    """The type that holds all values of each column. Values of unlike types are written as text."""
    found: list[set[pa.DataType]] = [set() for _ in table.names]
    for batch in table.batches():
        for kinds, column in zip(found, batch, strict=True):
            types = _types_in(column) if column.values.dtype == object else set()
            try:
                is_mixed = len(types) > 1 and types != {int, float}
                kinds.add(pa.string() if is_mixed or types == {str} else arrow_of(column).type)
            except pa.ArrowException:
                kinds.add(pa.string())
    return [_common_type(kinds) for kinds in found]


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    try:
        schemas = [pa.schema([("", kind)]) for kind in kinds - {pa.null()} or [pa.string()]]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()
