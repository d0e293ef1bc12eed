"""Local search, which fills the selection with good clusters from all over the core and proves nothing.

It works in short rounds, each of which sees what the earlier ones selected. Its seeds are the stored blocks,
every node in turn, and beside them the clusters that are new or among the best.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.climbing import Climb
from gstore.algorithms.communities.quasi.core import Problem
from gstore.algorithms.communities.quasi.ledger import Ledger
from gstore.algorithms.communities.quasi.sampling import Workspace, sample
from gstore.algorithms.communities.quasi.selection import Selection, meeting_for
from gstore.algorithms.communities.quasi.surroundings import counters_for
from gstore.algorithms.communities.quasi.window import places_for, room_for_rivals, words_for
from gstore.layer.lists import Lists, concatenate, empty_lists, lists_from_pairs
from gstore.runtime import clock
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks

# A window has room for some times its seed, rounded to a power of two so that like seeds share a task.
_LEAST_ROOM = 128
_ROOM_PER_SEED_NODE = 3
_SPARE_LAYERS = 8
_MOST_RIVALS = 1024
_SEEDS_PER_SLICE = 256
_TASKS_PER_THREAD = 4
_ROUND_SECONDS = 0.05


class Batch(NamedTuple):
    seeds: Lists
    room: int
    dice: int


@dataclass
class Climbs:
    """The job that climbs from each seed of a batch, and yields the sets reached."""

    problem: Problem
    selected: Ledger

    def __call__(self, batch: Batch, worker: Worker) -> Iterator[Lists]:
        core, rules, _ = self.problem
        counters, places, meeting = worker.scratch(
            lambda: (counters_for(core), places_for(core), meeting_for(self.selected))
        )
        counters.dice[0] = batch.dice
        room, words = batch.room, words_for(batch.room)
        layers = min(core.layer_count, rules.min_layers + _SPARE_LAYERS)
        adjacency, rivals = (
            np.empty((layers, room, words), np.int64),
            room_for_rivals(_MOST_RIVALS, room, layers),
        )
        space = Workspace(
            np.empty(room, np.int32), np.empty(layers, np.int32), adjacency, rivals, places, meeting
        )
        shapes = (4, words), (4, layers), (layers, words), (layers, words), room, room
        climb = Climb._make([*(np.zeros(shape, np.int64) for shape in shapes), counters.dice])
        found = Lists(np.zeros(_SEEDS_PER_SLICE + 1, np.int64), np.empty(_SEEDS_PER_SLICE * room, np.int32))
        done = 0
        while done < batch.seeds.size:
            seeds = Lists(batch.seeds.offsets[done : done + _SEEDS_PER_SLICE + 1], batch.seeds.items)
            used, results = sample(core, rules, self.selected, seeds, counters, space, climb, found)
            done += used
            reached = found.take(np.arange(results))
            yield lists_from_pairs(results, reached.owners(), reached.items)


class Explorer:
    def __init__(self, problem: Problem, selection: Selection, blocks: Lists, budget: Budget) -> None:
        self.gains = 0  # How many clusters the selection has taken from here.
        self._problem, self._selection, self._budget = problem, selection, budget
        self._blocks = blocks.take(np.argsort(-blocks.lengths(), kind="stable"))
        self._random = np.random.default_rng(0)

        self._nodes = self._random.permutation(len(problem.nodes)).astype(np.int32)
        self._nodes_used = self._blocks_used = 0
        self._fresh = np.empty(0, np.int64)
        self._round_size = 16

    def run_round(self, deadline: float) -> None:
        """Climbs from the next seeds and offers what it reached, stopping early at the `deadline`."""
        start, reached = clock.now(), [empty_lists()]
        job = Climbs(self._problem, self._selection.ledger)
        with contextlib.closing(
            run_tasks(job, self._batches(), self._budget, "finding quasi-cliques")
        ) as outputs:
            for sets in outputs:
                reached.append(sets)
                if clock.now() >= deadline:
                    break
        taken = self._selection.offer(concatenate(reached))
        self.gains += len(taken)
        self._fresh = np.concatenate([self._fresh, np.arange(taken.start, taken.stop)])
        pace = _ROUND_SECONDS / max(clock.now() - start, 1e-6)
        self._round_size = int(np.clip(self._round_size * min(pace, 2.0), 4, max(len(self._nodes), 4)))

    def _batches(self) -> list[Batch]:
        count = self._round_size
        seeds = concatenate(
            [self._next_blocks(count), self._next_clusters(count // 2), self._next_nodes(count)]
        )
        lengths = seeds.lengths()
        wanted = _ROOM_PER_SEED_NODE * np.maximum(lengths, self._problem.rules.min_size)
        rooms = np.minimum(
            2 ** np.ceil(np.log2(np.maximum(wanted, _LEAST_ROOM))).astype(int), len(self._nodes)
        )
        batches = []
        for room in np.unique(rooms).tolist():
            alike = np.flatnonzero(rooms == room)
            tasks = min(len(alike), _TASKS_PER_THREAD * self._budget.threads)
            for first in range(tasks):
                batches.append(
                    Batch(seeds.take(alike[first::tasks]), room, int(self._random.integers(2**62)))
                )
        return batches[::-1]

    def _next_blocks(self, count: int) -> Lists:
        first, self._blocks_used = self._blocks_used, min(self._blocks_used + count, self._blocks.size)
        return self._blocks.take(np.arange(first, self._blocks_used))

    def _next_clusters(self, count: int) -> Lists:
        """The best of the clusters that have not been seeds yet, and some of the best of all."""
        quality = self._selection.ledger.quality
        fresh = self._fresh[quality[self._fresh] > 0]
        fresh = fresh[np.argsort(-quality[fresh], kind="stable")]
        self._fresh = fresh[count:]
        selected = self._selection.numbers()
        # Each tenfold of ranks gets the same share.
        ranks = (len(selected) + 1) ** self._random.random(min(count // 2 + 1, len(selected))) - 1
        elite = selected[np.argsort(-quality[selected])[ranks.astype(np.int64)]]
        return self._selection.members(np.concatenate([fresh[:count], elite]))

    def _next_nodes(self, count: int) -> Lists:
        nodes = self._nodes.take(np.arange(self._nodes_used, self._nodes_used + count), mode="wrap")
        self._nodes_used += count
        return Lists(np.arange(count + 1), nodes)
