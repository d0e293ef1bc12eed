"""JSON Lines: an object for each edge or node, whose names are those of a table's columns.

Values keep their JSON types, so `"7"` is a text key and a date stays text.
"""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.limits import batch_bytes
from gstore.formats.readers.json_graphs import is_from_neo4j, read_neo4j
from gstore.formats.source import Source
from gstore.formats.tables.objects import flat_columns, record_columns
from gstore.formats.tables.rows import Values
from gstore.formats.tables.typed import read_columns
from gstore.formats.text import Chunk, count_lines, map_chunks, read_chunks

_SAMPLE_BYTES = 4096
_NAME = re.compile(rb'"([^"\n]*+)"\s*:')
_LONG_INTEGER = re.compile(rb":\s*-?[0-9]{16,}\s*[,}]")


def read_json_lines(source: Source, context: Context) -> Iterator[GraphBatch]:
    chunks = read_chunks(source, context)
    first = list(itertools.islice(chunks, 1))
    chunks = itertools.chain(first, chunks)
    with contextlib.suppress(ValueError, RecursionError, IndexError):
        if is_from_neo4j(json.loads(first[0].data.lstrip().partition(b"\n")[0])) and context.source is None:
            return read_neo4j((entry for chunk in chunks for entry in _values(chunk, context)), context)
    return _read_rows(chunks, context)


def _read_rows(chunks: Iterator[Chunk], context: Context) -> Iterator[GraphBatch]:
    names: dict[str, None] = {}  # Of all chunks so far, so that each column keeps its place.
    for chunk, table in map_chunks(lambda chunk: (chunk, _parse_flat(chunk, context)), chunks, context):
        if table is None:
            columns, lines = _parse_any(chunk, context)
        else:
            flat = (flat_columns(name, table[name], context) for name in table.column_names)
            columns, lines = dict(next(named) for named in flat), chunk.line + np.arange(len(table))
        if len(lines):
            names |= dict.fromkeys(columns)
            nulls = pa.nulls(len(lines))
            values = [columns.get(name, nulls) for name in names]
            is_unnamed = list(names) == [f"[{index}]" for index in range(len(names))]
            yield from read_columns(None if is_unnamed else list(names), values, lines, context)
    if not names:
        raise context.error("the file holds no rows")


def _parse_flat(chunk: Chunk, context: Context) -> pa.Table | None:
    """Through Arrow, if each line is one object without nesting, and nothing is lost that way."""
    data, lines = chunk.data, count_lines(chunk.data)
    if b"[" in data or not data.count(b"{") == data.count(b"}\n") == lines:
        return None
    # Arrow makes a full column for each name that it meets. So it is held to the names of the first
    # lines, and given a free hand only once all names are counted.
    table = _parse_like(data, data[: data.find(b"\n", _SAMPLE_BYTES) + 1 or None])
    if table is None and 8 * lines * len(set(_NAME.findall(data))) <= batch_bytes(context.budget):
        table = _parse_like(data, data)
    if table is None:
        return None
    may_have_rounded = pa.float64() in table.schema.types and _LONG_INTEGER.search(data)
    return None if may_have_rounded or len(table) != lines else table


def _parse_like(data: bytes, sample: bytes) -> pa.Table | None:
    """The lines with the names and types of `sample`, and with dates as text."""
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1)
    try:
        schema = pyarrow.json.read_json(pa.BufferReader(sample), reading).schema
        fields = [(x.name, pa.string() if pa.types.is_timestamp(x.type) else x.type) for x in schema]
        parsing = pyarrow.json.ParseOptions(pa.schema(fields), unexpected_field_behavior="error")
        table = pyarrow.json.read_json(pa.BufferReader(data), reading, parsing)
        table.validate(full=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, UnicodeError):
        return None
    return table


def _values(chunk: Chunk, context: Context) -> Iterator[tuple[int, Any]]:
    for line, text in chunk.lines():
        if text.strip() and not text.lstrip().startswith(("#", "//", "```")):
            try:
                yield line, json.loads(text.lstrip("\ufeff"))
            except (ValueError, RecursionError) as error:
                context.reject([(line, json_problem(error))])


def _parse_any(chunk: Chunk, context: Context) -> tuple[dict[str, Values], np.ndarray]:
    records, lines = [], []
    for line, record in _values(chunk, context):
        if isinstance(record, list):
            record = {f"[{index}]": value for index, value in enumerate(record)}
        if isinstance(record, dict):
            records.append(record)
            lines.append(line)
        else:
            context.reject([(line, f"expected a JSON object, but found {quoted(record)}")])
    return record_columns(records, context), np.array(lines, np.int64)


def json_problem(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"this is not valid JSON: {error.msg.removesuffix(' at')} at column {error.colno}"
    return "this JSON is nested too deeply, or has a number of thousands of digits"
