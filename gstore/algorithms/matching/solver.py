"""Runs the solver: the strategy for large patterns whose candidates fit a bit matrix.

A task is one level of the search: the nodes assigned so far, and the domains of the rest. As in Tondato's
split, tasks differ in the values left to one node. When a thread is idle, a running task gives away half of
the untried values of its shallowest level.

One bad early choice can hide every match for hours. So until a task has found one, it spends part of its
time on probes: short searches of the same space, with values in a random order. A probe that finds a match,
or ends, has lost nothing that the main search had, and takes its place.
"""

import itertools
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.matching import solver_kernel
from gstore.algorithms.matching.arrays import growing_batches
from gstore.algorithms.matching.row_cache import SLICE_STEPS
from gstore.algorithms.matching.shape import Domain, Shape
from gstore.algorithms.matching.solver_kernel import BIAS, DEPTH, FOUND, SEED, Model, SolverState
from gstore.algorithms.matching.solver_model import Problem
from gstore.algorithms.matching.symmetry import break_symmetry, twin_groups, with_twins_permuted
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.structures.bitset import bit_counts

_MOST_CANDIDATES = 8192
_CANDIDATES_PER_SQUARED_NODE = 48
_MATRICES = 24  # About as many as a strengthened model has.
_TRIAL_STEPS = 1 << 18
_TRIAL_ROWS = 256
_PROBE_STEPS = 1 << 14
_LONGEST_PROBE = 64
_BIASES = (1, 8, 1, 2)
_NO_OUTPUT = np.empty((0, 0), np.int32)


class _Task(NamedTuple):
    """The first of `nodes` is the one to branch on."""

    image: np.ndarray
    nodes: np.ndarray
    domains: np.ndarray


def solver_candidates(shape: Shape, domains: Sequence[Domain], budget: Budget) -> np.ndarray | None:
    """All nodes that the domains hold, if they are few enough for the solver to be the better strategy."""
    most = min(_CANDIDATES_PER_SQUARED_NODE * shape.size**2, _MOST_CANDIDATES)
    if max(domain.size for domain in domains) > most:
        return None
    held = np.zeros(shape.node_count, np.bool_)
    for domain in {id(domain): domain for domain in domains}.values():
        held[domain.nodes()] = True
    nodes = np.flatnonzero(held).astype(np.int32)
    bitsets = _MATRICES * len(nodes) + budget.threads * shape.size**2
    return nodes if len(nodes) <= most and budget.fits(2 * bitsets * (len(nodes) // 8 + 8)) else None


def solver_mappings(
    shape: Shape, domains: Sequence[Domain], nodes: np.ndarray, distinct: bool, budget: Budget
) -> Iterator[np.ndarray]:
    """Streams the mappings, or with `distinct` one of each automorphism class."""
    problem = Problem(shape, domains, nodes, budget)
    twins = _break_all_symmetry(shape, problem, budget)[0] if distinct else twin_groups(shape)
    for values in _listed_values(problem, twins, budget):
        yield from with_twins_permuted(problem.nodes[values], [] if distinct else twins)


def solver_count(
    shape: Shape, domains: Sequence[Domain], nodes: np.ndarray, most: float, budget: Budget
) -> int | None:
    """The number of mappings, or None as soon as they are of more than `most` automorphism classes."""
    problem = Problem(shape, domains, nodes, budget)
    twins, copies = _break_all_symmetry(shape, problem, budget)
    trial = _trial(problem.model(twins), problem.domains, _NO_OUTPUT)
    if trial.status[DEPTH] < 0:
        return copies * int(trial.status[FOUND])
    classes = 0
    for found in _solve(problem, twins, True, budget):
        if (classes := classes + found) > most:
            return None
    return copies * classes


def _break_all_symmetry(shape: Shape, problem: Problem, budget: Budget) -> tuple[list[list[int]], int]:
    """Leaves one mapping of each class. Returns the twins left to the search, and the size of a class."""
    twins = twin_groups(shape)
    order = sorted(range(shape.size), key=lambda node: -len(shape.neighbours[node]))
    pairs, copies = break_symmetry(shape, order, budget)
    if copies == math.prod(math.factorial(len(group)) for group in twins):
        return twins, copies
    place = {node: place for place, node in enumerate(order)}
    problem.order_pairs(sorted(pairs, key=lambda pair: place[pair[1]]))
    return [], copies


def _listed_values(problem: Problem, twins: list[list[int]], budget: Budget) -> Iterator[np.ndarray]:
    """A short trial comes before the costly filters. If it does not end, its first match is still given."""

    def in_one_arrangement(values: np.ndarray) -> np.ndarray:
        for group in twins:
            values[:, group] = np.sort(values[:, group], axis=1)
        return values

    output = np.empty((_TRIAL_ROWS, len(problem.domains)), np.int32)
    trial = _trial(problem.model(twins), problem.domains, output)
    ended, found = trial.status[DEPTH] < 0, trial.status[FOUND]
    given = in_one_arrangement(output[: found if ended else min(found, 1)])
    if len(given):
        yield given
    if not ended:
        for values in map(in_one_arrangement, _solve(problem, twins, False, budget)):
            if len(given) and (repeated := (values == given).all(axis=1)).any():
                values, given = values[~repeated], given[:0]
            yield values


def _trial(model: Model, domains: np.ndarray, output: np.ndarray) -> SolverState:
    search = _new_search(model)
    _load(search, _whole_task(model, domains))
    solver_kernel.advance(
        model, search, output, output is _NO_OUTPUT, _TRIAL_STEPS + 2 * _descent_steps(model)
    )
    return search


def _solve(problem: Problem, twins: list[list[int]], counting: bool, budget: Budget) -> Iterator[Any]:
    problem.strengthen()
    model = problem.model(twins)
    return run_tasks(
        _SolverJob(model, counting), [_whole_task(model, problem.domains)], budget, "matching", portable=True
    )


def _descent_steps(model: Model) -> int:
    """What it costs to assign every node once."""
    return len(model.kinds) * (len(model.kinds) * (model.allowed.shape[2] + 2) // 2 + 16)


def _whole_task(model: Model, domains: np.ndarray) -> _Task:
    urgencies = (bit_counts(domains) - 1) * model.weights.astype(np.int64)
    nodes = np.argsort(urgencies, kind="stable").astype(np.int32)
    return _Task(np.zeros(len(nodes), np.int32), nodes, domains[nodes])


def _new_search(model: Model) -> SolverState:
    size, words = len(model.kinds), model.allowed.shape[2]
    slots = size * (size + 1) // 2
    return SolverState(
        nodes=np.empty(slots, np.int32),
        domains=np.empty((slots, words), np.int64),
        starts=np.zeros(size, np.int64),
        counts=np.zeros(size, np.int64),
        image=np.zeros(size, np.int32),
        status=np.zeros(4, np.int64),
        scratch=np.empty(2 * (size + words) + 1, np.int64),
    )


def _load(search: SolverState, task: _Task, seed: int = 0) -> None:
    count = len(task.nodes)
    search.image[:], search.nodes[:count], search.domains[:count] = task
    search.starts[0], search.counts[0] = 0, count
    search.status[[DEPTH, SEED, BIAS]] = 0, seed, _BIASES[seed % len(_BIASES)]


def _shallowest_choice(search: SolverState) -> tuple[int, _Task]:
    """The first level that holds work, as views. Those above it have no value left but the present one."""
    depth = int(search.status[DEPTH])
    level = next((level for level in range(depth) if search.domains[search.starts[level]].any()), depth)
    rows = slice(search.starts[level], search.starts[level] + search.counts[level])
    return level, _Task(search.image, search.nodes[rows], search.domains[rows])


def _first_and_twins(model: Model, nodes: np.ndarray) -> np.ndarray:
    groups = model.twins[nodes]
    return np.flatnonzero(groups == groups[0]) if groups[0] >= 0 else np.zeros(1, np.int64)


def _remaining_task(model: Model, search: SolverState) -> _Task:
    """A task that covers all that the search has left, and only parts besides that it has been through."""
    level, task = _shallowest_choice(search)
    domains = task.domains.copy()
    if level < search.status[DEPTH]:
        value = np.int64(search.image[task.nodes[0]])
        domains[_first_and_twins(model, task.nodes), value >> 6] |= 1 << (value & 63)
    return task._replace(domains=domains)


def _split(model: Model, search: SolverState) -> _Task | None:
    """Takes every other untried value of the shallowest level, so that both halves have promising ones."""
    level, task = _shallowest_choice(search)
    untried = np.flatnonzero(np.unpackbits(task.domains[0].view(np.uint8), bitorder="little"))
    given = untried[0::2] if level < search.status[DEPTH] else untried[1::2]
    if not len(given):
        return None
    np.bitwise_xor.at(task.domains[0], given >> 6, 1 << (given & 63))
    domains = task.domains.copy()
    np.bitwise_xor.at(domains[0], given >> 6, 1 << (given & 63))
    domains[_first_and_twins(model, task.nodes)] &= ~task.domains[0]
    return _Task(task.image.copy(), task.nodes.copy(), domains)


def _luby() -> Iterator[int]:
    """1, 1, 2, 1, 1, 2, 4...: the lengths of restarts that lose least when nothing is known."""
    run, length = 1, 1
    while True:
        yield length
        run, length = (run + 1, 1) if run & -run == length else (run, 2 * length)


@dataclass(frozen=True)
class _SolverJob:
    """Yields counts, or each slice's mappings in the solver's values, even if there are none."""

    model: Model
    counting: bool

    def __call__(self, task: _Task, worker: Worker) -> Iterator[Any]:
        search, probe = worker.scratch(lambda: (_new_search(self.model), _new_search(self.model)))
        _load(search, task)
        batches = growing_batches(len(task.image))
        output = _NO_OUTPUT if self.counting else next(batches)
        probes = None if self.counting else zip(itertools.count(1), _luby())
        while search.status[DEPTH] >= 0:
            solver_kernel.advance(self.model, search, output, self.counting, SLICE_STEPS)
            fruitless = search.status[DEPTH] >= 0 and not search.status[FOUND]
            if probes and fruitless and (yield from self._probe(probe, search, probes, output)):
                search = probe
            if search.status[DEPTH] >= 0 and worker.wanted and (part := _split(self.model, search)):
                worker.share(part)
            found = int(search.status[FOUND])
            yield (found or None) if self.counting else output[:found]
            if found and not self.counting:
                probes, output = None, next(batches)

    def _probe(
        self, probe: SolverState, search: SolverState, probes: Iterator[tuple[int, int]], output: np.ndarray
    ) -> Generator[None, None, bool]:
        """Runs probes for a third of a slice, and tells whether the last one found a match or ended."""
        task = _remaining_task(self.model, search)
        unit, spent = max(2 * _descent_steps(self.model), _PROBE_STEPS), 0
        while spent < SLICE_STEPS // 3:
            seed, length = next(probes)
            _load(probe, task, seed)
            for start, stop in spans(unit * min(length, _LONGEST_PROBE), SLICE_STEPS):
                solver_kernel.advance(self.model, probe, output, False, stop - start)
                if probe.status[FOUND] or probe.status[DEPTH] < 0:
                    return True
                if (spent := spent + stop - start) >= SLICE_STEPS:
                    yield None
        return False
