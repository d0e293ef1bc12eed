"""Turning each pattern into the nodes that find it: one for each move, and a last filter."""

from collections.abc import Iterator, Sequence

from gstore.query.expressions.analysis import is_random
from gstore.query.plan import nodes
from gstore.query.plan.conditions import without
from gstore.query.plan.estimates import rows_of
from gstore.query.plan.nodes import Filter, Goal, Move, Node, Pattern, Plan, weight_of
from gstore.query.plan.passes.decorrelation import as_subplan
from gstore.query.plan.passes.matcher import Shaper
from gstore.query.plan.passes.walks import walk_of
from gstore.query.plan.patterns import Components, PatternFacts
from gstore.query.plan.repeats import Repeats
from gstore.query.plan.setting import Setting, hidden_slot
from gstore.query.semantics.bound import DIFFERENT_EDGES, INDUCED, Edge, Group, Match, Named
from gstore.query.slots import Slot, slots_in
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation, Variable


def lower_patterns(plan: Plan, setting: Setting) -> Plan:
    lowered: list[Node] = []
    weight = None
    for node in plan:
        if isinstance(node, Pattern):
            steps = (
                (_optional(node, setting, bool(lowered)),)
                if node.optional
                else _Lowering(node, setting).plan()
            )
            lowered += steps
            weight = weight_of(steps)
            continue
        lowered.append(node._replace(weight=weight) if isinstance(node, nodes.Aggregate) and weight else node)
        setting, weight = setting._replace(ordered=True) if isinstance(node, nodes.Sort) else setting, None
    return tuple(lowered)


def _optional(pattern: Pattern, setting: Setting, has_input: bool) -> Node:
    goal = Goal(pattern.goal.needed, distinct=pattern.goal.distinct)
    inner = setting.nested(setting.repeated or has_input, ordered=True, goal=goal)._replace(row=hidden_slot())
    plan = setting.optimize((pattern._replace(optional=False, hints=(), goal=goal),), inner)
    kept = sorted(PatternFacts(pattern, setting.estimates).kept)
    return nodes.Apply(as_subplan(plan, inner, (), kept), True, max(rows_of(plan), 1))


def _as_written(match: Match) -> Iterator[Move]:
    bound = set(match.given)
    for edge in match.edges:
        if not edge.shortest:
            if bound.isdisjoint((edge.left, edge.right)):
                yield Move(edge.left)
                bound.add(edge.left)
            yield Move(edge.left if edge.left in bound else edge.right, edge)
            bound |= {edge.left, edge.right}
    yield from (Move(node) for node in match.labels if node not in bound)
    yield from (Move(edge.left, edge) for edge in match.edges if edge.shortest)


class _Lowering:
    """`_pending` conditions have yet to be tested. Those that are `_rechecked` have been, but only early."""

    def __init__(self, pattern: Pattern, setting: Setting) -> None:
        self._pattern, self._match, self._setting = pattern, pattern.match, setting
        self._facts = PatternFacts(pattern, setting.estimates)
        self._repeats = Repeats(self._match, setting.estimates)
        self._parts = Components(self._match.labels)
        self._pending = pattern.conditions
        self._rechecked: list[Expression] = []
        self._bound = set(self._match.given)
        self._needed = self._facts.needed(self._pending)
        self._steps: list[Node] = []
        self._weight: Slot | None = None

    def plan(self) -> Plan:
        if self._pattern.by_matcher or any(group.mode == INDUCED for group in self._match.groups):
            return self._with_matcher()
        moves = self._pattern.moves if self._pattern.moves is not None else tuple(_as_written(self._match))
        counted = [move.edge.name for move in moves if move.edge and move.counted]
        self._repeats.compared |= {other.name for name in counted for other in self._repeats.conflicts[name]}
        self._check_given(check_repeats=True)
        for move in moves:
            self._setting.estimates.check_time()
            if move.edge is None:
                self._scan(move.node)
            elif move.counted:
                self._count(move.edge, move.node)
            elif move.finds_ends:
                self._find_ends(move.edge, move.node)
            elif move.edge.length is None:
                self._expand(move.edge, move.node)
            else:
                self._walk(move.edge, move.node)
        return self._finish(self._pattern.hints)

    def _with_matcher(self) -> Plan:
        self._check_given(check_repeats=False)
        shaper = Shaper(self._match, self._pending, self._repeats, self._setting)
        shape, self._pending = shaper.shape(self._pattern.hints), shaper.pending
        self._rechecked += shaper.in_domains
        before, self._steps = self._steps, [nodes.MatchPattern(shape, shaper.rows)]
        self._bound.update(shape.nodes)
        self._repeats.placed += shape.nodes
        for edge in self._match.edges:
            self._expand(edge, edge.left, known=True)
        is_counted = self._facts.is_only_counted and not without(self._pending, shaper.ordering)
        listing = self._finish(())
        return (
            (*before, nodes.CountPattern(shape, hidden_slot(), listing))
            if is_counted
            else (*before, *listing)
        )

    def _filter(self, tests: Sequence[Expression], factor: float = 1.0) -> None:
        if tests:
            self._steps.append(Filter(tuple(tests), factor=factor))

    def _check_given(self, check_repeats: bool) -> None:
        tests = [each for each in self._pending if tree.is_operation(each, "IS NODE")]
        self._pending = without(self._pending, tests)
        for node in self._match.labels:
            if node in self._match.given:
                tests += self._label_test(node) + self._place_node(node) * check_repeats
        self._filter(tests)

    def _scan(self, node: Slot) -> None:
        labels = self._match.labels[node]
        self._steps.append(
            nodes.Scan(node, labels, self._pattern.goal.few, self._setting.estimates.nodes(labels))
        )
        self._filter(self._place_node(node))

    def _fanout(self, edge: Edge, start: Slot) -> tuple[bool, float, float]:
        """Whether its end is bound, the rows that a step along an edge gives, and the fraction kept."""
        into = edge.other_end(start) in self._bound
        read, kept = self._facts.fanout(edge, start, into, self._parts.are_joined(edge))
        return (True, kept, 1.0) if into else (False, read, kept / max(read, 1e-9))

    def _arrive(self, edge: Edge, start: Slot, step: Node, selectivity: float) -> None:
        """Adds a step along an edge, and the tests of labels and repeats that it makes possible."""
        end = edge.other_end(start)
        tests = [] if end in self._bound else self._label_test(end) + self._place_node(end)
        self._steps.append(step)
        self._filter(tests + self._place_edge(edge), selectivity)

    def _expand(self, edge: Edge, start: Slot, known: bool = False) -> None:
        into, factor, selectivity = (True, 1.0, 1.0) if known else self._fanout(edge, start)
        is_read = edge.name in self._needed
        is_bound = is_read or edge.name in self._repeats.compared
        self._arrive(
            edge, start, nodes.Expand(edge, start, into, is_bound, is_read, known, factor), selectivity
        )

    def _count(self, edge: Edge, start: Slot) -> None:
        earlier, self._weight = self._weight, hidden_slot()
        taken = tuple(other.name for other in self._repeats.conflicts[edge.name])
        labels = self._match.labels[edge.other_end(start)]
        self._steps.append(nodes.CountEdges(edge, start, labels, taken, self._weight, earlier))

    def _find_ends(self, edge: Edge, start: Slot) -> None:
        """Every node that the path might end at. The shortest paths to them are sought later."""
        walk, _ = walk_of(
            edge, start, self._group_of(edge), self._pending, self._facts, self._bound, self._setting
        )
        most = tuple(("<=" if sign == "=" else sign, limit) for sign, limit in walk.limits if sign[0] != ">")
        end, labels = edge.other_end(start), self._match.labels[edge.other_end(start)]
        self._steps.append(
            nodes.Reach(walk._replace(least=0, limits=most), True, self._setting.estimates.nodes(labels))
        )
        self._filter(self._label_test(end) + self._place_node(end))

    def _walk(self, edge: Edge, start: Slot) -> None:
        if edge.shortest:  # The end that was bound first is the likelier to be the same for many rows.
            start = min(edge.left, edge.right, key=self._repeats.placed.index)
        group, (into, factor, selectivity) = self._group_of(edge), self._fanout(edge, start)
        walk, answered = walk_of(edge, start, group, self._pending, self._facts, self._bound, self._setting)
        is_compared = bool(self._repeats.conflicts[edge.name]) or group.injective
        only_ends = (
            self._pattern.goal.distinct
            and walk.least <= 1
            and group.mode == DIFFERENT_EDGES
            and not is_compared
        )
        only_ends = only_ends and edge.name not in self._facts.needed(without(self._pending, answered))
        if only_ends and not edge.shortest:  # Without the paths, nothing could test a step again.
            walk = walk._replace(tests=tuple(test._replace(early=False) for test in walk.tests))
        elif any(test.early for test in walk.tests):
            self._rechecked += answered
        self._pending = without(self._pending, answered)
        if edge.shortest or (only_ends and into):
            self._shortest(walk)
        elif only_ends:
            self._arrive(edge, start, nodes.Reach(walk, self._setting.ordered, factor), selectivity)
        else:
            is_bound = is_compared or edge.name in self._facts.needed([*self._pending, *self._fallible()])
            self._arrive(
                edge,
                start,
                nodes.ExpandPaths(walk, into, is_bound, self._setting.ordered, factor),
                selectivity,
            )

    def _shortest(self, walk: nodes.Walk) -> None:
        """The step tests the conditions on the path itself, since it seeks the shortest that meets them."""
        shared = self._bound.isdisjoint(slots_in(*(test.condition for test in walk.tests)))
        repeats = self._place_edge(walk.edge)
        needs = map(self._facts.needs, self._pending)
        own = [
            condition
            for condition, slots in zip(self._pending, needs, strict=True)
            if walk.edge.name in slots and slots <= self._bound and not is_random(condition)
        ]
        self._pending = without(self._pending, own)
        self._rechecked += own
        derived, only_one = self._derive(slots_in(*own)), walk.edge.shortest != "all"
        self._steps.append(
            nodes.ShortestPaths(
                walk, only_one, shared, derived, tuple(repeats), tuple(own), self._setting.ordered
            )
        )

    def _fallible(self) -> list[Expression]:
        return list(filter(self._setting.can_fail, self._rechecked))

    def _finish(self, hints: tuple[Expression, ...]) -> Plan:
        fallible = self._fallible()
        if derived := self._derive(self._facts.kept | slots_in(*self._pending, *fallible)):
            self._steps.append(nodes.Project(derived))
        if self._pending or hints:
            self._steps.append(
                Filter(self._pending, hints, 0.5 ** len(self._pending), scope=len(self._steps))
            )
        return (*self._steps, *[nodes.Recheck(tuple(fallible))] * bool(fallible))

    def _derive(self, wanted: set[Slot]) -> tuple[Named, ...]:
        """The paths and lists of edges that are `wanted`, and not bound yet."""
        items = tuple(item for item in self._match.derived if item[0] in wanted - self._bound)
        self._bound.update(slot for slot, _ in items)
        return items

    def _group_of(self, edge: Edge) -> Group:
        return next(group for group in self._match.groups if edge in group.edges)

    def _label_test(self, node: Slot) -> list[Expression]:
        labels = self._match.labels[node]
        return [Operation(0, "label", (Variable(0, node),), labels)] if labels else []

    def _place_node(self, node: Slot) -> list[Expression]:
        """Notes that it is bound, and gives the tests that keep it apart from what was bound before."""
        self._bound.add(node)
        return self._repeats.place_node(node)

    def _place_edge(self, edge: Edge) -> list[Expression]:
        self._bound.add(edge.name)
        self._parts.add(edge)
        return self._repeats.place_edge(edge, self._group_of(edge))
