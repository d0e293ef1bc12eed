"""Choosing among candidate blocks of every kind by their cost in bits.

Kinds bid in turn. A block must beat the price of its arcs, and then lowers that price to its own cost for
each arc, which the next kind must beat. At the end, earlier blocks give up whatever later ones took.
"""

from typing import NamedTuple

import numpy as np

from gstore.compression.arcs import parts_of, select, shared_items
from gstore.compression.pieces import Blocks, Piece
from gstore.compression.prices import BIT, arc_prices, member_prices
from gstore.compression.pruning import STAYING, Arcs, Side, Terms, prune_blocks
from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, Bicliques, concatenate, offsets_of

_LIST_PRICE = 8 * BIT  # A list's entry in its table's index.
_BITMAP_LIST_PRICE = 32 * BIT  # With its prefix.


class Tolls(NamedTuple):
    """What counts beside bits: a charge for each member of a block, and a credit for each arc in one."""

    member: int
    arc_bonus: int


class _Bid(NamedTuple):
    blocks: Bicliques
    terms: Terms
    prices: np.ndarray  # Of the arcs, before these blocks.


class Selection:
    """The bids on one piece. `prices` say what each arc costs now, and `covers` whether a block has it."""

    def __init__(self, piece: Piece, tolls: Tolls) -> None:
        self.piece = piece
        self.tolls = tolls
        self.prices = arc_prices(piece)
        self.covers = piece.new_values()
        self._bids: list[_Bid] = []
        self._contested = False  # Whether two bids have an arc in common.

    def offer_cliques(self, cliques: CSR, arc_bonus: int = 0) -> None:
        bonus = self.tolls.arc_bonus + arc_bonus
        self._offer(Bicliques(cliques, cliques), Terms(_LIST_PRICE, self.tolls.member, 0, bonus, True))

    def offer_bicliques(self, bicliques: Bicliques, arc_bonus: int = 0) -> None:
        if self.piece.mutual:
            cliques, bicliques = _split_off_cliques(bicliques, self.piece.budget)
            self.offer_cliques(cliques, arc_bonus)
        self._offer(
            bicliques, Terms(2 * _LIST_PRICE, self.tolls.member, 0, self.tolls.arc_bonus + arc_bonus, False)
        )

    def offer_stars(self, stars: Bicliques) -> None:
        """A list of one node is quick to read, and spares no product any work."""
        self._offer(stars, Terms(2 * _LIST_PRICE, self.tolls.member // 3, 0, 0, False))

    def offer_triangles(self, triangles: CSR) -> None:
        self._offer(
            Bicliques(triangles, triangles), Terms(_BITMAP_LIST_PRICE, self.tolls.member, BIT, 0, True)
        )

    def offer_tiles(self, tiles: Bicliques) -> None:
        self._offer(tiles, Terms(2 * _BITMAP_LIST_PRICE, self.tolls.member, BIT, 0, False))

    def rest(self) -> Piece:
        """The arcs that no block has yet, without their weights."""
        piece = self.piece
        return Piece(select(piece.graph, self.covers, piece.budget, wanted=False), piece.mutual, piece.budget)

    def settle(self) -> Blocks:
        """The blocks that are left of every kind."""
        settled: list[_Bid] = []
        for bid in reversed(self._bids):
            if settled and self._contested:
                taken = self.piece.new_values()
                for later in settled:
                    self.piece.add(later.blocks, 1, taken)
                bid, _ = self._prune(bid, taken)
            settled.append(bid)

        def of_kind(bitmaps: bool, one_sided: bool) -> Bicliques:
            kind = [
                bid for bid in settled if (bid.terms.pair > 0, bid.terms.one_sided) == (bitmaps, one_sided)
            ]
            return Bicliques(*(concatenate([bid.blocks[side] for bid in kind]) for side in range(2)))

        return Blocks(
            cliques=of_kind(bitmaps=False, one_sided=True).sources,
            bicliques=of_kind(bitmaps=False, one_sided=False),
            triangles=of_kind(bitmaps=True, one_sided=True).sources,
            tiles=of_kind(bitmaps=True, one_sided=False),
        )

    def _offer(self, candidates: Bicliques, terms: Terms) -> None:
        if not candidates.sources.size:
            return
        piece, covers = self.piece, self.piece.new_values()
        bid, costs = self._prune(_Bid(candidates, terms, self.prices), covers)
        if not len(costs):
            return
        self._bids.append(bid)
        apart = np.count_nonzero(self.covers) + np.count_nonzero(covers)
        self.covers |= covers
        self._contested |= bool(np.count_nonzero(self.covers) < apart)

        sources, centers = bid.blocks
        pairs = sources.lengths() * (centers.lengths() - terms.one_sided) / (1 + terms.one_sided)
        elsewhere = spill.elementwise(
            lambda price, count: price * (count == 0), self.prices, covers, budget=piece.budget
        )
        self.prices = piece.add(bid.blocks, costs / pairs + terms.pair, elsewhere)

    def _prune(self, bid: _Bid, covers: np.ndarray) -> tuple[_Bid, np.ndarray]:
        """The part of a bid that pays, and its blocks' costs. It joins `covers`, whose arcs earn nothing."""
        piece, (blocks, terms, prices) = self.piece, bid
        arcs = Arcs(piece.graph, prices, piece.add(blocks, 1, covers), piece.mutual and not terms.one_sided)
        sources = self._side(blocks.sources, blocks.centers, terms)
        centers = sources if terms.one_sided else self._side(blocks.centers, blocks.sources, terms)

        # Small blocks go first: they are the likeliest to fail, and so leave their arcs to larger ones.
        pairs = blocks.sources.lengths() * blocks.centers.lengths()
        order = np.argsort(pairs, kind="stable")
        costs = np.zeros(len(order), np.int64)
        for first, last in parts_of(offsets_of(pairs[order])):
            piece.budget.check()
            prune_blocks(arcs, sources, centers, order[first:last], terms, costs)
        sides = [select(side.nodes, side.states == STAYING, piece.budget) for side in (sources, centers)]
        kept = np.flatnonzero(sides[0].lengths() * sides[1].lengths() > 1)
        kept_sources = sides[0].take(kept)
        kept_blocks = Bicliques(kept_sources, kept_sources if terms.one_sided else sides[1].take(kept))
        return bid._replace(blocks=kept_blocks), costs[kept]

    def _side(self, nodes: CSR, mate: CSR, terms: Terms) -> Side:
        prices = member_prices(nodes, mate, self.piece.graph.size, self.piece.budget)
        return Side(nodes, prices, np.full(len(prices), STAYING, np.uint8), np.zeros(len(prices), np.float32))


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
