"""Paths while they are being walked: all of one length, in arrays with a row for each path."""

from typing import NamedTuple

import numpy as np

from gstore.structures.pairs import ends_of, pair_codes
from gstore.vectors.base import Index
from gstore.vectors.graph import EdgeVector, NodeVector, PathVector, PerRow
from gstore.vectors.nested import ListVector

_LAYER_BITS = 31


def edge_words(edges: EdgeVector) -> tuple[np.ndarray, PerRow]:
    """Two numbers that tell edges apart: of their ends, and of their layer and ordinal."""
    return pair_codes(edges.sources, edges.targets), edges.ordinals << _LAYER_BITS | edges.layers


class Trails(NamedTuple):
    """`pairs` and `kinds` are the `edge_words` of each step."""

    nodes: np.ndarray
    pairs: np.ndarray
    kinds: PerRow

    @staticmethod
    def at(starts: np.ndarray) -> "Trails":
        return Trails(starts[:, None], np.empty((len(starts), 0), np.int64), 0)

    @property
    def length(self) -> int:
        return self.pairs.shape[1]

    @property
    def nbytes(self) -> int:
        return 20 * self.nodes.size

    def ends(self) -> np.ndarray:
        return np.ascontiguousarray(self.nodes[:, -1])

    def take(self, rows: Index) -> "Trails":
        return Trails(
            self.nodes[rows],
            self.pairs[rows],
            self.kinds if isinstance(self.kinds, int) else self.kinds[rows],
        )

    def reversed(self) -> "Trails":
        return Trails(
            self.nodes[:, ::-1],
            self.pairs[:, ::-1],
            self.kinds if isinstance(self.kinds, int) else self.kinds[:, ::-1],
        )

    def extended(self, pairs: np.ndarray, kinds: PerRow, ends: np.ndarray) -> "Trails":
        """With one more edge each."""
        if not (
            isinstance(kinds, int)
            and (not self.length or (isinstance(self.kinds, int) and kinds == self.kinds))
        ):
            kinds = np.column_stack(
                [np.broadcast_to(self.kinds, self.pairs.shape), np.broadcast_to(kinds, len(ends))]
            )
        return Trails(np.column_stack([self.nodes, ends]), np.column_stack([self.pairs, pairs]), kinds)

    def have_edge(self, pairs: np.ndarray, kinds: PerRow) -> np.ndarray:
        same = self.pairs == pairs[:, None]
        if same.any():
            return (same & (self.kinds == np.reshape(kinds, (-1, 1)))).any(axis=1)
        return np.zeros(len(pairs), np.bool_)

    def to_vector(self) -> PathVector:
        places, kinds = (
            np.arange(len(self.nodes) + 1),
            self.kinds if isinstance(self.kinds, int) else self.kinds.ravel(),
        )
        edges = EdgeVector(kinds & (1 << _LAYER_BITS) - 1, *ends_of(self.pairs.ravel()), kinds >> _LAYER_BITS)
        nodes = ListVector.of_offsets(places * (self.length + 1), NodeVector(self.nodes.ravel()))
        return PathVector(nodes, ListVector.of_offsets(places * self.length, edges))
