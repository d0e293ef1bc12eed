"""Label propagation: each node takes the label that weighs most among its neighbours.

Labels are places in the given order of the nodes, so no result depends on the nodes' numbers.
"""

import math
from collections.abc import Iterator

import numpy as np
from numba import int64

from gstore.algorithms.communities.leiden import first_level, settle
from gstore.algorithms.communities.network import Network
from gstore.algorithms.communities.tally import Links, Tally, add_links, even_spans
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks

_SMALL = 0.1  # Of the resolution limit.


def propagate_until_stable(network: Network, nodes: np.ndarray, budget: Budget, seed: int) -> np.ndarray:
    """Nodes take turns in a random order until none would change (Raghavan, Albert and Kumara 2007).

    That is Leiden's first step at resolution 0. Draws among tied labels would leave many fragments, and
    any one order of them would flood the graph. So a tie goes to the larger community, but only among those
    far below the resolution limit of modularity: the square root of the arcs (Fortunato and Barthélemy 2007).
    """
    level = first_level(network, nodes, 0.0, seed)
    small = _SMALL * float(network.strengths.sum()) / math.sqrt(max(network.links.offsets[-1], 1))
    label_of = np.zeros(network.rows.node_count, np.int32)
    label_of[level.order] = settle(
        level, np.arange(len(nodes), dtype=np.int32), network.tally(), budget, None, small
    )
    return label_of[nodes]


def propagate_in_rounds(network: Network, nodes: np.ndarray, budget: Budget, rounds: int) -> np.ndarray:
    """All nodes change at once, and the least label wins a tie, as in LDBC Graphalytics."""
    labels = np.zeros(network.rows.node_count, np.int32)
    labels[nodes] = np.arange(len(nodes))
    tasks = even_spans(network.links.offsets)

    def job(span: tuple[int, int], worker: Worker) -> Iterator[np.ndarray]:
        chosen = labels[span[0] : span[1]].copy()
        _vote(network.links, labels, span[0], worker.scratch(network.tally), chosen)
        yield chosen

    earlier = None
    for left in reversed(range(rounds)):
        network.links.forget_labels()
        following = np.concatenate(list(run_tasks(job, tasks, budget, "propagating labels", ordered=True)))
        if earlier is not None and np.array_equal(following, earlier):
            # From here on, two states alternate.
            return (labels if left % 2 else following)[nodes]
        earlier, labels = labels, following
    return labels[nodes]


@kernel(allocates=False)
def _vote(links: Links, labels: np.ndarray, first_node: int, tally: Tally, chosen: np.ndarray) -> None:
    for place in range(len(chosen)):
        most = 0.0
        for index in range(add_links(links, first_node + place, labels, tally, int64(0))):
            label = tally.labels[index]
            if tally.sums[label] > most or (tally.sums[label] == most and label < chosen[place]):
                chosen[place], most = label, tally.sums[label]
            tally.sums[label] = 0
