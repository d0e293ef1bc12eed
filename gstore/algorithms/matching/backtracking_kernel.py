"""Backtracking for labelled patterns, with a dynamic order, failing sets and independent parts.

Mapping a node narrows the lists of candidates of its neighbours (forward checking). Next comes the node with
the fewest candidates for its unmapped neighbours and its past failures (Boussemart and others 2004).

A search that finds nothing returns a *failing set* (Han and others 2019): the mapped nodes that are to blame.
Those are the neighbours of a node that has run out of candidates, and the nodes that have taken any of them.
If a frame's own node is not among them, its other candidates would fail too, and are skipped.

A count splits the unmapped nodes into *parts* that share no edge and no candidate, and multiplies their
counts.

Sets of pattern nodes are bit masks. The whole state lies in arrays, so a search stops and resumes.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.arithmetic import add, multiply
from gstore.algorithms.matching.candidate_kernel import CACHE, FIRST_LINK, NODE, OTHER, SIZE, Candidates
from gstore.algorithms.matching.row_kernels import fetch_row
from gstore.runtime.bits import popcount, trailing_zeros
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s
from gstore.structures.bitset import flip_bit, has_bit
from gstore.structures.search import gallop

MOST_NODES = 62

# A frame maps one `node` of a `part`. For the present candidate, `pending` is what is left of the part, and
# `product` the count of the rest so far. `failing` holds the frame's own node unless its candidates were
# skipped. Frame 0 maps nothing, and has the whole pattern pending.
FRAME = np.dtype(
    [
        (name, np.int64)
        for name in (
            "node",
            "part",
            "mapped",
            "cursor",
            "stop",
            "top",
            "pending",
            "product",
            "total",
            "failing",
        )
    ]
)
# The rows of `Backtracking.nodes`. Rivals are the nodes whose domains overlap, found when first needed.
IMAGE, NEIGHBOURS, RIVALS, FAILURES = range(4)
# The words of `Backtracking.status`. Images of the node SPLIT must lie from LOW to below HIGH.
DEPTH, WRITTEN, OVERFLOWED, SPLIT, LOW, HIGH = range(6)
NOT_BEGUN = -2

_NONE = -1
_NO_LIST = -1
_SIZE_MASK = (1 << 32) - 1


class Backtracking(NamedTuple):
    frames: np.ndarray
    # By depth and node: where its candidates start in `arena`, above their number. A node has no list until
    # one of its neighbours is mapped.
    lists: np.ndarray
    arena: np.ndarray
    nodes: np.ndarray
    used: np.ndarray  # A bitset of the images.
    status: np.ndarray


@kernel(inline=True)
def _span(entry: int) -> tuple[int, int]:
    return entry >> 32, (entry >> 32) + (entry & _SIZE_MASK)


@kernel(inline=True)
def _in_task(status: np.ndarray, node: int, value: int) -> bool:
    return (node != status[SPLIT]) | ((status[LOW] <= value) & (value < status[HIGH]))


@kernel(inline=True)
def _begin(candidates: Candidates, state: Backtracking) -> None:
    """Lists the candidates of the node that has fewest, which is where the search starts."""
    links, bitsets, counts = candidates
    size, root, top = len(bitsets) - 1, 0, 0
    for node in range(size):
        state.lists[0, node], state.nodes[IMAGE, node], state.nodes[FAILURES, node] = _NO_LIST, _NONE, 0
        root = node if counts[SIZE, node] < counts[SIZE, root] else root
    for link in range(len(links)):
        state.nodes[NEIGHBOURS, links[link, NODE]] |= 1 << links[link, OTHER]
    for word in range(bitsets.shape[1]):
        rest = bitsets[root, word]
        while rest:
            state.arena[top] = value = word << 6 | trailing_zeros(rest)
            top, rest = top + _in_task(state.status, root, value), rest & (rest - 1)
    frame = state.frames[0]
    frame.mapped, frame.top, frame.pending, frame.product = 0, top, (1 << size) - 1, 1
    state.lists[0, root], state.status[DEPTH] = top, 0


@kernel(inline=True)
def _next_node(state: Backtracking, lists: np.ndarray, pending: int) -> int:
    """A forced node comes first, and one whose neighbours are all mapped comes last: it narrows nothing."""
    best, lowest, rest = _NONE, np.inf, pending
    while rest:
        node, rest = trailing_zeros(rest), rest & (rest - 1)
        if lists[node] != _NO_LIST:
            size = lists[node] & _SIZE_MASK
            if size <= 1:
                return node
            weight = popcount(state.nodes[NEIGHBOURS, node] & pending) + state.nodes[FAILURES, node]
            score = size / (weight + 1e-10)
            best, lowest = (node, score) if score < lowest else (best, lowest)
    return best


@kernel(inline=True)
def _rivals(candidates: Candidates, state: Backtracking, node: int) -> int:
    if not state.nodes[RIVALS, node]:
        bitsets = candidates.bitsets
        for other in range(len(bitsets) - 1):
            shared = 0
            for word in range(bitsets.shape[1]):
                shared |= bitsets[node, word] & bitsets[other, word]
            state.nodes[RIVALS, node] |= int64(shared != 0) << other
    return state.nodes[RIVALS, node]


@kernel(inline=True)
def _common(arena: np.ndarray, first: int, second: int) -> int:
    """The number of candidates that two lists share."""
    (start, stop), (at, end), count = _span(first), _span(second), 0
    for nth in range(start, stop):
        at = gallop(arena, at, end, arena[nth])
        count += at < end and arena[at] == arena[nth]
    return count


@kernel(inline=True)
def _part_of(candidates: Candidates, state: Backtracking, lists: np.ndarray, pending: int, first: int) -> int:
    part = waiting = 1 << first
    while waiting and part != pending:
        node, waiting = trailing_zeros(waiting), waiting & (waiting - 1)
        tied = state.nodes[NEIGHBOURS, node] & pending & ~part
        rest = _rivals(candidates, state, node) & pending & ~part & ~tied
        while rest:
            other, rest = trailing_zeros(rest), rest & (rest - 1)
            if min(lists[node], lists[other]) == _NO_LIST or _common(state.arena, lists[node], lists[other]):
                tied |= 1 << other
        part, waiting = part | tied, waiting | tied
    return part


@kernel(inline=True)
def _owner(state: Backtracking, value: int) -> int:
    """The bit of the node that has taken a value."""
    node = 0
    while state.nodes[IMAGE, node] != value:
        node += 1
    return 1 << node


@kernel(inline=True)
def _count_twins(state: Backtracking, lists: np.ndarray, part: int, first: int) -> tuple[int, int]:
    """The count and failing set of a part whose nodes all draw freely from one list. Else the count is -1."""
    rest, failing, size = part, 0, lists[first] & _SIZE_MASK
    while rest:
        node, rest = trailing_zeros(rest), rest & (rest - 1)
        if state.nodes[NEIGHBOURS, node] & part or lists[node] & _SIZE_MASK != size:
            return _NONE, 0
        if node != first and _common(state.arena, lists[node], lists[first]) != size:
            return _NONE, 0
        failing |= state.nodes[NEIGHBOURS, node]
    start, stop = _span(lists[first])
    for at in range(start, stop):
        if has_bit(state.used, int64(state.arena[at])):
            size, failing = size - 1, failing | _owner(state, state.arena[at])
    count = int64(size >= popcount(part))
    for drawn in range(popcount(part) * count):
        count, overflowed = multiply(count, size - drawn)
        state.status[OVERFLOWED] |= overflowed
    return count, failing


@kernel(inline=True)
def _report(state: Backtracking, frame: Any, count: int, failing: int) -> None:
    """Gives a frame the outcome of one part under its present candidate."""
    frame.product, overflowed = multiply(frame.product, count)
    state.status[OVERFLOWED] |= overflowed
    if count == 0:
        frame.pending = 0
        if failing >> frame.node & 1:
            frame.failing |= failing
        else:
            frame.failing, frame.cursor = failing, frame.stop


@kernel(inline=True)
def _narrow(candidates: Candidates, state: Backtracking, depth: int, value: int, scratch: np.ndarray) -> int:
    """Checks forward from the frame's node, which has just been mapped. Gives the steps spent."""
    (links, bitsets, counts), arena = candidates, state.arena
    frame, lists, top = state.frames[depth], state.lists[depth], state.frames[depth - 1].top
    for node in range(len(lists)):
        lists[node] = state.lists[depth - 1, node]
    steps = len(lists)
    for link in range(counts[FIRST_LINK, frame.node], counts[FIRST_LINK, frame.node + 1]):
        other = links[link, OTHER]
        if frame.mapped >> other & 1:
            continue
        address, size, cost = fetch_row(links[link, CACHE], value, scratch, int64(scratch.ctypes.data))
        row, first, at = int32s(address), top, int64(0)
        if lists[other] == _NO_LIST:
            for nth in range(size):
                arena[place(top)] = item = row[nth]
                top += has_bit(bitsets[other], int64(item)) & _in_task(state.status, other, item)
        else:
            start, stop = _span(lists[other])
            for nth in range(start, stop):
                arena[place(top)] = item = arena[place(nth)]
                at = gallop(row, at, size, item)
                top += at < size and row[at] == item
        lists[other], steps = first << 32 | top - first, steps + cost + size + 16
        if top == first:
            state.nodes[FAILURES, other] += 1
            state.nodes[FAILURES, frame.node] += 1
            _report(state, frame, int64(0), state.nodes[NEIGHBOURS, other] & frame.mapped)
            break
    frame.top = top
    return steps


@kernel(allocates=False)
def advance(
    candidates: Candidates, state: Backtracking, scratch: np.ndarray, output: np.ndarray, steps: int
) -> None:
    """Searches until the steps are spent, `output` is full, or the depth is -1.

    An `output` without rows asks for a count, which ends as the product of frame 0.
    """
    frames, status, images, counting = state.frames, state.status, state.nodes[IMAGE], len(output) == 0
    if status[DEPTH] == NOT_BEGUN:
        _begin(candidates, state)
    depth, written = status[DEPTH], 0
    while depth >= 0 and steps > 0 and (counting or written < len(output)) and not status[OVERFLOWED]:
        frame, lists = frames[depth], state.lists[depth]
        if frame.pending:
            node = _next_node(state, lists, frame.pending)
            part = _part_of(candidates, state, lists, frame.pending, node) if counting else frame.pending
            steps -= 8 * popcount(frame.pending) + (lists[node] & _SIZE_MASK)
            frame.pending ^= part
            count, failing = _count_twins(state, lists, part, node) if counting else (_NONE, 0)
            if count >= 0:
                state.nodes[FAILURES, node] += count == 0
                _report(state, frame, count, failing)
                continue
            depth += 1
            child = frames[depth]
            child.node, child.part, child.mapped = node, part, frame.mapped | 1 << node
            child.cursor, child.stop = _span(lists[node])
            child.pending, child.total, child.failing = (
                0,
                0,
                state.nodes[NEIGHBOURS, node] & frame.mapped | 1 << node,
            )
            continue
        if depth == 0:
            depth = -1
            break
        if images[frame.node] != _NONE:
            if not counting and frame.part == 1 << frame.node:
                for node in range(len(images)):
                    output[written, node] = images[node]
                written += 1
            frame.total, overflowed = add(frame.total, frame.product)
            status[OVERFLOWED] |= overflowed
            flip_bit(state.used, images[frame.node])
            images[frame.node] = _NONE
        if frame.cursor == frame.stop:
            state.nodes[FAILURES, frame.node] += frame.total == 0 and frame.failing >> frame.node & 1
            depth -= 1
            _report(state, frames[depth], frame.total, frame.failing & frames[depth].mapped)
            continue
        value = int64(state.arena[frame.cursor])
        frame.cursor += 1
        steps -= 16
        if has_bit(state.used, value):
            frame.failing |= _owner(state, value)
            continue
        flip_bit(state.used, value)
        images[frame.node], frame.pending, frame.product = value, frame.part ^ 1 << frame.node, 1
        if frame.pending:
            steps -= _narrow(candidates, state, depth, value, scratch)
    status[DEPTH], status[WRITTEN] = depth, written
