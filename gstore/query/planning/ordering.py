"""The order in which a pattern's nodes and edges are bound: greedy from each likely start, cheapest in all.

The cost of an order is the number of rows that its steps are expected to make.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gstore.query.execution.hops import Hop
from gstore.query.planning.conditions import Condition, best_access
from gstore.query.planning.estimates import MOST_ROWS, Estimates
from gstore.query.semantics.bound import Edge, Match

_MOST_STARTS = 8
_NODES_FOR_ONE_START = 32
# Two nodes that a pattern already joins by a path are far likelier to be adjacent than any two.
_LEAST_CLOSING_SHARE = 0.05


class Move(NamedTuple):
    """Binds `node`, or with an `edge` goes along it from `node`. A `counted` edge is never listed."""

    node: str
    edge: Edge | None = None
    counted: bool = False


class Order(NamedTuple):
    cost: float
    rows: float
    moves: list[Move]


def hop_from(edge: Edge, node: str) -> Hop:
    hop = Hop(edge.layers, edge.direction)
    return hop if node == edge.left else hop.reversed()


class Orderer:
    """`countable` gives the moves that may be counted in the end, given the node that comes first."""

    def __init__(
        self,
        match: Match,
        conditions: Sequence[Condition],
        estimates: Estimates,
        countable: Callable[[str | None], list[Move]],
    ) -> None:
        self._match = match
        self._estimates = estimates
        self._countable = countable
        self._starts: dict[tuple[object, ...], tuple[float, float]] = {}
        self._on_node: dict[str, list[Condition]] = {node: [] for node in match.labels}
        for condition in conditions:
            for node in condition.needs & self._on_node.keys():
                self._on_node[node].append(condition)

    def best(self) -> Order:
        given = self._match.given
        free = sorted(
            (node for node in self._match.labels if node not in given), key=lambda n: self._found(n, given)[1]
        )
        starts: list[str | None] = [None] if len(free) < len(self._match.labels) else []
        starts += free[: _MOST_STARTS if len(free) < _NODES_FOR_ONE_START else 1]
        return min(map(self._greedy, starts), key=lambda order: order.cost)

    def _usable(self, node: str, bound: set[str]) -> list[Condition]:
        return [condition for condition in self._on_node[node] if condition.needs - bound == {node}]

    def share(self, node: str, conditions: Sequence[Condition]) -> float:
        labels = self._match.labels[node]
        return math.prod(self._estimates.share(condition.expression, labels) for condition in conditions)

    def _found(self, node: str, bound: set[str]) -> tuple[float, float]:
        """The rows that starting at a node reads, and those that it keeps."""
        usable = self._usable(node, bound)
        if (key := (node, bool(bound), *usable)) not in self._starts:
            self._starts[key] = self._estimate_start(node, usable, bool(bound))
        return self._starts[key]

    def _estimate_start(self, node: str, usable: list[Condition], repeated: bool) -> tuple[float, float]:
        access = best_access(node, self._match.labels[node], usable, self._estimates, repeated)
        return access.rows, access.rows * self.share(
            node, [each for each in usable if each not in access.conditions]
        )

    def fanout(self, edge: Edge, node: str, bound: set[str]) -> tuple[float, float]:
        """The rows that going along an edge reads, and those that have the labels of its end."""
        labels, end = self._match.labels, edge.other_end(node)
        read = self._estimates.fanout(hop_from(edge, node), labels[node], (), edge.length)
        kept = min(self._estimates.fanout(hop_from(edge, node), labels[node], labels[end], edge.length), read)
        if end in bound:
            kept = max(kept / self._estimates.nodes(labels[end]), _LEAST_CLOSING_SHARE)
            return read if edge.length else 1.0, kept
        return read, kept

    def _greedy(self, start: str | None) -> Order:
        counted = self._countable(start)
        skipped = {name for _, edge, _ in counted if edge for name in (edge.name, edge.left, edge.right)}
        skipped -= {move.node for move in counted}
        edges = [edge for edge in self._match.edges if not edge.shortest and edge.name not in skipped]
        nodes = [node for node in self._match.labels if node not in self._match.given and node not in skipped]
        bound, moves, cost, rows = set(self._match.given), list[Move](), 0.0, 1.0
        while nodes or edges:
            self._estimates.check_time()
            if start and not moves:
                (read, kept), move = self._found(start, bound), Move(start)
            else:
                read, kept, move = self._next(nodes, edges, bound)
            cost, rows = cost + rows * read, min(rows * kept, MOST_ROWS)
            reached = move.edge.other_end(move.node) if move.edge else move.node
            bound |= {reached, move.edge.name} if move.edge else {reached}
            nodes = [node for node in nodes if node != reached]
            edges = [edge for edge in edges if edge is not move.edge]
            moves.append(move)
        shortest = [Move(edge.left, edge) for edge in self._match.edges if edge.shortest]
        return Order(cost + rows * len(counted), rows, moves + shortest + counted)

    def _next(self, nodes: list[str], edges: list[Edge], bound: set[str]) -> tuple[float, float, Move]:
        options = []
        for edge in edges:
            for node in dict.fromkeys(end for end in (edge.left, edge.right) if end in bound):
                (read, kept), end = self.fanout(edge, node, bound), edge.other_end(node)
                if end in bound and not edge.length:
                    return read, kept, Move(node, edge)
                share = 1.0 if end in bound else self.share(end, self._usable(end, bound))
                options.append((read, kept * share, Move(node, edge)))
        # While an edge can be followed, only a node that is all but unique is worth starting from afresh.
        most = 2 if options else math.inf
        fresh = [
            (*self._found(node, bound), Move(node)) for node in nodes if not options or self._on_node[node]
        ]
        options = [option for option in fresh if option[0] <= most] + options
        return min(options, key=lambda option: option[1] + option[0] / 16)
