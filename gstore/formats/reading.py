"""The way in: `read_graph` tells what it was given, and hands it to the reader of that format."""

import importlib
from collections.abc import Iterator
from typing import Any, cast

from gstore.errors import InputError, suggestion
from gstore.formats.batches import GraphBatch, GraphInput, NodeBatch
from gstore.formats.context import Context
from gstore.formats.detection import FORMATS, detect_format
from gstore.formats.source import is_source, name_of, open_source
from gstore.runtime.budget import Budget

_TABLES = ("edgelist", "csv", "tsv", "xlsx", "triples", "jsonl", "json", "parquet")


def read_graph(
    data: Any, *, nodes: bool, budget: Budget, format: str | None = None, **options: Any
) -> GraphInput:
    """Opens a path, "-", a file object or a graph in memory. The options are those of `Context`."""
    context = Context(budget, nodes, **options)
    if format is not None and (not isinstance(format, str) or format.lower() not in FORMATS):
        raise InputError(f"unknown format {format!r}{suggestion(format, FORMATS)}")
    if is_source(data):
        context.account.name, context.is_file = name_of(data), True
        batches = _read_file(data, format and format.lower(), context)
        next(batches)
        context.account.batches = cast(Iterator[GraphBatch], batches)
    else:
        from gstore.formats.readers.memory import read_memory

        context.counts_lines = False
        context.account.batches = read_memory(data, context)
    if nodes:
        context.account.batches = _only_nodes(context.account.batches, context)
    return context.account


def _only_nodes(batches: Iterator[GraphBatch], context: Context) -> Iterator[GraphBatch]:
    for batch in batches:
        if isinstance(batch, NodeBatch):
            yield batch
        elif len(batch):
            context.note("only nodes were asked for, so the edges were left out")


def _read_file(data: Any, format: str | None, context: Context) -> Iterator[GraphBatch | None]:
    """Yields None once the file is open and its format known. Dropping the stream closes the file."""
    with open_source(data, context.budget) as source:
        if format is None:
            format = detect_format(source, context)
            context.guess("format", format)
        context.account.exact = format == "dump"
        if format not in _TABLES:
            context.refuse_columns(f"the format {format}")
        if context.sheet is not None and format != "xlsx":
            raise context.error(f"sheet is for workbooks, but this file has the format {format}")
        yield None
        module, function = FORMATS[format].split(".")
        yield from getattr(importlib.import_module(f"gstore.formats.readers.{module}"), function)(
            source, context
        )
