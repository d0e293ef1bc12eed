"""Runs the join: the strategy for small patterns, and for graphs too large for a bit matrix.

A task is a path of places among each level's candidates, and a span of places on the level after it.
Candidates depend on nothing but the path, so tasks are independent. When a thread is idle, a running task
gives away half of what is left on its shallowest level, however deep that is: so one hub is shared too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.matching import join_kernel
from gstore.algorithms.matching.arrays import growing_batches
from gstore.algorithms.matching.join_kernel import DEPTH, TOTAL, WRITTEN
from gstore.algorithms.matching.join_layout import Layout, Program
from gstore.algorithms.matching.join_plan import Step, plan_steps, search_order
from gstore.algorithms.matching.roots import root_spans
from gstore.algorithms.matching.row_cache import SLICE_STEPS
from gstore.algorithms.matching.shape import Domain, Shape
from gstore.algorithms.matching.symmetry import (
    Breaking,
    break_symmetry,
    break_twins,
    twin_groups,
    with_twins_permuted,
)
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks


class _Task(NamedTuple):
    path: tuple[int, ...]
    start: int
    stop: int


def join_mappings(
    shape: Shape, domains: Sequence[Domain], distinct: bool, budget: Budget
) -> Iterator[np.ndarray]:
    """Streams the mappings, or with `distinct` one of each automorphism class. `domains` hold them all."""
    narrowed = replace(shape, domains=domains)
    order, twins = search_order(narrowed), twin_groups(shape)
    breaking = break_symmetry(shape, order, budget) if distinct else break_twins(twins, order)
    for mappings in _run(narrowed, plan_steps(shape, order, [], breaking, twins), breaking, budget):
        yield from with_twins_permuted(mappings, [] if distinct else twins)


def join_count(shape: Shape, order: Sequence[int], counted: Sequence[Sequence[int]], budget: Budget) -> int:
    """The mappings, where nodes in different `counted` groups need not differ."""
    # A lone last node can obey an order like any other, but drawing several leaves theirs open.
    unordered = set() if counted == [[order[-1]]] else {node for group in counted for node in group}
    breaking = break_symmetry(shape, [node for node in order if node not in unordered], budget)
    twins = [group for group in twin_groups(shape, unordered) if group[0] not in unordered]
    steps = plan_steps(shape, order, counted, breaking, twins)
    return breaking.copies * sum(_run(shape, steps, breaking, budget))


def distinct_as_order(shape: Shape, domains: Sequence[Domain], budget: Budget) -> Shape:
    """The shape whose mappings are the very ones that `join_mappings` keeps of each class."""
    narrowed = replace(shape, domains=domains)
    pairs = break_symmetry(shape, search_order(narrowed), budget).pairs
    ordered = shape.demanding(
        (a, b, shape.links[a].get(b, shape.unlinked)._replace(below=True)) for a, b in pairs
    )
    return replace(ordered, rank=_symmetry_ranks(narrowed, budget)) if pairs else shape


def _symmetry_ranks(shape: Shape, budget: Budget) -> np.ndarray:
    """Hubs rank highest, so they are bound first: their rows are marked once, and shorter ones are read."""
    if shape.anchored or not shape.relations:
        return np.arange(shape.node_count)
    return shape.adjacency.degree_ranks(shape.node_count, budget)


def _run(shape: Shape, steps: list[Step], breaking: Breaking, budget: Budget) -> Iterator[Any]:
    program = Program.of(shape, steps, _symmetry_ranks(shape, budget) if breaking.pairs else None, budget)
    tasks = [_Task((), *span) for span in root_spans(shape.domains[steps[0].node].size, budget)]
    idle = None if program.counting else np.empty((0, shape.size), np.int32)
    return run_tasks(_JoinJob(program), tasks, budget, "matching", portable=not shape.anchored, idle=idle)


@dataclass(frozen=True)
class _JoinJob:
    """Yields counts if some step is counted, and else each slice's mappings, even if there are none."""

    program: Program

    def __call__(self, task: _Task, worker: Worker) -> Iterator[Any]:
        shape, join = self.program.shape, worker.scratch(lambda: Layout(self.program)).join
        levels, status, depth = join.levels, join.status, len(task.path)
        starts, stops = levels["window_start"], levels["window_stop"]
        starts[:], stops[:] = 0, shape.node_count
        starts[: depth + 1] = *task.path, task.start
        stops[: depth + 1] = *(place + 1 for place in task.path), task.stop
        levels["cursor"][0], status[DEPTH] = -1, 0
        total, batches = 0, growing_batches(shape.size, 1024 if join.counting else 1)
        output = next(batches)
        while status[DEPTH] >= 0:
            join_kernel.advance(join, output, SLICE_STEPS)
            written = output[: status[WRITTEN]]
            if worker.wanted and (part := _split(levels, int(status[DEPTH]))):
                worker.share(part)
            if join.counting:
                total += int(status[TOTAL]) + self._large_products(written)
                yield total if status[DEPTH] < 0 else None
            else:
                output = next(batches) if len(written) else output
                yield written

    def _large_products(self, factors: np.ndarray) -> int:
        if not len(factors):
            return 0
        counted = [step for step in self.program.steps if step.counted]
        sizes, times = np.unique(factors[:, [step.node for step in counted]], axis=0, return_counts=True)
        draws = [step.counted for step in counted]
        return sum(
            repeats * math.prod(map(math.perm, row, draws))
            for row, repeats in zip(sizes.tolist(), times.tolist(), strict=True)
        )


def _split(levels: np.ndarray, depth: int) -> _Task | None:
    """Takes half of what is left on the shallowest level that has any to spare."""
    cursors, stops = levels["cursor"][: depth + 1].tolist(), levels["stop"]
    for place, cursor in enumerate(cursors):
        stop = int(stops[place])
        if cursor >= 0 and (spare := (stop - cursor + (place < depth)) // 2) > 0:
            stops[place] = stop - spare
            return _Task(tuple(earlier - 1 for earlier in cursors[:place]), stop - spare, stop)
    return None
