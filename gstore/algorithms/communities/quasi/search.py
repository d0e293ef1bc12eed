"""The anytime search: local search and exact search take turns on one selection of clusters.

Whenever it stops, the selection holds only true clusters, none redundant to a better one, and the proven ones
are the first rows of the full answer. A search that completes gives that answer, whatever the threads.
"""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.core import Options, Problem, problem_of
from gstore.algorithms.communities.quasi.explorer import Explorer
from gstore.algorithms.communities.quasi.prover import Prover
from gstore.algorithms.communities.quasi.selection import Description, Selection
from gstore.errors import LimitError
from gstore.layer.factors import factor_bytes, factors
from gstore.layer.layer import Layer
from gstore.layer.lists import Lists, concatenate, empty_lists
from gstore.runtime import clock
from gstore.runtime.budget import Budget

# The prover's time for each second of the explorer's: least while that finds clusters, and doubling while not.
_LEAST_PROVING, _MOST_PROVING = 0.25, 8.0


class Answer(NamedTuple):
    """The clusters, best first. Layers go by their places among those that were searched."""

    members: Lists  # By rising key.
    descriptions: list[Description]
    proven: int  # How many of the first are proven.
    complete: bool


def find_quasi_cliques(
    layers: Sequence[Layer], nodes: np.ndarray, options: Options, time_limit: float, budget: Budget
) -> Answer:
    """`nodes` are by rising key. The budget's time limit is an error as ever; `time_limit` ends the search."""
    deadline = clock.now() + time_limit
    first_to_end = (
        budget if budget.deadline <= deadline else Budget(budget.threads, budget.memory, time_limit)
    )
    problem = problem_of(layers, nodes, options, first_to_end)
    if problem is None:
        return Answer(empty_lists(), [], 0, complete=True)
    selection = Selection(problem, budget)
    explorer = Explorer(problem, selection, _stored_blocks(layers, problem, budget), budget)
    prover = Prover(problem, selection, budget)
    _take_turns(explorer, prover, deadline)
    ranking = selection.ranking()
    if not (ranking or prover.complete):
        raise LimitError(
            f"no quasi-clique was found within the time limit of {time_limit:g} s, and there may be some; "
            "raise time_limit, or narrow the search with gamma, min_size or min_layers"
        )
    members = selection.members(np.array(ranking, np.int64))
    members = members._replace(items=problem.nodes[members.items])
    return Answer(members, list(map(selection.describe, ranking)), prover.proven_count, prover.complete)


def _take_turns(explorer: Explorer, prover: Prover, deadline: float) -> None:
    proving, credit = _LEAST_PROVING, 0.0
    with contextlib.closing(prover.steps()) as steps:
        while not prover.complete and (start := clock.now()) < deadline:
            gains = explorer.gains
            explorer.run_round(deadline)
            proving = _LEAST_PROVING if explorer.gains > gains else min(2 * proving, _MOST_PROVING)
            turn_ends = clock.now() + credit + proving * (clock.now() - start)
            while clock.now() < min(turn_ends, deadline) and next(steps, False) is None:
                pass
            credit = min(turn_ends - clock.now(), 0.0)


def _stored_blocks(layers: Sequence[Layer], problem: Problem, budget: Budget) -> Lists:
    """The parts in the core of the layers' cliques and of their bicliques' centers, where those are not tiny."""
    number = np.full(max(layer.node_count for layer in layers), -1, np.int32)
    number[problem.nodes] = np.arange(len(problem.nodes))
    parts = [empty_lists()]
    for layer in layers:
        if any(layer.block_counts.values()) and budget.fits(4 * factor_bytes(layer, "out")):
            blocks = factors(layer, "out", budget).targets
            blocks = Lists(blocks.offsets, number[blocks.items]).where(number[blocks.items] >= 0)
            parts.append(blocks.take(np.flatnonzero(2 * blocks.lengths() > problem.rules.min_size)))
    return concatenate(parts)
