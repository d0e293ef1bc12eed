"""A *piece* of a layer, the mutual arcs or the rest, with the blocks chosen for it; and its packing into halves."""

import functools
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gstore.compression.anchors import choose_anchors
from gstore.compression.arcs import bitmaps_of, count_covers, select, transpose
from gstore.compression.sides import Sides, biclique_sides, clique_sides, join, tile_sides, triangle_sides
from gstore.compression.tables import pack_table
from gstore.compression.tokens import Prefixes, Records
from gstore.layer.format import CHUNK_SIZE, GROUP, NO_ANCHOR
from gstore.layer.lists import Bicliques, Lists, empty_lists
from gstore.runtime.budget import Budget

_NO_PREFIXES = Prefixes(*(np.empty(0, np.int64),) * 3, empty_lists())


def no_bicliques() -> Bicliques:
    return Bicliques(empty_lists(), empty_lists())


@dataclass(frozen=True)
class Blocks:
    """Cliques and bicliques may overlap, and lack nothing but loops. In a mutual piece all run both ways.

    A triangle or a tile is a bitmap of whichever arcs lie among its nodes.
    """

    cliques: Lists = field(default_factory=empty_lists)
    bicliques: Bicliques = field(default_factory=no_bicliques)
    triangles: Lists = field(default_factory=empty_lists)
    tiles: Bicliques = field(default_factory=no_bicliques)
    clique_groups: np.ndarray | None = None
    biclique_groups: np.ndarray | None = None
    maximal: bool = False  # Whether the cliques are all the maximal ones of three nodes or more.


@dataclass
class Packed:
    """Segments, and what the header says of them."""

    segments: dict[str, np.ndarray] = field(default_factory=dict)
    halves: dict[str, list[int]] = field(default_factory=dict)  # Lists, plain blocks, plain entries.
    block_counts: Counter[str] = field(default_factory=Counter)
    block_arcs: int = 0
    longest: int = 0
    overlapping: bool = False
    maximal: bool = False

    def header(self) -> dict[str, Any]:
        facts = {name: getattr(self, name) for name in ("halves", "block_arcs", "longest", "overlapping")}
        return facts | {"blocks": dict(self.block_counts)} | ({"maximal": True} if self.maximal else {})

    def __add__(self, other: "Packed") -> "Packed":
        return Packed(
            self.segments | other.segments,
            self.halves | other.halves,
            self.block_counts + other.block_counts,
            self.block_arcs + other.block_arcs,
            self.longest + other.longest,
            self.overlapping or other.overlapping,
            self.maximal or other.maximal,
        )


@dataclass(frozen=True)
class Piece:
    """Rising rows without loops. Those of a `mutual` piece are symmetric."""

    graph: Lists
    mutual: bool
    weights: np.ndarray | None = None

    def part(self, keep: np.ndarray, mutual: bool) -> "Piece":
        """The arcs that `keep` marks."""
        return Piece(select(self.graph, keep), mutual, None if self.weights is None else self.weights[keep])

    @functools.cached_property
    def transposed(self) -> Lists:
        return self.graph if self.mutual else transpose(self.graph, self.graph.size)

    def covers(
        self, blocks: Bicliques, both_ways: bool = True, before: np.ndarray | None = None
    ) -> np.ndarray:
        """For each arc, the number of `blocks` that cover it, added in place to any counts from `before`."""
        covers = np.zeros(len(self.graph.items), np.uint8) if before is None else before
        count_covers(self.graph, blocks.sources, blocks.centers, covers)
        if self.mutual and both_ways:
            count_covers(self.graph, blocks.centers, blocks.sources, covers)
        return covers

    def pack(self, blocks: Blocks, budget: Budget) -> Packed:
        if not len(self.graph.items):
            return Packed()
        in_cliques = self.covers(Bicliques(blocks.cliques, blocks.cliques), both_ways=False)
        in_bicliques = self.covers(blocks.bicliques)
        triangles = Bicliques(blocks.triangles, blocks.triangles)
        in_bitmaps = self.covers(blocks.tiles) | self.covers(triangles, both_ways=False)
        covered = (in_cliques | in_bicliques).astype(np.bool_)
        residual = select(self.graph, ~covered & (in_bitmaps == 0))
        sides = join(
            [
                clique_sides(blocks.cliques, blocks.clique_groups),
                biclique_sides(blocks.bicliques, blocks.biclique_groups),
                triangle_sides(blocks.triangles, bitmaps_of(self.graph, covered, triangles, lower=True)),
                tile_sides(blocks.tiles, bitmaps_of(self.graph, covered, blocks.tiles, lower=False)),
            ]
        )
        packed = self._pack_halves(residual, sides, budget)

        plain_arcs = len(covered) - np.count_nonzero(covered)
        entries = 2 * len(blocks.cliques.items) + (1 + self.mutual) * sum(
            len(side.items) for side in blocks.bicliques
        )
        for counts in packed.halves.values():
            counts += [
                blocks.cliques.size + (1 + self.mutual) * blocks.bicliques.sources.size,
                int(plain_arcs + entries),
            ]
        packed.block_arcs = len(covered) - len(residual.items)
        packed.overlapping = bool(
            max(in_cliques.max(), in_bicliques.max()) > 1 or (in_cliques & in_bicliques).any()
        )
        packed.maximal = blocks.maximal
        packed.longest = self._longest(blocks, sides)
        packed.block_counts += {
            "clique": blocks.cliques.size,
            "biclique": blocks.bicliques.sources.size,
            "group": int(np.count_nonzero((sides.kinds == GROUP) & ~sides.holds_sources)),
            "bitmap": blocks.triangles.size + blocks.tiles.sources.size,
        }
        return packed

    def _longest(self, blocks: Blocks, sides: Sides) -> int:
        """A bound on any row, list, or node's number of blocks."""
        members = [blocks.cliques, *blocks.bicliques, blocks.triangles, *blocks.tiles]
        memberships = np.bincount(np.concatenate([lists.items for lists in members]))
        lengths = [self.graph.lengths(), self.transposed.lengths(), sides.nodes.lengths(), memberships]
        return 1 + int(max(length.max(initial=0) for length in lengths))

    def _pack_halves(self, residual: Lists, sides: Sides, budget: Budget) -> Packed:
        node_count = self.graph.size
        # A list is numbered by where its readers are, so that a node's lists have numbers near each other.
        middles = sides.nodes.items[(sides.nodes.offsets[:-1] + sides.nodes.offsets[1:]) // 2].astype(
            np.int64
        )
        positions = middles[sides.mates]
        order = np.lexsort((middles, positions))
        if self.mutual:
            halves = {"mutual": (residual, order)}
        else:
            turned = self.transposed if residual is self.graph else transpose(residual, node_count)
            gives_in = sides.holds_sources[order]
            halves = {
                "out": (residual, order[~gives_in]),
                "in": (turned, order[gives_in]),
            }
        numbers = np.empty(len(order), np.int64)
        for _, chosen in halves.values():
            numbers[chosen] = np.arange(len(chosen))

        packed = Packed()
        for name, (rows, chosen) in halves.items():
            mates = sides.mates[chosen]
            memberships = transpose(sides.nodes.take(mates), node_count)
            first_lists = np.searchsorted(
                positions[chosen], np.arange(0, node_count + CHUNK_SIZE, CHUNK_SIZE)
            )
            packed.segments[f"{name}.rows"] = pack_table(
                Records(rows, memberships, _NO_PREFIXES, first_lists, choose_anchors(rows, budget)), budget
            )
            packed.halves[name] = [len(chosen)]
            if len(chosen):
                mate_numbers = np.where(mates == chosen, -1, numbers[mates])
                prefixes = Prefixes(
                    sides.kinds[chosen], mate_numbers, sides.mask_widths[chosen], sides.payloads.take(chosen)
                )
                origins = _chunk_origins(positions[chosen])
                records = Records(
                    sides.nodes.take(chosen),
                    empty_lists(),
                    prefixes,
                    origins,
                    np.full_like(origins, NO_ANCHOR),
                )
                packed.segments[f"{name}.lists"] = pack_table(records, budget)
        return packed


def _chunk_origins(positions: np.ndarray) -> np.ndarray:
    """The position of each chunk's first list, and where the next chunk would start at the last one's pace."""
    firsts = positions[::CHUNK_SIZE]
    in_last_chunk = (len(positions) - 1) % CHUNK_SIZE
    return np.append(firsts, firsts[-1] + (positions[-1] - firsts[-1]) * CHUNK_SIZE // max(in_last_chunk, 1))
