"""A set of clusters in which none is redundant to a better one, whatever is offered to it and in any order.

Every set on offer is measured against the core here, so no search can bring in a false cluster.
"""

import heapq
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.core import Problem
from gstore.algorithms.communities.quasi.result_set import (
    DEGREE,
    LAYER,
    LAYERS,
    MEMBERS,
    NODE,
    Measures,
    Meeting,
    ResultSet,
    offer,
)
from gstore.algorithms.communities.quasi.rules import Cluster
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR


class Description(NamedTuple):
    layers: list[int]
    density: Fraction
    quality: Fraction


def meeting_for(results: ResultSet) -> Meeting:
    count = int(results.size[0]) + 1
    return Meeting(np.empty(count, np.int64), np.zeros(count, np.int32))


class Selection:
    """Clusters are numbered as they come in. `results` may be read by tasks between offers."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self._budget = problem, budget
        node_count = len(problem.nodes)
        self.results = ResultSet(
            np.zeros(1, np.int64),
            np.zeros(1),
            np.zeros((1, 2), np.int64),
            np.zeros((1, 3), np.int32),
            np.zeros((1, 3), np.int64),
            np.full(node_count, -1, np.int32),
        )
        self._place = np.full(node_count, -1, np.int32)
        self._most_layers = int(np.diff(problem.core.first_slot).max())
        self._clusters: list[Cluster] = []
        self._queue: list[tuple[Cluster, int]] = []

    def offer(self, sets: CSR) -> int:
        """Offers rising lists of nodes, and tells how many were taken."""
        first, largest, layers = len(self._clusters), int(sets.lengths().max(initial=0)), self._most_layers
        self._budget.require(layers * largest**2, f"a cluster of {largest:,} nodes")
        results = self._reserve(sets)
        meeting = meeting_for(results._replace(size=results.size + sets.size))
        adjacent = np.empty((layers, largest, largest), np.bool_)
        measures = Measures(
            self._place, adjacent, np.empty(largest + 1, np.int64), *np.empty((2, layers), np.int64)
        )
        done = 0
        while done < sets.size:
            self._budget.check()
            done = offer(self._problem.core, self._problem.rules, results, sets, done, meeting, measures)
        taken = range(first, int(results.size[0]))
        for number in taken:
            rows = results.members[results.starts[number, MEMBERS] : results.starts[number + 1, MEMBERS]]
            self._clusters.append(Cluster(-float(results.quality[number]), tuple(rows[:, NODE].tolist())))
            heapq.heappush(self._queue, (self._clusters[number], number))
        return len(taken)

    def members(self, numbers: np.ndarray) -> CSR:
        results = self.results
        return CSR(results.starts[: len(self._clusters) + 1, MEMBERS], results.members[:, NODE]).take(numbers)

    def numbers(self) -> np.ndarray:
        """The clusters that are in the selection now."""
        return np.flatnonzero(self.results.quality[: len(self._clusters)])

    def ranking(self) -> list[int]:
        """The same, in the order of the answer."""
        return sorted(self.numbers().tolist(), key=self._clusters.__getitem__)

    def best_after(self, last: Cluster | None) -> Cluster | None:
        """The cluster that follows `last` in the answer. From call to call, `last` must not go back."""
        while self._queue:
            cluster, number = self._queue[0]
            if self.results.quality[number] and (last is None or cluster > last):
                return cluster
            heapq.heappop(self._queue)
        return None

    def describe(self, number: int) -> Description:
        rows = self.results.layers[
            self.results.starts[number, LAYERS] : self.results.starts[number + 1, LAYERS]
        ]
        size, score = len(self._clusters[number].members), sum(rows[:, DEGREE].tolist())
        density, quality = Fraction(score, len(rows) * (size - 1)), Fraction(score * size, size - 1)
        return Description(rows[:, LAYER].tolist(), density, quality)

    def _reserve(self, sets: CSR) -> ResultSet:
        results, count = self.results, len(self._clusters)
        self.results = results._replace(
            quality=_at_least(results.quality, count + sets.size),
            starts=_at_least(results.starts, count + sets.size + 1),
            members=_at_least(results.members, results.starts[count, MEMBERS] + len(sets.items)),
            layers=_at_least(results.layers, results.starts[count, LAYERS] + sets.size * self._most_layers),
        )
        return self.results


def _at_least(rows: np.ndarray, count: int) -> np.ndarray:
    if len(rows) >= count:
        return rows
    return np.concatenate([rows, np.zeros((count, *rows.shape[1:]), rows.dtype)])
