"""How each codec chooses the blocks of a subgraph. Miners bring kernels, so they are imported on use."""

import dataclasses
import logging
from typing import Any

import numpy as np

from gstore.compression.bitmaps import dense_tiles, dense_triangles
from gstore.compression.cost_model import BIT
from gstore.compression.cover import greedy_cover
from gstore.compression.sampling import share_in_crowds, share_in_similar_rows
from gstore.compression.selection import CostModel, Selection
from gstore.compression.stars import stars_of
from gstore.compression.subgraph import Blocks, Subgraph, no_bicliques
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, Bicliques, concatenate

# Reading one more block takes as long as reading ten gaps, so `auto` wants a membership to save some bits
# beyond its cost. Products and PageRank skip the arcs of cliques and bicliques, which is worth a little.
_BALANCED = CostModel(member=10 * BIT, arc_bonus=3 * BIT // 2)
# Whoever names a miner wants its blocks, and loses only those that add next to nothing.
_GENEROUS = CostModel(member=0, arc_bonus=6 * BIT)
_SCATTERED = 6 * BIT  # The mean cost of an arc above which stars are worth a search.
_FEWEST_ARCS = 200  # Fewer cannot repay a table of lists.
# The shares of sampled arcs below which a search is left out. Chance alone gives a sparse graph less.
_LEAST_SIMILAR, _LEAST_CROWDED = 0.005, 0.01
_CLIQUES_PREVAIL = 0.5  # As a share of the arcs.
_SPARE_CLIQUE_ENTRIES = 2000
_WEIGHT_SAMPLE = 1 << 16


def rows(subgraph: Subgraph) -> Blocks:
    return Blocks()


def auto(subgraph: Subgraph) -> Blocks:
    if subgraph.arcs < _FEWEST_ARCS:
        return Blocks()
    has_similar_rows, has_crowds = _has_similar_rows(subgraph), share_in_crowds(subgraph) >= _LEAST_CROWDED
    if not (has_similar_rows or has_crowds):
        return Blocks()
    selection = Selection(subgraph, _BALANCED)
    if has_similar_rows:
        _offer_weighted_bicliques(selection)
        if subgraph.mutual:
            _offer_covers(selection)
        rest = selection.rest()
        if not subgraph.mutual or _has_similar_rows(rest):
            selection.offer_bicliques(_find_bicliques(rest))
        del rest
    if has_crowds and not subgraph.mutual and selection.costs.mean() > _SCATTERED:
        _offer_stars(selection)
    if has_crowds:
        _offer_bitmaps(selection)
    return selection.settle()


def _has_similar_rows(subgraph: Subgraph) -> bool:
    return share_in_similar_rows(subgraph) >= _LEAST_SIMILAR


def bitmap(subgraph: Subgraph) -> Blocks:
    selection = Selection(subgraph, _GENEROUS)
    _offer_bitmaps(selection)
    return selection.settle()


def bicliques(subgraph: Subgraph, min_arcs: int | None) -> Blocks:
    selection = Selection(subgraph, _GENEROUS)
    _offer_weighted_bicliques(selection, min_arcs=min_arcs, thorough=True)
    selection.offer_bicliques(_find_bicliques(selection.rest(), min_arcs=min_arcs, thorough=True))
    return selection.settle()


def dense(
    subgraph: Subgraph, objective: str, traveler: str, grouping: str, hashes: int | None, min_arcs: int | None
) -> Blocks:
    """Mella's overlapping dense subgraphs, grouped by shared sources or centers."""
    from gstore.algorithms.mining.dense import dense_subgraphs
    from gstore.algorithms.mining.grouping import group_bicliques, group_cliques

    selection = Selection(subgraph, _GENEROUS)
    selection.offer_bicliques(
        dense_subgraphs(Rows.of_lists(subgraph.graph), subgraph.budget, objective, traveler, min_arcs)
    )
    kept = selection.settle()
    return dataclasses.replace(
        kept,
        clique_groups=group_cliques(kept.cliques, subgraph.graph.size, "minhash", hashes or 1)
        if kept.cliques.size
        else None,
        biclique_groups=group_bicliques(kept.bicliques, grouping, hashes or 1)
        if kept.bicliques.sources.size
        else None,
    )


def cliques(subgraph: Subgraph, grouping: str, hashes: int | None) -> Blocks:
    """Glaría's partitions of the maximal cliques. Those of two nodes are the residual edges."""
    from gstore.algorithms.mining.grouping import group_cliques

    if not subgraph.mutual:
        return Blocks()
    found = _maximal_cliques(subgraph.graph, subgraph.budget)
    maximal = found is not None
    if found is None:
        logging.getLogger("gstore").warning(
            "gstore: the graph has too many maximal cliques to store; using a greedy cover of cliques instead"
        )
        selection = Selection(subgraph, _GENEROUS)
        selection.offer_cliques(greedy_cover(subgraph.graph, selection.covers, subgraph.budget))
        found = selection.settle().cliques
    groups = group_cliques(found, subgraph.graph.size, grouping, hashes or 1) if found.size else None
    return Blocks(cliques=found, clique_groups=groups, maximal=maximal)


def _maximal_cliques(graph: CSR, budget: Budget) -> CSR | None:
    """Those of three nodes or more in a fixed order, unless their members outnumber the graph's arcs."""
    from gstore.algorithms.mining.cliques import maximal_cliques

    batches, entries_left = [], len(graph.items) + _SPARE_CLIQUE_ENTRIES
    for batch in maximal_cliques(Rows.of_lists(graph), budget, min_size=3):
        batches.append(batch)
        entries_left -= len(batch.items)
        if entries_left < 0:
            return None
    found = concatenate(batches)
    if not found.size:
        return found
    # Threads find cliques in any order, and the stored bytes should not depend on that.
    digests = np.add.reduceat(
        np.random.default_rng(0).integers(1 << 62, size=graph.size)[found.items], found.offsets[:-1]
    )
    return found.take(np.lexsort((digests, found.items[found.offsets[:-1]])))


def _find_bicliques(subgraph: Subgraph, **options: Any) -> Bicliques:
    from gstore.algorithms.mining.bicliques import find_bicliques

    if not subgraph.arcs:
        return no_bicliques()
    return find_bicliques(Rows.of_lists(subgraph.graph), subgraph.budget, subgraph.weights, **options)


def _offer_weighted_bicliques(selection: Selection, **options: Any) -> None:
    """Bicliques that store each center's weight once, so that an arc in one saves its weight's bits too."""
    weights = selection.subgraph.weights
    if weights is None:
        return
    distinct = len(np.unique(weights[:: len(weights) // _WEIGHT_SAMPLE + 1]))
    if distinct > 1:
        found = _find_bicliques(selection.subgraph, **options)
        selection.offer_bicliques(found, arc_bonus=BIT * (distinct - 1).bit_length())


def _offer_covers(selection: Selection) -> None:
    """A cover is grown around cliques that pruning then drops. Where cliques prevail, a second one pays."""
    subgraph = selection.subgraph
    selection.offer_cliques(greedy_cover(subgraph.graph, selection.covers, subgraph.budget))
    if np.count_nonzero(selection.covers) > _CLIQUES_PREVAIL * subgraph.arcs:
        selection.offer_cliques(greedy_cover(subgraph.graph, selection.covers, subgraph.budget))


def _offer_stars(selection: Selection) -> None:
    budget = selection.subgraph.budget
    selection.offer_stars(stars_of(selection.rest().graph, budget))
    selection.offer_stars(Bicliques(*reversed(stars_of(selection.rest().transposed.graph, budget))))


def _offer_bitmaps(selection: Selection) -> None:
    subgraph = selection.subgraph
    if subgraph.mutual:
        selection.offer_triangles(
            dense_triangles(subgraph, selection.costs, 3 * BIT + selection.model.member)
        )
    selection.offer_tiles(dense_tiles(subgraph, selection.costs))
