"""One edge of a pattern, and the layers that following it reads."""

from typing import NamedTuple

from gstore.query.semantics.bound import Edge
from gstore.storage.snapshot import Snapshot

_OPPOSITE = {"out": "in", "in": "out", "both": "both"}
_DIRECTIONS = {"out": ["out"], "in": ["in"], "both": ["out", "in"]}


class LayerRead(NamedTuple):
    """One layer in one direction. An undirected layer is read once, whatever the arrow.

    A loop lies in both directions of a directed layer, so the second read `skips_loops`.
    """

    layer: str
    direction: str
    directed: bool
    parallel: bool
    skips_loops: bool


class Hop(NamedTuple):
    """No `layers` means all of them."""

    layers: tuple[str, ...]
    direction: str

    @staticmethod
    def along(edge: Edge, start: str) -> "Hop":
        hop = Hop(edge.layers, edge.direction)
        return hop if start == edge.left else hop.reversed()

    def reversed(self) -> "Hop":
        return Hop(self.layers, _OPPOSITE[self.direction])

    def reads(self, snapshot: Snapshot) -> list[LayerRead]:
        if (reads := snapshot.cache[self]) is None:
            reads = snapshot.cache.put(
                self, self._find_reads(snapshot), 200 * (len(self.layers) or len(snapshot.state.layers))
            )
        return reads

    def names(self, snapshot: Snapshot) -> list[str]:
        """Of the layers that it reads."""
        return [read.layer for read in self.reads(snapshot)]

    def _find_reads(self, snapshot: Snapshot) -> list[LayerRead]:
        reads = []
        for layer in sorted(self.layers or snapshot.state.layers):
            if (table := snapshot.state.layers.get(layer)) is not None and table.edge_count:
                for place, direction in enumerate(_DIRECTIONS[self.direction] if table.directed else ["out"]):
                    reads.append(
                        LayerRead(layer, direction, table.directed, table.has_parallel_edges, place > 0)
                    )
        return reads
