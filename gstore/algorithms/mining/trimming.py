"""From mined blocks to the subgraphs that procedures promise. Every list here is rising."""

from collections.abc import Sequence

import numpy as np

from gstore.algorithms.mining import overlaps
from gstore.algorithms.mining.overlaps import Side
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import map_tasks, spans
from gstore.structures.csr import CSR, Bicliques, concatenate, offsets_of
from gstore.structures.pairs import pair_codes

_BLOCKS_PER_SLICE = 1 << 10


def together(parts: Sequence[Bicliques]) -> Bicliques:
    return Bicliques(
        concatenate([part.sources for part in parts]), concatenate([part.centers for part in parts])
    )


def outermost(blocks: Bicliques, node_count: int, budget: Budget) -> Bicliques:
    """The blocks that lie inside no later one, largest first."""
    sources, centers = _sides(blocks, node_count)
    inner = np.zeros(blocks.sources.size, np.bool_)
    tasks = spans(len(inner), _BLOCKS_PER_SLICE)
    map_tasks(
        lambda span: overlaps.find_inner(sources, centers, *span, inner), tasks, budget, "comparing subgraphs"
    )
    return _largest_first(blocks, ~inner)


def true_bicliques(
    blocks: Bicliques, rows: Rows, undirected: bool, min_arcs: int, budget: Budget
) -> Bicliques:
    """Parts of edge-disjoint blocks, largest first, in which every pair is an arc, even on the diagonal.

    If `undirected`, no edge comes twice: not within a biclique, nor as its reverse in another.
    """
    min_arcs = max(min_arcs, 4)
    blocks = _off_diagonal(blocks, rows, undirected)
    blocks = _largest_first(blocks, _is_large(blocks, min_arcs))
    if not undirected:
        return blocks
    sources, centers = _sides(blocks, rows.node_count)
    marks, more_marks = np.full((2, blocks.sources.size), -1, np.int64)
    for span in spans(len(marks), _BLOCKS_PER_SLICE):
        budget.check()
        overlaps.trim_mirrors(sources, centers, *span, min_arcs, marks, more_marks)
    blocks = Bicliques(blocks.sources.where(sources.kept), blocks.centers.where(centers.kept))
    return _largest_first(blocks, _is_large(blocks, min_arcs))


def _off_diagonal(blocks: Bicliques, rows: Rows, undirected: bool) -> Bicliques:
    """Splits off each block's clique: its nodes on both sides, apart from those whose loop may stay."""
    sources, centers = blocks
    codes = pair_codes(sources.owners(), sources.items), pair_codes(centers.owners(), centers.items)
    _, as_source, as_center = np.intersect1d(*codes, assume_unique=True, return_indices=True)
    if not undirected:
        # Several blocks may hold a node on both sides, and only the first gets its loop.
        nodes, firsts = np.unique(sources.items[as_source], return_index=True)
        looped = firsts[rows.contains(nodes, nodes)]
        as_source, as_center = np.delete(as_source, looped), np.delete(as_center, looped)
    outer_source, outer_center = np.ones(len(sources.items), np.bool_), np.ones(len(centers.items), np.bool_)
    outer_source[as_source] = outer_center[as_center] = False
    cliques = sources.where(~outer_source)
    parts = [Bicliques(sources.where(outer_source), centers), Bicliques(cliques, centers.where(outer_center))]
    while (cliques := cliques.take(np.flatnonzero(cliques.lengths() >= 4))).size:
        middles = cliques.offsets[:-1] + cliques.lengths() // 2
        low = np.arange(len(cliques.items)) < middles[cliques.owners()]
        halves = cliques.where(low), cliques.where(~low)
        parts += [Bicliques(*halves)] if undirected else [Bicliques(*halves), Bicliques(*halves[::-1])]
        cliques = concatenate(halves)
    return together(parts)


def _is_large(blocks: Bicliques, min_arcs: int) -> np.ndarray:
    sources, centers = blocks.sources.lengths(), blocks.centers.lengths()
    return (sources > 1) & (centers > 1) & (sources * centers >= min_arcs)


def _largest_first(blocks: Bicliques, kept: np.ndarray) -> Bicliques:
    order = np.argsort(-blocks.sources.lengths() * blocks.centers.lengths(), kind="stable")
    order = order[kept[order]]
    return Bicliques(blocks.sources.take(order), blocks.centers.take(order))


def _sides(blocks: Bicliques, node_count: int) -> tuple[Side, Side]:
    def index(side: CSR) -> Side:
        node_offsets = offsets_of(np.bincount(side.items, minlength=node_count))
        by_node = np.argsort(side.items, kind="stable")
        return Side(*side, side.owners(), node_offsets, by_node, np.ones(len(side.items), np.bool_))

    return index(blocks.sources), index(blocks.centers)
