"""The dump: a whole database as lines of JSON, which loads back without loss and outlives the file format.

    {"gstore_dump": 1, "indexes": [[label, property], ...]}
    {"nodes": count, "labels": [...], "properties": {name: [a value or null for each node]}}
    {"layer": name, "directed": true, "sources": [...], "targets": [...], "properties": {...}}
    {"crc32": of all lines before this one}

Nodes are numbered from 0 as they come, all before the edges. A value that JSON lacks is an object whose one
name is its type, such as {"date": "2024-01-31"}.
"""

import base64
import datetime
import json
import operator
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gstore.formats.batches import EdgeBatch, GraphBatch, NodeBatch
from gstore.formats.context import Context
from gstore.formats.limits import parsed_bytes
from gstore.formats.source import Source
from gstore.formats.text import read_blocks
from gstore.vectors.objects import vector_of

VERSION = 1

_DECODERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "bytes": base64.b64decode,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
    "duration": lambda parts: datetime.timedelta(*parts),
}


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decoded, value))
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return _DECODERS[kind](content)
    return value


def read_dump(source: Source, context: Context) -> Iterator[GraphBatch]:
    checksum = nodes = 0
    lines = enumerate(_lines(source, context), 1)
    for line, text in lines:
        try:
            record = json.loads(text)
            if line == 1:
                _take_header(record, context)
            elif "crc32" in record:
                if record["crc32"] != checksum or any(more.strip() for _, more in lines):
                    raise context.error("the dump was altered or damaged: its checksum does not fit", line)
                return
            elif "nodes" in record:
                context.require_nodes(nodes + record["nodes"], line)
                yield _node_batch(record, nodes)
                nodes += record["nodes"]
            else:
                yield _edge_batch(record, nodes)
        except (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, RecursionError):
            raise context.error("the dump is damaged here", line) from None
        checksum = zlib.crc32(text, checksum)
    raise context.error("the dump is cut short")


def _lines(source: Source, context: Context) -> Iterator[bytes]:
    """A line holds a batch of values of any length, so only memory limits it."""
    parts: list[bytes] = []
    size = 0
    for block, _ in read_blocks(source, context):
        size = (size if len(parts) > 1 else 0) + parsed_bytes(block)
        context.budget.require(size, "a line of the dump")
        *ended, rest = block.split(b"\n")
        for part in ended:
            yield b"".join([*parts, part])
            parts = []
        parts.append(rest)
    if any(parts):
        yield b"".join(parts)


def _take_header(record: dict[str, Any], context: Context) -> None:
    if record["gstore_dump"] != VERSION:
        raise context.error(f"this dump has version {record['gstore_dump']!r}; a newer gstore may read it", 1)
    context.account.indexes = [(_name(label), _name(name)) for label, name in record["indexes"]]


def _name(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(value)
    return value


def _properties(record: dict[str, Any], count: int) -> dict[str, Any]:
    columns = {name: vector_of(_decoded(list(values))) for name, values in record["properties"].items()}
    if count < 0 or any(len(column) != count for column in columns.values()):
        raise ValueError(count)
    return columns


def _node_batch(record: dict[str, Any], first: int) -> NodeBatch:
    handles = pa.array(np.arange(first, first + operator.index(record["nodes"])))
    return NodeBatch(handles, tuple(map(_name, record["labels"])), _properties(record, record["nodes"]))


def _edge_batch(record: dict[str, Any], nodes: int) -> EdgeBatch:
    sources, targets = ends = np.array([record["sources"], record["targets"]], np.int64)
    if ends.ndim != 2 or np.any((ends < 0) | (ends >= nodes)):
        raise ValueError(nodes)
    properties = _properties(record, len(sources))
    return EdgeBatch(
        pa.array(sources), pa.array(targets), properties, _name(record["layer"]), bool(record["directed"])
    )
