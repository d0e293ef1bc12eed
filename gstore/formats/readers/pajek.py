"""Pajek networks: sections of vertices, arcs and edges, as rows, as lists of neighbours or as a matrix.

Keys are the vertex numbers, and a vertex's label is its `name`. A named relation is a layer. What says how
to draw the network is left out, except the coordinates.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import EdgeBatch, GraphBatch, NodeBatch
from gstore.formats.context import ROWS_ADVICE, Context, quoted
from gstore.formats.source import Source
from gstore.formats.tables.batching import collected, one_direction_per_layer, typed_keys
from gstore.formats.tables.cell_types import CellTyper
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.tables.roles import Property, Roles
from gstore.formats.tables.rows import RowBatch, mask_of
from gstore.formats.tables.words import Words, split_words
from gstore.formats.text import Chunk, count_lines, read_chunks

_HEADING = re.compile(rb"^[ \t]*\*(\w*)(.*)\n", re.MULTILINE)
_VERTEX = re.compile(r'\s*([0-9]{1,18})(?:\s+(?:"(.*?)"(?!\S)|([^"\s]\S*))(.*))?\s*', re.DOTALL)
_COORDINATE = re.compile(r"[-+]?([0-9]++[.,]?[0-9]*+|\.[0-9]+)([eE][-+]?[0-9]+)?")
_RELATION = re.compile(r'\s*(?::|(?=[0-9]+\s*:))\s*([0-9]+)\s*:?\s*(?:"(.*)")?.*')
_LINK_SECTIONS = {"arcs": True, "edges": False, "arcslist": True, "edgeslist": False, "matrix": True}
_DRAWING = "left out what follows a weight or the coordinates, such as colours, captions and times"
_OTHER_OBJECTS = {"partition", "vector", "permutation", "cluster", "hierarchy"}


@dataclass
class _Section:
    name: str
    line: int
    layer: str | None = None
    values_seen: int = 0  # In a matrix.


def read_pajek(source: Source, context: Context) -> Iterator[GraphBatch]:
    batches = collected(_Reader(context).batches(read_chunks(source, context)), context)
    edges = [batch for batch in batches if isinstance(batch, EdgeBatch)]
    if any(batch.properties for batch in edges):
        for batch in edges:
            weights = batch.properties.get("weight", pa.nulls(len(batch), pa.int64()))
            batch.properties["weight"] = pc.fill_null(weights, 1)
    return one_direction_per_layer(batches, context)


class _Reader:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._section = _Section("network", 1)
        self._count: int | None = None
        self._first_mode = 0  # In a two-mode network, the number of vertices of the first kind.
        self._is_listed = np.zeros(1, np.bool_)  # For each vertex, whether it has a line of its own.
        self._relations: dict[str, str] = {}

    def batches(self, chunks: Iterator[Chunk]) -> Iterator[GraphBatch]:
        for chunk in chunks:
            start, line = 0, chunk.line
            for heading in _HEADING.finditer(chunk.data):
                body = Chunk(chunk.data[start : heading.start()], line)
                yield from self._body(body)
                start, line = heading.end(), line + count_lines(body.data) + 1
                self._begin(heading[1].decode().lower(), heading[2].decode(), line - 1)
            yield from self._body(Chunk(chunk.data[start:], line))
        self._end()
        if self._count is None:
            raise self._context.error("there is no *Vertices line")
        yield NodeBatch(typed_keys(np.flatnonzero(~self._is_listed[1:]) + 1, self._context))

    def _begin(self, name: str, rest: str, line: int) -> None:
        self._end()
        if name in _OTHER_OBJECTS or (name == "vertices" and self._section.name in _OTHER_OBJECTS):
            self._context.note("partitions and vectors were left out")
            name = "vector"
        elif name in ("network", "vertices") and self._count is not None:
            raise self._context.error("a second network begins here; save each in a file of its own", line)
        elif name == "vertices":
            if not (sizes := re.fullmatch(r"\s*([0-9]{1,18})(?:\s+([0-9]{1,18}))?\s*", rest)):
                raise self._context.error(f"expected the number of vertices, but found {quoted(rest)}", line)
            self._count, self._first_mode = int(sizes[1]), int(sizes[2] or 0)
            self._context.require_nodes(self._count, line)
            self._is_listed = np.zeros(self._count + 1, np.bool_)
        elif name != "network" and name not in _LINK_SECTIONS:
            raise self._context.error(f"unknown section {quoted('*' + name)}", line)
        elif name != "network" and self._count is None:
            raise self._context.error("*Vertices must come before this section", line)
        self._section = _Section(name, line)
        if relation := _RELATION.fullmatch(rest):
            self._section.layer = self._relations.setdefault(relation[1], relation[2] or relation[1])
        elif name in _LINK_SECTIONS and rest.strip() and not rest.strip().isdecimal():
            self._context.note_left_out("the rest of a heading", [rest.strip()])

    def _matrix_shape(self) -> tuple[int, int]:
        count = self._count or 0
        return (
            (self._first_mode, count - self._first_mode) if 0 < self._first_mode < count else (count, count)
        )

    def _end(self) -> None:
        (rows, columns), seen = self._matrix_shape(), self._section.values_seen
        if self._section.name == "matrix" and seen != rows * columns:
            raise self._context.error(
                f"the matrix has {seen:,} values, not {rows} by {columns}", self._section.line
            )

    def _body(self, chunk: Chunk) -> Iterator[GraphBatch]:
        name = self._section.name
        if name == "vertices":
            yield from self._vertices(chunk)
        elif chunk.data and name != "vector" and len((words := split_words(chunk)).words):
            if name == "network":
                cause = f"expected *Vertices, but found {quoted(words.words[0].as_py())}"
                cause += f"; {ROWS_ADVICE}"
                raise self._context.error(cause, words.lines[words.owners[0]])
            split = self._matrix if name == "matrix" else self._lists if name.endswith("list") else self._rows
            yield from self._edges(split(words))

    def _vertices(self, chunk: Chunk) -> Iterator[GraphBatch]:
        elements = ElementBuffer(self._context, from_text=False)
        for line, text in chunk.lines():
            if not text.strip() or text.lstrip().startswith(("%", "#")):
                continue
            match = _VERTEX.fullmatch(text)
            if not match or not 1 <= int(match[1]) <= (self._count or 0):
                cause = f"expected a vertex from 1 to {self._count} and its label, but found {quoted(text)}"
                self._context.reject([(line, cause)])
                continue
            properties = {"name": match[2] or match[3]}
            for axis, word in zip("xyz", (match[4] or "").split(), strict=False):
                if not _COORDINATE.fullmatch(word):
                    self._context.note(_DRAWING)
                    break
                properties[axis] = float(word.replace(",", "."))
            if len((match[4] or "").split()) > 3:
                self._context.note(_DRAWING)
            self._is_listed[int(match[1])] = True
            elements.add_node(line, int(match[1]), (), properties)
        return elements.flush()

    def _rows(self, words: Words) -> RowBatch:
        """Lines of `[relation:] source target [weight] [how to draw it]`."""
        counts = words.counts()
        firsts = (np.cumsum(counts) - counts)[counts > 0]
        ends = firsts + counts[counts > 0]
        has_relation = mask_of(pc.match_substring_regex(words.words.take(firsts), "^[0-9]+:$"))
        relations = pc.utf8_rtrim(words.words.take(pa.array(firsts, mask=~has_relation)), ":")
        places = [firsts + has_relation + offset for offset in range(3)]
        sources, targets, thirds = (words.words.take(pa.array(at, mask=at >= ends)) for at in places)
        weights = pc.if_else(pc.match_substring_regex(thirds, "^[A-Za-z][a-z0-9]?$"), None, thirds)
        if np.any(ends > places[2] + 1) or weights.null_count > thirds.null_count:
            self._context.note(_DRAWING)
        return RowBatch([sources, targets, weights, relations], words.lines[counts > 0])

    def _lists(self, words: Words) -> RowBatch:
        places = words.places()
        at = np.flatnonzero(places > 0)
        none = pa.nulls(len(at), pa.string())
        return RowBatch(
            [words.words.take(at - places[at]), words.words.take(at), none, none],
            words.lines[words.owners[at]],
        )

    def _matrix(self, words: Words) -> RowBatch:
        at = np.flatnonzero(~mask_of(pc.match_substring_regex(words.words, r"^-?0+([.,]0*)?$")))
        rows, columns = self._matrix_shape()
        sources, targets = np.divmod(self._section.values_seen + at, max(columns, 1))
        self._section.values_seen += len(words.words)
        targets += (self._count or 0) - columns
        ends = [pa.array(numbers + 1).cast(pa.string()) for numbers in (sources, targets)]
        row_batch = RowBatch(
            [*ends, words.words.take(at), pa.nulls(len(at), pa.string())], words.lines[words.owners[at]]
        )
        row_batch.keep(sources < rows)
        return row_batch

    def _edges(self, row_batch: RowBatch) -> Iterator[GraphBatch]:
        """From strings: sources, targets, weights and relations."""
        wanted = [Property("source", "int"), Property("target", "int"), Property("weight", "number")]
        (row_batch,) = CellTyper(Roles({}, dict(enumerate(wanted))), self._context).batches([(row_batch, {})])
        for index in (0, 1):
            ends = row_batch.columns[index].fill_null(0).to_numpy()
            cause = f"an edge needs two vertices, which are numbered 1 to {self._count}"
            row_batch.drop((ends < 1) | (ends > (self._count or 0)), lambda _, cause=cause: cause)  # type: ignore[misc]
        self._context.reject(row_batch.faults)
        for relation in row_batch.columns[3].unique().to_pylist():
            rows = pc.equal(row_batch.columns[3].fill_null(""), relation or "")
            sources, targets, weights = (column.filter(rows) for column in row_batch.columns[:3])
            yield EdgeBatch(
                typed_keys(sources.to_numpy(), self._context),
                typed_keys(targets.to_numpy(), self._context),
                {"weight": weights} if weights.null_count < len(weights) else {},
                self._relations.get(relation, relation) or self._section.layer,
                _LINK_SECTIONS[self._section.name],
            )
