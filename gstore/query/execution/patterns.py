"""Handing a whole pattern to the subgraph matcher, which intersects many rows at once and counts unlisted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms.matching.matcher import count_bindings, find_mappings
from gstore.algorithms.matching.pattern import Mode, Pattern, PatternEdge
from gstore.query.execution.operators import Batches, Executable
from gstore.query.expressions.batch import Batch
from gstore.query.expressions.context import ExecutionContext
from gstore.query.plan.nodes import Shape
from gstore.query.slots import Slot
from gstore.storage.snapshot import Snapshot
from gstore.types.logical import FLOAT, LIST
from gstore.types.values import checked
from gstore.vectors.graph import NodeVector
from gstore.vectors.objects import ObjectVector, vector_of
from gstore.vectors.primitive import PrimitiveVector


class _Ranking(NamedTuple):
    """Each node's rank by a property, and which nodes have one unless all do."""

    ranks: np.ndarray
    has_rank: np.ndarray | None


class Matcher(NamedTuple):
    """A Shape with its domains compiled."""

    shape: Shape
    domains: Sequence[Executable | Slot | None]

    def match(self, outer: Batch, batches: Batches) -> Batches:
        context = outer.context
        for batch in batches:
            for row in batch.each_row(self.shape.imports):
                if (pattern := self._pattern(row)[0]) is None:
                    continue
                for mappings in find_mappings(pattern, context.snapshot.node_count, context.budget):
                    found = row.repeat(len(mappings))
                    found.update(
                        zip(self.shape.nodes, map(NodeVector, np.ascontiguousarray(mappings.T)), strict=True)
                    )
                    yield from found.pieces() if found.size else ()

    def count_matches(self, weight: Slot, listing: Executable, outer: Batch, batches: Batches) -> Batches:
        context = outer.context
        has_parallel_edges = self._has_parallel_edges(context.snapshot)
        for batch in batches:
            for row in batch.each_row(self.shape.imports):
                pattern, is_whole = (None, False) if has_parallel_edges else self._pattern(row)
                count = None
                if is_whole and not context.has_deferred:
                    count = (
                        0
                        if pattern is None
                        else count_bindings(pattern, context.snapshot.node_count, context.budget)
                    )
                if count is None:
                    count = sum(found.size for found in listing.run(row))
                if count:
                    row[weight] = checked(count)
                    yield row

    def _pattern(self, row: Batch) -> tuple[Pattern | None, bool]:
        """None if it cannot match. Also says whether the pattern keeps to the shape's `less`."""
        shape, snapshot, edges = self.shape, row.context.snapshot, []
        for left, right, hop in shape.edges:
            layers = tuple(map(snapshot.layer, dict.fromkeys(read.layer for read in hop.reads(snapshot))))
            if not layers:
                return None, True
            ends = (right, left) if hop.direction == "in" else (left, right)
            edges.append(PatternEdge(*ends, layers, hop.direction != "both"))
        domains = [
            _candidates(row, node, domain) for node, domain in zip(shape.nodes, self.domains, strict=True)
        ]
        ranking = _ranking(row.context, shape.order_key) if shape.less and shape.order_key else None
        is_ordered = ranking is not None or shape.order_key is None
        if ranking is not None and ranking.has_rank is not None:
            for node in {node for pair in shape.less for node in pair}:
                domain = snapshot.nodes() if (given := domains[node]) is None else given
                domains[node] = domain[ranking.has_rank[domain]]
        pattern = Pattern(
            len(shape.nodes),
            edges,
            domains,
            Mode(shape.mode),
            shape.different,
            shape.less if is_ordered else (),
            ranking.ranks if ranking else None,
            parallel_edges=self._has_parallel_edges(snapshot),
        )
        return pattern, is_ordered or not shape.less

    def _has_parallel_edges(self, snapshot: Snapshot) -> bool:
        return any(read.parallel for _, _, hop in self.shape.edges for read in hop.reads(snapshot))


def _candidates(row: Batch, node: Slot, domain: Executable | Slot | None) -> np.ndarray | None:
    if not isinstance(domain, Executable):
        return None if domain is None else row.nodes(domain).numbers
    found = np.concatenate([np.empty(0, np.int32), *[batch.nodes(node).numbers for batch in domain.run(row)]])
    return None if len(found) == row.context.snapshot.node_count else found


def _ranking(context: ExecutionContext, key: str) -> _Ranking | None:
    """None unless the values are all of one type, and no lists: only then is `<` an order."""
    snapshot = context.snapshot

    def rank() -> _Ranking | None:
        values = snapshot.node_values(slice(0, snapshot.node_count), key)
        values = vector_of(values.to_list()) if isinstance(values, ObjectVector) else values
        if values.type in (None, LIST):
            return None
        missing = values.null_mask()
        if isinstance(values, PrimitiveVector) and values.type is FLOAT:
            missing = missing | np.isnan(values.values)
        return _Ranking(values.ranks(context.budget).astype(np.int64), ~missing if missing.any() else None)

    return snapshot.memo_of(("ranks", key), rank, properties=[key]) if snapshot.node_count else None
