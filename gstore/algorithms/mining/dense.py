"""Mella's miner of overlapping dense subgraphs (2016).

A dense subgraph is a set of sources and a set of centers, with an arc from each source to each center but
itself. The sets may share nodes, so cliques and bicliques are both dense subgraphs. Each round clusters
the rows by min-hash, mines each cluster's DAG, and removes the arcs found. The least size falls from
round to round, so that small subgraphs do not break up large ones. The last rounds see whole rows
again, so that arcs left over can form subgraphs with arcs already covered.
"""

import itertools

import numpy as np

from gstore.algorithms.mining import dag
from gstore.algorithms.mining.dag import ENTRIES_PER_NEW_ARC, OBJECTIVES, TRAVELERS, VERTEX
from gstore.algorithms.mining.residual_graph import Clusters, ResidualGraph, table_for
from gstore.algorithms.mining.trimming import outermost, together
from gstore.errors import InputError, suggestion
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker
from gstore.structures.csr import Bicliques, csr_from_pairs

_MIN_ARCS = 6
_FALLING_SIZES = (500, 100, 50, 30, 15)
# A size is given up once rounds cover less than this share of the remaining arcs: one round, or for the
# last size several running.
_WORTHWHILE, _WORTHWHILE_AT_LAST, _WORTHWHILE_WHOLE = 0.02, 0.002, 0.01
_PATIENCE_AT_LAST = 3
_MOST_ROUNDS = 64
_OVERLAP_ROUNDS = 2
_MOST_CLUSTER_ROWS = 1 << 12
_MOST_DAG_WORDS = 1 << 20


def dense_subgraphs(
    rows: Rows,
    budget: Budget,
    objective: str = "arcs",
    traveler: str = "deepest",
    min_arcs: int | None = None,
) -> Bicliques:
    """Subgraphs of at least two sources, two centers and `min_arcs` pairs of the two.

    They may overlap, but none lies inside another. The result does not depend on the number of threads.
    """
    choices = _choose("objective", objective, OBJECTIVES), _choose("traveler", traveler, TRAVELERS)
    least = _MIN_ARCS if min_arcs is None else max(min_arcs, 1)
    residual = ResidualGraph(rows, budget, "finding dense subgraphs")
    seeds = itertools.count()
    found: list[Bicliques] = []
    covered = residual.cover.covered

    def run_rounds(graph: ResidualGraph, size: int, worthwhile: float, patience: int, most: int) -> None:
        poor_rounds = 0
        for seed in itertools.islice(seeds, most):
            before = residual.uncovered()
            found.extend(_run_round(graph, covered, seed, dag.Method(*choices, size)))
            poor_rounds = poor_rounds + 1 if before - residual.uncovered() <= worthwhile * before else 0
            if poor_rounds == patience:
                return

    for size in _FALLING_SIZES:
        if size > least:
            run_rounds(residual, size, _WORTHWHILE, 1, _MOST_ROUNDS)
    whole = ResidualGraph(rows, budget, "finding dense subgraphs")
    patience = _PATIENCE_AT_LAST + residual.spare_rounds
    if objective == "arcs":
        run_rounds(residual, least, _WORTHWHILE_AT_LAST, patience, _MOST_ROUNDS)
        run_rounds(whole, least, 0, patience, _OVERLAP_ROUNDS + residual.spare_rounds // 2)
    else:
        # These objectives need the arcs among the centers, which are the first to be removed.
        run_rounds(residual, least, _WORTHWHILE, 1 + residual.spare_rounds, _MOST_ROUNDS)
        run_rounds(whole, least, _WORTHWHILE_WHOLE, patience, _MOST_ROUNDS)
    return outermost(together(found), rows.node_count, budget)


def _choose(option: str, name: str, names: tuple[str, ...]) -> int:
    if name not in names:
        raise InputError(f"there is no {option} {name!r}{suggestion(name, names)}")
    return names.index(name)


def _run_round(
    residual: ResidualGraph, covered: np.ndarray, seed: int, method: dag.Method
) -> list[Bicliques]:
    def mine(clusters: Clusters, worker: Worker) -> Bicliques:
        batch = residual.read(clusters.nodes, worker)
        table = table_for(batch, clusters)
        columns, rows = len(table.cells) // 2, int(np.diff(clusters.bounds).max())
        words = (rows + 63) >> 6
        holders, taken = np.empty((2, min(columns * words, _MOST_DAG_WORDS)), np.int64)
        graph = dag.Dag(
            np.empty(columns, VERTEX), holders, taken, np.empty(rows, np.int32), np.empty(columns, np.int64)
        )
        subgraph = dag.Subgraph(
            np.empty(words, np.int64), np.empty(words, np.int64), np.empty(columns, np.int64)
        )
        sources, centers = np.empty((2, ENTRIES_PER_NEW_ARC * len(batch.tokens), 2), np.int32)
        found = dag.Found(sources, centers, np.zeros(3, np.int64))
        dag.mine_clusters(batch, clusters.bounds, table, method, graph, subgraph, covered, found)
        count, source_count, center_count = found.counts
        return Bicliques(
            csr_from_pairs(count, *sources[:source_count].T),
            csr_from_pairs(count, *centers[:center_count].T),
        )

    residual.hash_rows(seed, lambda _batch, _worker: None)
    if method.objective != OBJECTIVES.index("arcs"):
        # A center counts as a source too only if its own row is in the cluster.
        residual.follow_pivots()
    return residual.run(mine, residual.clusters(_MOST_CLUSTER_ROWS))
