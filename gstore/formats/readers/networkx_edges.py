"""The edge lists that NetworkX writes by default: lines like `a b {'weight': 3}`."""

import ast
import functools
import re
from collections.abc import Iterator
from typing import Any

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.limits import FIELD_LIMIT
from gstore.formats.source import Source
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.text import read_chunks

_ROW = re.compile(r"\s*(\S+)(\s+)(\S+)\s+(\{.*\})\s*")
_MARKED_ROW = re.compile(r"([^\t,;|]+)([\t,;|])([^\t,;|]+)\2(\{.*\})\s*")
_NUMPY_NUMBER = re.compile(r"(?<=: )np\.(?:float|u?int)[0-9]+\(([-+.0-9e]+)\)(?=, '|\}$)")


def read_attributed(source: Source, context: Context) -> Iterator[GraphBatch]:
    elements = ElementBuffer(context, from_text=True)
    parse = functools.lru_cache(1024)(_attributes)
    for chunk in read_chunks(source, context):
        for line, text in chunk.lines():
            match = _MARKED_ROW.fullmatch(text) or _ROW.fullmatch(text)
            if match and (attributes := parse(match[4])) is not None:
                elements.add_edge(line, (match[1], match[3]), None, None, attributes)
            elif text.strip() and not text.lstrip().startswith("#"):
                context.reject([(line, f"expected two keys and a dict of values, but found {quoted(text)}")])
        yield from elements.flush()


def _attributes(text: str) -> dict[Any, Any] | None:
    try:
        value = ast.literal_eval(_NUMPY_NUMBER.sub(r"\1", text)) if len(text) <= FIELD_LIMIT else None
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        return None
    return value if isinstance(value, dict) else None
