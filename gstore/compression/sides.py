"""Blocks as the encoder takes them: as *sides*, the lists that will be stored.

A side is read by the nodes of its mate. A clique is one side, its own mate; a biclique is two. Groups and
tiles are the same with a payload of bits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gstore.compression.tables import bits_of
from gstore.layer.format import GROUP, LARGEST_GROUP, PLAIN, TILE, TILE_TRANSPOSED, TRIANGLE
from gstore.structures.csr import CSR, Bicliques, concatenate, csr_from_codes, empty_csr
from gstore.structures.pairs import pair_codes


class Sides(NamedTuple):
    nodes: CSR
    mates: np.ndarray
    holds_sources: np.ndarray  # Such a side gives in-neighbours, where arcs run one way.
    kinds: np.ndarray
    mask_widths: np.ndarray
    payloads: CSR  # One bit in each item.


def _sides(
    nodes: CSR, kinds: "int | np.ndarray", payloads: CSR | None = None, widths: "int | np.ndarray" = 0
) -> Sides:
    """Sides that are each their own mate."""
    zeros = np.zeros(nodes.size, np.int64)
    payloads = empty_csr(nodes.size) if payloads is None else payloads
    return Sides(
        nodes, np.arange(nodes.size), zeros.astype(np.bool_), zeros + kinds, zeros + widths, payloads
    )


def _mated(sources: Sides, centers: Sides) -> Sides:
    both = join([sources._replace(holds_sources=~sources.holds_sources), centers])
    return both._replace(mates=np.roll(both.mates, len(centers.mates)))


def join(parts: Sequence[Sides]) -> Sides:
    parts = parts or [clique_sides(empty_csr())]
    starts = np.cumsum([0, *(len(part.mates) for part in parts)])
    return Sides(
        concatenate([part.nodes for part in parts]),
        np.concatenate([part.mates + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.holds_sources for part in parts]),
        np.concatenate([part.kinds for part in parts]),
        np.concatenate([part.mask_widths for part in parts]),
        concatenate([part.payloads for part in parts]),
    )


def clique_sides(cliques: CSR, groups: np.ndarray | None = None) -> Sides:
    """Cliques, of which those with the same number in `groups` share one list."""
    return _sides(cliques, PLAIN) if groups is None else _group_sides(cliques, _Grouping.of(groups))


def biclique_sides(bicliques: Bicliques, groups: np.ndarray | None = None) -> Sides:
    if groups is None:
        return _mated(*(_sides(side, PLAIN) for side in bicliques))
    grouping = _Grouping.of(groups)
    return _mated(*(_group_sides(side, grouping) for side in bicliques))


def triangle_sides(members: CSR, bitmaps: CSR) -> Sides:
    return _sides(members, TRIANGLE, bitmaps)


def tile_sides(tiles: Bicliques, bitmaps: CSR) -> Sides:
    return _mated(_sides(tiles.sources, TILE_TRANSPOSED), _sides(tiles.centers, TILE, bitmaps))


class _Grouping(NamedTuple):
    group_of_block: np.ndarray
    bit_of_block: np.ndarray
    widths: np.ndarray

    @staticmethod
    def of(groups: np.ndarray) -> "_Grouping":
        """Numbers the groups densely, and cuts up those that a mask could not hold."""
        order = np.argsort(groups, kind="stable")
        bits = (np.arange(len(order)) - np.searchsorted(groups[order], groups[order])) % LARGEST_GROUP
        place = np.argsort(order)
        group_of_block = (np.cumsum(bits == 0) - 1)[place]
        return _Grouping(group_of_block, bits[place], np.bincount(group_of_block))


def _group_sides(lists: CSR, grouping: _Grouping) -> Sides:
    """For each group, the union of its lists and each node's mask. A group of one is a plain list."""
    owners = lists.owners()
    codes, entries = np.unique(pair_codes(grouping.group_of_block[owners], lists.items), return_inverse=True)
    masks = np.zeros(len(codes), np.int64)
    np.bitwise_or.at(masks, entries, 1 << grouping.bit_of_block[owners])
    nodes = csr_from_codes(len(grouping.widths), codes)

    widths = np.where(grouping.widths > 1, grouping.widths, 0)
    used = np.arange(LARGEST_GROUP) < widths[nodes.owners(), None]
    bits = bits_of(masks, LARGEST_GROUP)[used].astype(np.int32)
    payloads = CSR(np.append(0, np.cumsum(widths * nodes.lengths())), bits)
    return _sides(nodes, np.where(widths > 0, GROUP, PLAIN), payloads, widths)
