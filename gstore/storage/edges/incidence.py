"""The edges at some nodes, as the base gives them and as each run then changes them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# Positions that are none: of an edge that has none yet or whose position was not looked up, and of a run's
# entry that deletes an edge.
UNKNOWN, DELETED = -1, -2

# The ways to list edges: under their stored source, which on an undirected layer is the lower node; under
# their target; and on an undirected layer, under both.
BY_SOURCE, BY_TARGET, BY_EITHER = "out", "in", "either"

PIECE_EDGES = 1 << 18

Ordinals = np.ndarray | int
Positions = np.ndarray | slice | None


class IncidentEdges(NamedTuple):
    """The edges of node `i` are those from `offsets[i]` to `offsets[i + 1]`, by rising end and ordinal.

    `ends` are their other nodes. `ordinals` may be the int 0 for all. `positions` say where their properties
    are stored, and hold until the commit. They are a slice where they are consecutive, and negative or None
    where it would take a search to say.
    """

    offsets: np.ndarray
    ends: np.ndarray
    ordinals: Ordinals
    positions: Positions

    def of_nodes(self, first: int, stop: int) -> "IncidentEdges":
        offsets = self.offsets[first : stop + 1]
        edges = slice(int(offsets[0]), int(offsets[-1]))
        return IncidentEdges(
            offsets - edges.start,
            self.ends[edges],
            self.ordinals[edges] if isinstance(self.ordinals, np.ndarray) else 0,
            pick_positions(self.positions, edges),
        )


def pick_positions(positions: Positions, rows: slice) -> Positions:
    if isinstance(positions, slice):
        return slice(positions.start + rows.start, positions.start + rows.stop)
    return None if positions is None else positions[rows]


def ordinal_array(ordinals: Ordinals, size: int) -> np.ndarray:
    if isinstance(ordinals, np.ndarray):
        return np.ascontiguousarray(ordinals, np.int64)
    return np.full(size, ordinals, np.int64)


def position_array(positions: Positions, size: int) -> np.ndarray:
    if isinstance(positions, slice):
        return np.arange(positions.start, positions.stop)
    return np.full(size, UNKNOWN) if positions is None else positions


def ranks_within(offsets: np.ndarray) -> np.ndarray:
    """For each item of some lists, its place in its list."""
    return np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))


def cuts(offsets: np.ndarray) -> Iterator[tuple[int, int]]:
    """Ranges of lists, each of one list or of few enough items for a piece."""
    first, count = 0, len(offsets) - 1
    # A piece that has grown by a little is not worth cutting.
    while first < count and offsets[-1] - offsets[first] > PIECE_EDGES + PIECE_EDGES // 4:
        stop = max(int(offsets.searchsorted(offsets[first] + PIECE_EDGES, "right")) - 1, first + 1)
        yield first, stop
        first = stop
    if first < count:
        yield first, count
