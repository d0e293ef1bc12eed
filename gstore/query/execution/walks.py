"""Walking several edges: the paths of a variable-length pattern, or only the nodes that they reach."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.query.execution.hops import Hop, Steps
from gstore.query.execution.numbering import Numbering
from gstore.query.execution.plan import Batches
from gstore.query.execution.rows import passing
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.vectors import (
    BATCH_ROWS,
    Edges,
    Nodes,
    Paths,
    as_nodes,
    bytes_of,
    join_edges,
    single,
)

UNBOUNDED = 2**62

_CELLS_PER_PIECE = 4 * BATCH_ROWS
_PAIRS_PER_SEARCH = 1 << 20

# Given rows, the length so far and the nodes reached, says which of those paths may go on.
Pruner = Callable[[np.ndarray, int, np.ndarray], np.ndarray]
Found = tuple[np.ndarray, Paths]


class StepTest(NamedTuple):
    """A condition that every edge, or every node, of a path must meet as `variable`."""

    variable: str
    condition: Evaluator


class Walk(NamedTuple):
    """What a path may do. `repeats` says what it may use twice: "nothing", "nodes" or "all".

    `limits` are further bounds on its length, each a comparison operator with its other side.
    """

    hop: Hop
    least: int
    most: int
    repeats: str
    edge_tests: Sequence[StepTest]
    node_tests: Sequence[StepTest]
    limits: Sequence[tuple[str, Evaluator]]

    def reversed(self) -> "Walk":
        return self._replace(hop=self.hop.reversed())

    def limited(self, outer: Batch) -> "Walk":
        least, most = self.least, self.most
        for operator, limit in self.limits:
            if type(number := single(limit(outer))) is int:
                least = max(least, number + (operator == ">")) if operator[0] != "<" else least
                most = min(most, number - (operator == "<")) if operator[0] != ">" else most
        return self._replace(least=least, most=most)

    def admitted(self, batch: Batch, nodes: np.ndarray) -> np.ndarray:
        """The rows whose node a path may start from."""
        return self._tested(batch, Steps(np.arange(batch.size), nodes, None), np.arange(batch.size), ()).rows

    def follow(self, batch: Batch, rows: np.ndarray, nodes: np.ndarray, with_edges: bool) -> Iterator[Steps]:
        """The allowed steps from `nodes`, each of which is walked for one of the batch's `rows`."""
        for steps in self.hop.follow(batch.run, nodes, with_edges or bool(self.edge_tests)):
            if len((steps := self._tested(batch, steps, rows, self.edge_tests)).rows):
                yield steps

    def _tested(self, batch: Batch, steps: Steps, rows: np.ndarray, edge_tests: Sequence[StepTest]) -> Steps:
        if not (edge_tests or self.node_tests):
            return steps
        candidates = batch.take(rows[steps.rows])
        candidates.update({test.variable: steps.edges for test in edge_tests})
        candidates.update({test.variable: Nodes(steps.ends) for test in self.node_tests})
        places = passing(candidates, [test.condition for test in (*edge_tests, *self.node_tests)])[1]
        return steps if places is None else steps.take(places)


def paths_from(
    walk: Walk, batch: Batch, rows: np.ndarray, starts: np.ndarray, prune: Pruner | None = None
) -> Iterator[Found]:
    """Every path of the walk, with its row. Depth first over pieces, so that memory stays bounded."""
    waiting: list[tuple[Found, Iterator[Found]]] = [((rows, Paths(starts[:, None])), iter(()))]
    while waiting and len(rows):
        (rows, paths), siblings = waiting.pop()
        # Looking one ahead lets a level go as soon as it is spent, which a long thin path needs.
        if (sibling := next(siblings, None)) is not None:
            waiting.append((sibling, siblings))
        if walk.least <= paths.length <= walk.most:
            yield rows, paths
        if paths.length < walk.most:
            batch.run.budget.require(3 * len(waiting) * bytes_of(paths), "following these paths")
            longer = _extensions(walk, batch, rows, paths, prune)
            if (first := next(longer, None)) is not None:
                waiting.append((first, longer))


def _extensions(
    walk: Walk, batch: Batch, rows: np.ndarray, paths: Paths, prune: Pruner | None
) -> Iterator[Found]:
    if walk.repeats == "nothing" and paths.length:
        is_open = paths.nodes[:, 0] != paths.nodes[:, -1]  # A path may close into a cycle, and there it ends.
        rows, paths = rows[is_open], paths.take(is_open)
    most_rows = max(_CELLS_PER_PIECE // (paths.length + 4), 1)
    for whole in walk.follow(batch, rows, np.ascontiguousarray(paths.nodes[:, -1]), True):
        if prune is not None:
            whole = whole.take(prune(rows[whole.rows], paths.length + 1, whole.ends))
        for start in range(0, len(whole.rows), most_rows):
            batch.run.budget.check()
            steps = whole.take(slice(start, start + most_rows))
            if walk.repeats != "all" and paths.length:
                steps = steps.take(~_is_repeat(walk, paths.take(steps.rows), steps))
            if len(steps.rows):
                assert steps.edges is not None
                yield rows[steps.rows], paths.take(steps.rows).extended(steps.edges, steps.ends)


def _is_repeat(walk: Walk, paths: Paths, steps: Steps) -> np.ndarray:
    assert steps.edges is not None
    repeated: Any = paths.edges.same_as(steps.edges.take(np.s_[:, None])).any(axis=1)
    if walk.repeats == "nothing":
        repeated |= (paths.nodes[:, 1:] == steps.ends[:, None]).any(axis=1)
    return repeated


def expand_paths(
    outer: Batch,
    batches: Batches,
    *,
    walk: Walk,
    start: str,
    end: str,
    stretch: str,
    backward: bool,
    into: bool,
) -> Batches:
    """Binds `stretch` to each path as the pattern reads it. If `into`, its end is bound already."""
    walk = walk.limited(outer)
    for batch in batches:
        starts = as_nodes(batch[start], batch.size).numbers
        admitted = walk.admitted(batch, starts)
        for rows, paths in paths_from(walk, batch, admitted, starts[admitted]):
            if into:
                arrived = paths.nodes[:, -1] == as_nodes(batch[end], batch.size).numbers[rows]
                rows, paths = rows[arrived], paths.take(arrived)
            if len(rows):
                reached = batch.take(rows)
                reached[end] = Nodes(np.ascontiguousarray(paths.nodes[:, -1]))
                reached[stretch] = paths.reversed() if backward else paths
                yield reached


def reach(outer: Batch, batches: Batches, *, walk: Walk, start: str, end: str) -> Batches:
    """Each node at the end of any path, once for each row, by a breadth-first search for many rows at once.

    That is right where paths need at most one edge: a shortest path uses no edge twice.
    """
    walk, width = walk.limited(outer), 1
    for batch in batches if walk.least <= walk.most else ():
        starts = as_nodes(batch[start], batch.size).numbers
        waiting = walk.admitted(batch, starts)
        while len(waiting):
            chosen, waiting, reached = waiting[:width], waiting[width:], 0
            for rows, ends in _breadth_first(walk, batch, chosen, starts[chosen]):
                reached += len(rows)
                found = batch.take(rows)
                found[end] = Nodes(ends)
                yield found
            width = max(min(2 * width, _PAIRS_PER_SEARCH * len(chosen) // (reached + 1)), 1)


def _breadth_first(
    walk: Walk, batch: Batch, first_rows: np.ndarray, starts: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    seen, rows, nodes, length = Numbering(batch.run.budget, 1), first_rows, starts, 0
    seen.number(_pairs(rows, nodes))
    while len(rows) and length < walk.most:
        level, length = [(rows[:0], nodes[:0])], length + 1
        for steps in walk.follow(batch, rows, nodes, False):
            if len(new := seen.number(_pairs(rows[steps.rows], steps.ends))[1]):
                level.append((rows[steps.rows[new]], steps.ends[new]))
                yield level[-1]
        rows, nodes = map(np.concatenate, zip(*level, strict=True))
    home = (
        np.full(len(starts), True) if walk.least == 0 else cycle_lengths(walk, batch, first_rows, starts) > 0
    )
    if home.any():
        yield first_rows[home], starts[home]


def _pairs(rows: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return (rows.astype(np.int64, copy=False) << 32 | nodes)[None, :]


def cycle_lengths(walk: Walk, batch: Batch, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each start, the length of its shortest way back over different edges, or 0 if none is short enough.

    The way back must not end with the edge that it began with. So the search lets each node be reached by
    two different first edges: whichever edge then leads home, one of the two differs from it.
    """
    lengths = np.zeros(len(starts), np.int64)
    once, twice = Numbering(batch.run.budget, 1), Numbering(batch.run.budget, 1)
    first_edges: list[Edges] = []
    first_arrivals = np.empty(0, np.int64)
    owners, nodes, origins, length = np.arange(len(starts)), starts, np.empty(0, np.int64), 0
    while len(owners) and length < walk.most:
        level, length = [(owners[:0], nodes[:0], origins[:0])], length + 1
        begun = join_edges(first_edges) if first_edges else None
        for places, ends, edges in walk.follow(batch, rows[owners], nodes, True):
            assert edges is not None
            owner, is_home = owners[places], ends == starts[owners[places]]
            if begun is None:
                origin = np.arange(len(ends)) + sum(map(len, first_edges))
                first_edges.append(edges)
                lengths[owner[is_home]] = length
            else:
                origin = origins[places]
                lengths[owner[is_home & ~edges.same_as(begun.take(origin))]] = length
            if length == walk.most:
                continue
            onward = ~is_home & (lengths[owner] == 0)
            owner, ends, origin = owner[onward], ends[onward], origin[onward]
            numbers, new = once.number(_pairs(owner, ends))
            first_arrivals = np.concatenate([first_arrivals, origin[new]])
            other = np.flatnonzero(first_arrivals[numbers] != origin)
            new = np.concatenate([new, other[twice.number(_pairs(owner[other], ends[other]))[1]]])
            level.append((owner[new], ends[new], origin[new]))
        owners, nodes, origins = map(np.concatenate, zip(*level, strict=True))
        owners, nodes, origins = (part[lengths[owners] == 0] for part in (owners, nodes, origins))
    return lengths
