"""One whole JSON document: an array of rows, an object of columns, or nodes and links as D3 has them."""

import json
from collections.abc import Iterator
from typing import Any

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context
from gstore.formats.readers.json_lines import json_problem
from gstore.formats.readers.memory import read_memory
from gstore.formats.source import Source
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.tables.roles import names_roles
from gstore.formats.text import read_text

Objects = list[dict[str, Any]]


def read_json(source: Source, context: Context) -> Iterator[GraphBatch]:
    try:
        document = json.loads(read_text(source, context))
    except (ValueError, RecursionError) as error:
        hint = "; if each line is a row, give the format jsonl" * str(error).startswith("Extra data")
        raise context.error(json_problem(error) + hint, getattr(error, "lineno", None)) from None
    context.counts_lines = False
    if isinstance(document, list):
        return read_memory(document, context)
    if isinstance(document, dict) and document.keys() & {"nodes", "links", "edges"}:
        return _read_node_link(document, context)
    if (
        isinstance(document, dict)
        and names_roles(list(document), context)
        and (columns := _columns(document))
    ):
        return read_memory(columns, context)
    raise context.error(
        "expected an array of rows, an object of columns such as 'source' and 'target', "
        "or one with 'nodes' and 'edges' or 'links'"
    )


def _columns(document: dict[str, Any]) -> dict[str, list[Any]] | None:
    """Each is an array, or as pandas writes it, an object with an entry for each row."""
    if all(isinstance(column, list) for column in document.values()):
        return document
    rows = next(iter(document.values()))
    if not all(isinstance(column, dict) and column.keys() == rows.keys() for column in document.values()):
        return None
    return {name: [column[row] for row in rows] for name, column in document.items()}


def _read_node_link(document: dict[str, Any], context: Context) -> Iterator[GraphBatch]:
    nodes, edges = document.get("nodes", []), document.get("edges", document.get("links", []))
    if not all(
        isinstance(rows, list) and all(isinstance(row, dict) for row in rows) for rows in (nodes, edges)
    ):
        raise context.error("the nodes and the edges must be arrays of objects")
    directed = document.get("directed") if isinstance(document.get("directed"), bool) else None
    names = (
        ("from", "to") if edges and "from" in edges[0] and "source" not in edges[0] else ("source", "target")
    )
    ends = [edge.pop(name, None) for edge in edges for name in names]
    are_places = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    keys = _pop_keys(nodes, are_places)
    if are_places and not any(str(key).isdecimal() for key in keys):  # D3 may name nodes by their places.
        ends = [keys[end] for end in ends]
    elements = ElementBuffer(context, from_text=False)
    for row, (key, node) in enumerate(zip(keys, nodes, strict=True), 1):
        elements.add_node(row, key, (), node)
        yield from elements.flush_if_full()
    for row, edge in enumerate(edges):
        elements.add_edge(row + 1, (ends[2 * row], ends[2 * row + 1]), None, directed, edge)
        yield from elements.flush_if_full()
    yield from elements.flush()


def _pop_keys(nodes: Objects, are_ends_places: bool) -> list[Any]:
    """What the edges know the nodes by. Names need not be distinct, so places are preferred to them."""
    for name in ("id", "key") if are_ends_places else ("id", "key", "name"):
        if any(name in node for node in nodes):
            return [node.pop(name, None) for node in nodes]
    return list(range(len(nodes)))
