"""Planning one MATCH: edge by edge, or for a pattern with cycles or a strict mode by the subgraph matcher."""

from collections import Counter

from gstore.query.execution import patterns
from gstore.query.execution.hops import Hop
from gstore.query.execution.plan import Plan
from gstore.query.planning.binding import Binder
from gstore.query.planning.conditions import Condition, subject_of
from gstore.query.planning.explaining import edge_text
from gstore.query.planning.ordering import Move, Order, Orderer
from gstore.query.planning.steps import Goal, Steps, hidden_name
from gstore.query.semantics.bound import INDUCED, REPEATABLE, Edge, Match
from gstore.query.syntax.tree import Variable

# The matcher takes about as long to start as following edges takes for this many rows.
ROWS_WORTH_THE_MATCHER = 20_000
# In a pattern this large, estimates mean little, and only the matcher's pruning can be relied on.
_EDGES_FOR_THE_MATCHER = 10
_STEPS_ON_THE_STACK = 24


def plan_match(match: Match, goal: Goal, steps: Steps) -> str | None:
    """Adds the steps. Returns the variable that says how many rows each row stands for, if there is one."""
    first = len(steps.steps)
    weight = _MatchPlanner(match, goal, steps).plan()
    _shorten(steps, first)
    return weight


def _shorten(steps: Steps, first: int) -> None:
    if len(steps.steps) - first > _STEPS_ON_THE_STACK:
        whole = Plan(steps.steps[first:])
        del steps.steps[first:]
        steps.add("Pattern", [], whole.run_depth_first, children=[whole])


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
            self._use_matcher()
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
        if move.edge is None:
            self._binder.start(move.node)
        elif move.counted:
            self._binder.count(move.edge, move.node)
        else:
            self._binder.follow(
                move.edge, move.node, self._orderer.fanout(move.edge, move.node, self._binder.bound)
            )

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
            if leaf != start and not any(
                move.edge in [edge, *self._binder.repeats.rivals[edge.name]] for move in chosen
            ):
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
        is_only_counted = len(edges) > 2 and self._is_only_counted()
        is_only_counted = is_only_counted and all(
            len(each.needs - match.given) < 2 or _pair_test(each) for each in self._binder.pending
        )
        return None if is_free and (is_hard or is_only_counted) else order

    def _is_only_counted(self) -> bool:
        goal = self._binder.goal
        return goal.counts and not (goal.few or self._binder.kept) and len(self._match.groups) == 1

    def _use_matcher(self) -> None:
        binder, steps = self._binder, self._steps
        binder.place_given(check_repeats=False)
        shape, ordering, rows = self._shape()
        domains = [domain for domain in shape.domains if isinstance(domain, Plan)]
        details = [
            shape.mode,
            *(edge_text(edge, edge.left) for edge in self._edges),
            *(each.expression for each in ordering),
        ]
        is_counted = self._is_only_counted() and all(condition in ordering for condition in binder.pending)
        if is_counted:
            binder.steps = steps.nested()
        binder.steps.add(
            "MatchPattern", details, patterns.match_pattern, factor=rows, children=domains, shape=shape
        )
        binder.place_found(shape.nodes)
        for edge in self._edges:
            binder.follow(edge, edge.left, (1.0, 1.0), known=True)
        binder.finish()
        if is_counted:
            _shorten(binder.steps, 0)
            binder.weight = hidden_name()
            settings = {"shape": shape, "weight": binder.weight, "listing": binder.steps.plan()}
            steps.add("CountPattern", details, patterns.count_pattern, children=domains, **settings)

    def _shape(self) -> tuple[patterns.Shape, list[Condition], float]:
        """Also gives the conditions that became its order, and the rows to expect."""
        binder, match = self._binder, self._match
        numbers = {node: number for number, node in enumerate(match.labels)}
        joined = {end for edge in self._edges for end in (edge.left, edge.right)}
        domains: list[Plan | str | None] = []
        imports, rows = match.given & numbers.keys(), 1.0
        for node, labels in match.labels.items():
            own = [] if node in match.given else binder.take_conditions(node, match.given)
            imports = imports.union(*(condition.names - {node} for condition in own))
            is_plain = node in match.given or (node in joined and not (labels or own))
            candidates = None if is_plain else binder.candidates(node, own, match.given)
            domains.append(candidates.plan() if candidates else node if node in match.given else None)
            rows = max(rows, candidates.rows if candidates else self._steps.estimates.nodes(()))
        different, less, ordering, keys = [], [], [], []
        for condition in list(binder.pending):
            if (test := _pair_test(condition)) and {test[0], test[2]} <= numbers.keys():
                first, operator, second, key = test
                if operator == "<>":
                    different.append((numbers[first], numbers[second]))
                    binder.pending.remove(condition)
                elif keys in ([], [key]):
                    less.append((numbers[first], numbers[second]))
                    ordering.append(condition)
                    keys = [key]
        mode = match.groups[0].mode if len(match.groups) == 1 else REPEATABLE
        for group in match.groups if len(match.groups) > 1 else ():
            places = [numbers[node] for node in group.nodes] if group.injective else []
            different += [(a, b) for a in places for b in places if a < b]
        edges = [
            (numbers[edge.left], numbers[edge.right], Hop(edge.layers, edge.direction))
            for edge in self._edges
        ]
        key = keys[0] if keys else None
        return (
            patterns.Shape(list(numbers), edges, domains, mode, different, less, key, sorted(imports)),
            ordering,
            rows,
        )


def _pair_test(condition: Condition) -> tuple[str, str, str, str | None] | None:
    """Recognises `a <> b`, and `a.key < b.key` or `id(a) < id(b)`: two variables, the operator and the key."""
    for left, operator, right in condition.readings() if len(condition.names) == 2 else ():
        if operator == "<>" and isinstance(left, Variable) and isinstance(right, Variable):
            return left.name, operator, right.name, None
        if (
            operator == "<"
            and (low := subject_of(left))
            and (high := subject_of(right))
            and low[1] == high[1]
        ):
            return low[0], operator, high[0], low[1]
    return None


def _count_parts(nodes: list[str], edges: list[Edge]) -> int:
    """The number of connected parts."""
    parts = {node: {node} for node in nodes}
    for edge in edges:
        small, large = sorted((parts[edge.left], parts[edge.right]), key=len)
        if small is not large:
            large |= small
            parts.update(dict.fromkeys(small, large))
    return len(set(map(id, parts.values())))
