"""The one entry to subgraph matching. It chooses the strategy.

Cliques are counted by pivoting. Other small patterns are joined from decoded rows. A large pattern has its
candidates narrowed first. With labels it goes to backtracking; else to the solver if its candidates fit a bit
matrix, and to the join if they do not.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gstore.algorithms.matching.backtracking import backtracking_for
from gstore.algorithms.matching.bindings import count_rows
from gstore.algorithms.matching.candidates import narrowed_domains
from gstore.algorithms.matching.counting import MOST_JOINED, Counter
from gstore.algorithms.matching.join import join_mappings
from gstore.algorithms.matching.pattern import Mode, Pattern
from gstore.algorithms.matching.regions import large_graph_mappings
from gstore.algorithms.matching.shape import Shape, shape_of, with_labels
from gstore.algorithms.matching.solver import solver_candidates, solver_mappings
from gstore.algorithms.matching.symmetry import break_symmetry
from gstore.runtime.budget import Budget


def find_mappings(
    pattern: Pattern, node_count: int, budget: Budget, distinct: bool = False
) -> Iterator[np.ndarray]:
    """Streams int32 batches: a row for each mapping, in no fixed order, and a column for each pattern node.

    In the modes that let nodes repeat, these are the homomorphisms, and the caller binds the edges. In the
    others, `distinct` keeps one mapping of each automorphism class; it does not go with `less`.
    """
    shape = shape_of(pattern, node_count)
    if pattern.mode is Mode.DIFFERENT_EDGES and shape.size > MOST_JOINED:
        batches = _injective_first(shape, budget)
    else:
        batches = _mappings(with_labels(shape, pattern) if distinct else shape, distinct, budget)
    for mappings in batches:
        budget.check()  # Permuting twins can give batches for ever without the scheduler.
        if len(mappings):
            yield mappings


def _mappings(shape: Shape, distinct: bool, budget: Budget) -> Iterator[np.ndarray]:
    budget.check()
    if shape.impossible or _has_unmatched_component(shape, budget):
        return
    if shape.size == 0:
        yield np.empty((1, 0), np.int32)
    elif shape.size <= MOST_JOINED or not shape.relations:
        yield from join_mappings(shape, shape.domains, distinct, budget)
    elif not distinct and (search := backtracking_for(shape, budget)):
        yield from search.mappings(budget)
    elif domains := narrowed_domains(shape, budget):
        if (nodes := solver_candidates(shape, domains, budget)) is not None:
            yield from solver_mappings(shape, domains, nodes, distinct, budget)
        else:
            yield from large_graph_mappings(shape, domains, distinct, budget)


def _injective_first(shape: Shape, budget: Budget) -> Iterator[np.ndarray]:
    """Nearly all homomorphisms of a large pattern fold it and use an edge twice, so those come last."""
    yield from _mappings(replace(shape, injective=True), False, budget)
    for mappings in _mappings(shape, False, budget):
        yield mappings[(np.diff(np.sort(mappings, axis=1), axis=1) == 0).any(axis=1)]


def _has_unmatched_component(shape: Shape, budget: Budget) -> bool:
    """A search would learn this again for every match of the other components."""
    parts = (shape.part(nodes) for nodes in shape.components() if 1 < len(nodes) < shape.size)
    return not all(any(map(len, _mappings(part, False, budget))) for part in parts)


def count_mappings(pattern: Pattern, node_count: int, budget: Budget, distinct: bool = False) -> int:
    """The exact number of rows that `find_mappings` gives."""
    shape = shape_of(pattern, node_count)
    count = Counter(budget).count(shape)
    if distinct and count:
        return count // break_symmetry(with_labels(shape, pattern), range(shape.size), budget).copies
    return count


def count_bindings(pattern: Pattern, node_count: int, budget: Budget) -> int | None:
    """The exact number of Cypher rows in the pattern's mode, given that no layer has parallel edges.

    None if the edges can be bound in too many ways; the caller then binds them to the mappings.
    """
    return count_rows(pattern, node_count, budget)
