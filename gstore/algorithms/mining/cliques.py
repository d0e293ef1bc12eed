"""All maximal cliques of a graph, as a stream (Eppstein, Löffler and Strash 2010).

A graph can have exponentially many, so nothing is kept: memory depends on the graph alone. The cliques
come in the same order on any number of threads.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstore.algorithms.cores import degeneracy
from gstore.algorithms.mining import clique_search
from gstore.algorithms.mining.clique_search import CURSOR, SETS, Graph, Search
from gstore.layer.lists import Lists, concatenate
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans

_ACTIVITY = "listing cliques"
_MOST_ROOTS_PER_TASK = 1 << 14
_BATCH_CLIQUES = 1 << 15
_BATCH_ITEMS = 1 << 19


def maximal_cliques(rows: Rows, budget: Budget, min_size: int = 2) -> Iterator[Lists]:
    """Batches of the maximal cliques of `min_size` nodes or more, each with its members rising.

    Rows are symmetric and have no loops.
    """
    rows = rows.unpacked(budget)
    order, cores = degeneracy(rows, budget)
    most_later = int(cores.max(initial=-1))
    if most_later + 1 < max(min_size, 1):
        return
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    degrees = rows.degrees(budget)
    bitset_words = int((degrees * ((cores + 63) >> 6)).max())
    budget.require(budget.threads * (8 * bitset_words + most_later**2 // 2 + 4 * len(ranks)), _ACTIVITY)
    tasks = spans(len(ranks), min(len(ranks) // 32 + 1, _MOST_ROOTS_PER_TASK))
    # Hubs come late in the order, so their later neighbours are far quicker to read than their rows.
    cache_fits = budget.fits(4 * (2 * int(degrees.sum()) + 8 * len(ranks)))
    later = _later_rows(rows, ranks, cores, tasks, budget) if cache_fits else rows
    job = _CliqueJob(rows, later, ranks, min_size, most_later, int(degrees.max()), bitset_words)
    yield from run_tasks(job, tasks, budget, _ACTIVITY, ordered=True)


def _later_rows(
    rows: Rows, ranks: np.ndarray, cores: np.ndarray, tasks: list[tuple[int, int]], budget: Budget
) -> Rows:
    def job(span: tuple[int, int], worker: Worker) -> Iterator[Lists]:
        first, stop = span
        offsets, items = np.zeros(stop - first + 1, np.int64), np.empty(cores[first:stop].sum() + 1, np.int32)
        clique_search.later_neighbors(rows.handle, worker.scratch(rows.scratch), ranks, first, offsets, items)
        yield Lists(offsets, items[: offsets[-1]])

    return Rows.of_lists(concatenate(list(run_tasks(job, tasks, budget, _ACTIVITY, ordered=True))))


@dataclass(frozen=True)
class _CliqueJob:
    """Lists the cliques whose roots lie in a span of nodes."""

    rows: Rows
    later: Rows
    ranks: np.ndarray
    min_size: int
    most_later: int
    most_neighbors: int
    bitset_words: int

    def __call__(self, span: tuple[int, int], worker: Worker) -> Iterator[Lists | None]:
        search = worker.scratch(self._new_search)
        graph = Graph(self.rows.handle, self.later.handle, self.ranks, self.min_size)
        cursor = search.cursor[0]
        cursor["next_root"], cursor["stop_root"], cursor["level"] = *span, -1
        offsets = np.zeros(_BATCH_CLIQUES + 1, np.int64)
        items = np.empty(_BATCH_ITEMS + self.most_later, np.int32)
        more = True
        while more:
            more = clique_search.list_cliques(graph, search, offsets, items)
            count = cursor["cliques"]
            yield Lists(offsets[: count + 1].copy(), items[: offsets[count]].copy()) if count else None

    def _new_search(self) -> Search:
        levels = self.most_later + 1
        return Search(
            cursor=np.zeros(1, CURSOR),
            root_row=self.rows.scratch(),
            row=self.later.scratch(),
            vertex_of=np.full(len(self.ranks), -1, np.int32),
            members=np.empty(self.most_later, np.int32),
            neighbors=np.empty(self.bitset_words, np.int64),
            outsiders=np.empty(self.most_neighbors, np.int64),
            outsider_counts=np.empty(levels, np.int64),
            sets=np.empty((levels, SETS, (self.most_later + 63) >> 6), np.int64),
        )
