"""Anchors: origins for the rows of a chunk whose neighbours lie together, but far from the rows' own nodes.

That is the rule in graphs with two kinds of node, such as senders and receivers.
"""

import numpy as np
from numba import int32, int64

from gstore.layer.format import CHUNK_SIZE, NO_ANCHOR
from gstore.runtime.bits import bit_length
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks, spans
from gstore.structures.csr import CSR
from gstore.structures.search import gallop

_CHUNKS_PER_TASK = 1 << 9
_CANDIDATE_STEP = 4
_PATIENCE = 4  # Where a chunk's rows have a place in common, most candidates lie there.
_ANCHOR_BITS = 32  # Its field, and a margin for what two kinds of origin cost in the shared codes.


@kernel(inner=True)
def _opening_bits(rows: CSR, first: int, last: int, anchor: int) -> int:
    """The bits of the gaps on both sides of each row's origin, less those of the gap that they replace."""
    bits = 0
    for node in range(first, last):
        start, stop = rows.offsets[node], rows.offsets[node + 1]
        origin = int32(node if anchor == NO_ANCHOR else anchor)
        above = gallop(rows.items, start, stop, origin)
        if above < stop:
            bits += bit_length(rows.items[above] - origin)
        if above > start:
            bits += bit_length(origin - rows.items[above - 1])
        if start < above < stop:
            bits -= bit_length(rows.items[above] - rows.items[above - 1]) - 1
    return bits


@kernel(allocates=False)
def _choose_anchors(rows: CSR, start: int, stop: int, anchors: np.ndarray) -> None:
    for chunk in range(start, stop):
        first, last = chunk * CHUNK_SIZE, min((chunk + 1) * CHUNK_SIZE, len(rows.offsets) - 1)
        least = _opening_bits(rows, first, last, anchors[chunk]) - _ANCHOR_BITS
        if least < 2 * CHUNK_SIZE:
            continue
        tried = 0
        for node in range(first, last, _CANDIDATE_STEP):
            if tried == _PATIENCE and anchors[chunk] == NO_ANCHOR:
                break
            if rows.offsets[node] < rows.offsets[node + 1]:
                candidate = int64(rows.items[(rows.offsets[node] + rows.offsets[node + 1]) // 2])
                if first - CHUNK_SIZE <= candidate < last + CHUNK_SIZE or candidate == anchors[chunk]:
                    continue
                bits, tried = _opening_bits(rows, first, last, candidate), tried + 1
                if bits < least:
                    anchors[chunk], least = candidate, bits


def choose_anchors(rows: CSR, budget: Budget) -> np.ndarray:
    """For each chunk, the best of some of its rows' middle neighbours, or NO_ANCHOR."""
    anchors = np.full(-(-rows.size // CHUNK_SIZE), NO_ANCHOR, np.int64)
    tasks = spans(len(anchors), _CHUNKS_PER_TASK)
    map_tasks(lambda task: _choose_anchors(rows, *task, anchors), tasks, budget, "packing")
    return anchors


def row_origins(anchors: np.ndarray, node_count: int) -> np.ndarray:
    origins = np.repeat(anchors, CHUNK_SIZE)[:node_count]
    return np.where(origins == NO_ANCHOR, np.arange(node_count), origins)
