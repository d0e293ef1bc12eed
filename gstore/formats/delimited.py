"""Edge lists and CSV files: tables of text, whose rows are edges or nodes."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import Batch
from gstore.formats.cells import Quick, Typist, quick_numbers
from gstore.formats.context import Context
from gstore.formats.fields import split_chunk, whole_records
from gstore.formats.headers import is_number
from gstore.formats.keys import is_integer, settle_keys
from gstore.formats.layout import SAMPLE_ROWS, Layout, find_layout, note_doubtful_comment
from gstore.formats.numerals import MISSING
from gstore.formats.pieces import Piece, mask_of
from gstore.formats.roles import Property, Roles, assign_roles, names_roles, unnamed_weight
from gstore.formats.source import Source
from gstore.formats.tables import batches_of
from gstore.formats.text import Chunk, map_chunks, read_chunks

_KONECT = re.compile(rb"\s*%\s*(sym|asym|bip)\s+[a-z]+\s*?\n", re.IGNORECASE)
_SNAP_UNDIRECTED = re.compile(rb"\s*#\s*Undirected graph", re.IGNORECASE)
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")
_FRACTION = re.compile(r"-?[0-9]+[.,][0-9]+")
_ARROWS = {"->": True, "-->": True, "=>": True, ">": True, "→": True, "--": False, "-": False, "<->": False}


def read_csv(source: Source, context: Context) -> Iterator[Batch]:
    return read_edge_list(source, context, is_csv=True)


def read_edge_list(source: Source, context: Context, *, is_csv: bool = False) -> Iterator[Batch]:
    opening, layout, chunks = open_table(source, context, is_csv=is_csv)
    roles = (
        assign_roles(layout.names, layout.width, context) if layout.names else _unnamed_roles(layout, context)
    )
    _check_guessed_ends(layout, roles, context)
    directed = False if _says_undirected(opening, layout) else _arrow(layout, context)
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
    for piece in read_pieces(chunks, layout, roles, context):
        yield from batches_of(piece, roles, context, directed)


def _watching_comments(chunks: Iterator[Chunk], layout: Layout, context: Context) -> Iterator[Chunk]:
    for chunk in chunks:
        note_doubtful_comment(chunk, layout.dialect, layout.width, context)
        yield chunk


def _says_undirected(opening: bytes, layout: Layout) -> bool:
    """In SNAP's first line, or in Gephi's column "Type"."""
    columns = [at for at, name in enumerate(layout.names or ()) if name.lower() == "type"]
    kinds = {cell.lower() for at in columns for row in layout.rows for cell in row[at : at + 1]}
    return kinds == {"undirected"} or _SNAP_UNDIRECTED.match(opening) is not None


def open_table(
    source: Source, context: Context, *, is_csv: bool = False
) -> tuple[bytes, Layout, Iterator[Chunk]]:
    """The file's first bytes, its layout, and its chunks from the first row of data on."""
    chunks, opening = read_chunks(source, context), None
    for chunk in chunks:
        opening = opening or chunk.data[:256]
        if layout := find_layout(chunk, context, is_csv=is_csv):
            return opening, layout, itertools.chain([chunk.from_line(layout.first_line)], chunks)
    raise context.error("the file holds no rows" if opening else "the file is empty")


def read_pieces(chunks: Iterable[Chunk], layout: Layout, roles: Roles, context: Context) -> Iterator[Piece]:
    """Typed pieces with settled keys. Their faults are left to the caller."""

    def work(chunk: Chunk) -> tuple[Piece, Quick]:
        piece = split_chunk(chunk, layout.dialect, layout.width, layout.padding)
        settle_keys(piece, roles.keys, context, from_text=True)
        if layout.names is not None:
            _drop_repeated_header(piece, layout.names, roles)
            _drop_totals(piece, roles, context)
        return piece, quick_numbers(piece, roles)

    parts = map_chunks(work, whole_records(chunks, layout.dialect, context), context)
    return Typist(roles, context, layout.dialect.separator).pieces(parts)


def _drop_repeated_header(piece: Piece, names: list[str], roles: Roles) -> None:
    if len(names) < 2 or piece.columns[next(iter(roles.keys))].type != pa.string():
        return
    named = [(column, name) for column, name in zip(piece.columns, names, strict=True) if name]
    if named and pc.equal(*named[0]).true_count:
        repeats = np.all([mask_of(pc.equal(column, name)) for column, name in named], axis=0)
        piece.drop(repeats, lambda _: "the header is repeated here; load each file by itself")


def _drop_totals(piece: Piece, roles: Roles, context: Context) -> None:
    """A last row called "Total" is a name only if it looks like the other rows."""
    keys = piece.columns[next(iter(roles.keys))]
    if len(piece) > 2 and not context.key_type and str(keys[-1].as_py()).lower().rstrip(":") in _TOTALS:
        has_gap = any(column.null_count == 1 and not column[-1].is_valid for column in piece.columns)
        if has_gap or is_integer(keys[:-1]).all():
            cause = "this looks like a row of totals; remove it, or give key_type 'text' if it is a node"
            piece.drop(np.arange(len(piece)) == len(piece) - 1, lambda _: cause)
            settle_keys(piece, roles.keys, context, from_text=True)


def _check_guessed_ends(layout: Layout, roles: Roles, context: Context) -> None:
    """Refuses ends that were chosen by position, where the table seems to be something else."""
    are_named = context.source is not None or (layout.names and names_roles(layout.names, context))
    rows = [row for row in layout.rows if len(row) >= layout.width]
    if are_named or roles.are_nodes or layout.width <= 2 or len(rows) <= 1:
        return
    are_fractions = [all(_FRACTION.fullmatch(row[index]) for row in rows) for index in roles.keys]
    if sorted(are_fractions) == [False, True]:
        index = list(roles.keys)[are_fractions.index(True)]
        raise context.error(
            f"column {index} holds fractions, which are unlikely keys; give source and target"
        )
    is_square = len(rows) == min(layout.width, SAMPLE_ROWS) > 3 and {x for row in rows for x in row} <= {
        "0",
        "1",
    }
    if is_square or (layout.names or [])[1 : len(rows) + 1] == [row[0] for row in rows]:
        raise context.error(
            "this looks like an adjacency matrix; if its rows are edges, give source and target"
        )


def _arrow(layout: Layout, context: Context) -> bool | None:
    """Whether rows like `a -> b` are directed, or None for rows of any other kind."""
    middles = {cells[1] if len(cells) > 2 else "" for cells in layout.rows}
    is_free = layout.names is None and not context.nodes and context.source is context.target is None
    return _ARROWS.get(middles.pop()) if is_free and len(middles) == 1 else None


def _unnamed_roles(layout: Layout, context: Context) -> Roles:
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
