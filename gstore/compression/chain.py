"""An order from nested communities: each group's children lie together, and linked children side by side."""

from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.leiden import leiden_levels
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR, offsets_of

# The next child is one of the neighbours of the last few, and a link counts for less with each later child.
_WINDOW = 8
_FADING = 0.9 ** np.arange(256)
_CHILDREN_PER_SLICE = 1 << 15


class _Level(NamedTuple):
    """The graph of one level's groups."""

    links: CSR
    weights: np.ndarray
    volumes: np.ndarray
    parents: np.ndarray


class _Chain(NamedTuple):
    order: np.ndarray
    pulls: np.ndarray  # The faded weight of links to placed groups, or -1 once the group itself is placed.
    pulled_at: np.ndarray
    met: np.ndarray  # A stack of siblings that were linked to, to go back to at a dead end.


@kernel(inner=True)
def _pull(chain: _Chain, group: int, turn: int) -> float:
    return chain.pulls[group] * _FADING[min(turn - chain.pulled_at[group], len(_FADING) - 1)]


@kernel(inner=True)
def _most_pulled(level: _Level, chain: _Chain, parent: int, turn: int) -> int:
    best, most = -1, 0.0
    for recent in chain.order[max(turn - _WINDOW, 0) : turn]:
        for arc in range(level.links.offsets[recent], level.links.offsets[recent + 1]):
            group = level.links.items[arc]
            if chain.pulls[group] > 0 and level.parents[group] == parent:
                share = _pull(chain, group, turn) / level.volumes[group]
                if share > most:
                    best, most = group, share
    return best


@kernel(allocates=False)
def _chain_children(level: _Level, children: CSR, first: int, last: int, chain: _Chain) -> None:
    for family in range(first, last):
        unplaced, met = children.offsets[family], 0
        parent = level.parents[children.items[unplaced]]
        for turn in range(children.offsets[family], children.offsets[family + 1]):
            child = _most_pulled(level, chain, parent, turn)
            while child < 0 or chain.pulls[child] < 0:
                if met:
                    child, met = chain.met[met - 1], met - 1
                else:
                    child, unplaced = children.items[unplaced], unplaced + 1
            chain.order[turn], chain.pulls[child] = child, -1
            for arc in range(level.links.offsets[child], level.links.offsets[child + 1]):
                group = level.links.items[arc]
                if chain.pulls[group] == 0 and level.parents[group] == parent:
                    chain.met[met], met = group, met + 1
                if chain.pulls[group] >= 0:
                    chain.pulls[group], chain.pulled_at[group] = (
                        _pull(chain, group, turn) + level.weights[arc],
                        turn,
                    )


def community_order(graph: CSR, budget: Budget) -> np.ndarray:
    """The nodes of a symmetric graph without loops, in their new order."""
    order = np.zeros(1, np.int32)
    for level in reversed(_levels(graph, budget)):
        families = np.argsort(order)[level.parents]
        children = CSR(
            offsets_of(np.bincount(families)), np.lexsort((level.volumes, families)).astype(np.int32)
        )
        order = np.empty(len(families), np.int32)
        chain = _Chain(order, np.zeros(len(order)), *np.zeros((2, len(order)), np.int64))
        cuts = np.unique(
            np.searchsorted(children.offsets, np.arange(0, len(order), _CHILDREN_PER_SLICE))
        ).tolist()
        for first, last in zip(cuts, [*cuts[1:], children.size], strict=True):
            budget.check()
            _chain_children(level, children, first, last, chain)
    return order


def _levels(graph: CSR, budget: Budget) -> list[_Level]:
    """The graph at each level of Leiden's dendrogram, from the nodes up to the communities."""
    from scipy.sparse import csr_array

    dendrogram = leiden_levels(Rows.of_lists(graph), budget)
    root = np.zeros(dendrogram[-1].max() + 1, np.int32)
    level = _Level(graph, np.ones(len(graph.items), np.float32), graph.lengths() + 1.0, dendrogram[0])
    levels = [level]
    for parents in [*dendrogram[1:], root]:
        budget.check()
        size = len(level.parents)
        renamed = csr_array(
            (level.weights, level.parents[level.links.items], level.links.offsets), (size, len(parents))
        )
        merging = csr_array((np.ones(size, np.float32), (level.parents, np.arange(size))))
        coarse = merging @ renamed
        links = CSR(coarse.indptr.astype(np.int64), coarse.indices.astype(np.int32))
        level = _Level(links, coarse.data, np.bincount(level.parents, level.volumes), parents)
        levels.append(level)
    return levels
