"""Walking several edges: the paths of a variable-length pattern."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from gstore.query.execution import hops
from gstore.query.execution.filtering import Test, attempts, passing_rows, tests_of
from gstore.query.execution.hops import Steps
from gstore.query.execution.operators import Batches, Results, in_row_order
from gstore.query.execution.trails import Trails, edge_words
from gstore.query.expressions.batch import BATCH_ROWS, Batch, Datum, Evaluator, single
from gstore.query.expressions.compiler import Compiler
from gstore.query.expressions.context import ExecutionContext
from gstore.query.plan import nodes
from gstore.query.plan.hops import Hop
from gstore.query.slots import Slot
from gstore.vectors.graph import NodeVector

if TYPE_CHECKING:
    from gstore.algorithms.traversal import Traversal

_CELLS_PER_PIECE = 2 * BATCH_ROWS

# Given rows, the length so far and the nodes reached, says which of those paths may go on.
Pruner: TypeAlias = Callable[[np.ndarray, int, np.ndarray], np.ndarray]
Found: TypeAlias = tuple[np.ndarray, Trails]


class Walker(NamedTuple):
    """A `Walk` of the plan, compiled. Each test comes with the slot of the edge or node that it looks at."""

    hop: Hop
    least: int
    most: int
    repeats: str
    edge_tests: Sequence[tuple[Slot, Test]]
    node_tests: Sequence[tuple[Slot, Test]]
    limits: Sequence[tuple[str, Evaluator]]

    @staticmethod
    def of(walk: nodes.Walk, compiler: Compiler) -> "Walker":
        tests: dict[bool, list[tuple[Slot, Test]]] = {True: [], False: []}
        for slot, condition, on_edges, early in walk.tests:
            tests[on_edges].append(
                (slot, tests_of(compiler, [condition] * (not early), [condition] * early)[0])
            )
        limits = [(operator, compiler.compile(limit)) for operator, limit in walk.limits]
        return Walker(
            Hop.along(walk.edge, walk.start),
            walk.least,
            walk.most,
            walk.repeats,
            tests[True],
            tests[False],
            limits,
        )

    def reversed(self) -> "Walker":
        return self._replace(hop=self.hop.reversed())

    def limited(self, context: ExecutionContext) -> "Walker":
        """A limit that cannot be computed is left to its condition, which is still to be tested."""
        least, most = self.least, self.most
        for operator, limit in self.limits:
            _, number = next(attempts(Batch(context, 1), limit))
            if type(number := single(number)) is int:
                least = max(least, number + (operator == ">")) if operator[0] != "<" else least
                most = min(most, number - (operator == "<")) if operator[0] != ">" else most
        return self._replace(least=least, most=most)

    def traversal(self, context: ExecutionContext) -> "Traversal | None":
        """The compiled search, which serves where no step has to be tested."""
        if self.edge_tests or self.node_tests:
            return None
        from gstore.algorithms.traversal import Traversal

        snapshot = context.snapshot
        reads = self.hop.reads(snapshot)
        return snapshot.memo_of(
            ("traversal", self.hop),
            lambda: Traversal(
                [(snapshot.layer(read.layer), read.direction) for read in reads], snapshot.node_count
            ),
            self.hop.names(snapshot),
        )

    def admitted(self, batch: Batch, starts: np.ndarray) -> np.ndarray:
        """The rows whose node a path may start from."""
        rows = np.arange(batch.size)
        return self._tested(batch, Steps(rows, starts, None), rows, ()).rows

    def follow(self, batch: Batch, rows: np.ndarray, starts: np.ndarray, with_edges: bool) -> Iterator[Steps]:
        """The allowed steps from `starts`, each of which is walked for one of the batch's `rows`."""
        wanted = hops.POSITIONS if self.edge_tests else hops.EDGES if with_edges else hops.ENDS
        for steps in hops.follow(batch.context, self.hop, starts, wanted):
            if len((steps := self._tested(batch, steps, rows, self.edge_tests)).rows):
                yield steps

    def _tested(
        self, batch: Batch, steps: Steps, rows: np.ndarray, edge_tests: Sequence[tuple[Slot, Test]]
    ) -> Steps:
        if not (edge_tests or self.node_tests):
            return steps
        candidates = batch.take(rows[steps.rows])
        candidates.update({slot: steps.edges for slot, _ in edge_tests})
        candidates.update({slot: NodeVector(steps.ends) for slot, _ in self.node_tests})
        return steps.take(passing_rows(candidates, [test for _, test in (*edge_tests, *self.node_tests)]))


def paths_from(
    walker: Walker, batch: Batch, rows: np.ndarray, starts: np.ndarray, prune: Pruner | None = None
) -> Iterator[Found]:
    """Every path of the walk, with its row. Depth first over pieces, so that memory stays bounded."""
    waiting: list[tuple[Found, Iterator[Found]]] = [((rows, Trails.at(starts)), iter(()))]
    while waiting and len(rows):
        (rows, trails), siblings = waiting.pop()
        # Looking one ahead lets a level go as soon as it is spent, which a long thin path needs.
        if (sibling := next(siblings, None)) is not None:
            waiting.append((sibling, siblings))
        if walker.least <= trails.length <= walker.most:
            yield rows, trails
        if trails.length < walker.most:
            batch.context.budget.require(3 * len(waiting) * trails.nbytes, "following these paths")
            longer = _extensions(walker, batch, rows, trails, prune)
            if (first := next(longer, None)) is not None:
                waiting.append((first, longer))


def _extensions(
    walker: Walker, batch: Batch, rows: np.ndarray, trails: Trails, prune: Pruner | None
) -> Iterator[Found]:
    if walker.repeats == "nothing" and trails.length:
        is_open = (
            trails.nodes[:, 0] != trails.nodes[:, -1]
        )  # A path may close into a cycle, and there it ends.
        rows, trails = rows[is_open], trails.take(is_open)
    most_rows = max(_CELLS_PER_PIECE // (trails.length + 4), 1)
    for whole in walker.follow(batch, rows, trails.ends(), True) if len(rows) else ():
        if prune is not None:
            whole = whole.take(prune(rows[whole.rows], trails.length + 1, whole.ends))
        for start in range(0, len(whole.rows), most_rows):
            batch.context.budget.check()
            places, ends, edges = whole.take(slice(start, start + most_rows))
            assert edges is not None
            before, words = trails.take(places), edge_words(edges)
            longer = before.extended(*words, ends)
            if walker.repeats != "all" and trails.length:
                is_repeat = before.have_edge(*words)
                if walker.repeats == "nothing":
                    is_repeat |= (before.nodes[:, 1:] == ends[:, None]).any(axis=1)
                if is_repeat.any():
                    places, longer = places[~is_repeat], longer.take(~is_repeat)
            if len(places):
                yield rows[places], longer


def expand_paths(node: nodes.ExpandPaths, walker: Walker, outer: Batch, batches: Batches) -> Batches:
    """Binds the edge's slot to each path as the pattern reads it."""
    walker, (edge, start) = walker.limited(outer.context), node.walk[:2]
    end = edge.other_end(start)

    def paths(batch: Batch) -> Iterator[Results]:
        starts = batch.nodes(start).numbers
        admitted = walker.admitted(batch, starts)
        for rows, trails in paths_from(walker, batch, admitted, starts[admitted]):
            added: dict[Slot, Datum] = {} if node.into else {end: NodeVector(trails.ends())}
            if node.into:
                arrived = trails.nodes[:, -1] == batch.nodes(end).numbers[rows]
                rows, trails = rows[arrived], trails.take(arrived)
            if node.is_bound:
                added[edge.name] = (trails if start == edge.left else trails.reversed()).to_vector()
            if len(rows):
                yield rows, added

    for batch in batches:
        yield from in_row_order(batch, paths, node.ordered)
