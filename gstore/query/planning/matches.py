"""Planning one MATCH: edge by edge, or for a pattern with cycles or a strict mode by the subgraph matcher."""

from collections import Counter

from gstore.query.planning.binding import Binder
from gstore.query.planning.conditions import pair_test
from gstore.query.planning.ordering import Move, Order, Orderer
from gstore.query.planning.steps import Goal, Steps
from gstore.query.semantics.bound import INDUCED, Edge, Match

# The matcher takes about as long to start as following edges takes for this many rows.
ROWS_WORTH_THE_MATCHER = 20_000
# In a pattern this large, estimates mean little, and only the matcher's pruning can be relied on.
_EDGES_FOR_THE_MATCHER = 10


def plan_match(match: Match, goal: Goal, steps: Steps) -> str | None:
    """Adds the steps. Returns the variable that says how many rows each row stands for, if there is one."""
    first = len(steps.steps)
    weight = _MatchPlanner(match, goal, steps).plan()
    steps.fold_from(first)
    return weight


class _MatchPlanner:
    def __init__(self, match: Match, goal: Goal, steps: Steps) -> None:
        self._match, self._steps, self._edges = match, steps, match.edges
        self._binder = Binder(match, goal, steps)
        if any(condition.is_random for condition in self._binder.pending):
            self._binder.goal = goal._replace(counts=False, distinct=False)
        self._leaves = self._countable_leaves() if self._binder.goal.counts else []
        self._orderer = Orderer(match, self._binder.pending, steps.estimates, self._counted_moves)

    def plan(self) -> str | None:
        order = self._order_unless_matcher()
        if order is None:
            from gstore.query.planning.shapes import plan_with_matcher

            plan_with_matcher(self._binder, self._is_only_counted())
        else:
            repeats = self._binder.repeats
            counted = [move.edge.name for move in order.moves if move.edge and move.counted]
            repeats.compared |= {rival.name for name in counted for rival in repeats.rivals[name]}
            self._binder.place_given()
            for move in order.moves:
                self._make(move)
            self._binder.finish()
        return self._binder.weight

    def _make(self, move: Move) -> None:
        binder, (node, edge, is_counted) = self._binder, move
        if edge is None:
            binder.start(node)
        elif is_counted:
            binder.count(edge, node)
        elif edge.length is None:
            binder.follow(edge, node, self._orderer.fanout(edge, node, binder.bound))
        else:
            from gstore.query.planning.paths import plan_path

            plan_path(binder, edge, node, self._orderer.fanout(edge, node, binder.bound))

    def _countable_leaves(self) -> list[tuple[Edge, str]]:
        """The edges with an end that nothing else touches or asks for, so that only their number matters."""
        binder, match = self._binder, self._match
        degrees = Counter(end for edge in self._edges for end in (edge.left, edge.right))
        tied = match.given.union(*(group.nodes for group in match.groups if group.injective))
        return [
            (edge, end)
            for edge in self._edges
            for end in (edge.right, edge.left)
            if degrees[end] == 1
            and end not in tied
            and not (binder.is_needed(end) or binder.is_needed(edge.name))
            if not any(each.length for each in [edge, *binder.repeats.rivals[edge.name]])
        ]

    def _counted_moves(self, start: str | None) -> list[Move]:
        """No two of them may be rivals: the count of one cannot leave out the unlisted edges of the other."""
        chosen: list[Move] = []
        for edge, leaf in self._leaves:
            clashing = [edge, *self._binder.repeats.rivals[edge.name]]
            if leaf != start and not any(move.edge in clashing for move in chosen):
                chosen.append(Move(edge.other_end(leaf), edge, counted=True))
        return chosen

    def _order_unless_matcher(self) -> Order | None:
        match, edges = self._match, self._edges
        if any(group.mode == INDUCED for group in match.groups):
            return None
        if len(edges) < 2 or any(edge.length for edge in edges):
            return self._orderer.best()
        parts = _count_parts(list(match.labels), edges)
        is_hard = len(edges) > len(match.labels) - parts or any(group.injective for group in match.groups)
        if is_hard and len(edges) >= _EDGES_FOR_THE_MATCHER:
            return None
        order = self._orderer.best()
        is_free = parts == 1 and match.given.isdisjoint(match.labels) and order.cost >= ROWS_WORTH_THE_MATCHER
        ties = [each for each in self._binder.pending if len(each.needs - match.given) > 1]
        is_countable = len(edges) > 2 and self._is_only_counted() and all(map(pair_test, ties))
        return None if is_free and (is_hard or is_countable) else order

    def _is_only_counted(self) -> bool:
        goal = self._binder.goal
        return goal.counts and not (goal.few or self._binder.kept) and len(self._match.groups) == 1


def _count_parts(nodes: list[str], edges: list[Edge]) -> int:
    """The number of connected parts."""
    parts = {node: {node} for node in nodes}
    for edge in edges:
        small, large = sorted((parts[edge.left], parts[edge.right]), key=len)
        if small is not large:
            large |= small
            parts.update(dict.fromkeys(small, large))
    return len(set(map(id, parts.values())))
