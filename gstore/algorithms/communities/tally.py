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
from gstore.structures.csr import CSR, empty_csr

MIXED = -1
_TASK_ARCS = 1 << 18


class Blocks(NamedTuple):
    """The exact factors of a graph whose arcs all weigh 1.

    A block whose targets agree is added up at once.
    """

    rows: CSR
    targets: CSR
    holders: CSR  # For each node, the blocks that it is a target of.
    labels: np.ndarray  # By block: the label of all its targets, or MIXED if they differ or may have moved.


NO_BLOCKS = Blocks(empty_csr(), empty_csr(), empty_csr(), np.empty(0, np.int32))


class Links(NamedTuple):
    """A symmetric weighted graph.

    Its rows come from `blocks` if there are any, else the reader `handle` or `items`.
    """

    handle: int
    offsets: np.ndarray  # Where each row starts, in `items` and in `weights`.
    items: np.ndarray
    weights: np.ndarray  # Empty if all are 1.
    blocks: Blocks = NO_BLOCKS

    def forget_labels(self) -> None:
        """Must come before `add_links` is given other labels."""
        self.blocks.labels.fill(MIXED)


class Tally(NamedTuple):
    """One thread's working space. Whoever reads a sum puts it back to zero."""

    row: np.ndarray  # The neighbours of the node that was added last, unless it came from blocks.
    labels: np.ndarray  # The labels that have a sum, with one spare place.
    sums: np.ndarray  # By label.


def even_spans(offsets: np.ndarray, step: int = _TASK_ARCS) -> list[tuple[int, int]]:
    """Tasks that cut lists into (start, stop) pieces of about `step` items."""
    cuts = np.searchsorted(offsets, np.arange(step, offsets[-1], step))
    return list(itertools.pairwise([0, *cuts.tolist(), len(offsets) - 1]))


@kernel(inline=True)
def add_links(links: Links, node: int, label_of: np.ndarray, tally: Tally, count: int) -> int:
    """Adds the node's links, loops aside, to a tally of `count` labels. Returns the new count."""
    if len(links.blocks.labels):
        return _add_blocks(links.blocks, node, label_of, tally, count)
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
            count = _add(tally, label_of[place(neighbor)], weight, count)
    return count


@kernel(inline=True)
def _add(tally: Tally, label: int, weight: float, count: int) -> int:
    # Written always and kept only if new, because a branch here is mispredicted half of the time.
    tally.labels[place(count)] = label
    count += tally.sums[place(label)] == 0
    tally.sums[place(label)] += weight
    return count


@kernel(inline=True)
def _add_blocks(blocks: Blocks, node: int, label_of: np.ndarray, tally: Tally, count: int) -> int:
    rows, targets, _, labels = blocks
    for entry in range(rows.offsets[place(node)], rows.offsets[place(node + 1)]):
        item = rows.items[place(entry)]
        if item < len(label_of):
            count = _add(tally, label_of[place(item)], 1.0, count)
            continue
        block = item - len(label_of)
        start, stop, shared = targets.offsets[block], targets.offsets[block + 1], labels[block]
        if shared != MIXED:
            count = _add(tally, shared, float(stop - start), count)
            continue
        first, differs = label_of[targets.items[start]], False
        for at in range(start, stop):
            label = label_of[place(targets.items[place(at)])]
            count, differs = _add(tally, label, 1.0, count), differs | (label != first)
        if not differs:
            labels[block] = first
    return count


@kernel(inline=True)
def note_move(links: Links, node: int, tally: Tally) -> None:
    """For the node that was added last and has a new label. Leaves its neighbours in `tally.row`."""
    rows, targets, holders, labels = links.blocks
    if not len(labels):
        return
    for at in range(holders.offsets[node], holders.offsets[node + 1]):
        labels[holders.items[at]] = MIXED
    count = 0
    for entry in range(rows.offsets[node], rows.offsets[node + 1]):
        block = rows.items[entry] - (len(rows.offsets) - 1)
        if block < 0:
            tally.row[count], count = rows.items[entry], count + 1
            continue
        for at in range(targets.offsets[block], targets.offsets[block + 1]):
            tally.row[place(count)], count = targets.items[place(at)], count + 1
