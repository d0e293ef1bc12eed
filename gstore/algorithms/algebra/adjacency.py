"""Layers as matrices: the leaves of every expression.

Work runs on the exact factors, which are derived on first use and kept. Where they do not fit the memory
budget, or a few rows are all that is needed, it reads packed rows a batch at a time instead.
"""

import contextlib
import functools
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.algebra import products, vectors
from gstore.algorithms.algebra.disjoint import disjoint_factors, weighted_factors
from gstore.algorithms.algebra.expressions import Expression, Transposed
from gstore.algorithms.algebra.factored import (
    ENTRY_BYTES,
    INTEGER,
    Factored,
    Semiring,
    SparseRows,
    TooLargeError,
)
from gstore.algorithms.algebra.few_rows import RowMultiplier
from gstore.layer.block_graph import BlockGraph
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans

# Splitting blocks adds entries, and whoever asks for the factors needs memory for vectors too.
_HEADROOM = 3
# Reading up to these shares of the rows is cheaper than deriving the factors, and than using them.
_FEW_ROWS, _VERY_FEW_ROWS = 1 / 16, 1 / 128
_STRIP_ROWS = 1 << 14


class Order(NamedTuple):
    """Row and column `i` stand for `nodes[i]`. `places` is the inverse, or -1 for a node left out."""

    nodes: np.ndarray
    places: np.ndarray
    changes_nothing: bool

    @staticmethod
    def of(nodes: np.ndarray, node_count: int) -> "Order":
        """Only nodes without edges may be left out."""
        places = np.full(node_count, -1, np.int32)
        places[nodes] = np.arange(len(nodes), dtype=np.int32)
        return Order(nodes, places, len(nodes) == node_count and bool((nodes[1:] > nodes[:-1]).all()))


class Adjacency(Expression):
    """The matrix of the union of `layers`, read in a direction, by node number or in a given `order`.

    `weights` hold a value for each arc of the "out" rows in row order. Without them each arc counts 1, as a
    factor or as a length, and in `or_and` is true.
    """

    def __init__(
        self,
        layers: Sequence[Layer],
        node_count: int,
        direction: str = "out",
        *,
        loops: bool = True,
        weights: np.ndarray | None = None,
        semiring: Semiring = Semiring.PLUS_TIMES,
        order: Order | None = None,
    ) -> None:
        self._layers, self._node_count, self._loops = layers, node_count, loops
        self._weights = None if weights is None else np.require(weights, requirements=["C", "A", "W"])
        self._given = weights
        self._directed = any(layer.directed for layer in layers)
        self._direction = direction if self._directed else "out"
        self._order = None if order is None or order.changes_nothing else order
        self._factors: Factored | None = None
        self._transposed: Expression | None = None
        self._refused_memory = 0
        size = node_count if order is None else len(order.nodes)
        self.shape, self.semiring = (size, size), semiring
        self.dtype = INTEGER if weights is None else weights.dtype

    @functools.cached_property
    def rows(self) -> Rows:
        return Rows.of(self._layers, self._direction, self._loops, self._node_count)

    @functools.cached_property
    def _graph(self) -> BlockGraph:
        return BlockGraph.of(self._layers, self._direction, self._node_count)

    @functools.cached_property
    def _multiplier(self) -> RowMultiplier:
        weights = np.empty(0, INTEGER) if self._weights is None else self._weights
        return RowMultiplier(self.rows, self._graph, self._loops, weights, self.semiring)

    def __getstate__(self) -> dict[str, Any]:
        """Readers hold addresses, which mean nothing in another process."""
        return {name: value for name, value in vars(self).items() if name not in ("_graph", "_multiplier")}

    @property
    def _key(self) -> Hashable:
        if self._given is None:
            return "factors", self._loops
        return "weighted factors", id(self._given), self.semiring

    @property
    def may_vanish(self) -> bool:
        return self._weights is not None

    def transposed(self) -> Expression:
        if not self._directed or self._direction == "both":
            return self
        if self._transposed is None and self._weights is not None:
            self._transposed = Transposed(self._twin(self._direction))
        elif self._transposed is None:
            self._transposed = self._twin("in" if self._direction == "out" else "out")
        return self._transposed

    def factored(self, budget: Budget) -> Factored:
        if self._factors is None:
            budget.require(self._graph.unpacked_bytes, "unpacking the layer's blocks")
            factors = self._derive(budget)
            if self._order is not None:
                factors = factors.reordered(self._order.nodes, self._order.places)
            if self._counts_steps():
                rows, blocks = (
                    _with_unit_lengths(table, factors.width) for table in (factors.rows, factors.blocks)
                )
                factors = Factored(factors.width, rows, blocks, factors.levels)
            self._factors = factors
        return self._factors

    def factored_if_it_fits(self, budget: Budget) -> Factored | None:
        weight_bytes = 0 if self._weights is None else ENTRY_BYTES * len(self._weights)
        if self._factors is None and budget.memory > self._refused_memory:
            if budget.fits(_HEADROOM * self._graph.unpacked_bytes + weight_bytes):
                with contextlib.suppress(TooLargeError):
                    return self.factored(budget)
            self._refused_memory = budget.memory
        return self._factors

    def prepare(self, budget: Budget) -> None:
        self.factored_if_it_fits(budget)

    def apply(self, vector: np.ndarray, budget: Budget) -> np.ndarray:
        if factors := self.factored_if_it_fits(budget):
            return vectors.apply(factors, vector, budget)
        if self._order is not None:
            vector = vector[self._order.places]
        result = np.empty_like(vector)
        for first, table in self.strips(budget):
            strip = Factored.flat(self._node_count, table)
            result[first : first + table.size] = vectors.apply(strip, vector, budget)
        return result if self._order is None else result[self._order.nodes]

    def row_sums(self, budget: Budget) -> np.ndarray:
        """Without weights these are the layer's own degrees, which must not be written to."""
        if self._weights is not None:
            return super().row_sums(budget)
        degrees = self.rows.degrees(budget)
        return degrees if self._order is None else degrees[self._order.nodes]

    def column_sums(self, budget: Budget) -> np.ndarray:
        if factors := self.factored_if_it_fits(budget):
            return vectors.column_sums(factors)
        sums = np.zeros(self._node_count)
        for _, table in self.strips(budget):
            np.add.at(sums, table.items, table.values if len(table.values) else 1.0)
        return sums if self._order is None else sums[self._order.nodes]

    def after(self, left: SparseRows, budget: Budget) -> SparseRows:
        share = len(left.items) / max(self._node_count, 1)
        if share > _VERY_FEW_ROWS:
            is_derived = self._factors is not None or self._graph.cache[self._key] is not None
            if (is_derived or share > _FEW_ROWS) and (factors := self.factored_if_it_fits(budget)):
                return products.rows_times(left, factors, self.semiring, budget)
        if self._order is None:
            return self._multiplier.multiply(left, budget)
        return self._multiplier.multiply(left.renamed(self._order.nodes), budget).renamed(self._order.places)

    def strips(self, budget: Budget) -> Iterator[tuple[int, SparseRows]]:
        """All rows by node number, decoded a batch at a time, each with the number of its first node."""
        done = 0
        # A few tasks at a time, so that decoded rows do not pile up ahead of their use.
        runs = (
            np.arange(*span, dtype=np.int32) for span in spans(self._node_count, _STRIP_ROWS * budget.threads)
        )
        for nodes, lists in itertools.chain.from_iterable(self.rows.batches(budget, run) for run in runs):
            table = SparseRows.of(lists)
            if self._weights is not None:
                table = table._replace(values=self._weights[done : done + len(lists.items)].copy())
            yield int(nodes[0]), table
            done += len(lists.items)

    def _counts_steps(self) -> bool:
        return self.semiring is Semiring.MIN_PLUS and self._weights is None

    def _derive(self, budget: Budget) -> Factored:
        """The factors by node number, which the layers keep."""
        graph, weights = self._graph, self._weights
        if weights is None:
            return graph.cache.fetch(self._key, lambda: disjoint_factors(graph, self._loops, budget))
        # The entry holds the weights, so that no other array can take their place in memory meanwhile.
        return graph.cache.fetch(
            self._key, lambda: (weighted_factors(graph, weights, self.semiring, budget), self._given)
        )[0]

    def _twin(self, direction: str) -> "Adjacency":
        """This matrix in some direction. It does not point back, so dropping a matrix frees it at once."""
        return Adjacency(
            self._layers,
            self._node_count,
            direction,
            loops=self._loops,
            weights=self._given,
            semiring=self.semiring,
            order=self._order,
        )


def _with_unit_lengths(table: SparseRows, width: int) -> SparseRows:
    """Reaching a column is one step, and passing through a block is none."""
    return table._replace(values=(table.items < width).astype(INTEGER))
