"""Writes the dump, which `readers/dump.py` describes."""

import base64
import datetime
import json
import math
import zlib
from collections.abc import Iterable
from typing import Any, BinaryIO

from gstore.formats.batches import NodeBatch
from gstore.formats.readers.dump import VERSION
from gstore.types.logical import BOOLEAN, INTEGER, STRING
from gstore.vectors.base import Vector


def _encoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_encoded, value))
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": repr(value)}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode()}
    if isinstance(value, datetime.date | datetime.time):
        return {type(value).__name__: value.isoformat()}
    if isinstance(value, datetime.timedelta):
        return {"duration": [value.days, value.seconds, value.microseconds]}
    return value


def _encoded_column(vector: Vector) -> list[Any]:
    return vector.to_list() if vector.type in (BOOLEAN, INTEGER, STRING) else _encoded(vector.to_list())


def write_dump(file: BinaryIO, indexes: Iterable[tuple[str, str]], batches: Iterable[Any]) -> None:
    """The properties of `batches` are vectors, and their keys are the nodes' numbers."""
    checksum = 0

    def write(record: dict[str, Any]) -> None:
        nonlocal checksum
        line = json.dumps(record, separators=(",", ":"), allow_nan=False).encode()
        checksum = zlib.crc32(line, checksum)
        file.write(line + b"\n")

    write({"gstore_dump": VERSION, "indexes": sorted(indexes)})
    for batch in batches:
        properties = {name: _encoded_column(column) for name, column in batch.properties.items()}
        if isinstance(batch, NodeBatch):
            write({"nodes": len(batch), "labels": batch.labels, "properties": properties})
        else:
            ends = {"sources": batch.sources.tolist(), "targets": batch.targets.tolist()}
            write({"layer": batch.layer, "directed": batch.directed, **ends, "properties": properties})
    write({"crc32": checksum})
