"""Reading many rows of a reader in parallel, in pieces of bounded size."""

from collections.abc import Iterator

import numpy as np

from gstore.layer.batching import gather_rows
from gstore.layer.handles import Reader
from gstore.layer.lists import Lists
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans

_NODES_PER_TASK = 1 << 14
_ITEMS_PER_PIECE = 1 << 19


def read_pieces(reader: Reader, nodes: np.ndarray, scratch: np.ndarray) -> Iterator[tuple[np.ndarray, Lists]]:
    """The rows of `nodes` on this thread. A piece holds a bounded number of items, or else one row."""
    capacity = min(256 * len(nodes), _ITEMS_PER_PIECE)
    while len(nodes):
        offsets, items = np.empty(len(nodes) + 1, np.int64), np.empty(capacity, np.int32)
        done = gather_rows(reader.handle.address, nodes, scratch, offsets, items)
        if done:
            items.resize(offsets[done], refcheck=False)
            yield nodes[:done], Lists(offsets[: done + 1], items)
            nodes = nodes[done:]
        capacity = min(8 * capacity, _ITEMS_PER_PIECE) if done else 8 * capacity


def stream_rows(reader: Reader, nodes: np.ndarray, budget: Budget) -> Iterator[tuple[np.ndarray, Lists]]:
    """The pieces of `read_pieces`, in order, read by all threads."""

    def job(span: tuple[int, int], worker: Worker) -> Iterator[tuple[np.ndarray, Lists]]:
        scratch = worker.scratch(reader.scratch)
        return read_pieces(reader, nodes[span[0] : span[1]], scratch)

    return run_tasks(job, spans(len(nodes), _NODES_PER_TASK), budget, "reading rows", ordered=True)
