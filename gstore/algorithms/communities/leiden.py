"""Communities of high modularity by the Leiden method (Traag, Waltman and van Eck 2019).

Each level moves nodes between communities, splits the communities into connected groups, and makes each group
a node of the next level. The answer is the nodes of the last level, so every community is connected.
The result depends on the graph, the seed and the given order of the nodes, and not on their numbers.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from gstore.algorithms.communities.leiden_steps import (
    Groups,
    Level,
    Moves,
    Partition,
    link_groups,
    merge_within_communities,
    move_nodes,
)
from gstore.algorithms.communities.network import Network, plain_network
from gstore.algorithms.communities.tally import Links, Tally, even_spans
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks
from gstore.structures.csr import offsets_of

# Late sweeps move a few nodes each, and the next level makes up for them.
_MOST_SWEEPS = 8
_SHUFFLED_RUNS = 4096
_TASK_NODES = 1 << 13
_ARC_BYTES = 12


def leiden_levels(rows: Rows, budget: Budget, seed: int = 0) -> list[np.ndarray]:
    """The dendrogram of one pass over a symmetric graph, as at least one int32 array.

    The first maps nodes to groups, each later one maps the groups before it to theirs, and the groups of the
    last are the communities.
    """
    network = plain_network(rows, budget)
    level = first_level(network, np.arange(rows.node_count, dtype=np.int32), 1.0, seed)
    return _one_pass(network, level, np.arange(rows.node_count, dtype=np.int32), budget)


def leiden(
    network: Network, nodes: np.ndarray, budget: Budget, resolution: float, seed: int, passes: int
) -> np.ndarray:
    """A label for each of `nodes`, which include all that have links. Each pass improves on the last."""
    communities = np.arange(len(nodes), dtype=np.int32)
    random = np.random.default_rng(seed % 2**64)
    label_of = np.zeros(network.rows.node_count, np.int32)
    for done in range(passes):
        level = first_level(network, nodes, resolution, int(random.integers(2**63)))
        if done:
            communities = label_of[level.order]
        label_of, *coarser = _one_pass(network, level, communities, budget)
        for mapping in coarser:
            label_of = mapping[label_of]
    return label_of[nodes]


def first_level(network: Network, nodes: np.ndarray, resolution: float, seed: int) -> Level:
    """The network with a random visiting order. Runs of `nodes` stay together, which suits the caches."""
    run = len(nodes) // _SHUFFLED_RUNS + 1
    runs = np.random.default_rng(seed % 2**64).permutation(len(nodes) // run + 1)
    places = (runs[:, None] * run + np.arange(run)).ravel()
    order = nodes[places[places < len(nodes)]]
    layer_total = network.strengths.sum() / network.strengths.shape[1]
    return Level(network.links, order, network.strengths[order], resolution / max(layer_total, 1.0))


def settle(
    level: Level,
    communities: np.ndarray,
    tally: Tally,
    budget: Budget,
    sweeps: int | None,
    small: float = 0.0,
) -> np.ndarray:
    """Each turn's community, after moving nodes from `communities` until none gains or `sweeps` are done.

    `small` is that of `Moves`. It holds for the first sweeps only, since such moves might never end.
    """
    totals = np.column_stack(
        [np.bincount(communities, layer, len(communities)) for layer in level.strengths.T]
    )
    partition = Partition(_by_node(level, communities), totals)
    unsettled = np.zeros(len(partition.label_of), np.bool_)
    unsettled[level.order] = True
    level.links.forget_labels()
    unused_label = np.array([communities.max() + 1], np.int64)
    for sweep in itertools.islice(itertools.count(), sweeps):
        turn, moves = 0, Moves(unsettled, unused_label, small * (sweep < _MOST_SWEEPS))
        while turn < len(communities):
            budget.check()
            turn = move_nodes(level, partition, moves, tally, turn)
        if not unsettled.any():
            break
    return partition.label_of[level.order]


def _one_pass(network: Network, level: Level, communities: np.ndarray, budget: Budget) -> list[np.ndarray]:
    """The dendrogram that grows from `communities`, which are by turn."""
    if not len(communities):
        return [np.zeros(network.rows.node_count, np.int32)]
    dendrogram: list[np.ndarray] = []
    tally = network.tally()
    while True:
        communities = settle(level, communities, tally, budget, _MOST_SWEEPS)
        groups = _refine(network, level, communities, budget)
        turns = np.arange(len(communities), dtype=np.int32)
        leader = groups.partition.label_of[level.order]
        leads = leader == turns
        number_of = _by_node(level, _numbers(leads)[leader])
        if leads.all():
            return dendrogram or [number_of]
        dendrogram.append(number_of)
        leaders = np.flatnonzero(leads)
        links = _coarsen(network, level, groups, leaders, number_of, budget)
        level = Level(links, turns[: len(leaders)], groups.partition.totals[leaders], level.penalty)
        communities = communities[leaders]
        communities = _numbers(np.bincount(communities) > 0)[communities]


def _refine(network: Network, level: Level, communities: np.ndarray, budget: Budget) -> Groups:
    """Splits each community into connected groups. The communities do not affect each other."""
    turns = np.arange(len(communities), dtype=np.int32)
    alone = Partition(_by_node(level, turns), level.strengths.copy())
    groups = Groups(alone, communities, np.full(len(turns), -1, np.int32))
    level.links.forget_labels()

    def job(span: tuple[int, int], worker: Worker) -> Iterator[None]:
        turn, tally = 0, worker.scratch(network.tally)
        while turn < len(turns):
            turn = merge_within_communities(level, groups, tally, *span, turn)
            yield None

    # Every task passes over all turns, so there is one for each thread.
    tasks = even_spans(
        offsets_of(np.bincount(communities)), max(len(turns) // budget.threads + 1, _TASK_NODES)
    )
    list(run_tasks(job, tasks, budget, "finding communities"))
    return groups


def _coarsen(
    network: Network, level: Level, groups: Groups, leaders: np.ndarray, number_of: np.ndarray, budget: Budget
) -> Links:
    """The graph of the groups."""
    arcs = np.bincount(number_of, np.diff(level.links.offsets)).astype(np.int64)
    level.links.forget_labels()

    def job(span: tuple[int, int], worker: Worker) -> Iterator[Links]:
        start, stop = span
        capacity = int(np.minimum(arcs[start:stop], len(leaders)).sum()) + 1
        part = Links(
            0, np.zeros(stop - start + 1, np.int64), np.empty(capacity, np.int32), np.empty(capacity)
        )
        link_groups(level, groups, leaders[start:stop], number_of, worker.scratch(network.tally), part)
        yield part._replace(items=part.items[: part.offsets[-1]], weights=part.weights[: part.offsets[-1]])

    parts, size = [], 0
    tasks = even_spans(offsets_of(arcs))
    for part in run_tasks(job, tasks, budget, "finding communities", ordered=True):
        parts.append(part)
        size += _ARC_BYTES * len(part.items)
        budget.require(size, "the graph of communities")
    return Links(
        0,
        offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        np.concatenate([part.items for part in parts]),
        np.concatenate([part.weights for part in parts]),
    )


def _by_node(level: Level, by_turn: np.ndarray) -> np.ndarray:
    values = np.zeros(len(level.links.offsets) - 1, np.int32)
    values[level.order] = by_turn
    return values


def _numbers(chosen: np.ndarray) -> np.ndarray:
    """Numbers the true places of a mask from 0."""
    return np.cumsum(chosen, dtype=np.int32) - 1
