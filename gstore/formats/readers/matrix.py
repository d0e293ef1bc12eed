"""A table that is a matrix: each cell that is not zero is an edge from its row to its column.

Rows and columns are the same nodes if they have the same names, or are equally many and not both named.
Otherwise this is an incidence table, and they are nodes labelled Row and Column. Without names, keys count
from 0.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import EdgeBatch, GraphBatch, NodeBatch
from gstore.formats.context import Context, quoted
from gstore.formats.source import Source
from gstore.formats.tables.batching import side_labels
from gstore.formats.tables.cell_types import CellTyper, Quick, quick_numbers
from gstore.formats.tables.fields import UNCLOSED, records, whole_records
from gstore.formats.tables.headers import is_total, note_title
from gstore.formats.tables.keys import settle_keys
from gstore.formats.tables.roles import Property, Roles
from gstore.formats.tables.rows import RowBatch, mask_of
from gstore.formats.tables.shapes import NO_ENTRY, ONE, TICK, MatrixShape, matrix_shape
from gstore.formats.tables.sniffer import TextTable, open_table
from gstore.formats.text import read_chunks

# The columns of a batch of entries are the row, the column and the value.
_ROLES = Roles({}, {2: Property("weight", "number")})
_BYTES_PER_ENTRY = 96


def read_matrix(source: Source, context: Context) -> Iterator[GraphBatch]:
    return read_matrix_table(open_table(read_chunks(source, context), context), context)


def read_matrix_table(table: TextTable, context: Context) -> Iterator[GraphBatch]:
    if not table.rows:
        raise context.error(UNCLOSED)
    shape = matrix_shape([cells for _, cells in table.rows], context.header)
    if shape.start >= len(table.rows) or not shape.size:
        raise context.error("the matrix has no row of values")
    note_title(table.rows, shape.titles, context)
    heads: list[str] = []
    parts = []
    typer = CellTyper(_ROLES, context, table.dialect.separator)
    for batch in typer.batches(_entries(table, shape, heads, context)):
        context.reject(batch.faults)
        parts.append(batch.columns)
    rows, columns = (np.concatenate([part[at].to_numpy() for part in parts]) for at in (0, 1))
    kind = pa.float64() if any(part[2].type == pa.float64() for part in parts) else pa.int64()
    weights = pa.concat_arrays([part[2].cast(kind, safe=False) for part in parts])
    properties = {} if pc.equal(weights, 1).true_count == len(weights) else {"weight": weights}
    row_keys, column_keys, is_square = _keys(shape, heads, table.rows[shape.titles][0], context)
    labels = (None, None) if is_square else side_labels(context)
    for keys, label in zip([column_keys] if is_square else [row_keys, column_keys], labels, strict=False):
        yield NodeBatch(keys, (label,) if label else ())
    edges = EdgeBatch(row_keys.take(rows), column_keys.take(columns), properties, None, None, *labels)
    if is_square and len(edges) and not context.directed:
        rows = pc.index_in(row_keys, column_keys).to_numpy()[rows]
        if _is_symmetric(rows, columns, weights.to_numpy()):
            if context.directed is None:
                context.note(
                    "the matrix is symmetric; directed=False (--undirected) loads each pair as one edge"
                )
            else:
                edges = edges.take(np.flatnonzero(rows <= columns))
    yield edges


def _entries(
    table: TextTable, shape: MatrixShape, heads: list[str], context: Context
) -> Iterator[tuple[RowBatch, Quick]]:
    """The cells that are edges. Each row's first cell is added to `heads`."""
    memory, width = context.counter("holding the matrix in"), shape.size + shape.has_row_names
    for chunk in whole_records(table.chunks_from(table.rows[shape.start][0]), table.dialect, context):
        cells: list[str] = []
        lines = []
        for line, row in records(chunk, table.dialect):
            # No row can be skipped, as its place may be its name.
            if row is None or len(row) < width or any(row[width:]):
                raise context.error(
                    UNCLOSED if row is None else f"expected {width} fields, but found {len(row)}", line
                )
            heads.append(row[0])
            lines.append(line)
            cells += row[shape.has_row_names : width]
        encoded = pa.array(cells, pa.string()).dictionary_encode()
        is_entry = ~mask_of(pc.match_substring_regex(encoded.dictionary, f"^(?:{NO_ENTRY})$"))
        if pc.match_substring_regex(
            encoded.dictionary.filter(~is_entry), "(?i)na|n/a|inf|null|none"
        ).true_count:
            context.note("cells marked NA, inf or the like are no edges")
        texts = pc.replace_substring_regex(encoded.dictionary, f"^(?:{TICK}|{ONE})$", "1")
        places = np.flatnonzero(is_entry[encoded.indices.to_numpy()])
        memory.add(_BYTES_PER_ENTRY * (len(places) + 2 * len(lines)))
        rows, columns = np.divmod(places, shape.size)
        entries = [
            pa.array(rows + len(heads) - len(lines)),
            pa.array(columns),
            texts.take(encoded.indices.take(places)),
        ]
        batch = RowBatch(entries, np.array(lines, np.int64)[rows])
        yield batch, quick_numbers(batch, _ROLES)


def _keys(
    shape: MatrixShape, heads: list[str], line: int, context: Context
) -> tuple[pa.Array, pa.Array, bool]:
    """Those of the rows and of the columns, and whether they are the same nodes."""
    numbers = [list(map(str, range(size))) for size in (len(heads), shape.size)]
    rows = heads if shape.has_row_names else numbers[0]
    columns = (shape.column_names or numbers[1])[: shape.size]
    if len(columns) != shape.size:
        raise context.error(f"the header names {len(columns)} columns, but the rows have {shape.size}", line)
    if (
        len(rows) == len(columns)
        and not set(rows) & set(columns)
        and (rows == numbers[0] or columns == numbers[1])
    ):
        rows = columns = columns if rows == numbers[0] else rows
    elif len(rows) == len(columns) and not shape.has_row_names:
        rows = columns
    elif (
        len(rows) == len(columns)
        and all(map(_letters, rows))
        and list(map(_letters, rows)) == list(map(_letters, columns))
    ):
        columns = rows  # R makes a column's name X1 or V1 of 1, and New.York of New York.
    elif len(rows) == len(columns) and not context.ends_apart and set(rows) != set(columns):
        strays = [(a, b) for a, b in zip(rows, columns, strict=True) if a != b]
        if 2 * len(strays) < len(rows):
            cause = f"the row {quoted(strays[0][0])} stands for the column {quoted(strays[0][1])}"
            raise context.error(f"{cause}; name them alike, or give source_label and target_label")
    if context.key_type is None and (
        total := next((x for x in (rows[-1], columns[-1]) if is_total(x)), None)
    ):
        raise context.error(
            f"{quoted(total)} looks like totals; remove it, or give key_type 'text' if it is a node"
        )
    for names, what in ((rows, "row"), (columns, "column")):
        if len(set(names)) < len(names) or not all(names):
            name = next(name for name, count in Counter(names).most_common() if count > 1 or not name)
            raise context.error(f"two {what}s are named {quoted(name)}" if name else f"a {what} has no name")
    is_named = shape.has_row_names and shape.column_names is not None
    is_square = set(rows) == set(columns) or (
        is_named and set(rows) < set(columns) and not rows[0].isdecimal()
    )
    if not (shape.has_row_names or shape.column_names):
        context.note("the table was read as a matrix without names, so its nodes are numbered from 0")
    batch = RowBatch([pa.array(rows + columns)], np.full(len(rows) + len(columns), line))
    settle_keys(batch, {0: "name"}, context, from_text=True)
    if batch.faults:
        raise context.error(batch.faults[0][1])
    return batch.columns[0][: len(rows)], batch.columns[0][len(rows) :], is_square and not context.ends_apart


def _letters(name: str) -> str:
    return re.sub(r"^[XV](?=\d)|\W", "", unicodedata.normalize("NFC", name)).casefold()


def _is_symmetric(rows: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> bool:
    forth, back = np.lexsort((columns, rows)), np.lexsort((rows, columns))
    pairs = ((rows, columns), (columns, rows), (weights, weights))
    return all(np.array_equal(first[forth], second[back]) for first, second in pairs)
