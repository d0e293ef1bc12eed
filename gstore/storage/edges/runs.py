"""A run: a sorted, immutable batch of created and deleted edges.

It has an entry for each edge, in the order of pair code and ordinal. Of a base that has one edge from 1 to 2
and one from 1 to 3, with positions 0 and 1:

    pair     ordinal  position  arc
    (1, 2)   1        2          0     a parallel edge is created
    (1, 3)   0        DELETED   -1     the pair's only edge is deleted, and its arc with it
    (4, 5)   0        3         +1     an edge is created, and its arc with it

Only a pair's first entry has an `arc` other than 0. A deleted edge keeps its entry when runs are merged, so
that its ordinal is not given out again.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gstore.layer.changes import ArcChanges
from gstore.runtime.budget import Budget
from gstore.storage.edges.incidence import (
    BY_SOURCE,
    BY_TARGET,
    DELETED,
    IncidentEdges,
    Ordinals,
    Positions,
    cuts,
)
from gstore.storage.packed import PackedInts, pack_ints
from gstore.storage.segments import Segment
from gstore.structures.csr import offsets_of
from gstore.structures.pairs import LOW_HALF, ends_of, is_loop, pair_codes, reversed_codes
from gstore.structures.sorted_keys import SortedKeys, sorted_keys
from gstore.structures.sorting import stable_order

_PARTS = ("sources", "targets", "ordinals", "positions", "arcs")
_NO_NUMBERS = np.empty(0, np.int64)
_FEW_CODES = 1 << 12  # NumPy sorts these before a kernel could be loaded.


def order_of(codes: np.ndarray) -> np.ndarray:
    """A stable one, found on the calling thread."""
    return codes.argsort(kind="stable") if len(codes) <= _FEW_CODES else stable_order(codes, Budget(1))


def _array_or_empty(numbers: Ordinals | Positions) -> np.ndarray:
    return numbers if isinstance(numbers, np.ndarray) else _NO_NUMBERS


class _Listing(NamedTuple):
    """The entries in one of the ways to list edges."""

    codes: SortedKeys
    ordinals: np.ndarray
    positions: np.ndarray


class EdgeRun:
    """`stop` is the first position that is free after this run."""

    def __init__(
        self,
        codes: np.ndarray,
        ordinals: np.ndarray,
        positions: np.ndarray,
        arcs: np.ndarray,
        directed: bool,
        stop: int,
    ) -> None:
        self.codes, self.ordinals, self.positions, self.arcs = codes, ordinals, positions, arcs
        self.directed, self.stop = directed, stop
        self._listings: dict[str, _Listing] = {}

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def nbytes(self) -> int:
        """With its listings, which are made as they are needed."""
        return 8 * self.codes.nbytes

    @staticmethod
    def read(segment: Segment) -> "EdgeRun":
        parts = segment.parts()
        sources, targets, ordinals, positions, arcs = (PackedInts(parts[name]).whole() for name in _PARTS)
        directed, stop = segment.header["directed"], segment.header["stop"]
        return EdgeRun(
            pair_codes(sources, targets), ordinals, positions, arcs.astype(np.int8), directed, stop
        )

    def segment(self) -> Segment:
        arrays = (*ends_of(self.codes), self.ordinals, self.positions, self.arcs)
        header = {"entries": len(self), "directed": self.directed, "stop": self.stop}
        return Segment.of(header, dict(zip(_PARTS, map(pack_ints, arrays), strict=True)))

    def renumbered(self) -> "EdgeRun":
        """With positions in the order of the entries, where they take no space. No property may use them."""
        created = self.positions >= 0
        positions = np.where(
            created, np.cumsum(created) + (self.stop - 1 - np.count_nonzero(created)), DELETED
        )
        return EdgeRun(self.codes, self.ordinals, positions, self.arcs, self.directed, self.stop)

    def followed_by(self, newer: "EdgeRun") -> "EdgeRun":
        from gstore.storage.edges.kernels import merge_runs

        codes, ordinals, positions = np.empty((3, len(self) + len(newer)), np.int64)
        arcs = np.empty(len(codes), np.int8)
        size = merge_runs(self._arrays(), newer._arrays(), (codes, ordinals, positions, arcs))
        return EdgeRun(
            codes[:size], ordinals[:size], positions[:size], arcs[:size], self.directed, newer.stop
        )

    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self.codes, self.ordinals, self.positions, self.arcs

    @functools.cached_property
    def changes(self) -> ArcChanges:
        sides = [self.codes[self.arcs > 0], self.codes[self.arcs < 0]]
        if not self.directed:
            sides = [np.sort(np.append(codes, reversed_codes(codes[~is_loop(codes)]))) for codes in sides]
        return ArcChanges(*sides)

    def _listing(self, way: str) -> _Listing:
        if listing := self._listings.get(way):
            return listing
        codes, ordinals, positions = self.codes, self.ordinals, self.positions
        if way != BY_SOURCE:
            entries, codes = np.arange(len(self)), reversed_codes(codes)
            if way != BY_TARGET:
                once_more = entries[~is_loop(codes)]
                entries, codes = np.append(entries, once_more), np.append(codes, self.codes[once_more])
            order = order_of(codes)
            entries = entries[order]
            codes, ordinals, positions = codes[order], ordinals[entries], positions[entries]
        listing = self._listings[way] = _Listing(sorted_keys(codes), ordinals, positions)
        return listing

    # One pair at a time

    def entries_of(self, code: int) -> range:
        start = int(self.codes.searchsorted(code))
        if start == len(self.codes) or self.codes.item(start) != code:
            return range(0)
        return range(start, int(self.codes.searchsorted(code, "right")))

    # Many at a time

    def locate(self, codes: np.ndarray, ordinals: np.ndarray, positions: np.ndarray) -> None:
        """Sets the `positions` of the edges that have an entry here."""
        from gstore.storage.edges.kernels import find_edges

        find_edges(*self._listing(BY_SOURCE), (codes, ordinals, positions))

    def ranges(self, way: str, lows: np.ndarray, width: int) -> np.ndarray | None:
        """The start and stop of the entries with codes from each low to `low + width`, if there are any."""
        from gstore.storage.edges.kernels import find_ranges

        ranges = np.empty((len(lows), 2), np.int64)
        return ranges if find_ranges(self._listing(way).codes, lows, width, ranges) else None

    def applied(self, way: str, ranges: np.ndarray, edges: IncidentEdges) -> IncidentEdges:
        """Some lists of edges, each after a range of the entries."""
        from gstore.storage.edges.kernels import apply_run

        listing, (offsets, ends, ordinals, positions) = self._listing(way), edges
        most = len(ends) + int(np.add.reduce(ranges[:, 1] - ranges[:, 0]))
        old = ends, _array_or_empty(ordinals), _array_or_empty(positions)
        new = (
            np.empty(most, np.int32),
            np.zeros(most, np.int64),
            np.empty(most * (positions is not None), np.int64),
        )
        first_position, new_offsets = (
            positions.start if isinstance(positions, slice) else 0,
            np.empty_like(offsets),
        )
        entries = listing.codes.keys, listing.ordinals, listing.positions
        is_parallel = apply_run(entries, ranges, offsets, old, first_position, new_offsets, new)
        size = new_offsets.item(-1)
        return IncidentEdges(
            new_offsets,
            new[0][:size],
            new[1][:size] if is_parallel or len(old[1]) else 0,
            None if positions is None else new[2][:size],
        )

    def incident(
        self, way: str, nodes: np.ndarray, pieces: Iterator[IncidentEdges]
    ) -> Iterator[IncidentEdges]:
        """The pieces, which cover `nodes` in order, after this run."""
        done = 0
        for piece in pieces:
            some = nodes[done : (done := done + len(piece.offsets) - 1)]
            ranges = self.ranges(way, np.left_shift(some, 32, dtype=np.int64), LOW_HALF)
            if ranges is None:
                yield piece
            elif len(some) == 1:
                yield self.applied(way, ranges, piece)
            else:
                for first, stop in cuts(piece.offsets + offsets_of(ranges[:, 1] - ranges[:, 0])):
                    yield self.applied(way, ranges[first:stop], piece.of_nodes(first, stop))
