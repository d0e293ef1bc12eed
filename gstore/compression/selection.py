"""Choosing among candidate blocks of every kind by their cost in bits.

The kinds are tried in turn. A block is kept if it costs less than its arcs do, and those arcs then cost their
share of the block, which the next kind must beat. At the end, earlier blocks drop the arcs of later ones.
"""

from typing import NamedTuple

import numpy as np

from gstore.compression.arcs import parts_of, select, shared_items
from gstore.compression.cost_model import BIT, arc_costs, member_costs
from gstore.compression.pruning import STAYING, Arcs, BlockCosts, Side, prune_blocks
from gstore.compression.subgraph import Blocks, Subgraph
from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, Bicliques, concatenate, offsets_of

_LIST_COST = 8 * BIT  # A list's entry in its table's index.
_BITMAP_LIST_COST = 32 * BIT  # With its prefix.


class CostModel(NamedTuple):
    """What counts beside bits: a penalty for each member of a block, and a bonus for each arc in one."""

    member: int
    arc_bonus: int


class _Candidates(NamedTuple):
    blocks: Bicliques
    fixed: BlockCosts
    costs: np.ndarray  # Of the arcs, before these blocks.


class Selection:
    """The blocks of one subgraph so far. `costs` are each arc's now; `covers` is set where a block has it."""

    def __init__(self, subgraph: Subgraph, model: CostModel) -> None:
        self.subgraph = subgraph
        self.model = model
        self.costs = arc_costs(subgraph)
        self.covers = subgraph.new_values()
        self._kept: list[_Candidates] = []
        self._overlapping = False  # Whether blocks of two kinds have an arc in common.

    def offer_cliques(self, cliques: CSR, arc_bonus: int = 0) -> None:
        bonus = self.model.arc_bonus + arc_bonus
        self._offer(Bicliques(cliques, cliques), BlockCosts(_LIST_COST, self.model.member, 0, bonus, True))

    def offer_bicliques(self, bicliques: Bicliques, arc_bonus: int = 0) -> None:
        if self.subgraph.mutual:
            cliques, bicliques = _split_off_cliques(bicliques, self.subgraph.budget)
            self.offer_cliques(cliques, arc_bonus)
        self._offer(
            bicliques,
            BlockCosts(2 * _LIST_COST, self.model.member, 0, self.model.arc_bonus + arc_bonus, False),
        )

    def offer_stars(self, stars: Bicliques) -> None:
        """A list of one node is quick to read, and spares no product any work."""
        self._offer(stars, BlockCosts(2 * _LIST_COST, self.model.member // 3, 0, 0, False))

    def offer_triangles(self, triangles: CSR) -> None:
        self._offer(
            Bicliques(triangles, triangles), BlockCosts(_BITMAP_LIST_COST, self.model.member, BIT, 0, True)
        )

    def offer_tiles(self, tiles: Bicliques) -> None:
        self._offer(tiles, BlockCosts(2 * _BITMAP_LIST_COST, self.model.member, BIT, 0, False))

    def rest(self) -> Subgraph:
        """The arcs that no block has yet, without their weights."""
        subgraph = self.subgraph
        return Subgraph(
            select(subgraph.graph, self.covers, subgraph.budget, wanted=False),
            subgraph.mutual,
            subgraph.budget,
        )

    def settle(self) -> Blocks:
        """The blocks that are left of every kind."""
        settled: list[_Candidates] = []
        for offer in reversed(self._kept):
            if settled and self._overlapping:
                taken = self.subgraph.new_values()
                for later in settled:
                    self.subgraph.add(later.blocks, 1, taken)
                offer, _ = self._prune(offer, taken)
            settled.append(offer)

        def of_kind(bitmaps: bool, one_sided: bool) -> Bicliques:
            kind = [
                offer
                for offer in settled
                if (offer.fixed.pair > 0, offer.fixed.one_sided) == (bitmaps, one_sided)
            ]
            return Bicliques(*(concatenate([offer.blocks[side] for offer in kind]) for side in range(2)))

        return Blocks(
            cliques=of_kind(bitmaps=False, one_sided=True).sources,
            bicliques=of_kind(bitmaps=False, one_sided=False),
            triangles=of_kind(bitmaps=True, one_sided=True).sources,
            tiles=of_kind(bitmaps=True, one_sided=False),
        )

    def _offer(self, candidates: Bicliques, fixed: BlockCosts) -> None:
        if not candidates.sources.size:
            return
        subgraph, covers = self.subgraph, self.subgraph.new_values()
        offer, block_costs = self._prune(_Candidates(candidates, fixed, self.costs), covers)
        if not len(block_costs):
            return
        self._kept.append(offer)
        apart = np.count_nonzero(self.covers) + np.count_nonzero(covers)
        self.covers |= covers
        self._overlapping |= bool(np.count_nonzero(self.covers) < apart)

        sources, centers = offer.blocks
        pairs = sources.lengths() * (centers.lengths() - fixed.one_sided) / (1 + fixed.one_sided)
        elsewhere = spill.elementwise(
            lambda cost, count: cost * (count == 0), self.costs, covers, budget=subgraph.budget
        )
        self.costs = subgraph.add(offer.blocks, block_costs / pairs + fixed.pair, elsewhere)

    def _prune(self, offer: _Candidates, covers: np.ndarray) -> tuple[_Candidates, np.ndarray]:
        """The candidates that save bits, and their costs. They join `covers`, whose arcs save nothing."""
        subgraph, (blocks, fixed, costs) = self.subgraph, offer
        arcs = Arcs(
            subgraph.graph, costs, subgraph.add(blocks, 1, covers), subgraph.mutual and not fixed.one_sided
        )
        sources = self._side(blocks.sources, blocks.centers, fixed)
        centers = sources if fixed.one_sided else self._side(blocks.centers, blocks.sources, fixed)

        # Small blocks go first: they are the likeliest to fail, and so leave their arcs to larger ones.
        pairs = blocks.sources.lengths() * blocks.centers.lengths()
        order = np.argsort(pairs, kind="stable")
        block_costs = np.zeros(len(order), np.int64)
        for first, last in parts_of(offsets_of(pairs[order])):
            subgraph.budget.check()
            prune_blocks(arcs, sources, centers, order[first:last], fixed, block_costs)
        sides = [select(side.nodes, side.states == STAYING, subgraph.budget) for side in (sources, centers)]
        kept = np.flatnonzero(sides[0].lengths() * sides[1].lengths() > 1)
        kept_sources = sides[0].take(kept)
        kept_blocks = Bicliques(kept_sources, kept_sources if fixed.one_sided else sides[1].take(kept))
        return offer._replace(blocks=kept_blocks), block_costs[kept]

    def _side(self, nodes: CSR, mate: CSR, fixed: BlockCosts) -> Side:
        costs = member_costs(nodes, mate, self.subgraph.graph.size, self.subgraph.budget)
        return Side(nodes, costs, np.full(len(costs), STAYING, np.uint8), np.zeros(len(costs), np.float32))


def _split_off_cliques(bicliques: Bicliques, budget: Budget) -> tuple[CSR, Bicliques]:
    """The nodes on both sides of each block as a clique, and the rest as two bicliques with disjoint sides.

    Read both ways, a block whose sides overlap would cover the edges among those nodes twice.
    """
    sources, centers = bicliques
    on_both = shared_items(sources, centers, budget)
    cliques = sources.where(on_both)
    sources = concatenate([sources.where(~on_both), cliques])
    centers = concatenate([centers, centers.where(~shared_items(centers, cliques, budget))])
    kept = np.flatnonzero(sources.lengths() * centers.lengths())
    rest = Bicliques(sources.take(kept), centers.take(kept))
    return cliques.take(np.flatnonzero(cliques.lengths() > 2)), rest
