"""The order in which a pattern's nodes and edges are bound: greedy from each likely start, cheapest in all.

The cost of an order is the number of rows that its steps are expected to make. A pattern with cycles or a
strict mode may go whole to the subgraph matcher instead.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gstore.query.plan.conditions import accesses, best_access, pair_test
from gstore.query.plan.estimates import MOST_ROWS
from gstore.query.plan.hops import Hop
from gstore.query.plan.nodes import Move, Pattern, Plan
from gstore.query.plan.patterns import Components, PatternFacts
from gstore.query.plan.repeats import Repeats
from gstore.query.plan.setting import Setting
from gstore.query.semantics.bound import INDUCED, Edge
from gstore.query.slots import Slot, slots_in
from gstore.query.syntax.tree import Expression

# The matcher takes about as long to start as following edges takes for this many rows.
ROWS_WORTH_THE_MATCHER = 20_000
# In a pattern this large, estimates mean little, and only the matcher's pruning can be relied on.
_EDGES_FOR_THE_MATCHER = 10
# For more ends than this, one search finds those that a shortest path can reach.
ENDS_WORTH_A_SEARCH = 32
_MOST_STARTS = 8
_NODES_FOR_ONE_START = 32
_COST_OF_HASHING = 3  # For each row of the side of a join that is held.
_COST_OF_SEARCHING = 5  # For each edge that is reached from its target, to find its properties.


def order_joins(plan: Plan, setting: Setting) -> Plan:
    """An optional pattern is ordered when it has become a plan of its own."""
    return tuple(
        _JoinOrder(node, setting, place > 0).choose()
        if isinstance(node, Pattern) and not node.optional
        else node
        for place, node in enumerate(plan)
    )


class _Order(NamedTuple):
    cost: float
    moves: tuple[Move, ...]


class _Option(NamedTuple):
    """A move, with the rows that it reads and keeps for each row, and what it costs once."""

    move: Move
    read: float
    kept: float
    setup: float = 0.0
    is_by_key: bool = False


class _JoinOrder:
    def __init__(self, pattern: Pattern, setting: Setting, has_input: bool) -> None:
        self._pattern, self._match, self._edges = pattern, pattern.match, pattern.match.edges
        self._setting, self._estimates = setting, setting.estimates
        self._facts = PatternFacts(pattern, setting.estimates)
        self._needed = self._facts.needed(pattern.conditions)
        self._repeated = setting.repeated or has_input
        self._starts: dict[tuple[object, ...], _Option] = {}
        self._on_node: dict[Slot, list[tuple[Expression, set[Slot]]]] = {
            node: [] for node in self._match.labels
        }
        for condition in pattern.conditions + pattern.hints:
            needs = self._facts.needs(condition)
            for node in needs & self._on_node.keys():
                self._on_node[node].append((condition, needs))
        self._conflicts = Repeats(self._match, self._estimates).conflicts if pattern.goal.counts else {}
        self._leaves = self._countable_leaves() if pattern.goal.counts else []

    def choose(self) -> Pattern:
        match, edges, by_matcher = self._match, self._edges, self._pattern._replace(by_matcher=True)
        if any(group.mode == INDUCED for group in match.groups):
            return by_matcher
        if len(edges) < 2 or any(edge.length for edge in edges):
            return self._pattern._replace(moves=self._best().moves)
        parts = Components(match.labels)
        for edge in edges:
            parts.add(edge)
        is_hard = len(edges) > len(match.labels) - len(parts) or any(
            group.injective for group in match.groups
        )
        if is_hard and len(edges) >= _EDGES_FOR_THE_MATCHER:
            return by_matcher
        order = self._best()
        is_free = (
            len(parts) == 1 and match.given.isdisjoint(match.labels) and order.cost >= ROWS_WORTH_THE_MATCHER
        )
        ties = [each for each in self._pattern.conditions if len(self._facts.needs(each) - match.given) > 1]
        is_countable = len(edges) > 2 and self._facts.is_only_counted and all(map(pair_test, ties))
        return (
            by_matcher if is_free and (is_hard or is_countable) else self._pattern._replace(moves=order.moves)
        )

    def _countable_leaves(self) -> list[tuple[Edge, Slot]]:
        """The edges with an end that nothing else touches or asks for, so that only their number matters."""
        match, needed = self._match, self._needed
        degrees = Counter(end for edge in self._edges for end in (edge.left, edge.right))
        tied = match.given.union(needed, *(group.nodes for group in match.groups if group.injective))
        return [
            (edge, end)
            for edge in self._edges
            for end in (edge.right, edge.left)
            if degrees[end] == 1 and end not in tied and edge.name not in needed
            if not any(each.length for each in [edge, *self._conflicts[edge.name]])
        ]

    def _counted_moves(self, start: Slot | None) -> list[Move]:
        """No two of them may conflict: the count of one cannot leave out the unlisted edges of the other."""
        chosen: list[Move] = []
        for edge, leaf in self._leaves:
            clashing = [edge, *self._conflicts[edge.name]]
            if leaf != start and not any(move.edge in clashing for move in chosen):
                chosen.append(Move(edge.other_end(leaf), edge, counted=True))
        return chosen

    def _best(self) -> _Order:
        given = self._match.given
        free = sorted(
            (node for node in self._match.labels if node not in given),
            key=lambda node: self._start(node, given).kept,
        )
        starts: list[Slot | None] = [None] if len(free) < len(self._match.labels) else []
        starts += free[: _MOST_STARTS if len(free) < _NODES_FOR_ONE_START else 1]
        return min(map(self._greedy, starts), key=lambda order: order.cost)

    def _usable(self, node: Slot, bound: set[Slot]) -> list[Expression]:
        return [condition for condition, needs in self._on_node[node] if needs - bound == {node}]

    def _selectivity(self, node: Slot, conditions: Sequence[Expression]) -> float:
        return math.prod(
            self._estimates.selectivity(condition, self._match.labels[node]) for condition in conditions
        )

    def _start(self, node: Slot, bound: set[Slot]) -> _Option:
        """Binding a node by itself."""
        usable, repeated = self._usable(node, bound), self._repeated or bound != self._match.given
        if (key := (node, repeated, *map(id, usable))) not in self._starts:
            labels = self._match.labels[node]
            count = self._estimates.nodes(labels)
            plain = [each for each in usable if slots_in(each).isdisjoint(self._facts.derived)]
            access = best_access(
                accesses(node, labels, plain, self._estimates), repeated, self._setting.volatile
            )
            read, shown = (count, ()) if access is None else (access.rows, access.shown)
            others = [each for each in usable if not any(each is used for used in shown)]
            setup = _COST_OF_HASHING * count if access is not None and access.name == "SeekSorted" else 0
            is_by_key = access is not None and access.name == "SeekNodes" and read <= 1
            self._starts[key] = _Option(
                Move(node), read, read * self._selectivity(node, others), setup, is_by_key
            )
        return self._starts[key]

    def _greedy(self, start: Slot | None) -> _Order:
        counted = self._counted_moves(start)
        skipped = {
            slot
            for move in counted
            if move.edge
            for slot in (move.edge.name, move.edge.left, move.edge.right)
        }
        skipped -= {move.node for move in counted}
        edges = [edge for edge in self._edges if not edge.shortest and edge.name not in skipped]
        nodes = [node for node in self._match.labels if node not in self._match.given and node not in skipped]
        bound, parts = set(self._match.given), Components(self._match.labels)
        moves, cost, rows = list[Move](), 0.0, 1.0
        while nodes or edges:
            self._estimates.check_time()
            move, read, kept, setup, _ = (
                self._start(start, bound) if start and not moves else self._next(nodes, edges, bound, parts)
            )
            cost, rows = cost + rows * read + setup, min(rows * kept, MOST_ROWS)
            bound.add(reached := move.edge.other_end(move.node) if move.edge else move.node)
            if move.edge and not move.finds_ends:
                bound.add(move.edge.name)
                parts.add(move.edge)
            nodes = [node for node in nodes if node != reached]
            edges = [edge for edge in edges if edge is not move.edge]
            moves.append(move)
        shortest = [Move(edge.left, edge) for edge in self._edges if edge.shortest]
        return _Order(cost + rows * len(counted), (*moves, *shortest, *counted))

    def _next(self, nodes: list[Slot], edges: list[Edge], bound: set[Slot], parts: Components) -> _Option:
        options = []
        for edge in edges:
            for node in dict.fromkeys(end for end in (edge.left, edge.right) if end in bound):
                end = edge.other_end(node)
                read, kept = self._facts.fanout(edge, node, end in bound, parts.are_joined(edge))
                if end in bound and not edge.length:
                    return _Option(Move(node, edge), read, kept)
                selectivity = 1.0 if end in bound else self._selectivity(end, self._usable(end, bound))
                if edge.name in self._needed and self._estimates.is_backwards(Hop.along(edge, node)):
                    read *= _COST_OF_SEARCHING
                options.append(_Option(Move(node, edge), read, kept * selectivity))
        # While an edge can be followed, only a node that is all but unique is worth starting from afresh.
        fresh = [self._start(node, bound) for node in nodes if not options or self._on_node[node]]
        options = [
            option for option in fresh if not options or (option.read <= 2 and not option.setup)
        ] + options
        best = min(options, key=lambda option: option.kept + option.read / 16)
        if (followed := best.move.edge) is not None and not followed.length:
            # A key finds about one node, while the mean degree says nothing of a hub's.
            end = followed.other_end(best.move.node)
            best = next((each for each in fresh if each.move.node == end and each.is_by_key), best)
        return (
            self._by_search(best, bound)
            if best.move.edge is None and best.kept > ENDS_WORTH_A_SEARCH
            else best
        )

    def _by_search(self, option: _Option, bound: set[Slot]) -> _Option:
        """Pairing each row with every node would take their product, however few a path can reach."""
        end = option.move.node
        for edge in self._edges:
            if edge.shortest and end in (edge.left, edge.right) and edge.other_end(end) in bound:
                return option._replace(move=Move(edge.other_end(end), edge, finds_ends=True))
        return option
