"""How many rows to expect: from stored counts, and where those say too little, from a sample of nodes."""

import math
import random
from collections import Counter
from collections.abc import Hashable

import numpy as np

from gstore.query.plan import nodes
from gstore.query.plan.hops import Hop, LayerRead
from gstore.query.plan.nodes import Labels
from gstore.query.semantics.bound import Mentions
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation
from gstore.runtime.budget import Budget
from gstore.storage.snapshot import Snapshot
from gstore.types.ordering import order_key

MOST_ROWS = 1e18

_SAMPLE = 64
_NODES_WORTH_SAMPLING = 1000
_LEVELS_COUNTED = 3  # Of a path without an upper bound.
_ITEMS_OF_UNKNOWN_LIST = 10
_GROUPS_PER_ROW = 0.25
_SELECTIVITIES = {"=": 0.1, "STARTS WITH": 0.05, "<>": 0.9, "IS NODE": 1.0} | dict.fromkeys(
    ["<", "<=", ">", ">="], 0.3
)


def fingerprint(snapshot: Snapshot, mentions: Mentions, writes: bool) -> Hashable:
    """All that a statement's plan may rely on, and each count to within a factor of two.

    The plan of one that `writes` relies on nothing, and its snapshot is always new, so there a few counts do.
    The others get text, which keeps its hash.
    """
    tables = snapshot.state.layers
    names = mentions.layers if mentions.layers is not None else () if writes else tables
    layers = [tables.get(name) for name in names]
    sizes = [table and table.edge_count.bit_length() for table in layers]
    if writes:
        return snapshot.node_count.bit_length(), snapshot.indexes, *sizes
    kinds = [table and (table.directed, table.has_parallel_edges) for table in layers]
    labels = [snapshot.count_nodes(label).bit_length() for label in mentions.labels]
    return repr(
        (snapshot.node_count.bit_length(), sorted(snapshot.indexes), list(names), sizes, kinds, labels)
    )


def list_length(expression: Expression) -> int:
    match expression:
        case tree.Literal(value=list(items)):
            return len(items)
        case Operation(operator="list"):
            return len(expression.operands)
        case tree.FunctionCall(
            name="range", operands=(tree.Literal(value=int(first)), tree.Literal(value=int(last)))
        ):
            return max(last - first + 1, 1)
    return _ITEMS_OF_UNKNOWN_LIST


def rows_after(node: nodes.Node, rows: float) -> float:
    """For `rows` that come in."""
    if isinstance(node, nodes.Pipeline):
        return rows_of(node.plan, rows)
    if isinstance(node, nodes.Aggregate | nodes.Distinct):
        return rows * _GROUPS_PER_ROW if node.keys else 1
    if (
        isinstance(node, nodes.Sort | nodes.Slice)
        and isinstance(node.limit, tree.Literal)
        and node.limit.kind is int
    ):
        return min(rows, node.limit.value)
    return min(rows * getattr(node, "factor", 1), MOST_ROWS)


def rows_of(plan: nodes.Plan, rows: float = 1.0) -> float:
    for node in plan:
        rows = rows_after(node, rows)
    return rows


class Estimates:
    """A statement that `writes` may change the layers between its planning and any of its steps."""

    def __init__(self, snapshot: Snapshot, budget: Budget, writes: bool) -> None:
        self.writes = writes
        self._snapshot = snapshot
        self._budget = budget

    def check_time(self) -> None:
        self._budget.check()

    def reads(self, hop: Hop) -> list[LayerRead] | None:
        """What a hop will surely read when it runs, if that can be said."""
        return None if self.writes else hop.reads(self._snapshot)

    def nodes(self, labels: Labels) -> float:
        return max(
            min(map(self._snapshot.count_nodes, labels)) if labels else self._snapshot.count_nodes(), 1
        )

    def is_indexed(self, labels: Labels, key: str) -> bool:
        return key == "id" or any((label, key) in self._snapshot.indexes for label in labels)

    def selectivity(self, condition: Expression, labels: Labels) -> float:
        """The fraction of rows that meet a condition on a node with these labels."""
        if not isinstance(condition, Operation):
            return 0.5
        if condition.operator.startswith("different"):
            return 1.0
        if condition.operator in ("AND", "OR"):
            parts = [self.selectivity(operand, labels) for operand in condition.operands]
            return math.prod(parts) if condition.operator == "AND" else min(sum(parts), 1)
        if condition.operator not in ("=", "IN"):
            return _SELECTIVITIES.get(condition.operator, 0.5)
        if condition.operator == "=":
            return min(self.of_one_value(side, labels) for side in condition.operands)
        return min(self.of_one_value(condition.operands[0], labels) * list_length(condition.operands[1]), 1)

    def of_one_value(self, side: Expression, labels: Labels) -> float:
        """The fraction of the nodes on which `side` has any one given value."""
        if isinstance(side, tree.FunctionCall) and side.name == "id":
            return 1 / self.nodes(labels)
        if not (isinstance(side, Operation) and side.operator == "property"):
            return _SELECTIVITIES["="]
        if side.detail == "id":
            return 1 / self.nodes(labels)
        if self.nodes(labels) < _NODES_WORTH_SAMPLING:
            return _SELECTIVITIES["="]
        return self._snapshot.memo(
            ("ties", labels, side.detail), lambda: self._chance_of_tie(labels, side.detail)
        )

    def _sample(self, labels: Labels) -> np.ndarray:
        found = self._snapshot.nodes(labels)
        return found[:: len(found) // _SAMPLE + 1].copy()

    def _chance_of_tie(self, labels: Labels, key: str) -> float:
        # At random, since even steps would meet no tie in a sorted column.
        found = self._snapshot.nodes(labels)
        places = random.Random(0).sample(range(len(found)), min(_SAMPLE, len(found)))
        values = self._snapshot.node_values(found[sorted(places)], key).to_list()
        counts = Counter(order_key(value, self._budget) for value in values if value is not None)
        ties = sum(count * (count - 1) for count in counts.values())
        return max(ties / _SAMPLE**2, 1 / self.nodes(labels))

    def is_backwards(self, hop: Hop) -> bool:
        """Whether it meets edges only at their targets. Properties are stored in the order of the sources."""
        return {read.direction for read in hop.reads(self._snapshot)} == {"in"}

    def fanout(self, hop: Hop, start: Labels, end: Labels, length: tuple[int, int | None] | None) -> float:
        """The rows that one node gives, counting only ends with the labels `end`."""
        if length is None:
            return self._degree(hop, start, end)
        least, most = length
        degree, levels = self._degree(hop, (), ()), range(least, least + _LEVELS_COUNTED + 1)
        paths = sum(min(degree, 1e3) ** min(level, 6) for level in levels if most is None or level <= most)
        return paths * self.nodes(end) / self.nodes(())

    def _degree(self, hop: Hop, start: Labels, end: Labels) -> float:
        if (start or end) and self.nodes(()) >= _NODES_WORTH_SAMPLING:
            return self._snapshot.memo(
                ("degree", hop, start, end), lambda: self._sampled_degree(hop, start, end)
            )
        reads = hop.reads(self._snapshot)
        arcs = sum(self._snapshot.edge_count(read.layer) * (1 if read.directed else 2) for read in reads)
        return max(arcs, 0.5) / self.nodes(()) * self.nodes(end) / self.nodes(())

    def _sampled_degree(self, hop: Hop, start: Labels, end: Labels) -> float:
        if self.nodes(end) < self.nodes(start):
            # The same edges, seen from the side that a sample covers better.
            return self._sampled_degree(hop.reversed(), end, start) * self.nodes(end) / self.nodes(start)
        sample, edges = self._sample(start), 0.5
        for read in hop.reads(self._snapshot) if len(sample) else ():
            for piece in self._snapshot.incident_edges(
                read.layer, read.direction, sample, self._budget, False
            ):
                ends = piece.ends
                for label in end:
                    ends = ends[self._snapshot.has_label(ends, label)]
                edges += len(ends)
        return edges / max(len(sample), 1)
