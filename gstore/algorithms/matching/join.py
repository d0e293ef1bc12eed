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
from gstore.algorithms.matching.arrays import bitset_of, growing_batches
from gstore.algorithms.matching.join_kernel import (
    ABOVE,
    BELOW,
    CHECK,
    DEPTH,
    DIFFERENT,
    IN_ROW,
    LEVEL,
    NOT_IN_ROW,
    ROW,
    TOTAL,
    WRITTEN,
    Join,
)
from gstore.algorithms.matching.join_plan import Step, plan_steps, rows_needed, search_order
from gstore.algorithms.matching.relations import Relation
from gstore.algorithms.matching.roots import root_spans
from gstore.algorithms.matching.row_cache import SLICE_STEPS, RowCache, cached_rows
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

_MORE_THAN_ANY_ROW = 1 << 40
_MOST_UNMEASURED = 8  # A shape this small can set aside room for rows of any length.


class _Task(NamedTuple):
    path: tuple[int, ...]
    start: int
    stop: int


class _Search(NamedTuple):
    """A `Join`, and the arrays that it knows only by address."""

    join: Join
    held: list[np.ndarray]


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


def _run(shape: Shape, steps: list[Step], breaking: Breaking, budget: Budget) -> Iterator[Any]:
    node_count = shape.node_count
    wanted = rows_needed(steps)
    caches = {
        relation: cached_rows(relation, node_count, budget, loops=not shape.injective)
        for relation in {relation for _, relation in wanted}
    }
    longest = node_count
    if not shape.anchored or shape.size > _MOST_UNMEASURED:
        longest = 1 + max((relation.most_degree(node_count, budget) for relation in caches), default=0)
        each_thread = len(wanted) * node_count // 8 + 4 * longest * (len(wanted) + len(steps))
        budget.require(budget.threads * each_thread, "matching this pattern")
    # Hubs rank highest, so they are bound first: their rows are marked once, and shorter ones are read.
    by_degree = breaking.pairs and shape.relations and not shape.anchored
    ranks = shape.adjacency.degree_ranks(node_count, budget) if by_degree else None
    if breaking.pairs and not by_degree:
        ranks = np.arange(node_count)
    job = _JoinJob(shape, steps, wanted, caches, longest, ranks)
    tasks = [_Task((), *span) for span in root_spans(shape.domains[steps[0].node].size, budget)]
    idle = None if any(step.counted for step in steps) else np.empty((0, shape.size), np.int32)
    return run_tasks(job, tasks, budget, "matching", portable=not shape.anchored, idle=idle)


@dataclass(frozen=True)
class _JoinJob:
    """Yields counts if some step is counted, and else each slice's mappings, even if there are none."""

    shape: Shape
    steps: list[Step]
    wanted_rows: list[tuple[int, Relation]]
    caches: dict[Relation, RowCache]
    longest_row: int
    symmetry_ranks: np.ndarray | None

    def __call__(self, task: _Task, worker: Worker) -> Iterator[Any]:
        join = worker.scratch(self._new_search).join
        levels, status, depth = join.levels, join.status, len(task.path)
        starts, stops = levels["window_start"], levels["window_stop"]
        starts[:], stops[:] = 0, self.shape.node_count
        starts[: depth + 1] = *task.path, task.start
        stops[: depth + 1] = *(place + 1 for place in task.path), task.stop
        levels["cursor"][0], status[DEPTH] = -1, 0
        total, batches = 0, growing_batches(self.shape.size, 1024 if join.counting else 1)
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
        counted = [step for step in self.steps if step.counted]
        sizes, times = np.unique(factors[:, [step.node for step in counted]], axis=0, return_counts=True)
        draws = [step.counted for step in counted]
        return sum(
            repeats * math.prod(map(math.perm, row, draws))
            for row, repeats in zip(sizes.tolist(), times.tolist(), strict=True)
        )

    def _new_search(self) -> _Search:
        shape, held = self.shape, []

        def address(array: np.ndarray) -> int:
            held.append(array)
            return array.ctypes.data

        def spaces(count: int, length: int, dtype: type) -> np.ndarray:
            space: np.ndarray = np.zeros((count, length), dtype)
            return address(space) + space.strides[0] * np.arange(count)

        words = -(-shape.node_count // 64)
        rows = np.zeros(len(self.wanted_rows), ROW)
        rows["cache"] = [self.caches[relation].address for _, relation in self.wanted_rows]
        rows["marks"] = spaces(len(rows), words, np.int64)
        rows["spare"] = spaces(len(rows), self.longest_row, np.int32)
        rows["node"] = -1

        row_numbers = {row: number for number, row in enumerate(self.wanted_rows)}
        ranked = any(link.above for link in shape.distinct_links)
        user_ranks = address(shape.ranks()) if ranked else 0
        levels = np.zeros(len(self.steps), LEVEL)
        checks: list[tuple[int, int, int]] = []
        bitsets: dict[object, int] = {}
        for level, step in zip(levels, self.steps, strict=True):
            level["column"], level["counted"], level["least"] = step.node, step.counted, step.least
            level["first_check"] = len(checks)
            for other, link in step.links:
                checks += [(IN_ROW, other, row_numbers[other, relation]) for relation in link.arcs]
            level["first_filter"] = len(checks)
            checks += _filters(step, row_numbers, user_ranks, self.symmetry_ranks)
            level["first_rival"] = len(checks)
            checks += [(DIFFERENT, other, 0) for other in step.rivals]
            level["end"], level["node"] = len(checks), -1

            domain, has_row = shape.domains[step.node], level["first_filter"] > level["first_check"]
            level["room"] = address(np.empty(self.longest_row if has_row else domain.size, np.int32))
            if domain.listed is None and has_row:
                level["seed_count"] = _MORE_THAN_ANY_ROW
            else:
                level["seeds"], level["seed_count"] = address(domain.nodes()), domain.size
            if domain.listed is not None and has_row:
                if domain not in bitsets:
                    bitsets[domain] = address(bitset_of(domain.mask()))
                level["domain"] = bitsets[domain]

        scratches = [cache.rows.scratch() for cache in self.caches.values()]
        join = Join(
            levels,
            np.array(checks, CHECK),
            rows,
            used=np.zeros(words, np.int64),
            scratch=max(scratches, key=len, default=np.empty(0, np.int32)),
            status=np.zeros(3, np.int64),
            injective=shape.injective,
            counting=any(step.counted for step in self.steps),
        )
        return _Search(join, held)


def _filters(
    step: Step,
    row_numbers: dict[tuple[int, Relation], int],
    user_ranks: int,
    symmetry_ranks: np.ndarray | None,
) -> list[tuple[int, int, int]]:
    """A step's checks other than IN_ROW."""
    filters = (
        [] if symmetry_ranks is None else [(BELOW, other, symmetry_ranks.ctypes.data) for other in step.under]
    )
    for other, link in step.links:
        tests = [(ABOVE, link.above), (BELOW, link.below), (DIFFERENT, link.different)]
        filters += [(test, other, user_ranks) for test, wanted in tests if wanted]
        if link.absent:
            filters.append((NOT_IN_ROW, other, row_numbers[other, link.absent]))
    return filters


def _split(levels: np.ndarray, depth: int) -> _Task | None:
    """Takes half of what is left on the shallowest level that has any to spare."""
    cursors, stops = levels["cursor"][: depth + 1].tolist(), levels["stop"]
    for place, cursor in enumerate(cursors):
        stop = int(stops[place])
        if cursor >= 0 and (spare := (stop - cursor + (place < depth)) // 2) > 0:
            stops[place] = stop - spare
            return _Task(tuple(earlier - 1 for earlier in cursors[:place]), stop - spare, stop)
    return None
