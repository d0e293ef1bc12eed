"""What to search for: pattern nodes numbered from 0, the edges among them, and what counts as a match.

A pattern is plain data and imports no numba, so a planner can build and explain one for free.
"""

import enum
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from gstore.layer.layer import Layer

MOST_NODES = 1000


class Mode(enum.Enum):
    """What a match may not use twice."""

    DIFFERENT_NODES = "DIFFERENT NODES"
    INDUCED = "INDUCED"
    DIFFERENT_EDGES = "DIFFERENT EDGES"
    REPEATABLE = "REPEATABLE ELEMENTS"

    @property
    def injective(self) -> bool:
        return self in (Mode.DIFFERENT_NODES, Mode.INDUCED)


class PatternEdge(NamedTuple):
    """An edge in any one of `layers`. Unless `directed`, it may point either way."""

    source: int
    target: int
    layers: tuple["Layer", ...]
    directed: bool


@dataclass(frozen=True, eq=False)
class Pattern:
    """A graph to be found, of at most `MOST_NODES` nodes.

    `domains` holds for each pattern node its rising int32 candidates, or None for every node number. A
    deleted node has no edges, so only a pattern node without edges needs a domain to keep those out.
    The nodes of each pair in `different` must differ, and each pair (a, b) in `less` needs
    `rank[a] < rank[b]`. `rank` holds a number for every node, ties allowed; None ranks by node number.

    An induced match has no arc among its nodes, loops included, that no pattern edge stands for. The arcs
    that matter are those of the edges' layers and of `induced_layers`.

    If there are no `parallel_edges`, DIFFERENT_EDGES leaves out some mappings that would use an edge twice.
    An automorphism keeps edges, domains and `labels`, which tell nodes apart even if their domains are equal.
    """

    size: int
    edges: Sequence[PatternEdge]
    domains: Sequence[np.ndarray | None] = ()
    mode: Mode = Mode.DIFFERENT_NODES
    different: Sequence[tuple[int, int]] = ()
    less: Sequence[tuple[int, int]] = ()
    rank: np.ndarray | None = None
    induced_layers: tuple["Layer", ...] = ()
    labels: Sequence[Hashable] = ()
    parallel_edges: bool = True

    def domain(self, node: int) -> np.ndarray | None:
        return self.domains[node] if self.domains else None
