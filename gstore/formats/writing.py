"""Writes tables of Columns as CSV, Parquet or GraphML, a batch at a time and with no loop over rows.

A table is a function that gives its batches afresh, since some formats need the types before the values.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from gstore.columns import Column
from gstore.errors import InputError
from gstore.formats.context import quoted
from gstore.formats.pieces import text_buffers
from gstore.formats.spelling import FORMULA, PLAIN_NUMBER, cell_text

_XML_TYPES = {pa.int64(): "long", pa.float64(): "double", pa.bool_(): "boolean"}
_XML_ESCAPES = {
    "&": "&amp;",
    "<": "&lt;",
    ">": "&gt;",
    '"': "&quot;",
    "\r": "&#13;",
    "\n": "&#10;",
    "\t": "&#9;",
}
_NOT_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"


class Table(NamedTuple):
    names: list[str]
    batches: Callable[[], Iterator[list[Column]]]


def _array(column: Column, kind: pa.DataType | None = None) -> pa.Array:
    try:
        if column.values.dtype == object:
            return pa.array(column.values.tolist(), kind)
        array = pa.array(column.values, mask=column.nulls)
        return array if kind is None else array.cast(kind)
    except UnicodeError:
        raise InputError("some text holds half of a surrogate pair, which only a dump can keep") from None


def _types_in(column: Column) -> set[type]:
    return set(map(type, column.values)) - {type(None)}


def _texts(column: Column) -> pa.Array:
    if column.values.dtype == object:
        is_text = _types_in(column) <= {str}
        return _array(column if is_text else Column.of(list(map(cell_text, column.values))), pa.string())
    texts = _array(column).cast(pa.string())
    if column.values.dtype.kind == "f":  # Arrow prints 2.0 as 2, which would come back as an integer.
        texts = pc.if_else(pc.match_substring_regex(texts, "^-?[0-9]+$"), _joined([texts, ".0"]), texts)
        texts = pc.replace_substring(pc.replace_substring(texts, "nan", "NaN"), "inf", "Infinity")
    return texts


def _joined(parts: list[Any], separator: str = "") -> pa.Array:
    """Null wherever a part is."""
    return pc.binary_join_element_wise(*parts, separator)


def _write_texts(file: BinaryIO, texts: pa.Array) -> None:
    offsets, data = text_buffers(texts)
    file.write(data[offsets[0] : offsets[-1]].data)


def _column_types(table: Table) -> list[pa.DataType]:
    """The type that holds all values of each column. Values of unlike types are written as text."""
    found: list[set[pa.DataType]] = [set() for _ in table.names]
    for batch in table.batches():
        for kinds, column in zip(found, batch, strict=True):
            types = _types_in(column) if column.values.dtype == object else set()
            try:
                is_mixed = len(types) > 1 and types != {int, float}
                kinds.add(pa.string() if is_mixed or types == {str} else _array(column).type)
            except pa.ArrowException:
                kinds.add(pa.string())
    return [_common_type(kinds) for kinds in found]


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    try:
        schemas = [pa.schema([("", kind)]) for kind in kinds - {pa.null()} or [pa.string()]]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()


def write_csv(file: BinaryIO, table: Table, separator: str, raw: bool) -> None:
    """Unless `raw`, text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def cells(column: Column) -> pa.Array:
        texts = _texts(column)
        if column.values.dtype != object:
            return texts.fill_null("")
        if not raw:
            is_number = pc.match_substring_regex(texts, PLAIN_NUMBER)
            is_formula = pc.and_not(pc.match_substring_regex(texts, FORMULA), is_number)
            texts = pc.if_else(is_formula, _joined(["'", texts]), texts)
        # Quotes also keep blanks at the ends, and keep a row from passing for a comment.
        needs_quotes = pc.match_substring_regex(texts, r'[",;|\t\r\n]|^[ #%/`]| $')
        in_quotes = _joined(['"', pc.replace_substring(texts, '"', '""'), '"'])
        return pc.if_else(needs_quotes, in_quotes, texts).fill_null("")

    header = [Column.of([name]) for name in table.names]
    for batch in itertools.chain([header], table.batches()):
        _write_texts(file, _joined([_joined(list(map(cells, batch)), separator), "\n"]))


def write_parquet(file: BinaryIO, table: Table) -> None:
    import pyarrow.parquet

    schema = pa.schema(zip(table.names, _column_types(table), strict=True))
    with pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in table.batches():
            try:
                arrays = [
                    _texts(column) if kind == pa.string() else _array(column, kind)
                    for column, kind in zip(batch, schema.types, strict=True)
                ]
            except pa.ArrowException as error:
                raise InputError(
                    f"a property's values fit no one Parquet type ({error}); use a dump"
                ) from None
            writer.write_batch(pa.record_batch(arrays, schema=schema))


def _xml(texts: pa.Array) -> pa.Array:
    if len(bad := texts.filter(pc.match_substring_regex(texts, _NOT_XML))):
        raise InputError(
            f"XML cannot hold the control character in {quoted(bad[0].as_py())}; use a dump or CSV"
        )
    for character, entity in _XML_ESCAPES.items():
        texts = pc.replace_substring(texts, character, entity)
    return texts


def write_graphml(file: BinaryIO, nodes: Table, edges: Table, attributes: int, directed: bool) -> None:
    """The first column of `nodes`, and the first `attributes` of `edges`, are attributes; the rest data."""
    parts = [("node", nodes, 1), ("edge", edges, attributes)]
    file.write(
        b'<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    )
    for tag, table, leading in parts:
        names = _xml(pa.array(table.names, pa.string())).to_pylist()
        for at, kind in list(enumerate(_column_types(table)))[leading:]:
            declared = f'attr.name="{names[at]}" attr.type="{_XML_TYPES.get(kind, "string")}"'
            file.write(f'  <key id="{tag[0]}{at}" for="{tag}" {declared}/>\n'.encode())
    file.write(f'  <graph edgedefault="{"directed" if directed else "undirected"}">\n'.encode())
    for tag, table, leading in parts:
        for batch in table.batches():
            _write_texts(file, _joined(list(_element_parts(tag, table.names[:leading], batch))))
    file.write(b"  </graph>\n</graphml>\n")


def _element_parts(tag: str, attributes: list[str], batch: list[Column]) -> Iterable[Any]:
    texts = [_xml(_texts(column)) if column.values.dtype == object else _texts(column) for column in batch]
    yield f"    <{tag}"
    for name, values in zip(attributes, texts, strict=False):
        yield from (f' {name}="', values, '"')
    yield ">"
    for at in range(len(attributes), len(texts)):
        yield _joined([f'<data key="{tag[0]}{at}">', texts[at], "</data>"]).fill_null("")
    yield f"</{tag}>\n"
