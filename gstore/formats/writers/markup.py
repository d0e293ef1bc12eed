"""What GraphML and GEXF share: escaping, the names of types, and elements for a batch of rows."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from gstore.errors import InputError
from gstore.formats.context import quoted
from gstore.formats.writers.columns import ColumnSummary
from gstore.formats.writers.texts import is_number_or_truth, joined, texts_of, write_texts
from gstore.vectors.base import Vector

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'

_TYPE_NAMES = {pa.int64(): "long", pa.float64(): "double", pa.bool_(): "boolean"}
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"} | {x: f"&#{ord(x)};" for x in "\r\n\t"}
_NOT_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"


def _escaped(texts: pa.Array) -> pa.Array:
    if len(bad := texts.filter(pc.match_substring_regex(texts, _NOT_XML))):
        raise InputError(
            f"XML cannot hold the control character in {quoted(bad[0].as_py())}; use a dump or CSV"
        )
    for character, entity in _ESCAPES.items():
        texts = pc.replace_substring(texts, character, entity)
    return texts


def declarations(columns: list[ColumnSummary]) -> Iterator[tuple[str, str]]:
    """The name and the type of each column."""
    names = _escaped(pa.array([column.name for column in columns], pa.string())).to_pylist()
    return zip(names, (_TYPE_NAMES.get(column.arrow_type, "string") for column in columns), strict=True)


def wrapped(before: str, vector: Vector, after: str) -> pa.Array:
    """Each value between two pieces of markup, and nothing for a null."""
    texts = texts_of(vector) if is_number_or_truth(vector) else _escaped(texts_of(vector))
    return joined([before, texts, after]).fill_null("")


def write_elements(
    file: BinaryIO, tag: str, attributes: Iterable[tuple[str, Vector]], content: list[pa.Array | str]
) -> None:
    opening = [wrapped(f' {name}="', vector, '"') for name, vector in attributes]
    write_texts(file, joined([f"    <{tag}", *opening, ">", *content, f"</{tag}>\n"]))
