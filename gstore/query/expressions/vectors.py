"""Vectors: one value for each row of a batch, in arrays.

Wherever a vector may stand, so may a plain value, which then holds for every row. Besides Column there are
vectors of strings, nodes, edges, paths and lists, so that none of these needs a Python object per row.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.expressions.values import EdgeRef, NodeRef, PathRef, size_of, type_name
from gstore.query.problem import wrong_type
from gstore.query.stream import join_columns
from gstore.structures.csr import offsets_of
from gstore.structures.pairs import pair_codes

BATCH_ROWS = 1 << 15

Index = np.ndarray | slice


class Nodes:
    """int32 node numbers. Only a `nullable` vector may hold -1, which is null."""

    __slots__ = ("nullable", "numbers")

    def __init__(self, numbers: np.ndarray, nullable: bool = False) -> None:
        self.numbers = numbers
        self.nullable = nullable

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, rows: Index) -> "Nodes":
        return Nodes(self.numbers[rows], self.nullable)

    def to_list(self) -> list[Any]:
        return [None if number < 0 else NodeRef(number) for number in self.numbers.tolist()]


class Texts:
    """Strings as int32 places in a `dictionary`, which holds each once, in rising order, and then null."""

    __slots__ = ("codes", "dictionary")

    def __init__(self, codes: np.ndarray, dictionary: np.ndarray) -> None:
        self.codes = codes
        self.dictionary = dictionary

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Index) -> "Texts":
        return Texts(self.codes[rows], self.dictionary)

    def place_of(self, text: str, side: Any = "left") -> int:
        return int(self.dictionary[:-1].searchsorted(np.array(text, object), side))

    def to_column(self) -> Column:
        return Column(self.dictionary.take(self.codes))

    def to_list(self) -> list[Any]:
        return self.to_column().to_list()


class Edges:
    """The `pair_codes` of the edges' ends, or -1 for null. `layers` and `ordinals` may be one int for all."""

    __slots__ = ("layers", "ordinals", "pairs")

    def __init__(self, layers: Any, pairs: np.ndarray, ordinals: Any) -> None:
        self.layers = layers
        self.pairs = pairs
        self.ordinals = ordinals

    def __len__(self) -> int:
        return len(self.pairs)

    def take(self, rows: Any) -> "Edges":
        layers = self.layers if type(self.layers) is int else self.layers[rows]
        return Edges(
            layers, self.pairs[rows], self.ordinals if type(self.ordinals) is int else self.ordinals[rows]
        )

    def sources(self) -> np.ndarray:
        return (self.pairs >> 32).astype(np.int32)

    def targets(self) -> np.ndarray:
        return self.pairs.astype(np.int32)

    def filled(self, part: Any) -> np.ndarray:
        """`layers` or `ordinals` as an array."""
        return np.full(self.pairs.shape, part) if type(part) is int else part

    def same_as(self, other: "Edges") -> np.ndarray:
        same = self.pairs == other.pairs
        if same.any():
            same &= (self.layers == other.layers) & (self.ordinals == other.ordinals)
        return same

    def to_list(self) -> list[Any]:
        parts = (self.filled(self.layers), self.sources(), self.targets(), self.filled(self.ordinals))
        return [
            None if edge[1] < 0 else EdgeRef(*edge)
            for edge in zip(*map(np.ndarray.tolist, parts), strict=True)
        ]


def join_edges(parts: Sequence[Edges], join: Any = np.concatenate) -> Edges:
    def joined(pieces: list[Any]) -> Any:
        if all(type(piece) is int and piece == pieces[0] for piece in pieces):
            return pieces[0]
        return join([part.filled(piece) for part, piece in zip(parts, pieces, strict=True)])

    layers, ordinals = joined([part.layers for part in parts]), joined([part.ordinals for part in parts])
    return Edges(layers, join([part.pairs for part in parts]), ordinals)


class Paths:
    """Paths of one length, none of them null. The arrays have a row for each path."""

    __slots__ = ("edges", "nodes")

    def __init__(self, nodes: np.ndarray, edges: Edges | None = None) -> None:
        self.nodes = nodes
        self.edges = Edges(0, np.empty((len(nodes), 0), np.int64), 0) if edges is None else edges

    @staticmethod
    def of(path: PathRef, size: int) -> "Paths":
        """Copies of one path."""
        nodes = np.tile(np.array(path.nodes, np.int32).T, (size, 1))
        places = np.tile(np.arange(len(path.edges)), (size, 1))
        return Paths(nodes, vector_of(path.edges).take(places) if path.edges else None)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def length(self) -> int:
        return self.nodes.shape[1] - 1

    def take(self, rows: Index) -> "Paths":
        return Paths(self.nodes[rows], self.edges.take(rows))

    def reversed(self) -> "Paths":
        return Paths(self.nodes[:, ::-1], self.edges.take(np.s_[:, ::-1]))

    def extended(self, edges: Edges, ends: np.ndarray) -> "Paths":
        """With one more edge, or with as many more as the arguments have columns."""
        more = join_edges([self.edges, edges], np.column_stack) if self.length else _as_columns(edges)
        return Paths(np.column_stack([self.nodes, ends]), more)

    def node_lists(self) -> "Nested":
        return Nested.of(np.full(len(self), self.length + 1), Nodes(self.nodes.ravel()))

    def edge_lists(self) -> "Nested":
        return Nested.of(
            np.full(len(self), self.length), join_edges([self.edges], lambda parts: parts[0].ravel())
        )

    def to_list(self) -> list[Any]:
        pairs = zip(self.node_lists().to_list(), self.edge_lists().to_list(), strict=True)
        return [PathRef(tuple(nodes), tuple(edges)) for nodes, edges in pairs]


def _as_columns(edges: Edges) -> Edges:
    return edges if edges.pairs.ndim == 2 else edges.take(np.s_[:, None])


class Nested:
    """Lists, none of them null: list `i` is `items[starts[i]:stops[i]]`. Lists may share their items."""

    __slots__ = ("items", "starts", "stops")

    def __init__(self, starts: np.ndarray, stops: np.ndarray, items: Any) -> None:
        self.starts = starts
        self.stops = stops
        self.items = items

    @staticmethod
    def of(lengths: np.ndarray, items: Any) -> "Nested":
        offsets = offsets_of(lengths)
        return Nested(offsets[:-1], offsets[1:], spread(items, int(offsets[-1])))

    def __len__(self) -> int:
        return len(self.starts)

    def lengths(self) -> np.ndarray:
        return self.stops - self.starts

    def take(self, rows: Index) -> "Nested":
        return Nested(self.starts[rows], self.stops[rows], self.items)

    def pieces(self) -> Iterator[tuple[np.ndarray, Any]]:
        """All items in order, at most a batch at a time, each with the row of its list."""
        offsets = offsets_of(self.lengths())
        for first in range(0, offsets[-1], BATCH_ROWS):
            bounds = np.clip(offsets, first, first + BATCH_ROWS)
            rows = np.repeat(np.arange(len(self)), bounds[1:] - bounds[:-1])
            yield (
                rows,
                self.items.take(np.arange(first, first + len(rows)) + (self.starts - offsets[:-1])[rows]),
            )

    def compacted(self) -> "Nested":
        """The same lists, keeping no items alive that they do not use."""
        lengths = self.lengths()
        if lengths.sum() >= len(self.items):
            return self
        return Nested.of(lengths, concatenate([(items, len(rows)) for rows, items in self.pieces()]))

    def to_list(self) -> list[Any]:
        lists = self.compacted()
        items = lists.items.to_list()
        spans = list(zip(lists.starts.tolist(), lists.stops.tolist(), strict=True))
        shared = {span: items[span[0] : span[1]] for span in dict.fromkeys(spans)}
        return list(map(shared.__getitem__, spans))


VECTORS = frozenset({Column, Texts, Nodes, Edges, Paths, Nested})


def values_of(value: Any, size: int) -> Iterable[Any]:
    """The plain value of each row."""
    return value.to_list() if type(value) in VECTORS else itertools.repeat(value, size)


def single(value: Any) -> Any:
    """The plain value of a batch of one row."""
    return value.to_list()[0] if type(value) in VECTORS else value


def vector_of(items: Sequence[Any]) -> Any:
    """The tightest vector of plain values."""
    kind = type(next((item for item in items if item is not None), None))
    if kind not in (NodeRef, EdgeRef) or not set(map(type, items)) <= {kind, type(None)}:
        return Column.of(items)
    if kind is NodeRef:
        return Nodes(np.array([item.number if item else -1 for item in items], np.int32), None in items)
    layers, sources, targets, ordinals = np.array([item or (0, -1, -1, 0) for item in items]).T
    return Edges(layers, pair_codes(sources, targets), ordinals)


def compacted(value: Any) -> Any:
    """A vector or plain value that is fit to be kept for long."""
    return value.compacted() if type(value) is Nested else value


def spread(value: Any, size: int) -> Any:
    """A vector, also for a plain value."""
    return value if type(value) in VECTORS else vector_of([value]).take(np.zeros(size, np.intp))


def concatenate(parts: Sequence[tuple[Any, int]]) -> Any:
    """The rows of all parts, each given with its number of rows."""
    if not parts or all(part is parts[0][0] and type(part) not in VECTORS for part, _ in parts):
        return parts[0][0] if parts else None
    if len(parts) == 1:
        return parts[0][0]
    if not any(type(part) in VECTORS for part, _ in parts):
        sizes = [size for _, size in parts]
        return vector_of([part for part, _ in parts]).take(np.repeat(np.arange(len(parts)), sizes))
    vectors = [None if part is None else spread(part, size) for part, size in parts]
    kinds = {type(vector) for vector in vectors if vector is not None}
    pairs = [(vector, size) for vector, (_, size) in zip(vectors, parts, strict=True)]
    if kinds == {Texts} and all(
        each is not None and each.dictionary is parts[0][0].dictionary for each in vectors
    ):
        return Texts(np.concatenate([part.codes for part, _ in parts]), parts[0][0].dictionary)
    if kinds <= {Column, Texts}:
        return join_columns([as_column(*pair) for pair in pairs])
    if kinds == {Nodes}:
        nodes = [as_nodes(*pair) for pair in pairs]
        return Nodes(np.concatenate([part.numbers for part in nodes]), any(part.nullable for part in nodes))
    if kinds == {Edges}:
        return join_edges([as_edges(*pair) for pair in pairs])
    if kinds == {Nested} and None not in vectors:
        return _join_lists([vector.compacted() for vector in vectors if vector is not None])
    return vector_of([value for pair in pairs for value in values_of(*pair)])


def _join_lists(parts: list[Nested]) -> Nested:
    bases = offsets_of(np.array([len(part.items) for part in parts]))
    starts = np.concatenate([part.starts + base for part, base in zip(parts, bases, strict=False)])
    stops = np.concatenate([part.stops + base for part, base in zip(parts, bases, strict=False)])
    items = concatenate([(part.items, len(part.items)) for part in parts if len(part.items)])
    return Nested(starts, stops, spread(items, bases[-1]))


def scatter(parts: Sequence[tuple[np.ndarray, Any]], size: int) -> Any:
    """A vector with each part's value in that part's rows, which no other part has, and null in the rest."""
    parts = [(rows, value) for rows, value in parts if len(rows)]
    places, filled = np.full(size, -1), 0
    for rows, _ in parts:
        places[rows] = np.arange(filled, filled + len(rows))
        filled += len(rows)
    pieces = [(value, len(rows)) for rows, value in parts] + [(None, 1)] * (filled < size)
    joined = concatenate(pieces)
    return joined.take(places) if type(joined) in VECTORS else joined


def nulls_of(vector: Any) -> np.ndarray | None:
    """The mask of nulls, or None where there certainly are none."""
    kind = type(vector)
    if kind is Column:
        return np.equal(vector.values, np.array(None)) if vector.values.dtype.hasobject else vector.nulls
    if kind is Nodes:
        return vector.numbers < 0 if vector.nullable else None
    if kind is Texts:
        return vector.codes == len(vector.dictionary) - 1
    return vector.pairs < 0 if kind is Edges else None


def as_column(value: Any, size: int) -> Column:
    """For values that hold no part of the graph."""
    return value.to_column() if type(value) is Texts else spread(value, size)


def as_nodes(value: Any, size: int) -> Nodes:
    if type(value) is Nodes:
        return value
    if type(value) is NodeRef:
        return Nodes(np.array(value, np.int32) if size == 1 else np.full(size, value.number, np.int32))
    return _as_elements(value, size, NodeRef) or Nodes(np.full(size, -1, np.int32), True)


def as_edges(value: Any, size: int) -> Edges:
    if type(value) is Edges:
        return value
    return _as_elements(value, size, EdgeRef) or Edges(0, np.full(size, -1), 0)


def _as_elements(value: Any, size: int, kind: type) -> Any:
    """None where all are null."""
    items = list(values_of(value, size))
    for item in items:
        if item is not None and type(item) is not kind:
            raise wrong_type(
                f"expected {'a node' if kind is NodeRef else 'a relationship'}, not {type_name(item)}"
            )
    return vector_of(items) if any(items) else None


def bytes_of(value: Any) -> int:
    """About how much memory a vector or a plain value holds."""
    kind = type(value)
    if kind is Column:
        if not value.values.dtype.hasobject:
            return value.values.nbytes
        sample = value.values[:: len(value) // 4 + 1]
        return sum(map(size_of, sample)) * len(value) // max(len(sample), 1)
    if kind is Nested:
        return 16 * len(value) + bytes_of(value.items)
    if kind is Paths:
        return 20 * value.nodes.size
    return 4 * len(value) if kind in (Nodes, Texts) else 16 * len(value) if kind is Edges else size_of(value)
