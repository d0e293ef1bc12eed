"""The residual graph, whose arcs no block covers yet, and its clusters of similar rows.

Rows are never copied: each pass decodes them again, a bounded batch at a time, and a flag for each arc
says which ones to skip. The tasks of one pass hold different rows, so they never write the same flag.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gstore.algorithms.mining import tokens
from gstore.algorithms.mining.tokens import CELL, COLUMN, MEMBERSHIP, NONE, Batch, ClusterMatrix, Cover
from gstore.layer.rows import Rows
from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks
from gstore.structures.csr import offsets_of
from gstore.structures.pairs import pair_codes

Task = TypeVar("Task")
Output = TypeVar("Output")

_BATCH_TOKENS = 1 << 18
_SPARE_WORK = 1 << 19
_MOST_SPARE_ROUNDS = 10


class Clusters(NamedTuple):
    """Cluster `i` is the rising `nodes[bounds[i]:bounds[i + 1]]`."""

    nodes: np.ndarray
    bounds: np.ndarray


class ResidualGraph:
    """Rows as tokens. With `weights`, tokens are alike only if their weights are."""

    def __init__(self, rows: Rows, budget: Budget, activity: str, weights: np.ndarray | None = None) -> None:
        self.node_count = rows.node_count
        self._budget = budget
        self._activity = activity
        degrees = rows.degrees(budget)
        starts = offsets_of(degrees)
        # On a small graph a poor round may be bad luck, and another costs little.
        self.spare_rounds = min(_SPARE_WORK // (int(starts[-1]) + self.node_count + 1), _MOST_SPARE_ROUNDS)
        self._rows = rows.unpacked(budget)
        self._weights = np.empty(0, np.int64) if weights is None else _bit_patterns(weights)
        self.cover = Cover(
            starts,
            spill.zeros(starts[-1], np.bool_, budget),
            np.full(self.node_count, NONE, np.int32),
            np.empty(0, MEMBERSHIP),
        )
        # A bound on each row's number of tokens. A row needs two, besides its own node, to gain from a block.
        self._own = int(weights is None)
        self._sizes = (degrees + self._own).astype(np.int32)
        self._pivots = np.empty(self.node_count, np.int32)

    def restart(self) -> None:
        """Uncovers every arc, and ends every membership."""
        self.cover.covered.fill(False)
        self.cover.latest.fill(NONE)
        self.cover = self.cover._replace(memberships=np.empty(0, MEMBERSHIP))
        self._sizes = (np.diff(self.cover.starts) + self._own).astype(np.int32)

    def uncovered(self) -> int:
        return len(self.cover.covered) - int(np.count_nonzero(self.cover.covered))

    def add_memberships(self, nodes: np.ndarray, blocks: np.ndarray) -> None:
        first = len(self.cover.memberships)
        memberships = np.empty(first + len(nodes), MEMBERSHIP)
        memberships.view(np.uint8)[: self.cover.memberships.nbytes] = self.cover.memberships.view(np.uint8)
        memberships["node"][first:], memberships["block"][first:] = nodes, blocks
        tokens.link_memberships(self.cover.latest, memberships, first)
        self.cover = self.cover._replace(memberships=memberships)

    def hash_rows(
        self, seed: int, edit: Callable[[Batch, Worker], Output], by_block: bool = False
    ) -> list[Output]:
        """Gives every open row a new pivot, after `edit` has had its way with the row's batch.

        With `by_block`, a row that is in some block gets one of those.
        """
        nodes = self._open_rows()

        def work(span: tuple[int, int], worker: Worker) -> Output:
            batch = self.read(nodes[slice(*span)], worker)
            output = edit(batch, worker)
            pivots, sizes = np.empty((2, len(batch.nodes)), np.int32)
            tokens.min_hash(batch.offsets, batch.tokens, seed, by_block * self.node_count, pivots, sizes)
            self._pivots[batch.nodes], self._sizes[batch.nodes] = pivots, sizes
            return output

        cuts = _cuts(self._work_before(nodes), _BATCH_TOKENS)
        return self.run(work, list(itertools.pairwise(cuts)))

    def follow_pivots(self) -> None:
        """Gives each open row the pivot of its pivot's row, until every row lies in one cluster with its
        pivot's.

        Rows must hold their own nodes and no blocks. Hashes then fall along the way, so it ends.
        """
        nodes = self._open_rows()
        roots = np.arange(self.node_count, dtype=np.int32)
        roots[nodes] = self._pivots[nodes]
        while not np.array_equal(further := roots[roots], roots):
            roots = further
        self._pivots = roots

    def clusters(self, most_rows: int) -> list[Clusters]:
        """The open rows that share a pivot, in batches. A cluster too large for a slice is cut in pieces."""
        nodes = self._open_rows()
        codes = pair_codes(self._pivots[nodes], nodes)
        codes.sort()
        opens = np.diff(codes >> 32, prepend=NONE, append=NONE) != 0
        in_company = ~(opens[:-1] & opens[1:])
        nodes, opens = codes[in_company].astype(np.int32), opens[:-1][in_company]
        if not len(nodes):
            return []
        before = self._work_before(nodes)
        bounds = np.append(np.flatnonzero(opens), len(nodes))
        lengths = np.diff(bounds)
        large = (lengths > most_rows) | (np.diff(before[bounds]) > 4 * _BATCH_TOKENS)
        for start, stop in zip(bounds[:-1][large].tolist(), bounds[1:][large].tolist(), strict=True):
            pieces = _cuts(before[start : stop + 1] - before[start], 4 * _BATCH_TOKENS)
            opens[start + pieces[:-1]] = opens[start:stop:most_rows] = True
        bounds = np.append(np.flatnonzero(opens), len(nodes))
        return [
            Clusters(nodes[bounds[first] : bounds[last]], bounds[first : last + 1] - bounds[first])
            for first, last in itertools.pairwise(_cuts(before[bounds], _BATCH_TOKENS))
        ]

    def read(self, nodes: np.ndarray, worker: Worker) -> Batch:
        capacity = int(self._sizes[nodes].sum()) + 1
        offsets = np.zeros(len(nodes) + 1, np.int64)
        batch = Batch(
            nodes,
            offsets,
            np.empty(capacity, np.int32),
            np.empty(capacity, np.int64),
            self._weights,
            self.node_count,
        )
        tokens.read_tokens(self._rows.handle, self.scratch(worker)[0], self.cover, batch)
        return batch

    def scratch(self, worker: Worker) -> tuple[np.ndarray, np.ndarray]:
        """Scratch space for a row, and for a number at each node."""
        return worker.scratch(lambda: (self._rows.scratch(), np.zeros(self.node_count, np.int32)))

    def run(self, work: Callable[[Task, Worker], Output], tasks: Sequence[Task]) -> list[Output]:
        def job(task: Task, worker: Worker) -> Iterator[tuple[Output]]:
            yield (work(task, worker),)

        return [output for (output,) in run_tasks(job, tasks, self._budget, self._activity, ordered=True)]

    def _open_rows(self) -> np.ndarray:
        return np.flatnonzero(self._sizes >= 2 + self._own).astype(np.int32)

    def _work_before(self, nodes: np.ndarray) -> np.ndarray:
        return offsets_of(self._sizes[nodes])


def table_for(batch: Batch, clusters: Clusters) -> ClusterMatrix:
    """Scratch space to tabulate any one of the clusters."""
    most = int(np.diff(batch.offsets[clusters.bounds]).max())
    slots = np.empty(2 << most.bit_length(), np.int32)
    return ClusterMatrix(np.empty(most, CELL), np.empty(most, COLUMN), np.empty(most, np.int32), slots)


def _cuts(before: np.ndarray, step: int) -> np.ndarray:
    """Where to cut a run of items into pieces of about `step` work, given the work before each cut."""
    return np.unique(np.append(np.searchsorted(before, np.arange(0, before[-1], step)), len(before) - 1))


def _bit_patterns(weights: np.ndarray) -> np.ndarray:
    """Weights agree when their bits do, so that one can stand for all: 0.0 is not -0.0."""
    wide = np.float64 if weights.dtype.kind == "f" else np.int64
    return np.require(weights, wide, ["C", "W", "A"]).view(np.int64)
