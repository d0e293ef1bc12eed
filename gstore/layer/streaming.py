"""Reading many rows of a reader in parallel, in batches of bounded size."""

from collections.abc import Iterable, Iterator

import numpy as np

from gstore.layer.batching import gather_rows
from gstore.layer.handles import Reader
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.structures.csr import CSR

_NODES_PER_TASK = 1 << 13
_ITEMS_PER_BATCH = 1 << 18
_MOST_GROWTH = 64


def read_batches(
    reader: Reader, nodes: np.ndarray, scratch: np.ndarray, most_nodes: int = _NODES_PER_TASK
) -> Iterator[tuple[np.ndarray, CSR]]:
    """The rows of `nodes` on this thread. A batch holds a bounded number of items, or else one row."""
    capacity = min(256 * len(nodes), _ITEMS_PER_BATCH)
    while len(nodes):
        offsets, items = (
            np.empty(min(len(nodes), most_nodes) + 1, np.int64),
            np.empty(capacity, np.int32),
        )
        done = gather_rows(reader.handle.address, nodes[:most_nodes], scratch, offsets, items)
        if done:
            yield nodes[:done], CSR(offsets[: done + 1], items[: offsets[done]].copy())
            nodes = nodes[done:]
        capacity = min(8 * capacity, _ITEMS_PER_BATCH) if done else 8 * capacity


def join_batches(batches: Iterable[CSR], size: int, expected_items: int = 0) -> CSR:
    """The `size` rows of a stream as one. A batch is dropped once copied, so its memory serves the next."""
    offsets, items, done = np.zeros(size + 1, np.int64), np.empty(expected_items, np.int32), 0
    for rows in batches:
        if rows.size == size:
            return rows._replace(items=np.require(rows.items, requirements="O"))
        filled = offsets[done]
        np.add(rows.offsets, filled, out=offsets[done : done + rows.size + 1])
        done += rows.size
        if offsets[done] > len(items):
            # Memory that is never written costs nothing, and a guess from the rows so far mostly holds.
            guess = min(offsets[done] * size // done, _MOST_GROWTH * offsets[done])
            items, earlier = np.empty(guess + guess // 4, np.int32), items
            items[:filled] = earlier[:filled]
        items[filled : offsets[done]] = rows.items
    items.resize(offsets[size], refcheck=False)
    return CSR(offsets, items)


def stream_rows(reader: Reader, nodes: np.ndarray, budget: Budget) -> Iterator[tuple[np.ndarray, CSR]]:
    """The batches of `read_batches`, in order, read by all threads."""

    def job(span: tuple[int, int], worker: Worker) -> Iterator[tuple[np.ndarray, CSR]]:
        scratch = worker.scratch(reader.scratch)
        return read_batches(reader, nodes[span[0] : span[1]], scratch)

    return run_tasks(job, spans(len(nodes), _NODES_PER_TASK), budget, "reading rows", ordered=True)
