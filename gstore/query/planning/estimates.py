"""How many rows to expect: from stored counts, and where those say too little, from a sample of nodes."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from gstore.query.execution.hops import Hop, Lane
from gstore.query.expressions.batch import Run
from gstore.query.expressions.elements import label_mask
from gstore.query.expressions.values import order_key
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation

Labels = tuple[str, ...]

_SAMPLE = 64
_NODES_WORTH_SAMPLING = 1000
_LEVELS_COUNTED = 3  # Of a path without an upper bound.
_ITEMS_OF_UNKNOWN_LIST = 10
_SHARES = {"=": 0.1, "<": 0.3, "<=": 0.3, ">": 0.3, ">=": 0.3, "STARTS WITH": 0.05, "<>": 0.9, "IS NODE": 1.0}
MOST_ROWS = 1e18


def fingerprint(snapshot: Any) -> Hashable:
    """All that a plan may rely on, and each count to within a factor of two."""
    nodes = [(label, snapshot.count_nodes(label).bit_length()) for label in snapshot.labels]
    tables = {layer: snapshot.edge_table(layer) for layer in snapshot.layer_names}
    layers = [(name, table.directed, table.has_parallel_edges) for name, table in tables.items()]
    return rough_fingerprint(snapshot), *nodes, *layers


def rough_fingerprint(snapshot: Any) -> Hashable:
    """Enough for a statement that writes, whose plan relies on nothing, and whose snapshot is always new."""
    edges = map(int.bit_length, map(snapshot.edge_count, snapshot.layer_names))
    return snapshot.node_count.bit_length(), snapshot.indexes, *edges


def list_length(expression: Expression) -> int:
    if isinstance(expression, tree.Literal) and expression.kind is list:
        return len(expression.value)
    return len(expression.operands) if tree.is_operation(expression, "list") else _ITEMS_OF_UNKNOWN_LIST


class Estimates:
    """A statement that `writes` may change the layers between its planning and any of its steps."""

    def __init__(self, run: Run, writes: bool) -> None:
        self._writes = writes
        self._run = run
        self._snapshot = run.snapshot

    def check_time(self) -> None:
        self._run.budget.check()

    def lanes(self, hop: Hop) -> list[Lane] | None:
        """The lanes that a hop will surely have when it runs, if that can be said."""
        return None if self._writes else hop.lanes(self._snapshot)

    def nodes(self, labels: Labels) -> float:
        return max(min(map(self._snapshot.count_nodes, labels or [None])), 1)

    def is_indexed(self, labels: Labels, key: str) -> bool:
        return key == "id" or any((label, key) in self._snapshot.indexes for label in labels)

    def share(self, condition: Expression, labels: Labels) -> float:
        """The share of rows that meet a condition on a node with these labels."""
        if not isinstance(condition, Operation):
            return 0.5
        if condition.operator.startswith("different"):
            return 1.0
        if condition.operator not in ("=", "IN"):
            return _SHARES.get(condition.operator, 0.5)
        sides = condition.operands[: 1 if condition.operator == "IN" else 2]
        share = min(self._share_of_one_value(side, labels) for side in sides)
        return min(share * list_length(condition.operands[1]), 1) if condition.operator == "IN" else share

    def _share_of_one_value(self, side: Expression, labels: Labels) -> float:
        if isinstance(side, tree.FunctionCall) and side.name == "id":
            return 1 / self.nodes(labels)
        if not (isinstance(side, Operation) and side.operator == "property"):
            return _SHARES["="]
        if side.detail == "id":
            return 1 / self.nodes(labels)
        if self.nodes(labels) < _NODES_WORTH_SAMPLING:
            return _SHARES["="]
        return self._snapshot.memo(
            ("share", labels, side.detail), lambda: self._chance_of_tie(labels, side.detail)
        )

    def _sample(self, labels: Labels) -> np.ndarray:
        nodes = self._snapshot.nodes(labels)
        return nodes[:: len(nodes) // _SAMPLE + 1]

    def _chance_of_tie(self, labels: Labels, key: str) -> float:
        values = self._snapshot.node_values(self._sample(labels), key).to_list()
        counts = Counter(order_key(value, self._run.budget) for value in values if value is not None)
        ties = sum(count * (count - 1) for count in counts.values())
        return max(ties / _SAMPLE**2, 1 / self.nodes(labels))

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
        lanes = hop.lanes(self._snapshot)
        arcs = sum(self._snapshot.edge_count(lane.layer) * (1 if lane.directed else 2) for lane in lanes)
        return max(arcs, 0.5) / self.nodes(()) * self.nodes(end) / self.nodes(())

    def _sampled_degree(self, hop: Hop, start: Labels, end: Labels) -> float:
        if self.nodes(end) < self.nodes(start):
            # The same edges, seen from the side that a sample covers better.
            return self._sampled_degree(hop.reversed(), end, start) * self.nodes(end) / self.nodes(start)
        sample, edges = self._sample(start), 0.5
        for _, ends, _ in hop.follow(self._run, sample, False):
            edges += label_mask(self._run, ends, end).sum() if end else len(ends)
        return float(edges) / max(len(sample), 1)
