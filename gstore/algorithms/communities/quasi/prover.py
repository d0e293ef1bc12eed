"""The exact search: proves the rows of the answer one after another, best first.

The sets are split by their *root*, the member that comes first in degeneracy order. Each root has a *ceiling*:
no cluster of it that is not redundant to the proven ones has a higher quality. The best known cluster that is
not yet proven sets a *floor*. Once every root whose ceiling reaches the floor has been searched, and none has
a better cluster, that one is proven. So subtrees are opened in MiMAG's order, with one number kept for each.
"""

import contextlib
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.branching import Goal, Path, advance
from gstore.algorithms.communities.quasi.core import Problem
from gstore.algorithms.communities.quasi.ledger import Ledger
from gstore.algorithms.communities.quasi.peeling import Peeling, survey
from gstore.algorithms.communities.quasi.pruning import Scratch
from gstore.algorithms.communities.quasi.rules import Cluster, least_score
from gstore.algorithms.communities.quasi.selection import Selection, meeting_for
from gstore.algorithms.communities.quasi.window import (
    Places,
    Rivals,
    load_window,
    places_for,
    room_for_rivals,
    words_for,
)
from gstore.errors import LimitError
from gstore.layer.lists import lists_of
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks

_TASKS_PER_THREAD = 32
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
    proven: Ledger
    memory: int  # For one window.
    floor: float  # May be raised while tasks run, which saves them work.

    def __call__(self, task: tuple[np.ndarray, np.ndarray], worker: Worker) -> Iterator[Finding]:
        roots, ceilings = task
        core, rules, _ = self.problem
        peeling, places = worker.scratch(lambda: (self.problem.peeling(), places_for(core)))
        while len(roots):
            most = np.empty(len(roots), np.int64)
            floor = self.floor
            seen, slots = survey(core, rules, peeling, roots, least_score(floor, rules.min_size), most)
            ceilings[:seen] = np.minimum(ceilings[:seen], most[:seen] * rules.min_size / (rules.min_size - 1))
            window = self._window(int(roots[seen - 1]), peeling, slots, places) if slots else None
            yield Finding(roots[:seen], ceilings[:seen])
            if window is not None:
                yield from self._search(window, float(ceilings[seen - 1]))
            roots, ceilings = roots[seen:], ceilings[seen:]

    def _window(self, root: int, peeling: Peeling, count: int, places: Places) -> _Window:
        core, rules, _ = self.problem
        slots = peeling.slots[:count]
        peeling.alive[slots] = False
        layers = core.layer[slots[core.node[slots] == root]]
        nodes = np.unique(core.node[slots[np.isin(core.layer[slots], layers)]])
        shape = len(layers), len(nodes), words_for(len(nodes))
        Budget(memory=self.memory).require(16 * math.prod(shape), "the exact search around one node")
        adjacency, meeting = np.empty(shape, np.int64), meeting_for(self.proven)
        rivals = room_for_rivals(int(self.proven.count[0]), len(nodes), len(layers))
        count = load_window(core, rules, self.proven, nodes, layers, places, meeting, adjacency, rivals)
        rivals = Rivals(rivals.members[:count], rivals.misses[:count], rivals.quality[:count])
        return _Window(nodes, int(np.searchsorted(nodes, root)), adjacency, rivals)

    def _search(self, window: _Window, ceiling: float) -> Iterator[Finding]:
        rules, (layers, nodes, words) = self.problem.rules, window.adjacency.shape
        degrees = np.sort(np.bitwise_count(window.adjacency[:, window.root].view(np.uint64)).sum(axis=1))
        degrees = np.minimum(degrees, len(rules.largest_size) - 1).tolist()
        largest = (
            0 if _lies_in_a_rival(window) else min(nodes, rules.largest_size[degrees[-rules.min_layers]])
        )
        scratch = Scratch(
            *np.zeros((4, nodes + 1), np.int64), np.empty(words, np.int64), *np.empty((3, layers), np.int64)
        )
        best: Cluster | None = None
        for size in range(largest, rules.min_size - 1, -1):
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
        root = window.nodes[window.root : window.root + 1]
        floor = self.floor
        if best is not None and _quality(best) >= floor:
            yield Finding(root, _quality(best), best)
        else:
            yield Finding(root, math.nextafter(floor, 0.0))

    def _goal(self, window: _Window, size: int, most: int, best: Cluster | None) -> Goal:
        rules = self.problem.rules
        quality = max(self.floor, _quality(best))
        score = max(least_score(quality, size), rules.min_layers * int(rules.least_degree[size]))
        if best is not None and score * size / (size - 1) == _quality(best):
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


class Prover:
    """Proves the clusters of a selection that others may add to between its steps, and adds what is missing."""

    def __init__(self, problem: Problem, selection: Selection, budget: Budget) -> None:
        self.proven_count = 0
        self.complete = False
        self._problem, self._selection, self._budget = problem, selection, budget
        self._proven = Selection(problem, budget)
        self._last: Cluster | None = None
        self._ceilings = _first_ceilings(problem)
        # A root's best cluster when it was last searched. No cluster of that root can come before it.
        self._bests: dict[int, Cluster] = {}

    def steps(self) -> Generator[None, None, None]:
        """Yields after each slice of work. Ends when all is proven, or a window is over the memory budget."""
        while True:
            candidate = self._selection.best_after(self._last)
            floor = _quality(candidate)
            roots = np.flatnonzero(self._ceilings >= max(floor, 1.0))
            roots = roots[[not self._is_settled(root, candidate) for root in roots.tolist()]]
            if len(roots):
                try:
                    yield from self._search(roots, floor)
                except LimitError:
                    self._budget.check()
                    return
            elif candidate is None:
                self.complete = True
                return
            else:
                self._proven.offer(lists_of([candidate.members]))
                self._last, self.proven_count = candidate, self.proven_count + 1
                yield

    def _is_settled(self, root: int, candidate: Cluster | None) -> bool:
        return candidate is not None and root in self._bests and self._bests[root] >= candidate

    def _search(self, roots: np.ndarray, floor: float) -> Iterator[None]:
        budget, selection = self._budget, self._selection
        job = RootSearch(self._problem, self._proven.ledger, budget.memory // (2 * budget.threads), floor)
        roots = roots[np.argsort(-self._ceilings[roots], kind="stable")]
        count = min(len(roots), _TASKS_PER_THREAD * budget.threads)
        tasks = [(roots[first::count].copy(), self._ceilings[roots[first::count]]) for first in range(count)]
        with contextlib.closing(run_tasks(job, tasks, budget, "proving quasi-cliques")) as findings:
            for searched, ceilings, cluster in findings:
                self._ceilings[searched] = np.minimum(self._ceilings[searched], ceilings)
                if cluster is not None:
                    selection.offer(lists_of([cluster.members]))
                    self._bests.update(dict.fromkeys(searched.tolist(), cluster))
                yield
                job.floor = max(job.floor, _quality(selection.best_after(self._last)))


def _quality(cluster: Cluster | None) -> float:
    return 0.0 if cluster is None else -cluster.minus_quality


def _first_ceilings(problem: Problem) -> np.ndarray:
    """From each root's later neighbours alone."""
    core, rules, _ = problem
    is_later = core.position[core.arcs] > np.repeat(core.position, np.diff(core.first_arc))
    later = np.add.reduceat(is_later, core.first_arc[:-1], dtype=np.int64)
    later[later < rules.least_degree[rules.min_size]] = 0
    enough = np.bincount(core.node, later > 0) >= rules.min_layers
    return np.bincount(core.node, later) * enough * rules.min_size / (rules.min_size - 1)
