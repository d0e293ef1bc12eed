"""Relations: the sets of arcs that one pattern edge may stand for, and what is known about them.

What is learnt about a relation is remembered on one of its layers, so it lasts until that layer changes.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from gstore.algorithms.cores import degeneracy
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget

Fact = TypeVar("Fact")

_FEW_NODES_SHARE = 256


class Arcs(NamedTuple):
    """One layer, read "out" or "in". An undirected layer is always read "out"."""

    layer: Layer
    direction: str

    def reversed(self) -> "Arcs":
        return Arcs(self.layer, "in" if self.layer.directed and self.direction == "out" else "out")


class Relation(frozenset[Arcs]):
    """A union of arcs. Row u holds the nodes to which they lead from u."""

    @staticmethod
    def of(layers: Iterable[Layer], directed: bool) -> "Relation":
        forward = Relation(Arcs(layer, "out") for layer in layers)
        return forward if directed else forward.either_way()

    @staticmethod
    def joining(relations: Iterable["Relation"]) -> "Relation":
        return Relation(arcs for relation in relations for arcs in relation)

    def reversed(self) -> "Relation":
        return Relation(arcs.reversed() for arcs in self)

    def either_way(self) -> "Relation":
        return Relation(self | self.reversed())

    @property
    def symmetric(self) -> bool:
        return self == self.reversed()

    @property
    def has_loops(self) -> bool:
        return any(arcs.layer.loops for arcs in self)

    @property
    def most_arcs(self) -> int:
        """The number of arcs off the diagonal, with those that several members hold counted for each."""
        return sum(arcs.layer.arcs - arcs.layer.loops for arcs in self)

    def rows(self, node_count: int, loops: bool = False) -> Rows:
        return Rows(list(self), loops=loops, node_count=node_count)

    def degrees(self, node_count: int, budget: Budget) -> np.ndarray:
        """The lengths of the rows, without loops."""
        return self.remembered(("degrees", node_count), lambda: self.rows(node_count).degrees(budget))

    def most_degree(self, node_count: int, budget: Budget) -> int:
        return self.remembered("most degree", lambda: int(self.degrees(node_count, budget).max(initial=0)))

    def arc_count(self, node_count: int, budget: Budget) -> int:
        """The number of distinct arcs off the diagonal."""
        if len(self) <= 1:
            return self.most_arcs
        return self.remembered("arcs", lambda: int(self.degrees(node_count, budget).sum()))

    def degree_ranks(self, node_count: int, budget: Budget) -> np.ndarray:
        """A different int64 for each node, rising with its degree."""
        return self.remembered(
            ("degree ranks", node_count),
            lambda: self.degrees(node_count, budget) << 32 | np.arange(node_count),
        )

    def peeling(self, node_count: int, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
        """The degeneracy order of a symmetric relation, and each node's core number."""
        return self.remembered(("peeling", node_count), lambda: degeneracy(self.rows(node_count), budget))

    def loop_mask(self, nodes: np.ndarray, node_count: int) -> np.ndarray:
        """Which of `nodes` have a loop."""
        if not self.has_loops:
            return np.zeros(len(nodes), np.bool_)
        if len(nodes) * _FEW_NODES_SHARE < node_count:
            return self.rows(node_count, loops=True).contains(nodes, nodes)
        return np.logical_or.reduce([layer.loop_mask(node_count) for layer, _ in self])[nodes]

    def remembered(self, name: Hashable, make: Callable[[], Fact]) -> Fact:
        """`make()`, cached with a changed layer if there is one. A fact must not hold a layer."""
        keeper = min((arcs.layer for arcs in self), key=lambda layer: (layer.stored is layer, id(layer)))
        members = frozenset((layer.identity, direction) for layer, direction in self)
        return keeper.derived((name, members), make)
