"""The step that every partitioning method repeats: adding up a node's links by its neighbours' labels.

Weights are whole numbers held in floats, with a total below 2^53. Their sums are therefore exact, and do not
depend on the order of a row, which follows the internal numbering.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gstore.layer.reader import read_row
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel

_TASK_ARCS = 1 << 18


class Links(NamedTuple):
    """A symmetric weighted graph. Its rows come from the reader `handle` or, if that is 0, from `items`."""

    handle: int
    offsets: np.ndarray  # Where each row starts, in `items` and in `weights`.
    items: np.ndarray
    weights: np.ndarray  # Empty if all are 1.


class Tally(NamedTuple):
    """One thread's working space. Whoever reads a sum puts it back to zero."""

    row: np.ndarray  # The neighbours of the node that was added last.
    labels: np.ndarray  # The labels that have a sum, with one spare place.
    sums: np.ndarray  # By label.


def even_spans(offsets: np.ndarray, step: int = _TASK_ARCS) -> list[tuple[int, int]]:
    """Tasks that cut lists into (start, stop) pieces of about `step` items."""
    cuts = np.searchsorted(offsets, np.arange(step, offsets[-1], step))
    return list(itertools.pairwise([0, *cuts.tolist(), len(offsets) - 1]))


@kernel(inline=True)
def add_links(links: Links, node: int, label_of: np.ndarray, tally: Tally, count: int) -> int:
    """Adds the node's links, loops aside, to a tally of `count` labels. Returns the new count."""
    start = links.offsets[node]
    degree = links.offsets[node + 1] - start
    if links.handle:
        read_row(links.handle, node, tally.row)
    else:
        for index in range(degree):
            tally.row[index] = links.items[place(start + index)]
    for index in range(degree):
        neighbor = tally.row[index]
        weight = links.weights[place(start + index)] if len(links.weights) else 1.0
        if neighbor != node and weight > 0:
            label = label_of[place(neighbor)]
            # Written always and kept only if new, because a branch here is mispredicted half of the time.
            tally.labels[place(count)] = label
            count += tally.sums[place(label)] == 0
            tally.sums[place(label)] += weight
    return count
