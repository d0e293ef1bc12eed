"""Runs the backtracking search: the strategy for labelled patterns of more than a few nodes.

Most such searches end within microseconds, so each begins on the calling thread with next to no planning. One
that goes on is cut into tasks by the candidates of one pattern node. A listing task that finds little
goes to the back of the queue with a doubled limit, so that one barren region cannot hide the matches of
others.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.matching import backtracking_kernel as kernel
from gstore.algorithms.matching.arrays import growing_batches
from gstore.algorithms.matching.backtracking_kernel import (
    DEPTH,
    FRAME,
    HIGH,
    NOT_BEGUN,
    OVERFLOWED,
    SPLIT,
    WRITTEN,
    Backtracking,
)
from gstore.algorithms.matching.candidates import CandidateSets
from gstore.algorithms.matching.row_cache import SLICE_STEPS
from gstore.algorithms.matching.shape import Shape
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks

_FEW_NODES = 512  # In a graph this small, the solver's stronger filters cost little.
_LEAST_LABELS = 3
_MOST_SOURCES = 1 << 17
_TRIAL_STEPS = 1 << 19
_TRIAL_ROWS = 256
_TASKS_PER_THREAD = 16
_NO_OUTPUT = np.empty((0, 0), np.int32)
_WHOLE = (-1, 0, 0)
_TOO_LARGE = -1


class _Task(NamedTuple):
    counting: bool
    split: tuple[int, int, int]  # A pattern node, and the span of its images.
    slice_limit: int = 1
    saved: list[np.ndarray] | None = None


def backtracking_for(shape: Shape, budget: Budget) -> "LabelledSearch | None":
    """None unless the shape is connected, asks only for arcs, and has labels that tell its nodes apart."""
    suits = (
        shape.injective
        and shape.size <= kernel.MOST_NODES
        and shape.node_count > _FEW_NODES
        and not shape.induced
        and len(set(shape.domains)) >= _LEAST_LABELS
        and all(link.arcs and not (link.above or link.below or link.absent) for link in shape.distinct_links)
        and CandidateSets.fit(shape, budget)
        and len(shape.components()) == 1
    )
    return LabelledSearch(CandidateSets(shape, shape.domains, _MOST_SOURCES, budget)) if suits else None


@dataclass(frozen=True)
class LabelledSearch:
    sets: CandidateSets

    def quick_count(self) -> int | None:
        """The number of mappings, if a short search gives it."""
        if not min(self.sets.sizes):
            return 0
        state = self._trial(_NO_OUTPUT)
        return (
            int(state.frames["product"][0])
            if state.status[DEPTH] < 0 and not state.status[OVERFLOWED]
            else None
        )

    def count(self, budget: Budget) -> int | None:
        """The number of mappings, or None if one task has more than 64 bits hold."""
        total = 0
        for count in self._run(True, budget):
            if count == _TOO_LARGE:
                return None
            total += count
        return total

    def mappings(self, budget: Budget) -> Iterator[np.ndarray]:
        if not min(self.sets.sizes):
            return
        output = np.empty((_TRIAL_ROWS, len(self.sets.sizes)), np.int32)
        status = self._trial(output).status
        yield from [output[: status[WRITTEN]]] if status[DEPTH] < 0 else self._run(False, budget)

    def _trial(self, output: np.ndarray) -> Backtracking:
        state, scratch = self._new_state()
        kernel.advance(self.sets.arrays, state, scratch, output, _TRIAL_STEPS)
        return state

    def _run(self, counting: bool, budget: Budget) -> Iterator[Any]:
        """Tasks share out the smallest domain that has enough for all threads."""
        sizes, wanted = self.sets.sizes, _TASKS_PER_THREAD * budget.threads
        node = min(
            range(len(sizes)), key=lambda node: (max(2 * budget.threads - sizes[node], 0), sizes[node])
        )
        values = self.sets.nodes(node)
        bounds = [*values[:: len(values) // wanted + 1].tolist(), int(values[-1]) + 1]
        tasks = [_Task(counting, (node, *span)) for span in itertools.pairwise(bounds)]
        idle = None if counting else np.empty((0, len(sizes)), np.int32)
        return run_tasks(self, tasks, budget, "matching", portable=not self.sets.shape.anchored, idle=idle)

    def __call__(self, task: _Task, worker: Worker) -> Iterator[Any]:
        """Yields a task's count, or each slice's mappings, even if there are none."""
        state, scratch = worker.scratch(self._new_state)
        status = state.status
        if task.saved is None:
            status[DEPTH], status[SPLIT : HIGH + 1], state.used[:] = NOT_BEGUN, task.split, 0
        else:
            for array, saved in zip(state, task.saved, strict=True):
                array[: len(saved)] = saved
        batches, slices = growing_batches(len(self.sets.sizes), _TRIAL_ROWS), 0
        output = _NO_OUTPUT if task.counting else next(batches)
        while status[DEPTH] != -1 and not status[OVERFLOWED]:
            if slices == task.slice_limit and not task.counting:
                in_use = state._replace(arena=state.arena[: state.frames["top"].max()])
                worker.share(task._replace(slice_limit=2 * slices, saved=[array.copy() for array in in_use]))
                return
            kernel.advance(self.sets.arrays, state, scratch, output, SLICE_STEPS)
            yield None if task.counting else output[: status[WRITTEN]]
            slices = 0 if status[WRITTEN] == len(output) else slices + 1
            output = next(batches) if status[WRITTEN] else output
        if task.counting:
            yield _TOO_LARGE if status[OVERFLOWED] else int(state.frames["product"][0])

    def _new_state(self) -> tuple[Backtracking, np.ndarray]:
        sets, scratch = self.sets, self.sets.scratch()
        size, (links, bitsets, _) = len(sets.sizes), sets.arrays
        # Each link on the path makes one list, which is no longer than a row or a domain.
        capacity = min(sets.sizes) + len(links) // 2 * min(max(sets.sizes), len(scratch)) + 1
        state = Backtracking(
            np.zeros(size + 1, FRAME),
            np.empty((size + 1, size), np.int64),
            np.empty(capacity, np.int32),
            np.zeros((4, size), np.int64),
            np.zeros(bitsets.shape[1], np.int64),
            np.array([NOT_BEGUN, 0, 0, *_WHOLE]),
        )
        return state, scratch
