"""The anytime search: local search and exact search take turns on one selection of clusters.

Whenever it stops, the selection holds only true clusters, none redundant to a better one, and the proven ones
are the first rows of the full answer. A search that completes gives that answer, whatever the threads.
"""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.bounded_search import BoundedSearch
from gstore.algorithms.communities.quasi.branch_and_bound import BranchAndBound
from gstore.algorithms.communities.quasi.core import Options, Problem, problem_of
from gstore.algorithms.communities.quasi.local_search import LocalSearch
from gstore.algorithms.communities.quasi.rounds import take_turns
from gstore.algorithms.communities.quasi.seed_ranking import rank_seeds
from gstore.algorithms.communities.quasi.selection import Description, Selection
from gstore.errors import LimitError
from gstore.layer.factors import factor_bytes, factors
from gstore.layer.layer import Layer
from gstore.runtime import clock
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, concatenate, empty_csr

# The shares of the time that are left to searches without a recent gain, of 1 at most.
_PROVING, _FINDING = 0.4, 0.1
# Branch and bound starts alone, for at most this long and this share of the time limit.
_HEAD_START_SECONDS, _HEAD_START_SHARE = 1.0, 0.05


class Answer(NamedTuple):
    """The clusters, best first. Layers go by their places among those that were searched."""

    members: CSR  # By rising key.
    descriptions: list[Description]
    proven: int  # How many of the first are proven.
    complete: bool


def find_quasi_cliques(
    layers: Sequence[Layer], nodes: np.ndarray, options: Options, time_limit: float, budget: Budget
) -> Answer:
    """`nodes` are by rising key. `time_limit` ends the search, while the budget's limit is an error."""
    deadline = clock.now() + time_limit
    first_to_end = (
        budget if budget.deadline <= deadline else Budget(budget.threads, budget.memory, time_limit)
    )
    problem = problem_of(layers, nodes, options, first_to_end)
    if problem is None:
        return Answer(empty_csr(), [], 0, complete=True)
    selection = Selection(problem, budget)
    with contextlib.closing(BranchAndBound(problem, selection, budget)) as exact:
        # A small problem ends here, and so never waits for the local search to be compiled.
        head_start_ends = min(
            clock.now() + _HEAD_START_SECONDS, deadline - (1 - _HEAD_START_SHARE) * time_limit
        )
        exact.run_round(head_start_ends)
        while not exact.finished and clock.now() < head_start_ends:
            exact.run_round(head_start_ends)
        if not exact.complete:
            promising = rank_seeds(problem.core, (3 * clock.now() + deadline) / 4, budget)
            local = LocalSearch(
                problem, selection, _stored_blocks(layers, problem, budget), promising, budget
            )
            bounded = BoundedSearch(problem, selection, budget)
            for _ in take_turns({local: _FINDING, bounded: _FINDING, exact: _PROVING}, deadline):
                if exact.complete:
                    break
    ranking = selection.ranking()
    if not (ranking or exact.complete):
        raise LimitError(
            f"no quasi-clique was found within the time limit of {time_limit:g} s, and there may be some; "
            "raise time_limit, or narrow the search with gamma, min_size or min_layers"
        )
    members = selection.members(np.array(ranking, np.int64))
    members = members._replace(items=problem.nodes[members.items])
    return Answer(members, list(map(selection.describe, ranking)), exact.proven_count, exact.complete)


def _stored_blocks(layers: Sequence[Layer], problem: Problem, budget: Budget) -> CSR:
    """What lies in the core of each clique and of each biclique's centers, if it has a cluster's size."""
    number = np.full(max(layer.node_count for layer in layers), -1, np.int32)
    number[problem.nodes] = np.arange(len(problem.nodes))
    parts = [empty_csr()]
    for layer in layers:
        if any(layer.block_counts.values()) and budget.fits(4 * factor_bytes(layer, "out")):
            blocks = factors(layer, "out", budget).targets
            blocks = CSR(blocks.offsets, number[blocks.items]).where(number[blocks.items] >= 0)
            lengths, rules = blocks.lengths(), problem.rules
            useful = (2 * lengths > rules.min_size) & (lengths <= rules.largest_size[-1])
            parts.append(blocks.take(np.flatnonzero(useful)))
    return concatenate(parts)
