"""A layer's changed arcs as sorted arrays, which is how kernels and bulk reads need them."""

from typing import NamedTuple

import numpy as np

from gstore.structures.pairs import ends_of, pair_codes

_FEW = 16
_NO_CODES = np.empty(0, np.int64)


class ArcDelta(NamedTuple):
    """Pair codes, with both arcs of an undirected edge.

    `touched` are the arcs that have an entry. Of those, the stored edges lack the `added` and have the
    `removed`.
    """

    touched: np.ndarray = _NO_CODES
    added: np.ndarray = _NO_CODES
    removed: np.ndarray = _NO_CODES

    def updated(self, codes: list[int], entries: list[tuple[int, ...]], directed: bool) -> "ArcDelta":
        """With the given entries of distinct pairs. A pair that has none any more comes with zeros."""
        recent, counts = np.array(codes, np.int64), np.array(entries, np.int64)
        if not directed:
            recent, counts = (
                np.append(recent, pair_codes(*reversed(ends_of(recent)))),
                np.vstack([counts, counts]),
            )
        recent, first = np.unique(recent, return_index=True)
        _, issued, live, stored = (counts[first] > 0).T
        memberships = (issued, live & ~stored, stored & ~live)
        return ArcDelta(
            *(_updated(old, recent, member) for old, member in zip(self, memberships, strict=True))
        )


def _updated(codes: np.ndarray, recent: np.ndarray, is_member: np.ndarray) -> np.ndarray:
    """`codes` with those of `recent` that are members, and without those that are not."""
    rows, places = matches(recent, codes)
    if len(leaving := places[~is_member[rows]]):
        codes = np.delete(codes, leaving)
    joining = is_member.copy()
    joining[rows] = False
    if not len(new := recent[joining]):
        return codes
    places = np.searchsorted(codes, new)
    if len(new) > _FEW:
        return np.insert(codes, places, new)
    # After one small write, copying the stretches between the new codes is several times as fast.
    stretches = np.split(codes, places)
    return np.concatenate(
        [part for at, stretch in enumerate(stretches) for part in (stretch, new[at : at + 1])]
    )


def matches(codes: np.ndarray, sorted_codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places in each array of the codes that both have."""
    places = np.searchsorted(sorted_codes, codes)
    rows = np.flatnonzero(places < len(sorted_codes))
    rows = rows[sorted_codes[places[rows]] == codes[rows]]
    return rows, places[rows]
