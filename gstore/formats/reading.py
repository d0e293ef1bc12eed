"""The way in: `read_graph` tells what it was given, and hands it to the reader of that format."""

import importlib
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from gstore.errors import InputError, suggestion
from gstore.formats.batches import Batch, GraphInput
from gstore.formats.context import Context
from gstore.formats.source import Source, is_source, name_of, open_source
from gstore.runtime.budget import Budget

# The module of each format, whose `read_<module>` is its reader. It is imported when needed.
FORMATS = {
    "edgelist": "delimited",
    "csv": "delimited",
    "tsv": "delimited",
    "metis": "metis",
    "multiplex": "multiplex",
}

_SUFFIXES = {".csv": "csv", ".tsv": "tsv", ".graph": "metis", ".metis": "metis"}


def read_graph(
    data: Any, *, nodes: bool, budget: Budget, format: str | None = None, **options: Any
) -> GraphInput:
    """Starts to read a path, "-", a file object or a graph in memory. The options are those of `Context`."""
    context = Context(budget, nodes, **options)
    if format is not None and format not in FORMATS:
        raise InputError(f"unknown format {format!r}{suggestion(format, FORMATS)}")
    if is_source(data):
        context.account.name = name_of(data)
        context.account.batches = _read_file(data, format, context)
    else:
        from gstore.formats.memory import read_memory

        context.counts_lines = False
        context.account.batches = read_memory(data, context)
    return context.account


def _read_file(data: Any, format: str | None, context: Context) -> Iterator[Batch]:
    with open_source(data) as source:
        if format is None:
            format = _detect(source, context)
            context.guess("format", format)
        module = FORMATS[format]
        reader = getattr(importlib.import_module(f"gstore.formats.{module}"), f"read_{module}")
        yield from reader(source, context, **({"is_csv": True} if format in ("csv", "tsv") else {}))


def _detect(source: Source, context: Context) -> str:
    if re.search(r"multiplex\.edges$", source.inner_name):
        return "multiplex"
    return _SUFFIXES.get(PurePath(source.inner_name).suffix, "edgelist")
