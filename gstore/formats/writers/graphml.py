"""GraphML, with labels and layers as TinkerPop writes them."""

from collections.abc import Iterable
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from gstore.columns import Column
from gstore.errors import InputError
from gstore.formats.context import quoted
from gstore.formats.writers.columns import OutputTable, column_types, joined, texts_of, write_texts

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


def _xml(texts: pa.Array) -> pa.Array:
    if len(bad := texts.filter(pc.match_substring_regex(texts, _NOT_XML))):
        raise InputError(
            f"XML cannot hold the control character in {quoted(bad[0].as_py())}; use a dump or CSV"
        )
    for character, entity in _XML_ESCAPES.items():
        texts = pc.replace_substring(texts, character, entity)
    return texts


def write_graphml(
    file: BinaryIO, nodes: OutputTable, edges: OutputTable, attributes: int, directed: bool
) -> None:
    """The first column of `nodes`, and the first `attributes` of `edges`, are attributes; the rest data."""
    parts = [("node", nodes, 1), ("edge", edges, attributes)]
    file.write(
        b'<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    )
    for tag, table, leading in parts:
        names = _xml(pa.array(table.names, pa.string())).to_pylist()
        for at, kind in list(enumerate(column_types(table)))[leading:]:
            declared = f'attr.name="{names[at]}" attr.type="{_XML_TYPES.get(kind, "string")}"'
            file.write(f'  <key id="{tag[0]}{at}" for="{tag}" {declared}/>\n'.encode())
    file.write(f'  <graph edgedefault="{"directed" if directed else "undirected"}">\n'.encode())
    for tag, table, leading in parts:
        for batch in table.batches():
            write_texts(file, joined(list(_element_parts(tag, table.names[:leading], batch))))
    file.write(b"  </graph>\n</graphml>\n")


def _element_parts(tag: str, attributes: list[str], batch: list[Column]) -> Iterable[Any]:
    texts = [
        _xml(texts_of(column)) if column.values.dtype == object else texts_of(column) for column in batch
    ]
    yield f"    <{tag}"
    for name, values in zip(attributes, texts, strict=False):
        yield from (f' {name}="', values, '"')
    yield ">"
    for at in range(len(attributes), len(texts)):
        yield joined([f'<data key="{tag[0]}{at}">', texts[at], "</data>"]).fill_null("")
    yield f"</{tag}>\n"
