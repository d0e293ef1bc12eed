"""Proves the rows of the answer one after another, best first.

The best known cluster that is not yet proven sets a *floor*. Once every root whose ceiling reaches the floor
has been searched, and none has a better cluster that is not redundant to the proven ones, it is proven too.
So subtrees are opened in MiMAG's order, but the queue holds just one number for each root.
"""

import contextlib
from collections.abc import Generator, Iterator

import numpy as np

from gstore.algorithms.communities.quasi.core import Problem
from gstore.algorithms.communities.quasi.roots import (
    Finding,
    RootSearch,
    first_ceilings,
    quality_or_zero,
    window_memory,
)
from gstore.algorithms.communities.quasi.rounds import ROUND_SECONDS, deal
from gstore.algorithms.communities.quasi.rules import Cluster
from gstore.algorithms.communities.quasi.selection import Selection
from gstore.runtime import clock
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import run_tasks
from gstore.structures.csr import csr_of

_TASKS_PER_THREAD = 32


class BranchAndBound:
    """Others may add to the selection between its rounds. What they miss, it adds itself."""

    def __init__(self, problem: Problem, selection: Selection, budget: Budget) -> None:
        self.proven_count = 0
        self.complete = False
        self.finished = False
        self._problem, self._selection, self._budget = problem, selection, budget
        self._proven = Selection(problem, budget)
        self._last: Cluster | None = None
        self._ceilings = first_ceilings(problem)
        # A root's best cluster when it was last searched. No cluster of that root can come before it.
        self._bests: dict[int, Cluster] = {}
        self._steps = self._prove()

    def run_round(self, deadline: float) -> bool:
        """Goes on where it stopped, and tells whether it proved a row."""
        before, end = self.proven_count, min(deadline, clock.now() + ROUND_SECONDS)
        for _ in self._steps:
            if clock.now() >= end:
                break
        else:
            self.finished = True
        return self.proven_count > before

    def close(self) -> None:
        self._steps.close()

    def _prove(self) -> Generator[None, None, None]:
        """Yields after each slice. Ends when all is proven, or when a window is over the memory budget."""
        while True:
            candidate = self._selection.best_after(self._last)
            if len(roots := self._open_roots(candidate)):
                yield from self._search(roots, quality_or_zero(candidate))
                if candidate == self._selection.best_after(self._last) and np.array_equal(
                    roots, self._open_roots(candidate)
                ):
                    return
            elif candidate is None:
                self.complete = True
                return
            else:
                self._proven.offer(csr_of([candidate.members]))
                self._last, self.proven_count = candidate, self.proven_count + 1
                yield

    def _open_roots(self, candidate: Cluster | None) -> np.ndarray:
        """Those that may have a cluster that comes before the candidate."""
        if candidate is None:
            return np.flatnonzero(self._ceilings > 1)
        roots = np.flatnonzero(self._ceilings >= quality_or_zero(candidate))
        return roots[[root not in self._bests or self._bests[root] < candidate for root in roots.tolist()]]

    def _search(self, roots: np.ndarray, floor: float) -> Iterator[None]:
        budget, selection = self._budget, self._selection
        job = RootSearch(self._problem, self._proven.results, window_memory(budget), floor)
        roots = roots[np.argsort(-self._ceilings[roots], kind="stable")]
        tasks = [(some, self._ceilings[some]) for some in deal(roots, _TASKS_PER_THREAD * budget.threads)]
        findings = run_tasks(job, tasks, budget, "proving quasi-cliques", portable=True, idle=Finding())
        with contextlib.closing(findings):
            for searched, ceilings, cluster in findings:
                self._ceilings[searched] = np.minimum(self._ceilings[searched], ceilings)
                if cluster is not None:
                    selection.offer(csr_of([cluster.members]))
                    self._bests.update(dict.fromkeys(searched.tolist(), cluster))
                yield
                job.floor = max(job.floor, quality_or_zero(selection.best_after(self._last)))
                if job.floor > floor and budget.cluster is not None:
                    return  # The cluster has a copy of the job, so only a new search gains by the new floor.
