"""The kernels of breadth-first search on a block graph.

A search queues every vertex that it meets, blocks too, so the queue is all that has to be cleared afterwards.
Level `h` is `queue[starts[h]:starts[h + 1]]`. A block is opened in the step that meets it, and never again.

Threads need no atomics. In a parallel step each lists what it finds, two may list the same vertex, and
`settle` then queues the lists one after another.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.layer.reader import Lists, read_list
from gstore.runtime.indexing import place, prefetch
from gstore.runtime.jit import kernel

# A vertex's mark. FOUND lasts until it is queued. PASSED is for a block, or a node that is not allowed.
UNSEEN, FOUND, REACHED, PASSED = range(4)
# The words of `Frontiers.status`: the last whole level, the queue's length, and that level's estimated items.
LEVEL, TAIL, ITEMS = range(3)
# What reading a list costs beside its items, counted in items.
LIST_COST = 8

_SAMPLED_LEVEL = 128
_SAMPLES = 48
_LOOKAHEAD = 6


class Frontiers(NamedTuple):
    """The state of one search. Between searches every mark is UNSEEN."""

    node_count: int
    marks: np.ndarray  # A byte for each vertex, and then spare ones.
    queue: np.ndarray
    starts: np.ndarray
    status: np.ndarray
    allowed: np.ndarray  # By node. Empty if all are.


@kernel(inline=True)
def _follow(
    lists: Lists,
    vertex: int,
    scratch: np.ndarray,
    marks: np.ndarray,
    spare: int,
    found: np.ndarray,
    count: int,
) -> tuple[int, int]:
    """Appends the unseen items of a list to the `count` in `found`. Gives their new number, and the work.

    There is no branch to mispredict. A mark that is set already is not written, since other threads read it.
    """
    items, start, stop = read_list(lists, vertex, scratch)
    for at in range(start, stop):
        item = found[place(count)] = items[place(at)]
        is_new = marks[place(item)] == UNSEEN
        marks[place(item if is_new else spare)] = FOUND
        count += is_new
    return count, stop - start + LIST_COST


@kernel(inline=True)
def _push(
    lists: Lists, state: Frontiers, start: int, stop: int, scratch: np.ndarray, spare: int, found: np.ndarray
) -> tuple[int, int]:
    """Lists what the arcs of a span of the queue lead to. Gives its number, and the work."""
    queue, marks, count, work = state.queue, state.marks, int64(0), 0
    for at in range(start, stop):
        if not lists.reader and at + 2 * _LOOKAHEAD < stop:
            prefetch(lists.offsets, queue[place(at + 2 * _LOOKAHEAD)])
            prefetch(lists.items, lists.offsets[place(queue[place(at + _LOOKAHEAD)])])
        if marks[place(queue[place(at)])] == REACHED:
            count, cost = _follow(lists, int64(queue[place(at)]), scratch, marks, spare, found, count)
            work += cost
    for at in range(count):
        if found[place(at)] >= state.node_count:
            count, cost = _follow(lists, int64(found[place(at)]), scratch, marks, spare, found, count)
            work += cost
    return count, work


@kernel(inline=True)
def _settle(state: Frontiers, found: np.ndarray) -> None:
    """Queues vertices as the next level. `found` may lie in the queue itself, from its tail on."""
    marks, tail = state.marks, state.status[TAIL]
    for vertex in found:
        if marks[place(vertex)] <= FOUND:
            enters = vertex < state.node_count and (not len(state.allowed) or state.allowed[place(vertex)])
            marks[place(vertex)], state.queue[place(tail)] = REACHED if enters else PASSED, vertex
            tail += 1
    state.status[LEVEL] += 1
    state.status[TAIL] = state.starts[state.status[LEVEL] + 1] = tail


@kernel(inline=True)
def _estimate_items(lists: Lists, state: Frontiers, start: int, stop: int, scratch: np.ndarray) -> int:
    """The items in the lists of a level, from a sample. Packed lists do not tell their lengths."""
    step, total = max((stop - start) // _SAMPLES, _SAMPLED_LEVEL // 4), 0
    for at in range(start, stop if stop - start >= _SAMPLED_LEVEL else start, step):
        if state.marks[state.queue[at]] == REACHED:
            _, first, last = read_list(lists, int64(state.queue[at]), scratch)
            total += step * (last - first)
    return total


@kernel(inner=True)
def _advance(
    lists: Lists, state: Frontiers, scratch: np.ndarray, last_level: int, wide: int, steps: int
) -> int:
    status, work = state.status, 0
    while status[LEVEL] < last_level and state.starts[status[LEVEL]] < status[TAIL] and work < steps:
        start, stop = int64(state.starts[status[LEVEL]]), status[TAIL]
        status[ITEMS] = _estimate_items(lists, state, start, stop, scratch)
        if status[ITEMS] + LIST_COST * (stop - start) >= wide:
            break
        found = state.queue[stop:]
        count, cost = _push(lists, state, start, stop, scratch, len(state.marks) - 1, found)
        _settle(state, found[:count])
        work += cost + 1
    return work


@kernel(allocates=False)
def advance(
    lists: Lists, state: Frontiers, scratch: np.ndarray, last_level: int, wide: int, steps: int
) -> int:
    """Takes levels on this thread, up to the last, for `steps`, or until one is `wide`.

    Gives the work done.
    """
    return _advance(lists, state, scratch, last_level, wide, steps)


@kernel(allocates=False)
def push(
    lists: Lists, state: Frontiers, start: int, stop: int, scratch: np.ndarray, spare: int, found: np.ndarray
) -> int:
    """One thread's part of a top-down step. `spare` is a place in the marks that no other thread writes."""
    return _push(lists, state, start, stop, scratch, spare, found)[0]


@kernel(inline=True)
def _meets(lists: Lists, vertex: int, scratch: np.ndarray, reached: np.ndarray) -> bool:
    items, at, stop = read_list(lists, vertex, scratch)
    while at < stop and not reached[place(items[place(at)])]:
        at += 1
    return at < stop


@kernel(allocates=False)
def pull(
    lists: Lists,
    samples: Lists,
    wanted: np.ndarray,
    reached: np.ndarray,
    start: int,
    stop: int,
    scratch: np.ndarray,
    found: np.ndarray,
) -> int:
    """One thread's part of a bottom-up step: lists the `wanted` vertices whose list holds a `reached` one."""
    count, tries_sample = 0, samples.reader != lists.reader
    for vertex in range(start, stop):
        if wanted[place(vertex)]:
            found[place(count)] = vertex
            count += (tries_sample and _meets(samples, vertex, scratch, reached)) or _meets(
                lists, vertex, scratch, reached
            )
    return count


@kernel(allocates=False)
def settle(state: Frontiers, found: np.ndarray) -> None:
    _settle(state, found)


@kernel(inner=True)
def _collect(state: Frontiers, nodes: np.ndarray, hops: np.ndarray) -> int:
    count = 0
    for level in range(state.status[LEVEL] + 1):
        for at in range(state.starts[level], state.starts[level + 1]):
            vertex = state.queue[place(at)]
            nodes[place(count)], hops[place(count)] = vertex, level
            count += state.marks[place(vertex)] == REACHED
            state.marks[place(vertex)] = UNSEEN
    state.status[LEVEL], state.status[TAIL] = -1, 0
    return count


@kernel(allocates=False)
def collect(state: Frontiers, nodes: np.ndarray, hops: np.ndarray) -> int:
    """Lists the reached nodes by level, gives their number, and clears the state for another search."""
    return _collect(state, nodes, hops)


@kernel(allocates=False)
def search_each(
    lists: Lists,
    state: Frontiers,
    scratch: np.ndarray,
    sources: np.ndarray,
    last_level: int,
    steps: int,
    offsets: np.ndarray,
    nodes: np.ndarray,
    hops: np.ndarray,
) -> int:
    """Searches from one source after another, and gives how many are done. Each gets a list in `nodes`.

    A search that does not end within the steps or the space is left in `state`, to be continued.
    """
    offsets[0] = 0
    for index in range(len(sources)):
        _settle(state, sources[index : index + 1])
        steps -= _advance(lists, state, scratch, last_level, steps, steps)
        level, tail, filled = state.status[LEVEL], state.status[TAIL], offsets[index]
        if (level < last_level and state.starts[level] < tail) or filled + tail > len(nodes):
            return index
        offsets[index + 1] = filled + _collect(state, nodes[filled:], hops[filled:])
    return len(sources)
