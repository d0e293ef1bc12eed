"""Edge-disjoint bicliques that list a graph in few entries: sources, centers and the arcs left over.

This follows Hernández and Navarro (2014): cluster rows by min-hash, read bicliques off each cluster's
prefix tree, remove them, and repeat with smaller ones. Three additions undo the damage of unlucky
clusters. Rows join blocks found elsewhere; a row's blocks count among its tokens, so blocks can grow and
merge; and once the large blocks are known, every row chooses its blocks afresh.

A pair (u, u) inside a block says nothing about a loop. The result does not depend on the number of threads.
"""

from collections.abc import Sequence

import numpy as np

from gstore.algorithms.mining import joining, prefix_tree
from gstore.algorithms.mining.joining import Catalog
from gstore.algorithms.mining.prefix_tree import REACH, VERTEX, Found, Known, Tree
from gstore.algorithms.mining.residual_graph import Clusters, ResidualGraph, table_for
from gstore.algorithms.mining.tokens import NONE, Batch
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker
from gstore.structures.csr import CSR, Bicliques, concatenate, csr_from_pairs, empty_csr, offsets_of

_MOST_CLUSTER_ROWS = 1 << 16
# The entries that a new block must save. Large blocks go first, so that small ones do not break them up.
_FIRST_THRESHOLDS = (64, 16)
_MIDDLE_THRESHOLD = 8
_STORAGE_THRESHOLD = 3  # About what it costs to store any block at all.
# A round is poor if it saves less than a share of the entries saved so far, or of those left. Even random
# graphs have a trickle of tiny bicliques, which a thorough search must not wait for.
_POOR_SHARE_OF_SAVED = 0.0001
_POOR_SHARE_OF_LEFT = 0.02
_TRICKLE = 0.0005


def find_bicliques(
    rows: Rows,
    budget: Budget,
    weights: np.ndarray | None = None,
    min_arcs: int | None = None,
    thorough: bool = False,
) -> Bicliques:
    """Bicliques that share no arc off the diagonal, each with at least `min_arcs` pairs.

    Without `min_arcs`, the least size is that at which a block starts to pay for itself.
    With `weights`, one for each arc in row order, all sources of a block agree on each center's weight.
    A `thorough` search goes on while it finds anything, and not just while the graph shrinks noticeably.
    """
    residual = ResidualGraph(rows, budget, "finding bicliques", weights)
    miner = _Miner(residual, min_arcs or 0)
    for threshold in _FIRST_THRESHOLDS:
        if not miner.run_round(threshold, _POOR_SHARE_OF_LEFT):
            break
    if thorough:
        miner.run_rounds(_MIDDLE_THRESHOLD, 0, patience=4 + residual.spare_rounds, most=48)
    miner.choose_afresh()
    # The smallest biclique, of two by two, saves nothing, and every other saves something.
    threshold = _STORAGE_THRESHOLD if min_arcs is None else -1 if min_arcs <= 4 else 0
    if thorough:
        miner.run_rounds(threshold, _TRICKLE, patience=3 + residual.spare_rounds, most=16)
    else:
        miner.run_rounds(threshold, _POOR_SHARE_OF_LEFT, patience=1, most=16)
    return miner.bicliques()


class _Miner:
    """The blocks so far. A block keeps its number and its centers for good, and may lose all its sources."""

    def __init__(self, residual: ResidualGraph, least_arcs: int) -> None:
        self._residual = residual
        self._least_arcs = least_arcs
        self._arc_count = residual.uncovered()
        self._centers = empty_csr()
        self._arcs = np.empty(0, np.int64)  # For each center, an arc that has its weight.
        self._usage = np.empty(0, np.int64)  # Each block's number of sources.
        self._seed = 0
        residual.hash_rows(self._seed, lambda _batch, _worker: None)

    def run_rounds(self, threshold: int, poor_share: float, patience: int, most: int) -> None:
        """Until `patience` rounds running are poor, or `most` have run."""
        poor_rounds = 0
        for _ in range(most):
            poor_rounds = 0 if self.run_round(threshold, poor_share) else poor_rounds + 1
            if poor_rounds == patience:
                return

    def run_round(self, threshold: int, poor_share: float) -> bool:
        """Extracts blocks, lets other rows join them, and says whether that was worth it."""
        before = self._entries()
        self._extract(threshold)
        self._offer(np.flatnonzero(self._usage))
        poor = max(poor_share * before, _POOR_SHARE_OF_SAVED * (self._arc_count - before))
        return before - self._entries() > poor

    def _entries(self) -> int:
        """Sources, centers and uncovered arcs."""
        in_blocks = (self._usage + self._centers.lengths())[self._usage > 0].sum()
        return int(in_blocks) + self._residual.uncovered()

    def _extract(self, threshold: int) -> None:
        """Takes from each cluster the blocks that save more than `threshold` entries."""
        residual = self._residual
        known = Known(self._centers.lengths(), self._usage)

        def mine(clusters: Clusters, worker: Worker) -> tuple[np.ndarray, CSR, np.ndarray]:
            batch = residual.read(clusters.nodes, worker)
            most = int(np.diff(clusters.bounds).max())
            tree = Tree(
                np.empty(2 * most, VERTEX),
                np.empty(most, np.int32),
                np.empty((2 * most, REACH + 1), np.int64),
            )
            sources, centers = np.empty((2, len(batch.tokens) // 2 + 1, 2), np.int32)
            found = Found(sources, centers, np.zeros(3, np.int64))
            table = table_for(batch, clusters)
            prefix_tree.mine_clusters(
                batch, clusters.bounds, table, tree, known, threshold, self._least_arcs, residual.cover, found
            )
            blocks, source_count, center_count = found.counts
            return sources[:source_count].copy(), *self._spell_out(batch, blocks, centers[:center_count])

        outputs = residual.run(mine, residual.clusters(_MOST_CLUSTER_ROWS))
        if not outputs:
            return
        sources, centers, arcs = zip(*outputs, strict=True)
        firsts = self._centers.size + offsets_of(np.array([part.size for part in centers]))
        for pairs, first in zip(sources, firsts, strict=False):
            pairs[:, 0] += first
        self._centers = concatenate([self._centers, *centers])
        self._arcs = np.concatenate([self._arcs, *arcs])
        self._add_sources(sources)

    def _spell_out(self, batch: Batch, blocks: int, pairs: np.ndarray) -> tuple[CSR, np.ndarray]:
        """The centers of new blocks and their arcs, with each old block among their tokens written out."""
        owners, tokens, places = pairs[:, 0], batch.tokens[pairs[:, 1]], batch.places[pairs[:, 1]]
        plain = tokens < batch.node_count
        lengths, positions = _positions(self._centers.offsets, tokens[~plain] - batch.node_count)
        owners = np.concatenate([owners[plain], np.repeat(owners[~plain], lengths)])
        order = np.argsort(owners, kind="stable")
        centers = np.concatenate([tokens[plain], self._centers.items[positions]])[order]
        arcs = np.concatenate([places[plain], self._arcs[positions]])[order]
        return CSR(offsets_of(np.bincount(owners, minlength=blocks)), centers), arcs

    def choose_afresh(self) -> None:
        """Drops the blocks that save little, and lets each row choose among all the others.

        The sources of each block then form a cluster, to find the further centers that they share.
        """
        if self._centers.size:
            lengths = self._centers.lengths()
            savings = self._usage * (lengths - 1) - lengths
            self._residual.restart()
            self._offer(np.flatnonzero(savings > _MIDDLE_THRESHOLD), by_block=True)
            self.run_round(_STORAGE_THRESHOLD, 0)

    def _offer(self, blocks: np.ndarray, by_block: bool = False) -> None:
        """Lets each row join those of `blocks` that fit its uncovered arcs, and gives it a new pivot."""
        residual = self._residual
        offered = blocks[np.argsort(-self._centers.lengths()[blocks], kind="stable")]
        first_rank = np.full(residual.node_count, NONE, np.int32)
        catalog = Catalog(*self._centers, self._arcs, offered, first_rank, np.empty(len(offered), np.int32))
        joining.anchor_blocks(catalog, np.bincount(self._centers.items, minlength=residual.node_count))

        def join(batch: Batch, worker: Worker) -> np.ndarray:
            where, ranks = residual.scratch(worker)[1], np.empty(len(offered), np.int64)
            joined = np.empty((len(batch.tokens), 2), np.int32)
            count = joining.join_blocks(batch, catalog, residual.cover.covered, where, ranks, joined)
            return joined[:count].copy()

        self._seed += 1
        self._add_sources(residual.hash_rows(self._seed, join, by_block))

    def _add_sources(self, parts: Sequence[np.ndarray]) -> None:
        pairs = np.concatenate([np.empty((0, 2), np.int32), *parts])
        self._residual.add_memberships(pairs[:, 1], pairs[:, 0])
        blocks = self._residual.cover.memberships["block"]
        self._usage = np.bincount(blocks - NONE, minlength=self._centers.size + 1)[1:]

    def bicliques(self) -> Bicliques:
        kept = (self._usage > 1) & (self._usage * self._centers.lengths() >= self._least_arcs)
        numbers = np.append(np.where(kept, np.cumsum(kept) - 1, NONE), NONE)
        memberships = self._residual.cover.memberships
        blocks = numbers[memberships["block"]]
        centers = self._centers.take(np.flatnonzero(kept))
        return Bicliques(
            csr_from_pairs(centers.size, blocks[blocks != NONE], memberships["node"][blocks != NONE]),
            csr_from_pairs(centers.size, centers.owners(), centers.items),
        )


def _positions(offsets: np.ndarray, lists: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths of some lists, and where their items are."""
    lengths = offsets[lists + 1] - offsets[lists]
    before = offsets_of(lengths)
    return lengths, np.repeat(offsets[lists] - before[:-1], lengths) + np.arange(before[-1])
