"""Edge lists and CSV files: tables of text, whose rows are edges or nodes."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context
from gstore.formats.limits import LINE_LIMIT
from gstore.formats.source import Source
from gstore.formats.tables.batching import batches_of, joined_if_grouped, one_direction_per_layer
from gstore.formats.tables.cell_types import CellTyper, Quick, quick_numbers
from gstore.formats.tables.fields import split_chunk, whole_records
from gstore.formats.tables.headers import is_number
from gstore.formats.tables.keys import is_integer, settle_keys
from gstore.formats.tables.numerals import MISSING
from gstore.formats.tables.roles import Property, Roles, assign_roles, unnamed_weight
from gstore.formats.tables.rows import RowBatch, mask_of
from gstore.formats.tables.sanity_checks import check_guessed_ends, noting_count_line
from gstore.formats.tables.sniffer import TableLayout, note_doubtful_comment, sniff
from gstore.formats.text import Chunk, map_chunks, read_chunks

_KONECT = re.compile(rb"\s*%\s*(sym|asym|bip)\s+[a-z]+\s*?\n", re.IGNORECASE)
_SNAP_UNDIRECTED = re.compile(rb"\s*#\s*Undirected graph", re.IGNORECASE)
_NO_ROWS = re.compile(rb"(?:\s++|[#%][ \t#%].*+)*+")
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")
_ARROWS = {"->": True, "-->": True, "=>": True, ">": True, "→": True, "--": False, "-": False, "<->": False}


def read_csv(source: Source, context: Context) -> Iterator[GraphBatch]:
    return read_edge_list(source, context, is_csv=True)


def read_edge_list(source: Source, context: Context, *, is_csv: bool = False) -> Iterator[GraphBatch]:
    opening, layout, chunks = open_table(source, context, is_csv=is_csv)
    roles = _named_roles(layout.names, layout, context) if layout.names else _unnamed_roles(layout, context)
    check_guessed_ends(layout, roles, context)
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
    row_batches = noting_count_line(read_rows(chunks, layout, roles, context), layout, context)
    row_batches = joined_if_grouped(row_batches, roles, context)
    batches = (
        batch for row_batch in row_batches for batch in batches_of(row_batch, roles, context, directed)
    )
    if context.directed is None and (name := _direction_column(layout, roles)):
        return one_direction_per_layer(_by_direction(batches, name), context)
    return batches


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


def open_table(
    source: Source, context: Context, *, is_csv: bool = False
) -> tuple[bytes, TableLayout, Iterator[Chunk]]:
    """The file's first bytes, its layout, and its chunks from the first row of data on."""
    chunks, opening, passed = read_chunks(source, context), None, 0
    for chunk in chunks:
        opening = opening or chunk.data[:256]
        if _NO_ROWS.fullmatch(chunk.data):
            if (passed := passed + len(chunk.data)) > LINE_LIMIT:
                raise context.error(f"the comments above the table pass the limit of {LINE_LIMIT >> 20} MiB")
        elif layout := sniff(chunk, context, is_csv=is_csv):
            return opening, layout, itertools.chain([chunk.from_line(layout.first_line)], chunks)
    raise context.error("the file holds no rows" if opening else "the file is empty")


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
    if len(row_batch) > 2 and not context.key_type and str(keys[-1].as_py()).lower().rstrip(":") in _TOTALS:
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


def _named_roles(names: list[str], layout: TableLayout, context: Context) -> Roles:
    """The row numbers that pandas and R save are left out, since they would make equal rows differ."""
    cells = [row[0] for row in layout.rows]
    has_index = names[0] in ("", "Unnamed: 0") and len(names) > (1 if context.nodes else 2)
    if not (has_index and cells and all(map(str.isdecimal, cells))):
        margin = min(next(at for at, cell in enumerate(row) if cell) for row in [names, *layout.rows])
        return assign_roles(names, layout.width, context, margin)
    roles = assign_roles([f"{names[0]}:IGNORE", *names[1:]], layout.width, context)
    if 0 not in roles.keys and 0 not in roles.properties:
        context.note("column 0 has no name and seems to number the rows, so it was left out")
    return roles


def _unnamed_roles(layout: TableLayout, context: Context) -> Roles:
    if _arrow(layout, context) is not None:
        roles = Roles(
            {0: "source", 2: "target"}, {at: Property(f"column{at}") for at in range(3, layout.width)}
        )
    else:
        roles = assign_roles(None, layout.width, context)
    if (index := unnamed_weight(roles, context)) is not None:
        cells = [row[index] for row in layout.rows if index < len(row) and row[index].lower() not in MISSING]
        if cells and 2 * sum(map(is_number, cells)) >= len(cells):
            roles.properties[index] = Property("weight", "number")
            context.guess("weight", index)
    return roles
