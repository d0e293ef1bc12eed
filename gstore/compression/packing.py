"""Packing a subgraph and its blocks into direction parts: one if it is mutual, and else two."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gstore.compression.arcs import bitmaps_of, transpose
from gstore.compression.cost_model import middles
from gstore.compression.sides import Sides, biclique_sides, clique_sides, join, tile_sides, triangle_sides
from gstore.compression.subgraph import Blocks, Subgraph
from gstore.compression.tables import TableWriter
from gstore.compression.tokens import Prefixes, Records
from gstore.layer.format import CHUNK_SIZE, GROUP, NO_ANCHOR
from gstore.structures.csr import CSR, Bicliques, empty_csr

_NO_PREFIXES = Prefixes(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), empty_csr())


@dataclass
class Packed:
    """Segments, and what the header says of them."""

    segments: dict[str, np.ndarray] = field(default_factory=dict)
    parts: dict[str, list[int]] = field(default_factory=dict)  # Lists, plain blocks, plain entries.
    block_counts: Counter[str] = field(default_factory=Counter)
    block_arcs: int = 0
    longest: int = 0
    overlapping: bool = False
    maximal: bool = False

    def header(self) -> dict[str, Any]:
        facts = {"halves": self.parts} | {
            name: getattr(self, name) for name in ("block_arcs", "longest", "overlapping")
        }
        return facts | {"blocks": dict(self.block_counts)} | ({"maximal": True} if self.maximal else {})

    def __add__(self, other: "Packed") -> "Packed":
        return Packed(
            self.segments | other.segments,
            self.parts | other.parts,
            self.block_counts + other.block_counts,
            self.block_arcs + other.block_arcs,
            self.longest + other.longest,
            self.overlapping or other.overlapping,
            self.maximal or other.maximal,
        )


def least_bytes_as_rows(subgraph: Subgraph) -> int:
    """A lower bound on the size of a subgraph without blocks, found without writing it."""
    no_lists = np.empty(0, np.int64)
    ways = [subgraph] if subgraph.mutual else [subgraph, subgraph.transposed]
    return sum(_rows_table(way, empty_csr(subgraph.graph.size), no_lists).least_bytes() for way in ways)


def pack(subgraph: Subgraph, blocks: Blocks) -> Packed:
    if not subgraph.arcs:
        return Packed()
    covers = subgraph.new_values()
    subgraph.add(Bicliques(blocks.cliques, blocks.cliques), 1, covers)
    subgraph.add(blocks.bicliques, 1, covers)
    packed = Packed(overlapping=bool(covers.max() > 1), maximal=blocks.maximal)

    # Unpacked, a block is a list of targets and a membership for each source, and bitmaps are plain arcs.
    ways = 1 + subgraph.mutual
    plain_blocks = blocks.cliques.size + ways * blocks.bicliques.sources.size
    members = 2 * len(blocks.cliques.items) + ways * sum(len(side.items) for side in blocks.bicliques)
    plain_entries = members + subgraph.arcs - int(np.count_nonzero(covers))

    triangles = Bicliques(blocks.triangles, blocks.triangles)
    sides = join(
        [
            clique_sides(blocks.cliques, blocks.clique_groups),
            biclique_sides(blocks.bicliques, blocks.biclique_groups),
            triangle_sides(blocks.triangles, bitmaps_of(subgraph.graph, covers, triangles, lower=True)),
            tile_sides(blocks.tiles, bitmaps_of(subgraph.graph, covers, blocks.tiles, lower=False)),
        ]
    )
    residual = subgraph
    if len(sides.mates):
        subgraph.add(blocks.tiles, 1, subgraph.add(triangles, 1, covers))
        residual = Subgraph(subgraph.graph, subgraph.mutual, subgraph.budget).part(
            covers, False, subgraph.mutual
        )
    del covers

    for name, list_count in _pack_parts(residual, sides, packed.segments).items():
        packed.parts[name] = [list_count, plain_blocks, plain_entries]
    packed.block_arcs = subgraph.arcs - residual.arcs
    packed.longest = _longest(subgraph, blocks, sides)
    packed.block_counts += Counter(
        clique=blocks.cliques.size,
        biclique=blocks.bicliques.sources.size,
        group=int(np.count_nonzero((sides.kinds == GROUP) & ~sides.holds_sources)),
        bitmap=blocks.triangles.size + blocks.tiles.sources.size,
    )
    return packed


def _longest(subgraph: Subgraph, blocks: Blocks, sides: Sides) -> int:
    """A bound on any row, list, or node's number of blocks."""
    members = [blocks.cliques, *blocks.bicliques, blocks.triangles, *blocks.tiles]
    most_blocks = sum(np.bincount(lists.items).max(initial=0) for lists in members)
    lists = [subgraph.graph, subgraph.transposed.graph, sides.nodes]
    return 1 + int(max(most_blocks, *(each.lengths().max(initial=0) for each in lists)))


def _pack_parts(residual: Subgraph, sides: Sides, segments: dict[str, np.ndarray]) -> dict[str, int]:
    """Fills `segments`, and gives the number of lists in each part."""
    # A list is numbered by where its readers are, so that a node's lists have numbers near each other.
    own_middles = middles(sides.nodes)
    positions = own_middles[sides.mates]
    order = np.lexsort((own_middles, positions))
    gives_in = sides.holds_sources[order]
    parts = {"mutual": order} if residual.mutual else {"out": order[~gives_in], "in": order[gives_in]}
    numbers = np.empty(len(order), np.int64)
    for chosen in parts.values():
        numbers[chosen] = np.arange(len(chosen))

    for name, chosen in parts.items():
        rows, mates = residual.transposed if name == "in" else residual, sides.mates[chosen]
        memberships = transpose(sides.nodes.take(mates), rows.graph.size, rows.budget)
        segments[f"{name}.rows"] = _rows_table(rows, memberships, positions[chosen]).write()
        if len(chosen):
            mate_numbers = np.where(mates == chosen, -1, numbers[mates])
            prefixes = Prefixes(
                sides.kinds[chosen], mate_numbers, sides.mask_widths[chosen], sides.payloads.take(chosen)
            )
            origins = _chunk_origins(positions[chosen])
            anchors = np.full_like(origins, NO_ANCHOR)
            records = Records(sides.nodes.take(chosen), empty_csr(), prefixes, origins, anchors)
            segments[f"{name}.lists"] = TableWriter(records, rows.budget).write()
    return {name: len(chosen) for name, chosen in parts.items()}


def _rows_table(rows: Subgraph, memberships: CSR, list_positions: np.ndarray) -> TableWriter:
    first_lists = np.searchsorted(list_positions, np.arange(0, rows.graph.size + CHUNK_SIZE, CHUNK_SIZE))
    return TableWriter(Records(rows.graph, memberships, _NO_PREFIXES, first_lists, rows.anchors), rows.budget)


def _chunk_origins(positions: np.ndarray) -> np.ndarray:
    """The position of each chunk's first list, and of one more chunk at the pace of the last."""
    firsts = positions[::CHUNK_SIZE]
    in_last_chunk = (len(positions) - 1) % CHUNK_SIZE
    return np.append(firsts, firsts[-1] + (positions[-1] - firsts[-1]) * CHUNK_SIZE // max(in_last_chunk, 1))
