"""Turns a shape and its candidates into the solver's bit matrices.

Candidates are renumbered by falling degree, so that the first value of a domain is the most promising.
Every constraint is a bit matrix over them, with the pattern pairs that it binds. The pairs that the same
constraints bind are one kind, whose matrix is the AND of theirs: the search pays the same for many
constraints as for one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms.matching.relations import Relation
from gstore.algorithms.matching.row_cache import SLICE_STEPS, cached_rows
from gstore.algorithms.matching.row_kernels import fill_matrix
from gstore.algorithms.matching.shape import Domain, Shape
from gstore.algorithms.matching.solver_kernel import Model, mark_shared_neighbours
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import map_tasks, spans
from gstore.structures.bitset import bit_counts, bitset_of

_ROWS_PER_SLICE = 256
_MOST_THRESHOLDS = 12
_THRESHOLD_BYTES = 1 << 24
_MOST_DEGREE_STEPS = 32


class Constraint(NamedTuple):
    """Where `pairs[a, b]`, the image of b is in the bitset `matrix[image of a]`."""

    pairs: np.ndarray
    matrix: np.ndarray


class Problem:
    """`nodes[value]` is the graph's node for each of the solver's values, and `domains` their bitsets."""

    def __init__(self, shape: Shape, domains: Sequence[Domain], nodes: np.ndarray, budget: Budget) -> None:
        self._shape, self._budget = shape, budget
        self._columns = np.full(shape.node_count, -1, np.int32)
        self._number(nodes)
        if shape.relations:
            self._number(nodes[np.argsort(-bit_counts(self._matrix(shape.adjacency)), kind="stable")])
        masks = np.ones((shape.size, len(nodes)), np.bool_)
        for mask, domain in zip(masks, domains, strict=True):
            if domain.listed is not None:
                mask[:] = False
                mask[self._columns[domain.listed]] = True
        self.domains = bitset_of(masks)
        self._arcs = [self._arc_constraint(relation) for relation in shape.relations]
        self._constraints = self._arcs + self._other_constraints()
        if shape.injective:
            for constraint in self._arcs:
                self._filter_by_degrees(constraint, around=False)

    def order_pairs(self, pairs: Sequence[tuple[int, int]]) -> None:
        """Asks the first node of each pair to take an earlier value than the second."""
        earlier = np.zeros((self._shape.size,) * 2, np.bool_)
        for first, second in pairs:  # Each pair comes after those that put something before its first.
            earlier[:, second] = earlier[:, first]
            earlier[first, second] = True
        self._constraints += self._order_constraints(earlier, np.arange(len(self.nodes)))

    def strengthen(self) -> None:
        """Adds what is implied but slower to derive: shared neighbours, and the degrees of neighbours."""
        shape = self._shape
        if not shape.injective or not shape.relations:
            return
        adjacent = np.logical_or.reduce([constraint.pairs for constraint in self._arcs])
        adjacency = Constraint(adjacent | adjacent.T, self._matrix(shape.adjacency))
        shared = self._shared_neighbours(adjacency)
        self._constraints += shared
        for constraint in {id(each.matrix): each for each in [*self._arcs, adjacency, *shared]}.values():
            self._filter_by_degrees(constraint, around=True)

    def model(self, twins: Sequence[Sequence[int]]) -> Model:
        size, values = self._shape.size, len(self.nodes)
        kinds = np.zeros(size * size, np.int64)
        for number, constraint in enumerate(self._constraints, 1):
            kinds = 2 * kinds + constraint.pairs.ravel()
            if number % 32 == 0:
                kinds = np.unique(kinds, return_inverse=True)[1]
        _, examples, kinds = np.unique(kinds, return_index=True, return_inverse=True)
        words = self.domains.shape[1]
        self._budget.require(8 * len(examples) * values * words, "the matrices of this pattern")
        allowed = np.full((values, len(examples), words), -1, np.int64)
        if self._shape.injective:
            allowed &= ~self._diagonal()[:, None]
        for constraint in self._constraints:
            for kind in np.flatnonzero(constraint.pairs.ravel()[examples]):
                allowed[:, kind] &= constraint.matrix
        groups = np.full(size, -1, np.int32)
        for number, group in enumerate(twins):
            groups[list(group)] = number
        degrees = np.array([len(neighbours) for neighbours in self._shape.neighbours])
        weights = ((1 << 30) // (degrees + 1) ** 2).astype(np.int32)
        return Model(
            allowed, kinds.astype(np.int32).reshape(size, size), groups, weights, self._shape.injective
        )

    def _number(self, nodes: np.ndarray) -> None:
        self.nodes = nodes
        self._columns[nodes] = np.arange(len(nodes))
        self._matrices: dict[Relation, np.ndarray] = {}

    def _matrix(self, relation: Relation) -> np.ndarray:
        """The arcs among the candidates."""
        if relation not in self._matrices:
            shape, nodes = self._shape, self.nodes
            cache = cached_rows(relation, shape.node_count, self._budget, loops=not shape.injective)
            matrix, scratch = np.zeros((len(nodes), -(-len(nodes) // 64)), np.int64), cache.rows.scratch()
            for start, stop in spans(len(nodes), _ROWS_PER_SLICE):
                self._budget.check()
                fill_matrix(cache.address, nodes[start:stop], self._columns, scratch, matrix[start:stop])
            self._matrices[relation] = matrix
        return self._matrices[relation]

    def _diagonal(self) -> np.ndarray:
        values = np.arange(len(self.nodes))
        diagonal = np.zeros((len(values), self.domains.shape[1]), np.int64)
        diagonal[values, values >> 6] = 1 << (values & 63)
        return diagonal

    def _pairs(self, binds: Sequence[bool]) -> np.ndarray:
        """The pattern pairs that something binds, given whether it binds unlinked ones and each link."""
        pairs = np.array(binds)[self._shape.kinds]
        np.fill_diagonal(pairs, False)
        return pairs

    def _arc_constraint(self, relation: Relation) -> Constraint:
        binds = [False, *(relation in link.arcs for link in self._shape.distinct_links)]
        return Constraint(self._pairs(binds), self._matrix(relation))

    def _other_constraints(self) -> list[Constraint]:
        links = [self._shape.unlinked, *self._shape.distinct_links]
        constraints = [
            Constraint(self._pairs([link.absent == relation for link in links]), ~self._matrix(relation))
            for relation in {link.absent for link in links}
            if relation
        ]
        if any(different := [link.different for link in links]):
            constraints.append(Constraint(self._pairs(different), ~self._diagonal()))
        if any(above := [link.above for link in links]):
            constraints += self._order_constraints(self._pairs(above), self._shape.ranks()[self.nodes])
        return constraints

    def _order_constraints(self, rising: np.ndarray, ranks: np.ndarray) -> list[Constraint]:
        if not rising.any():
            return []
        pieces = [ranks[start:stop, None] for start, stop in spans(len(ranks), _ROWS_PER_SLICE)]
        return [
            Constraint(pairs, np.concatenate([bitset_of(compare(piece, ranks)) for piece in pieces]))
            for pairs, compare in [(rising, np.less), (rising.T, np.greater)]
        ]

    def _shared_neighbours(self, adjacency: Constraint) -> list[Constraint]:
        """Two nodes with k neighbours in common map to two with at least k."""
        arcs = adjacency.pairs.astype(np.float32)
        common = (arcs @ arcs).astype(np.int64)
        np.fill_diagonal(common, 0)
        thresholds = np.flatnonzero(np.bincount(common.ravel())[2:]) + 2
        most = min(
            _MOST_THRESHOLDS,
            max(min(_THRESHOLD_BYTES, self._budget.memory // 16) // adjacency.matrix.nbytes, 2),
        )
        thresholds = np.concatenate([[1], _spread(thresholds, most - 1)])
        shared = np.zeros((len(thresholds), *adjacency.matrix.shape), np.int64)

        def mark(span: tuple[int, int]) -> None:
            mark_shared_neighbours(adjacency.matrix, *span, thresholds, shared)

        rows = spans(len(self.nodes), max(4 * SLICE_STEPS // adjacency.matrix.size, 1))
        map_tasks(mark, rows, self._budget, "filtering candidates")
        return [Constraint(common >= least, matrix) for least, matrix in zip(thresholds, shared, strict=True)]

    def _filter_by_degrees(self, constraint: Constraint, around: bool) -> None:
        """An image has at least a node's degree, and with `around` as many neighbours of each degree."""
        wanted, offered = constraint.pairs.sum(axis=1), bit_counts(constraint.matrix)
        self._keep_at_least(wanted, offered)
        if around:
            for degree in _spread(np.unique(wanted[wanted > offered.min()]), _MOST_DEGREE_STEPS):
                self._budget.check()
                self._keep_at_least(
                    constraint.pairs[:, wanted >= degree].sum(axis=1),
                    bit_counts(constraint.matrix & bitset_of(offered >= degree)),
                )

    def _keep_at_least(self, wanted: np.ndarray, offered: np.ndarray) -> None:
        self.domains &= bitset_of(offered >= np.arange(wanted.max() + 1)[:, None])[wanted]


def _spread(values: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the values, evenly spaced among them."""
    return values if len(values) <= most else values[np.linspace(0, len(values) - 1, most).astype(np.int64)]
