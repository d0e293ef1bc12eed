"""shortestPath and allShortestPaths: the shortest among the paths that meet the whole pattern's conditions.

A breadth-first search gives distances, and paths are then walked back from their targets along falling ones.
Only where none of those will do are longer paths tried, one length after another.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.query.execution.plan import Batches
from gstore.query.execution.rows import Computed, passing
from gstore.query.execution.walks import Found, Walk, cycle_lengths, paths_from
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.ranking import rising_distinct
from gstore.query.expressions.vectors import as_nodes

# For more targets than this, one search of all that a source reaches is cheaper than one from both ends each.
_MANY_TARGETS = 32


class Shortest(NamedTuple):
    """A path is bound to `stretch`, and must then meet `conditions`, which may need `derived` variables.

    If `shared`, the walk is the same for all rows, and so those with one start can share a search.
    """

    walk: Walk
    start: str
    end: str
    stretch: str
    backward: bool
    only_one: bool
    shared: bool
    derived: Computed
    conditions: Sequence[Evaluator]


def shortest_paths(outer: Batch, batches: Batches, *, wanted: Shortest) -> Batches:
    wanted = wanted._replace(walk=wanted.walk.limited(outer))
    searched, marks = None, np.empty(0, np.int32)  # A source's targets may go on in the next batch.
    for batch in batches if wanted.walk.least <= wanted.walk.most else ():
        finder = _Finder(wanted, batch)
        rows = np.intersect1d(
            wanted.walk.admitted(batch, finder.starts), wanted.walk.admitted(batch, finder.ends)
        )
        for group in np.split(rows, np.flatnonzero(np.diff(finder.starts[rows])) + 1):
            if wanted.shared and len(group) > _MANY_TARGETS:
                if searched != finder.starts[group[0]]:
                    searched = finder.starts[group[0]]
                    marks = _Search(wanted.walk, batch, group[0], finder.starts).finished()
                yield from finder.find(group, marks)
            else:
                for row in group[:, None]:
                    yield from finder.find(row, finder.meet(row[0]))


class _Search:
    """A breadth-first search from one row's node. `marks` holds one more than each distance, or 0."""

    def __init__(self, walk: Walk, batch: Batch, row: int, nodes: np.ndarray) -> None:
        self._walk, self._batch, self._row = walk, batch, row
        self.marks = np.zeros(batch.run.snapshot.node_count, np.int32)
        self.frontier = nodes[row : row + 1]
        self.marks[self.frontier] = 1
        self.depth = 0

    def neighbours(self, nodes: np.ndarray) -> Iterator[np.ndarray]:
        for steps in self._walk.follow(self._batch, np.full(len(nodes), self._row), nodes, False):
            yield steps.ends

    def advance(self) -> None:
        self.depth += 1
        level = [self.frontier[:0]]
        for ends in self.neighbours(self.frontier):
            level.append(rising_distinct(ends[self.marks[ends] == 0]))
            self.marks[level[-1]] = self.depth + 1
        self.frontier = np.concatenate(level)

    def finished(self) -> np.ndarray:
        while len(self.frontier) and self.depth < self._walk.most:
            self.advance()
        return self.marks


class _Finder:
    def __init__(self, wanted: Shortest, batch: Batch) -> None:
        self._wanted, self._walk, self._batch = wanted, wanted.walk, batch
        self.starts = as_nodes(batch[wanted.start], batch.size).numbers
        self.ends = as_nodes(batch[wanted.end], batch.size).numbers
        self._answered = np.zeros(batch.size, np.bool_)

    def meet(self, row: int) -> np.ndarray:
        """Searches from both ends until they meet. The marks are whole along all shortest paths."""
        ahead = _Search(self._walk, self._batch, row, self.starts)
        behind = _Search(self._walk.reversed(), self._batch, row, self.ends)
        while not len(middle := ahead.frontier[behind.marks[ahead.frontier] > 0]):
            smaller = min(ahead, behind, key=lambda search: len(search.frontier))
            if not len(smaller.frontier) or ahead.depth + behind.depth >= self._walk.most:
                return ahead.marks
            smaller.advance()
        for left in range(behind.depth, 0, -1):
            middle = rising_distinct(
                np.concatenate([ends[behind.marks[ends] == left] for ends in ahead.neighbours(middle)])
            )
            ahead.marks[middle] = ahead.depth + behind.depth - left + 2
        return ahead.marks

    def find(self, rows: np.ndarray, marks: np.ndarray) -> Iterator[Batch]:
        distances = marks[self.ends[rows]] - 1
        for distance in np.unique(distances[distances >= self._walk.least]).tolist():
            yield from self._accepted(self._descend(rows[distances == distance], distance, marks))
        for row in rows[(distances >= 0) & ~self._answered[rows]].tolist():
            yield from self._find_longer(row)

    def _descend(self, rows: np.ndarray, distance: int, marks: np.ndarray) -> Iterator[Found]:
        any_will_do = self._wanted.only_one and not self._wanted.conditions
        depths = np.zeros(self._batch.size, np.int64)

        def prune(rows: np.ndarray, length: int, nodes: np.ndarray) -> np.ndarray:
            nearer = np.flatnonzero((marks[nodes] == distance - length + 1) & self._is_open(rows))
            if any_will_do:
                nearer = nearer[depths[rows[nearer]] < length]
                nearer = nearer[np.unique(rows[nearer], return_index=True)[1]]
                depths[rows[nearer]] = length
            return nearer

        exactly = self._walk.reversed()._replace(least=distance, most=distance, repeats="all")
        return paths_from(exactly, self._batch, rows, self.ends[rows], prune)

    def _is_open(self, rows: np.ndarray) -> np.ndarray:
        return ~(self._answered[rows] & self._wanted.only_one)

    def _find_longer(self, row: int) -> Iterator[Batch]:
        walk, rows = self._walk, np.array([row])
        if self.starts[row] == self.ends[row] and walk.repeats != "all":
            length = int(cycle_lengths(walk, self._batch, rows, self.starts[rows])[0])
            if not length:
                return
        else:
            length = 1
        search = _Search(walk, self._batch, row, self.starts)
        may_go_further = True

        def prune(rows: np.ndarray, so_far: int, nodes: np.ndarray) -> np.ndarray:
            nonlocal may_go_further
            marks = search.marks[nodes]
            near_enough = (marks > 0) & (marks <= length - so_far + 1)
            could_arrive = (marks > 0) | (len(search.frontier) > 0)
            may_go_further |= bool((could_arrive & (~near_enough | (so_far == length))).any())
            return near_enough & self._is_open(rows)

        for length in itertools.count(max(length, walk.least)):  # noqa: B020
            if length > walk.most or self._answered[row] or not may_go_further:
                return
            while len(search.frontier) and search.depth < length - 1:
                search.advance()
            may_go_further = False
            exactly = walk.reversed()._replace(least=length, most=length)
            yield from self._accepted(paths_from(exactly, self._batch, rows, self.ends[rows], prune))

    def _accepted(self, found: Iterator[Found]) -> Iterator[Batch]:
        """The paths come from end to start."""
        wanted = self._wanted
        for rows, paths in found:
            batch = self._batch.take(rows)
            batch[wanted.stretch] = paths if wanted.backward else paths.reversed()
            for name, evaluate in wanted.derived:
                batch[name] = evaluate(batch)
            places = passing(batch, wanted.conditions)[1]
            places = np.arange(len(rows)) if places is None else places
            if wanted.only_one:
                places = places[self._is_open(rows[places])]
                places = places[np.unique(rows[places], return_index=True)[1]]
            self._answered[rows[places]] = True
            if len(places):
                yield batch.take(places)
