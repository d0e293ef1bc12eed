"""Matrix Market files. Entry (i, j) is an edge from node i to node j, with keys from 1 as in the file.

A symmetric matrix is an undirected graph. The rows and columns of a rectangular one are different nodes.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import EdgeBatch, GraphBatch
from gstore.formats.context import ROWS_ADVICE, Context, quoted
from gstore.formats.readers.delimited import read_rows
from gstore.formats.source import Source
from gstore.formats.tables.batching import no_edges, numbered_nodes, reversed_edges, side_labels, typed_keys
from gstore.formats.tables.fields import Dialect
from gstore.formats.tables.roles import Property, Roles
from gstore.formats.tables.rows import RowBatch, mask_of
from gstore.formats.tables.sniffer import TableLayout
from gstore.formats.text import Chunk, read_chunks

_BANNER = re.compile(
    r"%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(pattern|integer|real|double|complex)\s+"
    r"(general|symmetric|skew-symmetric|hermitian)\b.*"
)
_SIZES = re.compile(r"([0-9]{1,18})\s+([0-9]{1,18})(?:\s+([0-9]{1,18}))?")


class _Header(NamedTuple):
    line: int
    is_dense: bool
    field: str
    symmetry: str
    rows: int
    columns: int
    entries: int


def read_matrix_market(source: Source, context: Context) -> Iterator[GraphBatch]:
    header, chunks = _read_header(read_chunks(source, context), context)
    labels = (None, None) if header.rows == header.columns else side_labels(context)
    for count, label in zip((header.rows, header.columns), labels[: 1 + bool(labels[0])], strict=False):
        yield from numbered_nodes(1, count, context, (label,) if label else ())
    directed = header.symmetry != "symmetric" or bool(context.directed)
    if not header.entries or header.is_dense:
        yield no_edges(context, directed)
    for rows, columns, *values in _entries(header, chunks, context):
        ends = typed_keys(rows.to_numpy(), context), typed_keys(columns.to_numpy(), context)
        batch = EdgeBatch(*ends, {"weight": values[0]} if values else {}, None, directed, *labels)
        yield batch
        if directed and header.symmetry != "general":
            mirror = reversed_edges(batch)
            if header.symmetry == "skew-symmetric" and values:
                mirror.properties["weight"] = pc.negate(mirror.properties["weight"])
            yield mirror


def _read_header(chunks: Iterator[Chunk], context: Context) -> tuple[_Header, Iterator[Chunk]]:
    banner = None
    for chunk in chunks:
        for line, text in chunk.lines():
            is_remark = text.lstrip().startswith("%") and (banner or "matrixmarket" not in text.lower())
            if not (text := text.strip()) or is_remark:
                continue
            if banner is None and (sizes := _SIZES.fullmatch(text)) and sizes[3]:
                banner = _assumed_banner(chunk.from_line(line + 1), context)
            if banner is None:
                if not (banner := _BANNER.fullmatch(text.lower())):
                    example = "%%MatrixMarket matrix coordinate real general"
                    raise context.error(
                        f"expected a line like {example!r}, but found {quoted(text)}; {ROWS_ADVICE}",
                        line,
                    )
                if banner[2] == "complex" or banner[3] == "hermitian":
                    raise context.error("complex entries cannot be weights", line)
                continue
            header = _parse_sizes(text, line, banner, context)
            return header, itertools.chain([chunk.from_line(line + 1)], chunks)
    raise context.error("the file ends before the size of the matrix" if banner else "the file is empty")


def _assumed_banner(entries: Chunk, context: Context) -> re.Match[str] | None:
    first = next((text for _, text in entries.lines() if text.strip()), "")
    field = "real" if len(first.split()) > 2 else "pattern"
    context.note("the %%MatrixMarket line is missing, so the matrix was taken for a general one")
    return _BANNER.fullmatch(f"%%matrixmarket matrix coordinate {field} general")


def _parse_sizes(text: str, line: int, banner: re.Match[str], context: Context) -> _Header:
    is_dense, field, symmetry = banner[1] == "array", banner[2], banner[3]
    sizes = _SIZES.fullmatch(text)
    if not sizes or (sizes[3] is None) != is_dense:
        wanted = "rows and columns" if is_dense else "rows, columns and entries"
        raise context.error(f"expected the numbers of {wanted}, but found {quoted(text)}", line)
    rows, columns = int(sizes[1]), int(sizes[2])
    if (symmetry != "general" and rows != columns) or (is_dense and field == "pattern"):
        raise context.error(
            f"a {rows} by {columns} matrix cannot be {banner[1]}, {field} and {symmetry}", line
        )
    context.require_nodes(rows if rows == columns else rows + columns, line)
    triangles = {"symmetric": rows * (rows + 1) // 2, "skew-symmetric": rows * (rows - 1) // 2}
    entries = triangles.get(symmetry, rows * columns) if is_dense else int(sizes[3])
    return _Header(line, is_dense, field, symmetry, rows, columns, entries)


def _entries(header: _Header, chunks: Iterator[Chunk], context: Context) -> Iterator[list[pa.Array]]:
    """Rows, columns and, unless the file is a pattern, values."""
    wanted = [] if header.is_dense else [Property("row", "int"), Property("column", "int")]
    if header.field != "pattern":
        wanted.append(Property("value", "int" if header.field == "integer" else "float"))
    layout = TableLayout(Dialect(" "), None, len(wanted), 0, header.line + 1, [])
    seen = 0
    for row_batch in read_rows(chunks, layout, Roles({}, dict(enumerate(wanted))), context):
        before, seen = seen, seen + len(row_batch) + len(row_batch.faults)
        if header.is_dense:
            _place_dense_values(row_batch, before, header, context)
        else:
            _drop_strays(row_batch, header)
        context.reject(row_batch.faults)
        if len(row_batch):
            yield row_batch.columns
    if seen != header.entries:
        raise context.error(f"{header.entries:,} entries are declared, but {seen:,} are listed", header.line)


def _drop_strays(row_batch: RowBatch, header: _Header) -> None:
    rows, columns = (indexes.cast(pa.int64()).fill_null(0).to_numpy() for indexes in row_batch.columns[:2])
    bounds = f"the {header.rows} by {header.columns} matrix, which is numbered from 1"
    is_stray = (rows < 1) | (rows > header.rows) | (columns < 1) | (columns > header.columns)
    row_batch.drop(is_stray, lambda at: f"the entry ({rows[at]}, {columns[at]}) is outside {bounds}")


def _place_dense_values(row_batch: RowBatch, before: int, header: _Header, context: Context) -> None:
    """Values come column by column, from the diagonal down if the matrix is symmetric. Zeros are no edges."""
    if row_batch.faults:  # No value can be skipped, as its place decides those of all later ones.
        line, cause = min(row_batch.faults)
        raise context.error(cause, line)
    positions = before + np.arange(len(row_batch))
    first_rows = np.zeros(header.columns, np.int64)
    if header.symmetry != "general":
        first_rows = np.arange(header.columns) + (header.symmetry == "skew-symmetric")
    ends = np.cumsum(header.rows - first_rows)
    columns = np.searchsorted(ends, positions, side="right")
    rows = header.rows - (np.append(ends, 0)[columns] - positions)
    row_batch.columns = [pa.array(rows + 1), pa.array(columns + 1), row_batch.columns[0]]
    row_batch.keep(mask_of(pc.not_equal(row_batch.columns[2], 0)) & (positions < header.entries))
