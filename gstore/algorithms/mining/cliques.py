"""All maximal cliques of a graph, as a stream (Eppstein, Löffler and Strash 2010).

A graph can have exponentially many, so nothing is kept: memory depends on the graph alone. The cliques
come in the same order on any number of threads.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstore.algorithms.cores import degeneracy
from gstore.algorithms.mining import clique_search
from gstore.algorithms.mining.clique_search import CURSOR, SETS, CliqueSearch, Graph
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.structures.csr import CSR, concatenate

_ACTIVITY = "listing cliques"
_FEW_CANDIDATES = 128
_MOST_ROOTS_PER_TASK = 1 << 14
_BATCH_CLIQUES = 1 << 15
_BATCH_ITEMS = 1 << 19


def maximal_cliques(rows: Rows, budget: Budget, min_size: int = 2) -> Iterator[CSR]:
    """Batches of the maximal cliques of `min_size` nodes or more, each with its members rising.

    Rows are symmetric and have no loops.
    """
    if not rows.node_count:
        return
    rows = rows.unpacked(budget)
    degrees = rows.degrees(budget)
    tasks = spans(rows.node_count, min(rows.node_count // 32 + 1, _MOST_ROOTS_PER_TASK))
    # Peeling runs on one thread, and on a sparse graph the order of degrees serves as well.
    ranks, later = _orient(
        rows, np.argsort(np.minimum(degrees, 0xFFFF).astype(np.uint16), kind="stable"), tasks, budget
    )
    if later.lengths().max() > _FEW_CANDIDATES:
        del later
        ranks, later = _orient(rows, degeneracy(rows, budget)[0], tasks, budget)
    candidates = later.lengths()
    most_later = int(candidates.max())
    if most_later + 1 < min_size:
        return
    bitset_words = int((degrees * ((candidates + 63) >> 6)).max())
    budget.require(budget.threads * (8 * bitset_words + most_later**2 // 2 + 4 * len(ranks)), _ACTIVITY)
    job = _CliqueJob(rows, later, ranks, min_size, most_later, int(degrees.max()), bitset_words)
    yield from run_tasks(job, tasks, budget, _ACTIVITY, ordered=True, portable=True)


def _orient(
    rows: Rows, order: np.ndarray, tasks: list[tuple[int, int]], budget: Budget
) -> tuple[np.ndarray, CSR]:
    """Each node's rank in the order, and its later neighbours: only their offsets, unless they fit easily.

    Hubs come late in the order, so these lists are far quicker to read than their rows.
    """
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    degrees = rows.degrees(budget)
    cached = budget.fits(8 * int(degrees.sum()) + 32 * len(ranks))

    def job(span: tuple[int, int], worker: Worker) -> Iterator[CSR]:
        first, stop = span
        offsets, items = (
            np.zeros(stop - first + 1, np.int64),
            np.empty(degrees[first:stop].sum() + 1, np.int32),
        )
        clique_search.later_neighbors(rows.handle, worker.scratch(rows.scratch), ranks, first, offsets, items)
        yield CSR(offsets, items[: offsets[-1] if cached else 0].copy())

    return ranks, concatenate(list(run_tasks(job, tasks, budget, _ACTIVITY, ordered=True)))


@dataclass(frozen=True)
class _CliqueJob:
    """Lists the cliques whose roots lie in a span of nodes."""

    rows: Rows
    later: CSR
    ranks: np.ndarray
    min_size: int
    most_later: int
    most_neighbors: int
    bitset_words: int

    def __call__(self, span: tuple[int, int], worker: Worker) -> Iterator[CSR | None]:
        search = worker.scratch(self._new_search)
        graph = Graph(self.rows.handle, self.later, self.ranks, self.min_size)
        cursor = search.cursor[0]
        cursor["next_root"], cursor["stop_root"], cursor["level"] = *span, -1
        offsets = np.zeros(_BATCH_CLIQUES + 1, np.int64)
        items = np.empty(_BATCH_ITEMS + self.most_later + 1, np.int32)
        more = True
        while more:
            more = clique_search.list_cliques(graph, search, offsets, items)
            count = cursor["cliques"]
            yield CSR(offsets[: count + 1].copy(), items[: offsets[count]].copy()) if count else None

    def _new_search(self) -> CliqueSearch:
        levels = self.most_later + 1
        return CliqueSearch(
            cursor=np.zeros(1, CURSOR),
            root_row=self.rows.scratch(),
            row=self.rows.scratch(),
            vertex_of=np.full(len(self.ranks), -1, np.int32),
            members=np.empty(self.most_later + 1, np.int32),
            neighbors=np.empty(self.bitset_words, np.int64),
            outsiders=np.empty(self.most_neighbors, np.int64),
            outsider_counts=np.empty(levels, np.int64),
            sets=np.empty((levels, SETS, (self.most_later + 63) >> 6), np.int64),
        )
