"""Nodes, edges and paths, as numbers that mean something within one statement."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from gstore.runtime.budget import Budget
from gstore.structures.sorting import SortKey
from gstore.types.logical import EDGE, NODE, PATH
from gstore.types.values import EdgeRef, NodeRef, PathRef, Value
from gstore.vectors.base import Concatenate, Index, Vector, either, join_masks, row_numbers, take_mask
from gstore.vectors.key_encoder import HashKeys, KeyEncoder
from gstore.vectors.nested import ListVector

if TYPE_CHECKING:
    import pyarrow as pa

# An array with an entry for each row, or one int that holds for all.
PerRow: TypeAlias = np.ndarray | int


class _GraphVector(Vector):
    __slots__ = ()

    def to_arrow(self) -> "pa.Array":
        raise TypeError("a part of the graph must be read from its snapshot before it leaves a statement")


class NodeVector(_GraphVector):
    """int32 node numbers. If they are known to be consecutive, `span` is the same numbers as a slice."""

    __slots__ = ("nulls", "numbers", "span")

    type = NODE

    def __init__(
        self, numbers: np.ndarray, nulls: np.ndarray | None = None, span: slice | None = None
    ) -> None:
        self.numbers = numbers
        self.nulls = nulls
        self.span = span

    @staticmethod
    def of_rising(numbers: np.ndarray) -> "NodeVector":
        """From distinct numbers in rising order."""
        if len(numbers) and (stop := numbers.item(-1) + 1) - (start := numbers.item(0)) == len(numbers):
            return NodeVector(numbers, None, slice(start, stop))
        return NodeVector(numbers)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def nbytes(self) -> int:
        return self.numbers.nbytes

    def take(self, rows: Index) -> "NodeVector":
        if self.span is not None and isinstance(rows, slice):
            return NodeVector.of_rising(self.numbers[rows])
        return NodeVector(self.numbers[rows], None if self.nulls is None else self.nulls[rows])

    def masked(self, nulls: np.ndarray | None) -> "NodeVector":
        return self if nulls is None else NodeVector(self.numbers, either(self.nulls, nulls))

    def item(self, row: int) -> Value:
        return None if self.nulls is not None and self.nulls[row] else NodeRef(self.numbers.item(row))

    def to_list(self) -> list[Any]:
        return _with_nones(list(map(NodeRef, self.numbers.tolist())), self.nulls)

    @classmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "NodeVector":
        return NodeVector(np.concatenate([part.numbers for part in parts]), join_masks(parts))

    def _sort_keys(self, budget: Budget) -> list[SortKey]:
        return [SortKey(self.numbers)]

    def _hash_keys(self, encoder: KeyEncoder) -> HashKeys:
        return HashKeys(NODE.rank, self.numbers)


class EdgeVector(_GraphVector):
    """The fields of `EdgeRef`, with int32 ends.

    `positions`, if they are known, say where storage has each edge's properties. A slice stands for a range.
    """

    __slots__ = ("layers", "nulls", "ordinals", "positions", "sources", "targets")

    type = EDGE

    def __init__(
        self,
        layers: PerRow,
        sources: np.ndarray,
        targets: np.ndarray,
        ordinals: PerRow,
        positions: np.ndarray | slice | None = None,
        nulls: np.ndarray | None = None,
    ) -> None:
        self.layers = layers
        self.sources = sources
        self.targets = targets
        self.ordinals = ordinals
        self.positions = positions
        self.nulls = nulls

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def nbytes(self) -> int:
        return 24 * len(self)

    def filled(self, part: PerRow) -> np.ndarray:
        """`layers` or `ordinals` as an array."""
        return np.full(len(self), part) if isinstance(part, int) else part

    def take(self, rows: Index) -> "EdgeVector":
        rows, positions = rows if isinstance(rows, slice) else row_numbers(rows), self.positions
        if isinstance(positions, np.ndarray):
            positions = positions[rows]
        elif positions is not None and isinstance(rows, slice):
            chosen = range(positions.start, positions.stop)[rows]
            positions = slice(chosen.start, chosen.start + len(chosen))
        elif positions is not None and isinstance(rows, np.ndarray):
            positions = np.add(rows, positions.start, dtype=np.int64)
        return EdgeVector(
            self.layers if isinstance(self.layers, int) else self.layers[rows],
            self.sources[rows],
            self.targets[rows],
            self.ordinals if isinstance(self.ordinals, int) else self.ordinals[rows],
            positions,
            take_mask(self.nulls, rows),
        )

    def masked(self, nulls: np.ndarray | None) -> "EdgeVector":
        nulls = either(self.nulls, nulls)
        return EdgeVector(self.layers, self.sources, self.targets, self.ordinals, self.positions, nulls)

    def same_as(self, other: "EdgeVector") -> np.ndarray:
        same = self.targets == other.targets
        if same.any():
            same &= (
                (self.sources == other.sources)
                & (self.layers == other.layers)
                & (self.ordinals == other.ordinals)
            )
        return same

    def to_list(self) -> list[Any]:
        fields = (self.filled(self.layers), self.sources, self.targets, self.filled(self.ordinals))
        return _with_nones(list(map(EdgeRef, *map(np.ndarray.tolist, fields))), self.nulls)

    @classmethod
    def join(cls, parts: Sequence["EdgeVector"], concatenate: Concatenate | None = None) -> "EdgeVector":
        def joined(fields: list[PerRow]) -> PerRow:
            if all(isinstance(field, int) for field in fields) and len(set(fields)) == 1:
                return fields[0]
            return np.concatenate([part.filled(field) for part, field in zip(parts, fields, strict=True)])

        known = [part.positions for part in parts if part.positions is not None]
        positions = [np.arange(each.start, each.stop) if isinstance(each, slice) else each for each in known]
        return EdgeVector(
            joined([part.layers for part in parts]),
            np.concatenate([part.sources for part in parts]),
            np.concatenate([part.targets for part in parts]),
            joined([part.ordinals for part in parts]),
            np.concatenate(positions) if len(known) == len(parts) else None,
            join_masks(parts),
        )

    def _sort_keys(self, budget: Budget) -> list[SortKey]:
        fields = (self.layers, self.sources, self.targets, self.ordinals)
        return [SortKey(field) for field in fields if not isinstance(field, int)]

    def _hash_keys(self, encoder: KeyEncoder) -> HashKeys:
        ends = self.sources.astype(np.int64) << 32 | self.targets
        rest = np.left_shift(self.ordinals, 31, dtype=np.int64) | self.layers
        return HashKeys(EDGE.rank, encoder.tuples([ends, rest], len(self)))


class PathVector(_GraphVector):
    """The lists of each path's nodes and edges."""

    __slots__ = ("edges", "nodes", "nulls")

    type = PATH

    def __init__(self, nodes: ListVector, edges: ListVector) -> None:
        self.nodes = nodes
        self.edges = edges
        self.nulls = nodes.nulls

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def nbytes(self) -> int:
        return self.nodes.nbytes + self.edges.nbytes

    def take(self, rows: Index) -> "PathVector":
        return PathVector(self.nodes.take(rows), self.edges.take(rows))

    def masked(self, nulls: np.ndarray | None) -> "PathVector":
        return PathVector(self.nodes.masked(nulls), self.edges.masked(nulls))

    def compacted(self) -> "PathVector":
        return PathVector(self.nodes.compacted(), self.edges.compacted())

    def to_list(self) -> list[Any]:
        pairs = zip(self.nodes.to_list(), self.edges.to_list(), strict=True)
        return [nodes and PathRef(tuple(nodes), tuple(edges)) for nodes, edges in pairs]

    @classmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "PathVector":
        nodes = ListVector.join([part.nodes for part in parts], concatenate)
        return PathVector(nodes, ListVector.join([part.edges for part in parts], concatenate))


def _with_nones(items: list[Any], nulls: np.ndarray | None) -> list[Any]:
    for row in () if nulls is None else nulls.nonzero()[0].tolist():
        items[row] = None
    return items
