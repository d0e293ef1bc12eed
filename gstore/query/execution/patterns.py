"""Handing a whole pattern to the subgraph matcher, which intersects many rows at once and counts unlisted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.matching.pattern import Mode, Pattern, PatternEdge
from gstore.columns import column_of
from gstore.query.execution.deferring import has_deferred
from gstore.query.execution.hops import Hop
from gstore.query.execution.plan import Batches, Plan
from gstore.query.execution.scans import nodes_of
from gstore.query.expressions.batch import Batch, Run
from gstore.query.expressions.ranking import ranks_of
from gstore.query.expressions.values import checked
from gstore.query.expressions.vectors import Nodes, as_nodes, nulls_of


class Shape(NamedTuple):
    """A pattern over the numbers of its `nodes`, short of a snapshot.

    A node's `domain` is the plan for its candidates, its variable if it is bound already, or None for all.
    Each pair in `less` is in rising order of the property `order_key`, or with None of id().
    """

    nodes: Sequence[str]
    edges: Sequence[tuple[int, int, Hop]]
    domains: Sequence[Plan | str | None]
    mode: str
    different: Sequence[tuple[int, int]]
    less: Sequence[tuple[int, int]]
    order_key: str | None
    imports: Sequence[str]

    def pattern(self, row: Batch) -> tuple[Pattern | None, bool]:
        """None if it cannot match. Also says whether the pattern keeps to `less`."""
        snapshot, edges = row.run.snapshot, []
        for left, right, hop in self.edges:
            layers = tuple(map(snapshot.layer, dict.fromkeys(lane.layer for lane in hop.lanes(snapshot))))
            if not layers:
                return None, True
            ends = (right, left) if hop.direction == "in" else (left, right)
            edges.append(PatternEdge(*ends, layers, hop.direction != "both"))
        domains = [
            self._domain(row, node, domain) for node, domain in zip(self.nodes, self.domains, strict=True)
        ]
        rank, has_rank = _ranking(row.run, self.order_key) if self.less and self.order_key else (None, None)
        is_ordered = rank is not None or self.order_key is None
        if has_rank is not None and is_ordered:
            for node in {node for pair in self.less for node in pair}:
                domain = snapshot.nodes() if domains[node] is None else domains[node]
                domains[node] = domain[has_rank[domain]]
        less = self.less if is_ordered else ()
        mode, parallel = Mode(self.mode), self.has_parallel_edges(snapshot)
        pattern = Pattern(
            len(self.nodes), edges, domains, mode, self.different, less, rank, parallel_edges=parallel
        )
        return pattern, is_ordered or not self.less

    def has_parallel_edges(self, snapshot: Any) -> bool:
        return any(lane.parallel for _, _, hop in self.edges for lane in hop.lanes(snapshot))

    def _domain(self, row: Batch, node: str, domain: Plan | str | None) -> Any:
        if isinstance(domain, Plan):
            nodes = nodes_of(domain, row, node)
            return None if len(nodes) == row.run.snapshot.node_count else nodes
        return None if domain is None else as_nodes(row[domain], 1).numbers


def _ranking(run: Run, key: str) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Each node's rank by a property, and which nodes have one unless all do.

    There are no ranks unless the values are all integers, all floats or all texts: only then is `<` an order.
    """

    def rank() -> tuple[np.ndarray | None, np.ndarray | None]:
        values = column_of(run.snapshot.node_values(slice(0, run.snapshot.node_count), key))
        missing = nulls_of(values)
        if values.values.dtype.kind == "f":
            missing = np.isnan(values.values) | (False if missing is None else missing)
        elif values.values.dtype.hasobject and not set(map(type, values.values)) <= {str, type(None)}:
            return None, None
        return ranks_of(
            values, run.budget
        ).copy(), ~missing if missing is not None and missing.any() else None

    return run.snapshot.memo(("ranks", key), rank) if run.snapshot.node_count else (None, None)


def match_pattern(outer: Batch, batches: Batches, *, shape: Shape) -> Batches:
    """Binds the nodes. The edges, and the conditions of `less`, are left to later steps."""
    from gstore.algorithms.matching.matcher import find_mappings

    run = outer.run
    for batch in batches:
        for row in batch.each_row(shape.imports):
            if (pattern := shape.pattern(row)[0]) is None:
                continue
            for mappings in find_mappings(pattern, run.snapshot.node_count, run.budget):
                found = row.repeat(len(mappings))
                found.update(zip(shape.nodes, map(Nodes, np.ascontiguousarray(mappings.T)), strict=True))
                yield from found.pieces() if found.size else ()


def count_pattern(outer: Batch, batches: Batches, *, shape: Shape, weight: str, listing: Plan) -> Batches:
    """Gives each row the number of its matches. Where the matcher cannot count them, `listing` lists them."""
    from gstore.algorithms.matching.matcher import count_bindings

    run = outer.run
    has_parallel_edges = shape.has_parallel_edges(run.snapshot)
    for batch in batches:
        for row in batch.each_row(shape.imports):
            pattern, is_whole = (None, False) if has_parallel_edges else shape.pattern(row)
            count = None
            if is_whole and not has_deferred(run):
                count = 0 if pattern is None else count_bindings(pattern, run.snapshot.node_count, run.budget)
            if count is None:
                count = sum(found.size for found in listing.run(row))
            if count:
                row[weight] = checked(count)
                yield row
