"""Breadth-first search: the one traversal behind distances, neighbourhoods, reachability and shortest paths.

It runs on the block graph, so each block is opened once however many of its sources are reached. Narrow
levels run on the calling thread, and cost what they touch. A wide level runs on all threads: top-down from
the level's nodes, or bottom-up from those not yet reached where that reads less (Beamer, Asanović and
Patterson 2012).
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms import traversal_kernels as kernels
from gstore.algorithms.traversal_kernels import ITEMS, LEVEL, LIST_COST, REACHED, TAIL, UNSEEN, Frontiers
from gstore.layer.block_graph import BlockGraph
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.structures.csr import CSR, empty_csr, offsets_of
from gstore.structures.pairs import ends_of, pair_codes

# Work is counted in items read. A level that repays waking the threads has this much, packed and unpacked.
_WIDE_PACKED, _WIDE_PLAIN = 1 << 16, 1 << 18
_SLICE = 1 << 18
_TASK_WORK = 1 << 21
_FIRST_BATCH, _BATCH = 1 << 10, 1 << 16
# A search unpacks the graph once it has read one part in this many at a loss.
_UNPACKING_GAIN = 10
_SAMPLED_DEGREE = 12
_CACHE_LINE, _SPARE_LINES = 64, 64
_ALL_ALLOWED = np.empty(0, np.bool_)


class Reached(NamedTuple):
    """Nodes, and the fewest hops to each. Both are int32."""

    nodes: np.ndarray
    hops: np.ndarray

    def rising(self) -> "Reached":
        codes = pair_codes(self.nodes, self.hops)
        codes.sort()
        return Reached(*ends_of(codes))


class Traversal:
    """Searches over a union of layers, each read "out", "in" or "both" ways. Threads may share one.

    `most_hops` is a limit, or None. `allowed` is a bool for each node: a path may hold only those, its ends
    included. No result depends on the number of threads.
    """

    def __init__(self, layers: Sequence[tuple[Layer, str]], node_count: int) -> None:
        self._graph = BlockGraph(layers, node_count)
        # States that have been cleared. Making one for each search would cost time for every node.
        self._spare: list[tuple[Frontiers, np.ndarray]] = []

    @staticmethod
    def of(layers: Sequence[Layer], direction: str, node_count: int) -> "Traversal":
        return Traversal([(layer, direction) for layer in layers], node_count)

    @property
    def nbytes(self) -> int:
        """Of the state that it keeps."""
        return 9 * self._graph.vertex_count

    def search(
        self,
        sources: "int | np.ndarray",
        budget: Budget,
        most_hops: int | None = None,
        allowed: np.ndarray | None = None,
    ) -> Reached:
        """The nodes that any of the sources reaches, rising. A source reaches itself in 0 hops."""
        return self._by_level(sources, budget, most_hops, allowed).rising()

    def hops_by_node(self, source: int, budget: Budget) -> np.ndarray:
        """The hops from the source to every node, or -1."""
        nodes, hops = self._by_level(source, budget, None, None)
        by_node = np.full(self._graph.node_count, -1, np.int32)
        by_node[nodes] = hops
        return by_node

    def search_each(
        self,
        sources: np.ndarray,
        budget: Budget,
        most_hops: int | None = None,
        allowed: np.ndarray | None = None,
    ) -> Iterator[tuple[np.ndarray, Reached]]:
        """A `search` from each source by itself, in batches. With each node comes its source's place."""
        sources, last_level = np.array(sources, np.int32), self._last_level(most_hops)
        first, capacity = 0, _FIRST_BATCH
        while first < len(sources):
            budget.check()
            search = self._begin(self._graph, allowed, budget)
            some = sources[first : first + capacity]
            offsets, (nodes, hops) = np.empty(len(some) + 1, np.int64), np.empty((2, capacity), np.int32)
            done = kernels.search_each(
                self._graph.lists,
                search.state,
                search.scratch,
                some,
                last_level,
                _SLICE,
                offsets,
                nodes,
                hops,
            )
            places = CSR(offsets[: done + 1], nodes).owners()
            order = np.argsort(pair_codes(places, nodes[: len(places)]))
            batches = [(places + np.int64(first), Reached(nodes[order], hops[order]))]
            if done < len(some):
                search.run(last_level)
                last = search.collect().rising()
                batches.append((np.full(len(last.nodes), first + done), last))
            self._spare.append((search.state, search.scratch))
            yield from (batch for batch in batches if len(batch[0]))
            first, capacity = (
                first + done + 1 if done < len(some) else first + done,
                min(8 * capacity, _BATCH),
            )

    def between(
        self,
        source: int,
        target: int,
        budget: Budget,
        most_hops: int | None = None,
        allowed: np.ndarray | None = None,
    ) -> CSR:
        """The nodes on all shortest paths, by a search from both ends. No lists if there is no path.

        List `h` holds, rising, those that are `h` hops from the source, and so `size - 1 - h` from the
        target.
        """
        ahead, behind = (self._begin(graph, allowed, budget) for graph in (self._graph, self._graph.reversed))
        ahead.start(source)
        behind.start(target)
        middle, hops_left = ahead.meeting(behind), self._last_level(most_hops)
        while not len(middle) and hops_left and ahead.width and behind.width:
            near, far = (ahead, behind) if ahead.width <= behind.width else (behind, ahead)
            near.run(near.level + 1)
            middle, hops_left = near.meeting(far), hops_left - 1
        levels = []
        if len(middle):
            middle = np.sort(middle)
            levels = [*reversed(ahead.way_back(middle)), middle, *behind.way_back(middle)]
        for search in (ahead, behind):
            search.collect()
            self._spare.append((search.state, search.scratch))
        if not levels:
            return empty_csr()
        return CSR(offsets_of(np.array([len(level) for level in levels])), np.concatenate(levels))

    def _by_level(
        self, sources: "int | np.ndarray", budget: Budget, most_hops: int | None, allowed: np.ndarray | None
    ) -> Reached:
        search = self._begin(self._graph, allowed, budget)
        search.start(sources)
        search.run(self._last_level(most_hops))
        reached = search.collect()
        self._spare.append((search.state, search.scratch))
        return reached

    def _last_level(self, most_hops: int | None) -> int:
        return self._graph.node_count if most_hops is None else min(most_hops, self._graph.node_count)

    def _begin(self, graph: BlockGraph, allowed: np.ndarray | None, budget: Budget) -> "_BreadthFirst":
        """A search that fails or is interrupted does not give its state back."""
        try:
            state, scratch = self._spare.pop()
        except IndexError:
            # Both directions have the same number of blocks, and of items in their longest list.
            marks = np.zeros(graph.vertex_count + _CACHE_LINE * (_SPARE_LINES + 1), np.uint8)
            queue, starts = (
                np.empty(graph.vertex_count + 1, np.int32),
                np.empty(graph.node_count + 3, np.int32),
            )
            starts[0] = 0
            state = Frontiers(graph.node_count, marks, queue, starts, np.array([-1, 0, 0]), _ALL_ALLOWED)
            scratch = graph.scratch()
        mask = _ALL_ALLOWED if allowed is None else np.require(allowed, np.bool_, ["C", "W"])
        return _BreadthFirst(
            graph, state if mask is state.allowed else state._replace(allowed=mask), scratch, budget
        )


class _BreadthFirst:
    """One search, which can go on a level at a time."""

    def __init__(self, graph: BlockGraph, state: Frontiers, scratch: np.ndarray, budget: Budget) -> None:
        self.graph, self.state, self.scratch, self._budget = graph, state, scratch, budget
        self._serial_work = 0
        self._announced: set[BlockGraph] = set()

    @property
    def level(self) -> int:
        return int(self.state.status[LEVEL])

    @property
    def width(self) -> int:
        """The vertices in the last level. The search is over if there are none."""
        return int(self.state.status[TAIL] - self.state.starts[self.level])

    def start(self, sources: "int | np.ndarray") -> None:
        kernels.settle(self.state, np.array(sources, np.int32, ndmin=1))

    def run(self, last_level: int) -> None:
        graph = self.graph
        while self.level < last_level and self.width:
            self._budget.check()
            if self._serial_work >= _SLICE:
                self._announce(graph)
            if self._would_repay_unpacking():
                graph.unpack_if_it_fits(self._budget)
            lists = graph.lists
            wide = _WIDE_PACKED if lists.reader else _WIDE_PLAIN
            work = kernels.advance(lists, self.state, self.scratch, last_level, wide, _SLICE)
            self._serial_work += work
            if work < _SLICE and self.level < last_level and self.width:
                kernels.settle(self.state, self._pull() if self._is_pull_cheaper() else self._push())

    def collect(self) -> Reached:
        nodes, hops = np.empty((2, self.state.status[TAIL]), np.int32)
        count = kernels.collect(self.state, nodes, hops)
        return Reached(nodes[:count], hops[:count])

    def meeting(self, other: "_BreadthFirst") -> np.ndarray:
        """The nodes of the last level that the other search has reached."""
        level = self._queued(self.level)
        return level[other.state.marks[level] == REACHED]

    def way_back(self, nodes: np.ndarray) -> list[np.ndarray]:
        """From some nodes of the last level, those of each earlier one that lead to them."""
        rows = Rows(self.graph.reversed.layers, node_count=self.graph.node_count)
        marks, levels = self.state.marks, []
        for level in reversed(range(self.level)):
            self._budget.check()
            # A node that leads to this level and was reached before it can only be of the level before.
            marks[self._queued(level + 1)] = UNSEEN
            before = [
                lists.items[marks[lists.items] == REACHED] for lists in _batches(rows, nodes, self._budget)
            ]
            levels.append(nodes := np.unique(np.concatenate(before)))
        return levels

    def _queued(self, level: int) -> np.ndarray:
        return self.state.queue[self.state.starts[level] : self.state.starts[level + 1]]

    def _announce(self, graph: BlockGraph) -> None:
        graph = self.graph if self.graph.symmetric else graph
        if graph not in self._announced:
            self._announced.add(graph)
            graph.expect_pass(self._budget)

    def _would_repay_unpacking(self) -> bool:
        """Short lists are read several times as fast in order, and any are on all threads as on this one."""
        graph = self.graph
        if _UNPACKING_GAIN * self._serial_work > graph.entries + LIST_COST * graph.vertex_count:
            return self._serial_work >= _SLICE
        is_sparse = graph.entries <= _SAMPLED_DEGREE * graph.node_count
        return is_sparse and _UNPACKING_GAIN * self.state.status[TAIL] > max(graph.vertex_count, _SLICE // 2)

    def _is_pull_cheaper(self) -> bool:
        """A node that is not yet reached reads its list until it meets the level, which holds some arcs."""
        graph, items = self.graph, int(self.state.status[ITEMS]) + 1
        unseen = max(graph.node_count - int(self.state.status[TAIL]), 0)
        each = min(graph.entries / graph.vertex_count, graph.entries / items)
        return 2 * unseen * (LIST_COST + each) + graph.node_count < LIST_COST * self.width + items

    def _push(self) -> np.ndarray:
        self._announce(self.graph)
        graph, state, lists, first = (
            self.graph,
            self.state,
            self.graph.lists,
            int(self.state.starts[self.level]),
        )

        def work(start: int, stop: int, scratch: np.ndarray, found: np.ndarray) -> int:
            spare = graph.vertex_count + _CACHE_LINE * (1 + start // step % (_SPARE_LINES - 1))
            return kernels.push(lists, state, first + start, first + stop, scratch, spare, found)

        step = self._task_size(self.width, int(state.status[ITEMS]))
        return self._in_parallel(work, spans(self.width, step))

    def _pull(self) -> np.ndarray:
        graph, count = self.graph.reversed, self.graph.node_count
        self._announce(graph)
        lists, marks = graph.lists, self.state.marks[:count]
        samples = graph.samples if graph.entries > _SAMPLED_DEGREE * count else lists
        reached, wanted = np.zeros(graph.vertex_count, np.bool_), np.ones(graph.vertex_count, np.bool_)
        np.equal(marks, REACHED, out=reached[:count])
        np.equal(marks, UNSEEN, out=wanted[:count])

        def work(start: int, stop: int, scratch: np.ndarray, found: np.ndarray) -> int:
            return kernels.pull(lists, samples, wanted, reached, start, stop, scratch, found)

        step = self._task_size(graph.vertex_count, graph.entries)
        blocks = [(count + start, count + stop) for start, stop in spans(graph.vertex_count - count, step)]
        reached[self._in_parallel(work, blocks)] = True
        return self._in_parallel(work, spans(count, step))

    def _task_size(self, vertices: int, items: int) -> int:
        return vertices // max(2 * self._budget.threads, (items + LIST_COST * vertices) // _TASK_WORK) + 1

    def _in_parallel(
        self, work: Callable[[int, int, np.ndarray, np.ndarray], int], tasks: list[tuple[int, int]]
    ) -> np.ndarray:
        """All the vertices that `work` lists for the tasks."""

        def new_buffers() -> tuple[np.ndarray, np.ndarray]:
            return self.graph.scratch(), np.empty(self.graph.vertex_count + 1, np.int32)

        def job(task: tuple[int, int], worker: Worker) -> Iterator[np.ndarray]:
            scratch, found = worker.scratch(new_buffers)
            yield found[: work(*task, scratch, found)].copy()

        return np.concatenate([np.empty(0, np.int32), *run_tasks(job, tasks, self._budget, "searching")])


def _batches(rows: Rows, nodes: np.ndarray, budget: Budget) -> Iterator[CSR]:
    """A few rows are not worth the scheduler."""
    if len(nodes) <= _FIRST_BATCH:
        return iter([rows.gather(nodes)])
    return (lists for _, lists in rows.batches(budget, nodes))
