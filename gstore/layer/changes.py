"""One level of a layer's delta: the arcs that it adds and removes."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gstore.structures.pairs import is_loop, reversed_codes
from gstore.structures.sorted_keys import sorted_keys

if TYPE_CHECKING:
    from gstore.layer.handles import Handle

_FEW = 1 << 12


class ArcChanges:
    """Both are sorted `pair_codes`, with both directions of an undirected edge.

    The rows before this level have none of `added` and all of `removed`. A large level outlives the small
    ones above it, and keeps what the reader needs of it.
    """

    def __init__(self, added: np.ndarray, removed: np.ndarray) -> None:
        self.added, self.removed = (np.ascontiguousarray(codes, np.int64) for codes in (added, removed))
        self.loops = int(np.count_nonzero(is_loop(self.added)) - np.count_nonzero(is_loop(self.removed)))
        self._handles: dict[tuple[bool, bool], Handle] = {}

    def __len__(self) -> int:
        return len(self.added) + len(self.removed)

    def handle(self, transposed: bool, loops: bool) -> "Handle":
        from gstore.layer.handles import CHANGES, REMOVED, Handle

        if (handle := self._handles.get((transposed, loops))) is None:
            added, removed = (
                codes if loops else codes[~is_loop(codes)] for codes in (self.added, self.removed)
            )
            if transposed:
                added, removed = reversed_codes(added), reversed_codes(removed)
            codes = np.concatenate([added, removed | REMOVED])
            if transposed or len(removed):
                codes.sort()
            _, starts, shift = sorted_keys(codes)
            handle = Handle(CHANGES, codes=codes, count=len(codes), starts=starts, shift=shift)
            self._handles[transposed, loops] = handle
        return handle

    @functools.cached_property
    def longest(self) -> int:
        """No row gains more arcs, in either direction."""
        if len(self.added) <= _FEW:
            return len(self.added)
        return max(int(np.bincount(ends).max()) for ends in (self.added >> 32, self.added.astype(np.int32)))


def net_changes(levels: Sequence[ArcChanges]) -> ArcChanges:
    """One level that does what all of them do in turn."""
    if len(levels) <= 1:
        return levels[0] if levels else ArcChanges(np.empty(0, np.int64), np.empty(0, np.int64))
    first, then = levels[0], net_changes(levels[1:])
    added = [_without(first.added, then.removed), _without(then.added, first.removed)]
    removed = [_without(first.removed, then.added), _without(then.removed, first.added)]
    return ArcChanges(*(np.sort(np.concatenate(parts), kind="stable") for parts in (added, removed)))


def _without(codes: np.ndarray, others: np.ndarray) -> np.ndarray:
    return codes[others.take(others.searchsorted(codes), mode="clip") != codes] if len(others) else codes
