"""Local search, which fills the selection with good clusters from all over the core and proves nothing.

It works in short rounds, each of which sees what the earlier ones selected. Its seeds are the stored blocks,
the nodes, most promising first, and beside them the clusters that are new or among the best.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.climbing import Climb
from gstore.algorithms.communities.quasi.core import Problem
from gstore.algorithms.communities.quasi.result_set import ResultSet
from gstore.algorithms.communities.quasi.rounds import TASKS_PER_THREAD, Pace, deal
from gstore.algorithms.communities.quasi.sampling import Workspace, sample
from gstore.algorithms.communities.quasi.selection import Selection, meeting_for
from gstore.algorithms.communities.quasi.surroundings import counters_for
from gstore.algorithms.communities.quasi.window import new_rivals, places_for, words_for
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker
from gstore.structures.csr import CSR, concatenate, csr_from_pairs

# A window has room for some times its seed, rounded to a power of two so that like seeds share a task.
_LEAST_CAPACITY = 128
_CAPACITY_PER_SEED_NODE = 3
_SPARE_LAYERS = 8
_MOST_RIVALS = 1024
_SEEDS_PER_SLICE = 256


class Batch(NamedTuple):
    seeds: CSR
    capacity: int
    dice: int


@dataclass
class Climbs:
    """The job that climbs from each seed of a batch, and yields the sets reached."""

    problem: Problem
    selected: ResultSet

    def __call__(self, batch: Batch, worker: Worker) -> Iterator[CSR]:
        core, rules, _ = self.problem
        counters, places, meeting = worker.scratch(
            lambda: (counters_for(core), places_for(core), meeting_for(self.selected))
        )
        counters.dice[0] = batch.dice
        capacity, words = batch.capacity, words_for(batch.capacity)
        layers = min(core.layer_count, rules.min_layers + _SPARE_LAYERS)
        adjacency, rivals = (
            np.empty((layers, capacity, words), np.int64),
            new_rivals(_MOST_RIVALS, capacity, layers),
        )
        space = Workspace(
            np.empty(capacity, np.int32), np.empty(layers, np.int32), adjacency, rivals, places, meeting
        )
        shapes = (4, words), (4, layers), (layers, words), (layers, words), capacity, capacity, capacity
        climb = Climb._make([*(np.zeros(shape, np.int64) for shape in shapes), counters.dice])
        found = CSR(np.zeros(_SEEDS_PER_SLICE + 1, np.int64), np.empty(_SEEDS_PER_SLICE * capacity, np.int32))
        done = 0
        while done < batch.seeds.size:
            seeds = CSR(batch.seeds.offsets[done : done + _SEEDS_PER_SLICE + 1], batch.seeds.items)
            used, listed = sample(core, rules, self.selected, seeds, counters, space, climb, found)
            done += used
            reached = found.take(np.arange(listed))
            yield csr_from_pairs(listed, reached.owners(), reached.items)


class LocalSearch:
    def __init__(
        self, problem: Problem, selection: Selection, blocks: CSR, promising: np.ndarray, budget: Budget
    ) -> None:
        self.finished = False
        self._problem, self._selection, self._budget = problem, selection, budget
        self._pace = Pace(len(problem.nodes), budget)
        self._random = np.random.default_rng(0)
        self._blocks = blocks.take(np.argsort(-blocks.lengths(), kind="stable"))
        self._nodes = self._random.permutation(len(problem.nodes)).astype(np.int32)
        self._promising = promising
        self._blocks_used = self._nodes_used = 0
        self._clusters_used = np.empty(0, np.int64)

    def run_round(self, deadline: float) -> bool:
        """Climbs from the next seeds, and tells whether the selection gained by it."""
        job = Climbs(self._problem, self._selection.results)
        return self._selection.offer(concatenate(self._pace.run(job, self._batches(), deadline))) > 0

    def _batches(self) -> list[Batch]:
        count = self._pace.size
        seeds = concatenate(
            [self._next_blocks(count), self._next_clusters(count // 2), self._next_nodes(count)]
        )
        lengths = seeds.lengths()
        wanted = _CAPACITY_PER_SEED_NODE * np.maximum(lengths, self._problem.rules.min_size)
        capacities = np.minimum(
            2 ** np.ceil(np.log2(np.maximum(wanted, _LEAST_CAPACITY))).astype(int), len(self._nodes)
        )
        batches = []
        for capacity in np.unique(capacities).tolist():
            for some in deal(np.flatnonzero(capacities == capacity), TASKS_PER_THREAD * self._budget.threads):
                batches.append(Batch(seeds.take(some), capacity, int(self._random.integers(2**62))))
        return batches[::-1]

    def _next_blocks(self, count: int) -> CSR:
        first, self._blocks_used = self._blocks_used, min(self._blocks_used + count, self._blocks.size)
        return self._blocks.take(np.arange(first, self._blocks_used))

    def _next_clusters(self, count: int) -> CSR:
        """The best of the clusters that have not been seeds yet, and some of the best of all."""
        selected = self._selection.numbers()
        selected = selected[np.argsort(-self._selection.results.quality[selected])]
        fresh = selected[~np.isin(selected, self._clusters_used)][:count]
        self._clusters_used = np.concatenate([self._clusters_used, fresh])
        # Each tenfold of ranks gets the same share.
        ranks = (len(selected) + 1) ** self._random.random(min(count // 2 + 1, len(selected))) - 1
        return self._selection.members(np.concatenate([fresh, selected[ranks.astype(np.int64)]]))

    def _next_nodes(self, count: int) -> CSR:
        """The most promising nodes that are in no cluster yet, each once, and others in a random order."""
        ahead = self._promising[: 8 * count]
        free = np.flatnonzero(self._selection.results.first_row[ahead] < 0)[: count - count // 4]
        self._promising = self._promising[free[-1] + 1 if len(free) else len(ahead) :]
        first, self._nodes_used = self._nodes_used, self._nodes_used + count - len(free)
        others = self._nodes.take(np.arange(first, self._nodes_used), mode="wrap")
        return CSR(np.arange(count + 1), np.concatenate([ahead[free], others]))
