"""Finds the small clusters that local search overlooks, by a brief exact search from every root.

All selected clusters count as rivals here, so whatever it finds is new, and it proves nothing. Most roots lie
in sparse surroundings and are done with at once.
Roots that hit the step limit are retried with a higher one.
"""

import numpy as np

from gstore.algorithms.communities.quasi.core import Problem
from gstore.algorithms.communities.quasi.roots import RootSearch, first_ceilings, window_memory
from gstore.algorithms.communities.quasi.rounds import TASKS_PER_THREAD, Pace, deal
from gstore.algorithms.communities.quasi.selection import Selection
from gstore.runtime.budget import Budget
from gstore.structures.csr import csr_of

_MOST_SLICES = 64


class BoundedSearch:
    def __init__(self, problem: Problem, selection: Selection, budget: Budget) -> None:
        self.finished = False
        self._problem, self._selection, self._budget = problem, selection, budget
        self._first_ceilings = first_ceilings(problem)
        self._pace = Pace(len(problem.nodes), budget)
        self._start_over()

    def _start_over(self) -> None:
        self._ceilings = self._first_ceilings.copy()
        self._count_at_start = int(self._selection.results.size[0])
        self._slice_limit = 1
        self._waiting = self._open_roots()

    def run_round(self, deadline: float) -> bool:
        """Searches from the next roots, and tells whether the selection gained by it."""
        roots, self._waiting = np.split(self._waiting, [self._pace.size])
        budget, results = self._budget, self._selection.results
        job = RootSearch(self._problem, results, window_memory(budget), 0.0, self._slice_limit)
        tasks = [(some, self._ceilings[some]) for some in deal(roots, TASKS_PER_THREAD * budget.threads)]
        clusters = set()
        for searched, ceilings, cluster in self._pace.run(job, tasks, deadline):
            self._ceilings[searched] = np.minimum(self._ceilings[searched], ceilings)
            if cluster is not None:
                clusters.add(cluster)
        taken = self._selection.offer(csr_of([cluster.members for cluster in sorted(clusters)]))
        if taken:
            # Where there was one cluster, there may be more.
            again = np.intersect1d(roots, [node for cluster in clusters for node in cluster.members])
            self._waiting = np.concatenate([again[self._ceilings[again] > 0], self._waiting])
        if not len(self._waiting):
            self._slice_limit *= 2
            self._waiting = self._open_roots()
        if not len(self._waiting) or self._slice_limit > _MOST_SLICES:
            # A cluster that came in meanwhile may have evicted others, and so made room.
            self.finished = self._selection.results.size[0] == self._count_at_start
            self._start_over()
        return taken > 0

    def _open_roots(self) -> np.ndarray:
        """In degeneracy order, which starts where the core is sparsest."""
        core, roots = self._problem.core, np.flatnonzero(self._ceilings)
        return roots[np.argsort(core.position[core.first_slot[roots]])]
