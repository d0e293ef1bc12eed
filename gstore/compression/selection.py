"""Choosing among candidate blocks of every kind by their cost in bits.

Kinds bid in turn. A block must beat the price of its arcs, and then lowers that price to its own cost for each
arc, which the next kind must beat. At the end, earlier blocks give up whatever later ones took from them.
"""

from typing import NamedTuple

import numpy as np

from gstore.compression.arcs import select, shared_arcs
from gstore.compression.pieces import Blocks, Piece
from gstore.compression.prices import BIT, arc_prices, member_prices
from gstore.compression.pruning import STAYING, Arcs, Side, Terms, add_shares, prune_blocks
from gstore.layer.lists import Bicliques, Lists, concatenate
from gstore.runtime.budget import Budget

_LIST_PRICE = 8 * BIT  # A list's entry in its table's index.
_PREFIX_PRICE = 24 * BIT
_PAIRS_PER_SLICE = 1 << 22


class Tolls(NamedTuple):
    """What counts beside bits: a charge for each member of a block, and a credit for each arc in one."""

    member: int
    arc_bonus: int


class _Bid(NamedTuple):
    blocks: Bicliques
    terms: Terms
    prices: np.ndarray  # Of the arcs, before these blocks.


class Selection:
    """The bids on one piece. `prices` and `covered` say what each arc costs now, and whether a block has it."""

    def __init__(self, piece: Piece, tolls: Tolls, budget: Budget) -> None:
        self.piece = piece
        self.tolls = tolls
        self.prices = arc_prices(piece.graph, piece.transposed, budget)
        self.covered = np.zeros(len(self.prices), np.uint8)
        self._budget = budget
        self._bids: list[_Bid] = []
        self._contested = False

    def offer_cliques(self, cliques: Lists) -> None:
        self._offer(
            Bicliques(cliques, cliques), Terms(_LIST_PRICE, self.tolls.member, 0, self.tolls.arc_bonus, True)
        )

    def offer_bicliques(self, bicliques: Bicliques, arc_bonus: int = 0) -> None:
        bonus = self.tolls.arc_bonus + arc_bonus
        if self.piece.mutual:
            cliques, bicliques = _split_off_cliques(bicliques)
            self._offer(Bicliques(cliques, cliques), Terms(_LIST_PRICE, self.tolls.member, 0, bonus, True))
        self._offer(bicliques, Terms(2 * _LIST_PRICE, self.tolls.member, 0, bonus, False))

    def offer_stars(self, stars: Bicliques) -> None:
        """A list of one node is quick to read, and spares no product any work."""
        self._offer(stars, Terms(2 * _LIST_PRICE, self.tolls.member // 3, 0, 0, False))

    def offer_triangles(self, triangles: Lists) -> None:
        self._offer(
            Bicliques(triangles, triangles),
            Terms(_LIST_PRICE + _PREFIX_PRICE, self.tolls.member, BIT, 0, True),
        )

    def offer_tiles(self, tiles: Bicliques) -> None:
        self._offer(tiles, Terms(2 * (_LIST_PRICE + _PREFIX_PRICE), self.tolls.member, BIT, 0, False))

    def rest(self) -> Piece:
        """The arcs that no block has yet."""
        return Piece(select(self.piece.graph, self.covered == 0), self.piece.mutual)

    def settle(self) -> Blocks:
        """The blocks that are left of every kind."""
        taken = np.zeros(len(self.prices), np.uint8)
        settled = []
        for bid in reversed(self._bids):
            if settled and self._contested:
                bid, _ = self._prune(bid, taken.copy())
            settled.append(bid)
            if self._contested:
                self._covers(bid, taken)

        def of_kind(bitmaps: bool, one_sided: bool) -> Bicliques:
            chosen = [
                bid.blocks
                for bid in settled
                if (bid.terms.pair > 0, bid.terms.one_sided) == (bitmaps, one_sided)
            ]
            return Bicliques(*(concatenate([blocks[side] for blocks in chosen]) for side in range(2)))

        return Blocks(
            cliques=of_kind(bitmaps=False, one_sided=True).sources,
            bicliques=of_kind(bitmaps=False, one_sided=False),
            triangles=of_kind(bitmaps=True, one_sided=True).sources,
            tiles=of_kind(bitmaps=True, one_sided=False),
        )

    def _offer(self, candidates: Bicliques, terms: Terms) -> None:
        if not candidates.sources.size:
            return
        bid, costs = self._prune(_Bid(candidates, terms, self.prices), None)
        if not len(costs):
            return
        self._bids.append(bid)
        covers = self._covers(bid, None)
        self._contested |= bool(np.logical_and(covers, self.covered).any())
        self.covered |= covers

        sources, centers = bid.blocks
        pairs = sources.lengths() * (centers.lengths() - terms.one_sided) / (1 + terms.one_sided)
        shares = costs / pairs + terms.pair
        self.prices = self.prices * (covers == 0)
        add_shares(self.piece.graph, bid.blocks, shares, self.prices)
        if self.piece.mutual and not terms.one_sided:
            add_shares(self.piece.graph, Bicliques(centers, sources), shares, self.prices)

    def _covers(self, bid: _Bid, before: np.ndarray | None) -> np.ndarray:
        return self.piece.covers(bid.blocks, not bid.terms.one_sided, before)

    def _prune(self, bid: _Bid, taken: np.ndarray | None) -> tuple[_Bid, np.ndarray]:
        """The part of a bid that pays, where the arcs that are `taken` earn nothing, and each block's cost."""
        blocks, terms, prices = bid
        arcs = Arcs(
            self.piece.graph, prices, self._covers(bid, taken), self.piece.mutual and not terms.one_sided
        )
        sources = self._side(blocks.sources, blocks.centers, terms)
        centers = sources if terms.one_sided else self._side(blocks.centers, blocks.sources, terms)

        # Small blocks go first: they are the likeliest to fail, and so leave their arcs to larger ones.
        pairs = blocks.sources.lengths() * blocks.centers.lengths()
        order = np.argsort(pairs, kind="stable")
        costs = np.zeros(len(order), np.int64)
        for some in np.split(order, np.flatnonzero(np.diff(np.cumsum(pairs[order]) // _PAIRS_PER_SLICE)) + 1):
            self._budget.check()
            prune_blocks(arcs, sources, centers, some, terms, costs)
        sides = [select(side.nodes, side.states == STAYING) for side in (sources, centers)]
        kept = np.flatnonzero(sides[0].lengths() * sides[1].lengths() > 1)
        return bid._replace(blocks=Bicliques(*(side.take(kept) for side in sides))), costs[kept]

    def _side(self, nodes: Lists, mate: Lists, terms: Terms) -> Side:
        prices = member_prices(nodes, mate, self.piece.graph.size).astype(np.int32) + terms.member
        return Side(nodes, prices, np.full(len(prices), STAYING, np.uint8), np.zeros(len(prices), np.int64))


def _split_off_cliques(bicliques: Bicliques) -> tuple[Lists, Bicliques]:
    """The nodes on both sides of each block as a clique, and the rest as two bicliques with disjoint sides.

    Read both ways, a block whose sides overlap would cover the edges among those nodes twice.
    """
    sources, centers = bicliques
    on_both = shared_arcs(sources, centers)
    cliques = select(sources, on_both)
    sources = concatenate([select(sources, ~on_both), cliques])
    centers = concatenate([centers, select(centers, ~shared_arcs(centers, cliques))])
    kept = np.flatnonzero(sources.lengths() * centers.lengths())
    return cliques.take(np.flatnonzero(cliques.lengths() > 2)), Bicliques(
        sources.take(kept), centers.take(kept)
    )
