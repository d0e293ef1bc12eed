"""One whole JSON document: a graph, a table of rows or of columns, lists of neighbours, or a tree."""

import io
import json
from collections.abc import Iterator
from typing import Any

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, listing, quoted
from gstore.formats.readers.json_graphs import find_graph, is_from_neo4j, read_collections, read_neo4j
from gstore.formats.readers.json_lines import json_problem, read_json_lines
from gstore.formats.readers.matrix import read_matrix_table
from gstore.formats.readers.memory import read_memory
from gstore.formats.source import Source
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.tables.fields import Dialect
from gstore.formats.tables.roles import names_roles
from gstore.formats.tables.shapes import is_matrix
from gstore.formats.tables.sniffer import SAMPLE_ROWS, TextTable
from gstore.formats.text import Chunk, read_text

Record = dict[str, Any]


def read_json(source: Source, context: Context) -> Iterator[GraphBatch]:
    text = read_text(source, context)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        has_more = str(error).startswith("Extra data")
        if (
            has_more
            and "format" in context.account.guessed
            and text.count("\n", 0, getattr(error, "pos", 0)) == 1
        ):
            context.guess("format", "jsonl")  # Its first line was too long to see the end of.
            return read_json_lines(Source(io.StringIO(text), source.name, context.budget), context)
        hint = "; if each line is a row, give the format jsonl" * has_more
        raise context.error(json_problem(error) + hint, getattr(error, "lineno", None)) from None
    del text
    context.counts_lines = False
    if (graph := find_graph(document)) is not None:
        return read_collections(graph, context)
    if isinstance(document, dict) and (batches := _read_object(document, context)) is not None:
        return batches
    if isinstance(document, list):
        return _read_array(document, context)
    found = (
        f"an object with {listing(document)}" if isinstance(document, dict) and document else quoted(document)
    )
    raise context.error(
        "expected an array of rows, an object of columns such as 'source' and 'target', "
        f"or one with 'nodes' and 'edges' or 'links', but found {found}"
    )


def _read_array(rows: list[Any], context: Context) -> Iterator[GraphBatch]:
    if rows and is_from_neo4j(rows[0]):
        return read_neo4j(enumerate(rows, 1), context)
    are_lists = not context.chooses_columns and all(isinstance(row, list) and row for row in rows)
    if are_lists and all(type(cell) in (int, float) for row in rows[:SAMPLE_ROWS] for cell in row):
        texts = [list(map(str, row)) for row in rows[:SAMPLE_ROWS]]
        if is_matrix(texts, len(rows) <= SAMPLE_ROWS, context):
            lines = (Chunk(f"{json.dumps(row)[1:-1]}\n".encode(), at) for at, row in enumerate(rows, 1))
            table = TextTable(b"", Dialect(","), next(lines), lines, list(enumerate(texts, 1)))
            return read_matrix_table(table, context)
    return read_memory(rows, context)


def _read_object(document: Record, context: Context) -> Iterator[GraphBatch] | None:
    members = list(document.values())
    if names_roles(list(document), context) and (columns := _columns(document)):
        return read_memory(columns, context)
    if isinstance(document.get("children"), list) and all(isinstance(x, dict) for x in document["children"]):
        return read_collections(_tree(document, context), context)
    if names_roles(list(document), context):
        return read_memory([document], context)
    if isinstance(names := document.get("columns"), list) and isinstance(rows := document.get("data"), list):
        context.header = True  # As pandas writes it with orient="split".
        context.note_left_out("these members of the document", document.keys() - {"columns", "data"})
        return read_memory([names, *rows], context)
    if members and all(isinstance(row, dict) for row in members) and _are_edges(members, context):
        context.note("left out the names of the rows")
        return read_memory(members, context)
    tables = [name for name, rows in document.items() if isinstance(rows, list) and _are_edges(rows, context)]
    if tables:
        context.note_left_out("these members of the document", (x for x in document if x != tables[0]))
        return read_memory(document[tables[0]], context)
    if members and all(isinstance(neighbors, list | dict) for neighbors in members):
        named = {str(key) for neighbors in members for key in neighbors}
        if not named or 4 * len(named & document.keys()) >= len(named):
            context.note("each member was read as a node and its neighbours")
            return _read_neighbors(document, context)
    return None


def _are_edges(rows: list[Any], context: Context) -> bool:
    """Or nodes, if those are asked for."""
    return bool(rows) and all(isinstance(row, dict) and names_roles(list(row), context) for row in rows[:8])


def _read_neighbors(document: Record, context: Context) -> Iterator[GraphBatch]:
    """`{"a": ["b"]}`, `{"a": {"b": 3}}` or `{"a": {"b": {"weight": 3}}}`.

    Names are text, so keys are typed as text is.
    """
    elements = ElementBuffer(context, from_text=True)
    for row, (key, neighbors) in enumerate(document.items(), 1):
        elements.add_node(row, key, (), {})
        for neighbor in neighbors:
            value = neighbors[neighbor] if isinstance(neighbors, dict) else {}
            target = str(neighbor) if type(neighbor) is int else neighbor
            elements.add_edge(
                row, (key, target), None, None, value if isinstance(value, dict) else {"weight": value}
            )
        yield from elements.flush_if_full()
    yield from elements.flush()


def _tree(root: Record, context: Context) -> Record:
    """NetworkX's and D3's nested `children`. Nodes without distinct ids are numbered, level by level."""
    nodes, edges = [root], []
    for parent, node in enumerate(nodes):
        if not isinstance(children := node.pop("children", None) or [], list) or not all(
            isinstance(x, dict) for x in children
        ):
            raise context.error("the children of a node must be an array of objects")
        edges += [(parent, len(nodes) + at) for at in range(len(children))]
        nodes += children
    if len({str(node["id"]) for node in nodes if "id" in node}) < len(nodes):
        context.note("the nodes of the tree have no distinct ids, so they were numbered from 0")
        nodes = [
            {"id_" if x == "id" else x: node[x] for x in node} | {"id": at} for at, node in enumerate(nodes)
        ]
    return {"nodes": nodes, "edges": [[nodes[a]["id"], nodes[b]["id"]] for a, b in edges], "directed": True}


def _columns(document: dict[str, Any]) -> dict[str, list[Any]] | None:
    """Each is an array, or as pandas writes it, an object with an entry for each row."""
    if all(isinstance(column, list) for column in document.values()):
        return document
    rows = next(iter(document.values()))
    if not all(isinstance(column, dict) and column.keys() == rows.keys() for column in document.values()):
        return None
    return {name: [column[row] for row in rows] for name, column in document.items()}
