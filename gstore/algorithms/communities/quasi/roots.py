"""The exact search as tasks. Sets are split by their *root*, the member that is first in degeneracy order.

A root's *ceiling* bounds the quality of its clusters, leaving aside those that are redundant to the rivals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.branching import Goal, Path, advance
from gstore.algorithms.communities.quasi.core import Problem
from gstore.algorithms.communities.quasi.peeling import Peeling, survey
from gstore.algorithms.communities.quasi.pruning import Scratch
from gstore.algorithms.communities.quasi.result_set import ResultSet
from gstore.algorithms.communities.quasi.rules import Cluster, least_score
from gstore.algorithms.communities.quasi.selection import meeting_for
from gstore.algorithms.communities.quasi.window import (
    Places,
    Rivals,
    load_window,
    new_rivals,
    places_for,
    words_for,
)
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker

_MOST_WINDOW_BYTES = 1 << 27
_WINDOWS_PER_THREAD = 8  # Paused tasks hold theirs too.
_NO_NODES = np.empty(0, np.int64)


class Finding(NamedTuple):
    """What a slice of a task has learnt."""

    roots: np.ndarray = _NO_NODES
    ceilings: np.ndarray | float = 0.0
    cluster: Cluster | None = None  # The best of the one root, or with no root, the best so far of some root.


class _Window(NamedTuple):
    nodes: np.ndarray  # Rising.
    root: int  # Its place among the nodes.
    adjacency: np.ndarray
    rivals: Rivals


@dataclass
class RootSearch:
    """The job that finds, for each root of a task, the best cluster from the floor up."""

    problem: Problem
    rivals: ResultSet
    memory: int  # For one window. A root that needs more keeps its ceiling.
    floor: float  # May be raised while tasks run, which saves them work.
    slice_limit: int | None = None  # If given, a root is left after so many slices, and keeps its ceiling.

    def __call__(self, task: tuple[np.ndarray, np.ndarray], worker: Worker) -> Iterator[Finding]:
        roots, ceilings = task
        core, rules, _ = self.problem
        peeling, places = worker.scratch(lambda: (self.problem.peeling(), places_for(core)))
        while (wanted := ceilings >= (floor := self.floor)).any():
            roots, ceilings = roots[wanted], ceilings[wanted]
            most = np.empty(len(roots), np.int64)
            seen, slots = survey(core, rules, peeling, roots, least_score(floor, rules.min_size), most)
            ceilings[:seen] = np.minimum(ceilings[:seen], most[:seen] * rules.min_size / (rules.min_size - 1))
            window = self._window(int(roots[seen - 1]), peeling, slots, places) if slots else None
            yield Finding(roots[:seen], ceilings[:seen])
            if window is not None:
                yield from self._search(window, float(ceilings[seen - 1]))
            roots, ceilings = roots[seen:], ceilings[seen:]

    def _window(self, root: int, peeling: Peeling, count: int, places: Places) -> _Window | None:
        core, rules, _ = self.problem
        slots = peeling.slots[:count]
        peeling.alive[slots] = False
        layers = core.layer[slots[core.node[slots] == root]]
        nodes = np.unique(core.node[slots[np.isin(core.layer[slots], layers)]])
        shape = len(layers), len(nodes), words_for(len(nodes))
        if 8 * math.prod(shape) > self.memory:
            return None
        adjacency, meeting = np.empty(shape, np.int64), meeting_for(self.rivals)
        rivals = new_rivals(int(self.rivals.size[0]), len(nodes), len(layers))
        count = load_window(core, rules, self.rivals, nodes, layers, places, meeting, adjacency, rivals)
        rivals = Rivals(rivals.members[:count], rivals.misses[:count], rivals.quality[:count])
        return _Window(nodes, int(np.searchsorted(nodes, root)), adjacency, rivals)

    def _search(self, window: _Window, ceiling: float) -> Iterator[Finding]:
        rules, (layers, nodes, words) = self.problem.rules, window.adjacency.shape
        degrees = np.sort(np.bitwise_count(window.adjacency[:, window.root].view(np.uint64)).sum(axis=1))
        degrees = np.minimum(degrees, len(rules.largest_size) - 1).tolist()
        largest = (
            0 if _lies_in_a_rival(window) else min(nodes, rules.largest_size[degrees[-rules.min_layers]])
        )
        lengths = *[nodes + 1] * 4, words, layers, layers, layers
        scratch = Scratch._make(np.zeros(length, np.int64) for length in lengths)
        best: Cluster | None = None
        sizes, slices = range(rules.min_size, largest + 1), 0
        # Large clusters raise the bar for the rest, and small ones are the quickest to find.
        for size in reversed(sizes) if self.slice_limit is None else sizes:
            least = rules.least_degree[size]
            reach = sum(min(degree, size - 1) for degree in degrees if degree >= least)
            most = min(reach, least_score(math.nextafter(ceiling, math.inf), size) - 1)
            path, depth = None, 1
            while depth and (goal := self._goal(window, size, most, best)).score <= most:
                path = path or _first_path(window, size)
                depth, score = advance(window.adjacency, rules, window.rivals, goal, path, depth, scratch)
                if score:
                    best = Cluster(
                        -score * size / (size - 1), tuple(window.nodes[np.sort(path.members)].tolist())
                    )
                yield Finding(cluster=best if score else None)
                slices += depth > 0 and not score
                if slices == self.slice_limit:
                    return
        root = window.nodes[window.root : window.root + 1]
        floor = self.floor
        if best is not None and quality_or_zero(best) >= floor:
            yield Finding(root, quality_or_zero(best), best)
        else:
            yield Finding(root, math.nextafter(floor, 0.0))

    def _goal(self, window: _Window, size: int, most: int, best: Cluster | None) -> Goal:
        rules = self.problem.rules
        quality = max(self.floor, quality_or_zero(best))
        score = max(least_score(quality, size), rules.min_layers * int(rules.least_degree[size]))
        if best is not None and score * size / (size - 1) == quality_or_zero(best):
            return Goal(score, most, np.searchsorted(window.nodes, best.members))
        return Goal(score, most, _NO_NODES)


def _lies_in_a_rival(window: _Window) -> bool:
    """Then every cluster is redundant, whatever its size."""
    sizes = np.bitwise_count(window.rivals.members.view(np.uint64)).sum(axis=1)
    return bool(((sizes == len(window.nodes)) & (window.rivals.misses >= 0).all(axis=1)).any())


def _first_path(window: _Window, size: int) -> Path:
    layers, nodes, words = window.adjacency.shape
    places = np.arange(64 * words)
    member, others = (
        np.packbits(mask, bitorder="little").view(np.int64)
        for mask in (places == window.root, (places != window.root) & (places < nodes))
    )
    path = Path(
        np.full(size, window.root),
        member,
        np.empty((size, layers, words), np.int64),
        np.full((size, layers), size - 1),
    )
    path.candidates[0] = others
    return path


def window_memory(budget: Budget) -> int:
    return min(budget.memory // (_WINDOWS_PER_THREAD * budget.threads), _MOST_WINDOW_BYTES)


def first_ceilings(problem: Problem) -> np.ndarray:
    """From each root's later neighbours alone."""
    core, rules, _ = problem
    is_later = core.position[core.arcs] > np.repeat(core.position, np.diff(core.first_arc))
    later = np.add.reduceat(is_later, core.first_arc[:-1], dtype=np.int64)
    later[later < rules.least_degree[rules.min_size]] = 0
    enough = np.bincount(core.node, later > 0) >= rules.min_layers
    return np.bincount(core.node, later) * enough * rules.min_size / (rules.min_size - 1)


def quality_or_zero(cluster: Cluster | None) -> float:
    return 0.0 if cluster is None else -cluster.minus_quality
