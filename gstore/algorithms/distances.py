"""Weighted distances from one node, a bucket at a time as in delta-stepping (Meyer and Sanders 2003).

A vertex is *active* from when its distance falls until its arcs are relaxed. Each step takes the nearest part
of the active vertices as its bucket. A quantile sets the bucket's width (Dong, Gu, Sun and Zhang 2021), so
nothing depends on the scale of the weights. Relaxing only reads distances and lists *requests* to lower some,
so a large bucket is shared among all threads without atomics.

A block is a vertex like any node: its sources reach it at no cost, and it reaches its targets at their
weights. Weights are never negative.

Distances are kept as int64 *keys*: their bits with the sign bit set. Those of integers and of floats both
rise with the distance, and are negative.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.arithmetic import overflow_error
from gstore.algorithms.algebra.factored import FLOAT, Factored, SparseRows
from gstore.runtime.budget import Budget
from gstore.runtime.indexing import place, prefetch
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks, spans

_SIGN = np.iinfo(np.int64).min
_PAST_RANGE, _UNREACHED = 0, 1
# Entries read in one slice, and in a bucket that repays waking the threads.
_SLICE, _WIDE = 1 << 19, 1 << 17
_REQUESTS = 1 << 12
_PROBES = 32
_LOOKAHEAD = 4
# The words of `_Stepping.status`.
_ACTIVE, _BUCKET, _ENTRIES = range(3)


class _Graph(NamedTuple):
    """Factors whose values are viewed as int64, whatever they are."""

    rows: SparseRows
    blocks: SparseRows
    floats: bool


class _Stepping(NamedTuple):
    keys: np.ndarray
    is_active: np.ndarray
    active: np.ndarray  # With one spare place, as has `bucket`.
    bucket: np.ndarray
    probes: np.ndarray
    status: np.ndarray


class _Requests(NamedTuple):
    vertices: np.ndarray
    keys: np.ndarray

    @staticmethod
    def new(vertex_count: int) -> "_Requests":
        return _Requests(*(np.empty(_REQUESTS + vertex_count + 1, kind) for kind in (np.int32, np.int64)))


def shortest_distances(lengths: Factored, source: int, budget: Budget) -> np.ndarray:
    """Each node's distance from the source in a `min_plus` matrix. The sign bit is set if there is none."""
    graph = _Graph(lengths.rows.as_bits(), lengths.blocks.as_bits(), lengths.dtype == FLOAT)
    count = lengths.rows.size + lengths.blocks.size
    active, bucket = np.empty((2, count + 1), np.int32)
    keys, status = np.full(count, _UNREACHED), np.array([0, 1, 0])
    state = _Stepping(keys, np.zeros(count, np.bool_), active, bucket, np.empty(_PROBES, np.int64), status)
    keys[source], bucket[0] = _SIGN, source
    # The more arcs a vertex has, the more it costs to relax it too early.
    parts, requests = int(np.clip(lengths.entries // count, 3, _PROBES // 2)), _Requests.new(count)
    wide = _WIDE if budget.threads > 1 else 16 * _SLICE

    def job(span: tuple[int, int], worker: Worker) -> Iterator[_Requests]:
        own, (start, stop) = worker.scratch(lambda: _Requests.new(count)), span
        while start < stop:
            start, size = _relax(graph, state, start, stop, own)
            yield _Requests(own.vertices[:size].copy(), own.keys[:size].copy())

    nothing = _Requests(requests.vertices[:0], requests.keys[:0])
    while status[_BUCKET] or status[_ACTIVE]:
        step = status[_BUCKET] // max(2 * budget.threads, status[_ENTRIES] // _SLICE) + 1
        found = run_tasks(job, spans(status[_BUCKET], step), budget, "searching")
        granted = _Requests(*map(np.concatenate, zip(nothing, *found, strict=True)))
        _advance(graph, state, granted, requests, parts, wide)
    keys = keys[: lengths.rows.size]
    if (keys == _PAST_RANGE).any():
        raise overflow_error()
    keys ^= _SIGN  # Which leaves the sign bit set only where the key was not negative.
    return keys if not graph.floats else keys.view(FLOAT)


@kernel(inline=True)
def _extend(key: int, weight: int, floats: bool) -> int:
    if floats:
        negated = np.int64(key).view(np.float64) - np.int64(weight).view(np.float64)
        return int(np.float64(negated).view(np.int64)) | _SIGN
    return min(key + weight, _PAST_RANGE)


@kernel(inline=True)
def _list_of(graph: _Graph, vertex: int) -> tuple[SparseRows, int, int]:
    node_count = len(graph.rows.offsets) - 1
    table, index = (graph.rows, vertex) if vertex < node_count else (graph.blocks, vertex - node_count)
    return table, table.offsets[place(index)], table.offsets[place(index + 1)]


@kernel(allocates=False)
def _relax(graph: _Graph, state: _Stepping, start: int, stop: int, requests: _Requests) -> tuple[int, int]:
    """Lists the requests of some of the bucket's vertices. Gives where to go on, and their number."""
    keys, size = state.keys, 0
    while start < stop and size < _REQUESTS:
        ahead, first, _ = _list_of(graph, int64(state.bucket[place(min(start + _LOOKAHEAD, stop - 1))]))
        prefetch(ahead.items, first)
        prefetch(ahead.values, first)
        vertex = int64(state.bucket[place(start)])
        key, (table, first, last) = keys[place(vertex)], _list_of(graph, vertex)
        for at in range(first, last):
            target = requests.vertices[place(size)] = table.items[place(at)]
            weight = table.values[place(at)] if len(table.values) else 0
            reach = requests.keys[place(size)] = _extend(key, weight, graph.floats)
            size += reach < keys[place(target)]
        start += 1
    return start, size


@kernel(inline=True)
def _grant(state: _Stepping, requests: _Requests, size: int) -> None:
    count = state.status[_ACTIVE]
    for index in range(size):
        vertex, key = place(requests.vertices[index]), requests.keys[index]
        if key < state.keys[vertex]:
            state.keys[vertex], state.active[place(count)] = key, vertex
            count += not state.is_active[vertex]
            state.is_active[vertex] = True
    state.status[_ACTIVE] = count


@kernel(inline=True)
def _take_bucket(graph: _Graph, state: _Stepping, parts: int) -> None:
    """Moves about the nearest of `parts` parts of the active vertices to the bucket."""
    count, lowest = state.status[_ACTIVE], state.probes
    probes = min(count, _PROBES)
    for nth in range(probes):
        key, at = state.keys[state.active[nth * count // probes]], nth
        while at and lowest[at - 1] > key:
            lowest[at], at = lowest[at - 1], at - 1
        lowest[at] = key
    bound, kept, taken, entries = lowest[probes // parts], 0, 0, 0
    for at in range(count):
        state.active[place(kept)] = state.bucket[place(taken)] = vertex = state.active[at]
        is_near = state.keys[place(vertex)] <= bound
        kept, taken = kept + 1 - is_near, taken + is_near
    for at in range(taken):
        state.is_active[place(state.bucket[at])] = False
        _, first, last = _list_of(graph, int64(state.bucket[at]))
        entries += last - first
    state.status[_ACTIVE], state.status[_BUCKET], state.status[_ENTRIES] = kept, taken, entries


@kernel(allocates=False)
def _advance(
    graph: _Graph, state: _Stepping, granted: _Requests, requests: _Requests, parts: int, wide: int
) -> None:
    """Grants some requests, and then takes steps for one slice. A `wide` bucket is left for the threads."""
    _grant(state, granted, len(granted.keys))
    status, work = state.status, 0
    status[_BUCKET] = 0
    while status[_ACTIVE] and work < _SLICE:
        work += status[_ACTIVE] + 64
        _take_bucket(graph, state, parts)
        if status[_ENTRIES] >= wide:
            return
        start = int64(0)
        while start < status[_BUCKET]:
            start, size = _relax(graph, state, start, status[_BUCKET], requests)
            _grant(state, requests, size)
        work, status[_BUCKET] = work + status[_ENTRIES], 0
