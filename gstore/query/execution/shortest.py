"""shortestPath and allShortestPaths: the shortest among the paths that meet the whole pattern's conditions.

A breadth-first search gives distances, and paths are then walked back from their targets along falling ones.
Only where none of those will do are longer paths tried, one length after another. Distances are kept as
`marks`: one more than each node's distance, or 0.
"""

import itertools
import mmap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.query.execution.filtering import Test, passing_rows
from gstore.query.execution.operators import Batches, Computed, Results, in_row_order
from gstore.query.execution.reach import cycle_lengths
from gstore.query.execution.trails import Trails, edge_words
from gstore.query.execution.walks import Found, Walker, paths_from
from gstore.query.expressions.batch import Batch, taken
from gstore.query.plan import nodes
from gstore.structures.sorting import rising_distinct

# For more targets than this, one search of all that a source reaches is cheaper than one from both ends each.
_MANY_TARGETS = 32
_ENTRIES_WORTH_MAPPING = 1 << 17


class ShortestPaths(NamedTuple):
    """The operator."""

    node: nodes.ShortestPaths
    walker: Walker
    derived: Computed
    tests: Sequence[Test]

    def run(self, outer: Batch, batches: Batches) -> Batches:
        wanted = self._replace(walker=self.walker.limited(outer.context))
        shared: dict[int, _Distances] = {}  # A source's targets may go on in the next batch.

        def paths(batch: Batch) -> Iterator[Results]:
            finder = _Finder(wanted, batch)
            rows = wanted.walker.admitted(batch, finder.starts)
            rows = rows[np.isin(rows, wanted.walker.admitted(batch, finder.ends), kind="table")]
            for group in np.split(rows, np.flatnonzero(np.diff(finder.starts[rows])) + 1):
                if self.node.shared and len(group) > _MANY_TARGETS:
                    if (source := finder.starts.item(group[0])) not in shared:
                        shared.clear()
                        shared[source] = finder.search_all(group[0])
                    yield from finder.find(group, shared[source])
                else:
                    for row in group[:, None]:
                        yield from finder.find(row, finder.meet(row[0]))

        for batch in batches if wanted.walker.least <= wanted.walker.most else ():
            yield from in_row_order(batch, paths, self.node.ordered)


def _sparse_zeros(size: int, dtype: type) -> np.ndarray:
    """They cost only the pages that are touched, so that a small search in a large graph stays cheap.

    np.zeros would get back the block that the last search has freed, and clear all of it.
    """
    if size < _ENTRIES_WORTH_MAPPING:
        return np.zeros(size, dtype)
    return np.frombuffer(mmap.mmap(-1, size * np.dtype(dtype).itemsize, mmap.MAP_PRIVATE), dtype)


class _Distances:
    """The marks of one search, and for the nodes that have been asked about, one edge towards its source.

    Given some rising `nodes`, the marks are theirs alone. So a small search costs little in a large graph.
    """

    def __init__(self, marks: np.ndarray, nodes: np.ndarray | None = None) -> None:
        self._marks = marks if nodes is None else np.append(marks, 0)
        self._nodes = None if nodes is None else np.append(nodes, np.iinfo(nodes.dtype).max)
        # One more than the node at the edge's other end, or 0, and the edge's words.
        self._parents = _sparse_zeros(3 * len(marks), np.int64).reshape(-1, 3)

    def _places(self, nodes: np.ndarray) -> np.ndarray:
        if self._nodes is None:
            return nodes
        places = self._nodes.searchsorted(nodes)
        return np.where(self._nodes[places] == nodes, places, -1)

    def marks(self, nodes: np.ndarray) -> np.ndarray:
        return self._marks[self._places(nodes)]

    def step_back(self, backwards: Walker, batch: Batch, row: int, ends: np.ndarray) -> np.ndarray:
        steps = self._parents.take(places := self._places(ends), axis=0)
        if not len(lacking := np.flatnonzero(steps[:, 0] == 0)):
            return steps
        unknown = rising_distinct(ends[lacking])
        homes, wanted_marks = self._places(unknown), self.marks(unknown) - 1
        for rows, parents, edges in backwards.follow(batch, np.full(len(unknown), row), unknown, True):
            assert edges is not None
            # Backwards, so that the first edge of each node is written last.
            nearer = np.flatnonzero(self.marks(parents) == wanted_marks[rows])[::-1]
            nearer = nearer[self._parents[homes[rows[nearer]], 0] == 0]
            for column, values in enumerate((parents[nearer] + 1, *edge_words(edges.take(nearer)))):
                self._parents[homes[rows[nearer]], column] = values
        steps[lacking] = self._parents.take(places[lacking], axis=0)
        return steps


class _TestedSearch:
    """A breadth-first search from one row's node, a level at a time, that tests each step."""

    def __init__(self, walker: Walker, batch: Batch, row: int, starts: np.ndarray) -> None:
        self._walker, self._batch, self._row = walker, batch, row
        self.marks = _sparse_zeros(batch.context.snapshot.node_count, np.int32)
        self.frontier = starts[row : row + 1]
        self.marks[self.frontier] = 1
        self.depth = 0

    def neighbours(self, starts: np.ndarray) -> Iterator[np.ndarray]:
        for steps in self._walker.follow(self._batch, np.full(len(starts), self._row), starts, False):
            yield steps.ends

    def advance(self) -> None:
        self.depth += 1
        level = [self.frontier[:0]]
        for ends in self.neighbours(self.frontier):
            level.append(rising_distinct(ends[self.marks[ends] == 0]))
            self.marks[level[-1]] = self.depth + 1
        self.frontier = np.concatenate(level)


class _Finder:
    def __init__(self, wanted: ShortestPaths, batch: Batch) -> None:
        self._wanted, self._walker, self._batch = wanted, wanted.walker, batch
        self._edge, start = wanted.node.walk[:2]
        self._is_forward, self._only_one = start == self._edge.left, wanted.node.only_one
        self.starts, self.ends = batch.nodes(start).numbers, batch.nodes(self._edge.other_end(start)).numbers
        self._answered = np.zeros(batch.size, np.bool_)

    def search_all(self, row: int) -> _Distances:
        search, context = _TestedSearch(self._walker, self._batch, row, self.starts), self._batch.context
        if (traversal := self._walker.traversal(context)) is not None:
            reached, hops = traversal.search(self.starts.item(row), context.budget, self._walker.most)
            search.marks[reached] = hops + 1
        while traversal is None and len(search.frontier) and search.depth < self._walker.most:
            search.advance()
        return _Distances(search.marks)

    def meet(self, row: int) -> _Distances:
        """Searches from both ends until they meet. The marks are whole along all shortest paths."""
        context = self._batch.context
        if (traversal := self._walker.traversal(context)) is not None:
            levels = traversal.between(
                self.starts.item(row), self.ends.item(row), context.budget, self._walker.most
            )
            order = levels.items.argsort()
            return _Distances(levels.owners()[order] + 1, levels.items[order])
        ahead = _TestedSearch(self._walker, self._batch, row, self.starts)
        behind = _TestedSearch(self._walker.reversed(), self._batch, row, self.ends)
        while not len(middle := ahead.frontier[behind.marks[ahead.frontier] > 0]):
            smaller = min(ahead, behind, key=lambda search: len(search.frontier))
            if not len(smaller.frontier) or ahead.depth + behind.depth >= self._walker.most:
                return _Distances(ahead.marks)
            smaller.advance()
        for left in range(behind.depth, 0, -1):
            middle = rising_distinct(
                np.concatenate([ends[behind.marks[ends] == left] for ends in ahead.neighbours(middle)])
            )
            ahead.marks[middle] = ahead.depth + behind.depth - left + 2
        return _Distances(ahead.marks)

    def find(self, rows: np.ndarray, distances: _Distances) -> Iterator[Results]:
        lengths = distances.marks(self.ends[rows]) - 1
        descend = self._descend_once if self._only_one and not self._wanted.tests else self._descend
        for length in rising_distinct(lengths[lengths >= self._walker.least]).tolist():
            yield from self._accepted(descend(rows[lengths == length], length, distances))
        for row in rows[(lengths >= 0) & ~self._answered[rows]].tolist():
            yield from self._find_longer(row)

    def _descend_once(self, rows: np.ndarray, length: int, distances: _Distances) -> Iterator[Found]:
        self._batch.context.budget.require(40 * len(rows) * length, "following these paths")
        steps, ends = np.empty((len(rows), length, 3), np.int64), self.ends[rows]
        visited = np.empty((len(rows), length + 1), np.int32)
        visited[:, 0] = ends
        for place in range(length):
            steps[:, place] = distances.step_back(self._walker.reversed(), self._batch, rows[0], ends)
            ends = visited[:, place + 1] = (steps[:, place, 0] - 1).astype(np.int32)
        yield rows, Trails(visited, steps[:, :, 1], steps[:, :, 2])

    def _descend(self, rows: np.ndarray, length: int, distances: _Distances) -> Iterator[Found]:
        def prune(rows: np.ndarray, so_far: int, reached: np.ndarray) -> np.ndarray:
            return (distances.marks(reached) == length - so_far + 1) & self._is_open(rows)

        exactly = self._walker.reversed()._replace(least=length, most=length, repeats="all")
        return paths_from(exactly, self._batch, rows, self.ends[rows], prune)

    def _is_open(self, rows: np.ndarray) -> np.ndarray:
        return ~(self._answered[rows] & self._only_one)

    def _find_longer(self, row: int) -> Iterator[Results]:
        walker, rows, length = self._walker, np.array([row]), 1
        if self.starts[row] == self.ends[row] and walker.repeats != "all":
            length = int(cycle_lengths(walker, self._batch, rows, self.starts[rows])[0])
            if not length:
                return
        search = _TestedSearch(walker, self._batch, row, self.starts)
        may_go_further = True

        def prune(rows: np.ndarray, so_far: int, reached: np.ndarray) -> np.ndarray:
            nonlocal may_go_further
            marks = search.marks[reached]
            near_enough = (marks > 0) & (marks <= length - so_far + 1)
            could_arrive = (marks > 0) | (len(search.frontier) > 0)
            may_go_further |= bool((could_arrive & (~near_enough | (so_far == length))).any())
            return near_enough & self._is_open(rows)

        for length in itertools.count(max(length, walker.least)):  # noqa: B020
            if length > walker.most or self._answered[row] or not may_go_further:
                return
            while len(search.frontier) and search.depth < length - 1:
                search.advance()
            may_go_further = False
            exactly = walker.reversed()._replace(least=length, most=length)
            yield from self._accepted(paths_from(exactly, self._batch, rows, self.ends[rows], prune))

    def _accepted(self, found: Iterator[Found]) -> Iterator[Results]:
        """The paths come from end to start."""
        for rows, trails in found:
            batch = self._batch.take(rows)
            batch[self._edge.name] = (trails.reversed() if self._is_forward else trails).to_vector()
            for slot, evaluate in self._wanted.derived:
                batch[slot] = evaluate(batch)
            places = passing_rows(batch, self._wanted.tests)
            if self._only_one:
                places = places[self._is_open(rows[places])]
                if (np.diff(rows[places]) <= 0).any():
                    places = places[np.unique(rows[places], return_index=True)[1]]
            self._answered[rows[places]] = True
            if len(places):
                slots = [self._edge.name, *(slot for slot, _ in self._wanted.derived)]
                yield rows[places], {slot: taken(batch[slot], places) for slot in slots}
