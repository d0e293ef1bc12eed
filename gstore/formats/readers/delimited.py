"""Edge lists and CSV files: tables of text, whose rows are edges or nodes."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context
from gstore.formats.readers.adjacency_list import read_neighbors
from gstore.formats.readers.apoc import is_apoc, read_apoc
from gstore.formats.readers.matrix import read_matrix_table
from gstore.formats.source import Source
from gstore.formats.tables.batching import (
    batches_of,
    joined_if_grouped,
    one_direction_per_layer,
)
from gstore.formats.tables.cell_types import CellTyper, Quick, quick_numbers
from gstore.formats.tables.counts import CountLines, declared_nodes, find_count_lines, note_if_like_counts
from gstore.formats.tables.fields import records, split_chunk, whole_records
from gstore.formats.tables.headers import is_number, is_total
from gstore.formats.tables.keys import is_integer, settle_keys
from gstore.formats.tables.numerals import MISSING
from gstore.formats.tables.roles import Ends, Property, Roles, assign_roles, unnamed_weight
from gstore.formats.tables.rows import RowBatch, mask_of
from gstore.formats.tables.sanity_checks import EVIDENCE_ROWS, review_ends
from gstore.formats.tables.shapes import check_for_matrix, has_packed_lists, is_adjacency_list, is_matrix
from gstore.formats.tables.sniffer import (
    TableLayout,
    TextTable,
    find_layout,
    note_doubtful_comment,
    open_table,
)
from gstore.formats.text import Chunk, map_chunks, read_chunks

_KONECT = re.compile(rb"\s*%\s*(sym|asym|bip)\s+[a-z]+\s*?\n", re.IGNORECASE)
_SNAP_UNDIRECTED = re.compile(rb"\s*#\s*Undirected graph", re.IGNORECASE)
_ARROWS = {"->": True, "-->": True, "=>": True, ">": True, "→": True, "--": False, "-": False, "<->": False}

Declare = Callable[[TableLayout, Roles], None]


def read_csv(source: Source, context: Context) -> Iterator[GraphBatch]:
    return read_table(open_table(read_chunks(source, context), context, is_csv=True), context)


def read_edge_list(source: Source, context: Context) -> Iterator[GraphBatch]:
    table = open_table(read_chunks(source, context), context)
    return (read_table if "format" in context.account.guessed else read_edges)(table, context)


def read_table(table: TextTable, context: Context, declare: Declare | None = None) -> Iterator[GraphBatch]:
    """Tells a matrix and lists of neighbours from rows of edges, unless the options choose columns."""
    if is_apoc(table) and context.source is context.target is context.key is None:
        return read_apoc(table, context)
    if table.rows and not context.chooses_columns:
        advice = "if each row is one edge, give source and target"
        if is_matrix([cells for _, cells in table.rows], table.is_all_sampled, context):
            context.guess("format", "matrix")
            context.note(f"the table was read as a matrix; {advice}")
            return read_matrix_table(table, context)
        if is_adjacency_list(table) and (context.on_error == "fail" or has_packed_lists(table)):
            context.guess("format", "adjlist")
            context.note(f"each line was read as a node and its neighbours; {advice}")
            return read_neighbors(table, context)
    return read_edges(table, context, declare)


def read_edges(
    table: TextTable, context: Context, declare: Declare | None = None, *, as_triples: bool = False
) -> Iterator[GraphBatch]:
    """Rows of edges, or of nodes. `declare` may give columns their types."""
    counts = find_count_lines(table) if context.header is None and not context.nodes else None
    if counts is not None:
        table.rows = table.rows[len(counts.rows) :]
        table.first = table.first.from_line(table.rows[0][0])
    layout, opening = find_layout(table, context), table.opening
    roles = _triple_roles(layout, context) if as_triples else _reviewed_roles(table, layout, context)
    between = [x for at, x in roles.properties.items() if min(roles.keys) < at < max(roles.keys)]
    if roles.group is None and [x.name.lower() for x in between] in (["relation"], ["predicate"]):
        context.note(f"{between[0].name!r} is a property; format='triples' makes it the layer")
    if declare is not None:
        declare(layout, roles)
    chunks = table.chunks_from(layout.first_line)
    directed = False if _SNAP_UNDIRECTED.match(opening) else _arrow(layout, context)
    if (konect := _KONECT.match(opening)) and not roles.are_nodes:
        kind = konect[1].lower()
        directed = kind == b"asym"
        if kind == b"bip":
            roles.spaces = ("Left", "Right")
            context.note(
                "the graph is bipartite and numbers each side from 1, so they are labelled Left and Right"
            )
        if 3 in roles.properties and layout.names is None:
            roles.properties[3].name = "timestamp"
    if not all(is_number(row[0]) for row in layout.rows):
        chunks = _watching_comments(chunks, layout, context)
    row_batches = read_rows(chunks, layout, roles, context)
    if counts is not None:
        row_batches = _counting(row_batches, counts, layout, roles, context)
    elif len({len(cells) for _, cells in table.rows}) > 1 and not context.chooses_columns:
        row_batches = _advising_lists(row_batches, table)
    elif layout.names is None and context.header is None and not context.nodes:
        note_if_like_counts(table, context)
    row_batches = joined_if_grouped(row_batches, roles, context)
    batches = (
        batch for row_batch in row_batches for batch in batches_of(row_batch, roles, context, directed)
    )
    if context.directed is None and (name := _direction_column(layout, roles)):
        return one_direction_per_layer(_by_direction(batches, name), context)
    return batches if counts is None else itertools.chain(batches, declared_nodes(counts, context))


def _reviewed_roles(table: TextTable, layout: TableLayout, context: Context) -> Roles:
    roles = _roles(layout, context)
    if roles.ends_by is None or (layout.names is None and layout.width <= 2):
        return roles
    rows = (cells for _, cells in records(table.first.from_line(layout.first_line), layout.dialect))
    whole = (cells for cells in itertools.islice(rows, EVIDENCE_ROWS) if cells and len(cells) >= layout.width)
    if roles.ends_by == "position":
        check_for_matrix(table, context)
    ends = review_ends(layout.names, list(whole), roles, context)
    return _roles(layout, context, ends) if ends else roles


def _roles(layout: TableLayout, context: Context, ends: Ends | None = None) -> Roles:
    return (
        _named_roles(layout.names, layout, context, ends)
        if layout.names
        else _unnamed_roles(layout, context, ends)
    )


def _triple_roles(layout: TableLayout, context: Context) -> Roles:
    """Unless names or options say otherwise, the relation stands between the ends."""
    if layout.width < 3:
        raise context.error(
            f"a triple has three fields, but these rows have {layout.width}", layout.first_line
        )
    roles = _roles(layout, context)
    if roles.are_nodes:
        raise context.error("this table holds edges, not nodes")
    usable = sorted({*roles.keys, *roles.properties})
    if roles.group is not None or len(usable) < 3:
        return roles
    source, target = roles.keys if roles.ends_by in (None, "name") else (usable[0], usable[2])
    others = [at for at in usable if at not in (source, target)]
    layer = next((at for at in others if min(source, target) < at < max(source, target)), others[0])
    return _roles(layout, context, Ends(source, target, layer))


def _counting(
    row_batches: Iterable[RowBatch], counts: CountLines, layout: TableLayout, roles: Roles, context: Context
) -> Iterator[RowBatch]:
    for row_batch in row_batches:
        counts.count(*(row_batch.columns[at] for at in roles.keys))
        counts.edges += len(row_batch.faults)
        yield row_batch
    line, cells = counts.rows[0]
    if counts.agree():
        advice = "; if it is an edge, give header=False (--no-header)" * counts.is_like_an_edge
        context.note(f"line {line} was taken for the count of nodes or edges{advice}")
    elif counts.is_like_an_edge:
        row = Chunk(f"{layout.dialect.separator.join(cells)}\n".encode(), line)
        yield from read_rows([row], layout, roles, context)
    else:
        cause = f"this is no edge, nor the count of the nodes or of the {counts.edges:,} edges below"
        context.reject(
            (line, f"{cause}; if none is missing, give on_error='skip'") for line, _ in counts.rows
        )


def _advising_lists(row_batches: Iterable[RowBatch], table: TextTable) -> Iterator[RowBatch]:
    """Where many rows have another width, they may be lists of neighbours."""
    advice = "; if each line is a node and its neighbours, give format='adjlist'"
    if 1 < len(first := table.rows[0][1]) < 5 and all(map(str.isdecimal, first)):
        advice += ", or 'metis' if the first line counts the nodes and edges"
    for row_batch in row_batches:
        if len(row_batch.faults) > max(len(row_batch) // 10, 1):
            row_batch.faults = [
                (line, cause + advice * cause.startswith("expected")) for line, cause in row_batch.faults
            ]
        yield row_batch


def _watching_comments(chunks: Iterator[Chunk], layout: TableLayout, context: Context) -> Iterator[Chunk]:
    for chunk in chunks:
        note_doubtful_comment(chunk, layout.dialect, layout.width, context)
        yield chunk


def _direction_column(layout: TableLayout, roles: Roles) -> str | None:
    """The name of Gephi's column "Type", which gives each edge a direction."""
    for at, wanted in roles.properties.items():
        if wanted.name.lower() == "type" and not roles.are_nodes:
            kinds = {cell.lower() for row in layout.rows for cell in row[at : at + 1] if cell}
            if kinds and kinds <= {"directed", "undirected"}:
                return wanted.name
    return None


def _by_direction(batches: Iterable[Any], name: str) -> Iterator[GraphBatch]:
    for batch in batches:
        kinds = batch.properties.get(name, pa.nulls(len(batch))).cast(pa.string())
        is_undirected = mask_of(pc.equal(pc.ascii_lower(kinds), "undirected"))
        for directed in (True, False):
            if len(rows := np.flatnonzero(is_undirected != directed)):
                yield dataclasses.replace(batch.take(rows), directed=directed)


def read_rows(
    chunks: Iterable[Chunk], layout: TableLayout, roles: Roles, context: Context
) -> Iterator[RowBatch]:
    """Typed rows with settled keys. Their faults are left to the caller."""
    first_keys = (cell for row in layout.rows for at, cell in enumerate(row) if at in roles.keys)
    expects_integers = context.key_type != "text" and all(map(str.isdecimal, first_keys))
    integers = roles.keys.keys() - {roles.group, *roles.properties} if expects_integers else ()

    def work(chunk: Chunk) -> tuple[RowBatch, Quick]:
        row_batch = split_chunk(chunk, layout.dialect, layout.width, layout.padding, integers)
        settle_keys(row_batch, roles.keys, context, from_text=True)
        if layout.names is not None:
            _drop_repeated_header(row_batch, layout.names, roles)
            _drop_totals(row_batch, roles, context)
        return row_batch, quick_numbers(row_batch, roles)

    parts = map_chunks(work, whole_records(chunks, layout.dialect, context), context)
    return CellTyper(roles, context, layout.dialect.separator).batches(parts)


def _drop_repeated_header(row_batch: RowBatch, names: list[str], roles: Roles) -> None:
    if len(names) < 2 or row_batch.columns[next(iter(roles.keys))].type != pa.string():
        return
    named = [(column, name) for column, name in zip(row_batch.columns, names, strict=True) if name]
    if named and pc.equal(*named[0]).true_count:
        repeats = np.all([mask_of(pc.equal(column, name)) for column, name in named], axis=0)
        row_batch.drop(repeats, lambda _: "the header is repeated here; load each file by itself")


def _drop_totals(row_batch: RowBatch, roles: Roles, context: Context) -> None:
    """A last row called "Total" is a name only if it looks like the other rows."""
    keys = row_batch.columns[next(iter(roles.keys))]
    if len(row_batch) > 2 and not context.key_type and is_total(str(keys[-1].as_py())):
        has_gap = any(column.null_count == 1 and not column[-1].is_valid for column in row_batch.columns)
        if has_gap or is_integer(keys[:-1]).all():
            cause = "this looks like a row of totals; remove it, or give key_type 'text' if it is a node"
            row_batch.drop(np.arange(len(row_batch)) == len(row_batch) - 1, lambda _: cause)
            settle_keys(row_batch, roles.keys, context, from_text=True)


def _arrow(layout: TableLayout, context: Context) -> bool | None:
    """Whether rows like `a -> b` are directed, or None for rows of any other kind."""
    middles = {cells[1] if len(cells) > 2 else "" for cells in layout.rows}
    is_free = layout.names is None and not context.nodes and context.source is context.target is None
    return _ARROWS.get(middles.pop()) if is_free and len(middles) == 1 else None


def _named_roles(names: list[str], layout: TableLayout, context: Context, ends: Ends | None) -> Roles:
    """The row numbers that pandas and R save are left out, since they would make equal rows differ."""
    cells = [row[0] for row in layout.rows]
    has_index = names[0] in ("", "Unnamed: 0") and len(names) > (1 if context.nodes else 2)
    if not (has_index and cells and all(map(str.isdecimal, cells))):
        margin = min(next(at for at, cell in enumerate(row) if cell) for row in [names, *layout.rows])
        return assign_roles(names, layout.width, context, margin, ends)
    roles = assign_roles([f"{names[0]}:IGNORE", *names[1:]], layout.width, context, ends=ends)
    if 0 not in roles.keys and 0 not in roles.properties:
        context.note("column 0 has no name and seems to number the rows, so it was left out")
    return roles


def _unnamed_roles(layout: TableLayout, context: Context, ends: Ends | None) -> Roles:
    if _arrow(layout, context) is not None:
        roles = Roles(
            {0: "source", 2: "target"}, {at: Property(f"column{at}") for at in range(3, layout.width)}
        )
    else:
        roles = assign_roles(None, layout.width, context, ends=ends)
    if (index := unnamed_weight(roles, context)) is not None:
        cells = [row[index] for row in layout.rows if index < len(row) and row[index].lower() not in MISSING]
        if cells and 2 * sum(map(is_number, cells)) >= len(cells):
            roles.properties[index] = Property("weight", "number")
            context.guess("weight", index)
    return roles
