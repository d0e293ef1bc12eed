"""What a codec works on, and what it gives: a subgraph of a layer, and the blocks chosen for it."""

import functools
from dataclasses import dataclass, field

import numpy as np

from gstore.compression.anchors import choose_anchors
from gstore.compression.arcs import add_to_arcs, select, transpose
from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, Bicliques, empty_csr


def no_bicliques() -> Bicliques:
    return Bicliques(empty_csr(), empty_csr())


@dataclass(frozen=True)
class Blocks:
    """Cliques and bicliques may overlap, and lack nothing but loops. In a mutual subgraph all run both ways.

    A triangle or a tile is a bitmap of whichever arcs lie among its nodes.
    """

    cliques: CSR = field(default_factory=empty_csr)
    bicliques: Bicliques = field(default_factory=no_bicliques)
    triangles: CSR = field(default_factory=empty_csr)
    tiles: Bicliques = field(default_factory=no_bicliques)
    clique_groups: np.ndarray | None = None
    biclique_groups: np.ndarray | None = None
    maximal: bool = False  # Whether the cliques are all the maximal ones of three nodes or more.


@dataclass(frozen=True)
class Subgraph:
    """Some of a layer's arcs, as rising rows. Those of a `mutual` subgraph are symmetric."""

    graph: CSR
    mutual: bool
    budget: Budget
    weights: np.ndarray | None = None

    @property
    def arcs(self) -> int:
        return len(self.graph.items)

    def part(self, flags: np.ndarray, wanted: bool, mutual: bool) -> "Subgraph":
        """The arcs whose flag is set, or else those whose flag is not."""
        weights = self.weights
        if weights is not None:
            weights = select(self.graph._replace(items=weights), flags, self.budget, wanted).items
        return Subgraph(select(self.graph, flags, self.budget, wanted), mutual, self.budget, weights)

    @functools.cached_property
    def _transposed(self) -> "Subgraph":
        return Subgraph(transpose(self.graph, self.graph.size, self.budget), False, self.budget)

    @property
    def transposed(self) -> "Subgraph":
        """Every arc the other way round."""
        return self if self.mutual else self._transposed

    @functools.cached_property
    def anchors(self) -> np.ndarray:
        return choose_anchors(self.graph, self.budget)

    def new_values(self) -> np.ndarray:
        """A uint8 of 0 for each arc."""
        return spill.zeros(self.arcs, np.uint8, self.budget)

    def add(self, blocks: Bicliques, amounts: "float | np.ndarray", values: np.ndarray) -> np.ndarray:
        """Adds each block's amount to the `values` of its arcs. A clique has the same lists on both sides."""
        add_to_arcs(self.graph, blocks, amounts, values, self.budget)
        if self.mutual and blocks.sources is not blocks.centers:
            add_to_arcs(self.graph, Bicliques(blocks.centers, blocks.sources), amounts, values, self.budget)
        return values
