"""The steps that bind a pattern's nodes and edges one by one, each condition as early as it can be tested."""

from collections.abc import Iterable, Sequence
from functools import partial

from gstore.query.execution import deferring, expansions, scans
from gstore.query.execution.plan import Operator
from gstore.query.expressions.batch import Evaluator
from gstore.query.expressions.vectors import BATCH_ROWS
from gstore.query.planning.conditions import Condition, best_access
from gstore.query.planning.ordering import Move, hop_from
from gstore.query.planning.repeats import Repeats
from gstore.query.planning.steps import Goal, Steps, hidden_name
from gstore.query.semantics.bound import Edge, Group, Match, Named
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation, Variable

_FIRST_ROWS_OF_FEW = 64


class Binder:
    """`pending` conditions have yet to be tested. `kept` variables must be there after the last step."""

    def __init__(self, match: Match, goal: Goal, steps: Steps) -> None:
        self.match = match
        self.goal = goal
        self.steps = steps
        self.derived = dict(match.derived)
        self.pending = [Condition(expression, self.derived) for expression in match.conditions]
        self.kept = match.kept if goal.needed is None else goal.needed & match.introduced
        self.repeats = Repeats(match, steps.estimates)
        self.bound = set(match.given)
        self.weight: str | None = None
        self.deferred: list[Evaluator] = []  # The strict forms of the tests that are made leniently.

    def early(self, condition: Condition) -> Evaluator:
        self.deferred.append(self.steps.condition(condition.expression))
        return deferring.lenient(self.deferred[-1])

    def is_needed(self, name: str) -> bool:
        """Whether anything but the match mode asks for a variable."""
        if name in self.kept or any(name in condition.needs for condition in self.pending):
            return True
        return name in tree.free_variables(*map(self.derived.get, self.kept))

    def take_conditions(self, node: str, known: set[str]) -> list[Condition]:
        """Those on `node` that need nothing else but `known` variables."""
        taken = [each for each in self.pending if each.names - known == {node} and not each.is_random]
        self.pending = [each for each in self.pending if each not in taken]
        return taken

    def place_given(self, check_repeats: bool = True) -> None:
        checks = [each for each in self.pending if tree.is_operation(each.expression, "IS NODE")]
        self.pending = [each for each in self.pending if each not in checks]
        tests = [each.expression for each in checks]
        for node in self.match.labels:
            if node in self.match.given:
                tests += self._label_test(node) + self._place_node(node) * check_repeats
        self.test(tests)

    def start(self, node: str) -> None:
        steps, labels = self.steps, self.match.labels[node]
        usable = [each for each in self.pending if each.needs - self.bound == {node}]
        access = best_access(node, labels, usable, steps.estimates, steps.repeated or steps.rows > 1)
        details = [f"({':'.join([node, *labels])})", *(each.expression for each in access.conditions)]
        if access.find is not None:
            self.pending = [each for each in self.pending if each not in access.conditions]
            values = list(map(steps.compile, access.values))
            self.deferred += values
            if tree.is_operation(test := access.conditions[0].expression, "IN"):
                self.deferred.append(steps.condition(test))  # Its right side may be no list.
            seek = partial(scans.seek_nodes, node=node, values=values, find=access.find)
            steps.add(access.name, details, seek, access.rows)
        elif steps.steps and (own := self.take_conditions(node, set())):
            candidates = self.candidates(node, own, set())
            plan = candidates.plan()
            cross = partial(scans.cross_nodes, node=node, candidates=plan)
            steps.add("CrossNodes", details, cross, candidates.rows, [plan])
        else:
            first_rows = _FIRST_ROWS_OF_FEW if self.goal.few else BATCH_ROWS
            scan = partial(scans.scan_nodes, node=node, labels=labels, first_rows=first_rows)
            steps.add(access.name, details, scan, access.rows)
        self.test((self._label_test(node) if access.find else []) + self._place_node(node), node)

    def candidates(self, node: str, conditions: Sequence[Condition], given: set[str]) -> Steps:
        """The steps that find one node by itself."""
        alone = Match(given)
        alone.labels[node] = self.match.labels[node]
        alone.conditions += [each.expression for each in conditions]
        binder = Binder(alone, Goal(), self.steps.nested(repeated=False))
        binder.deferred = self.deferred
        binder.start(node)
        return binder.steps

    def place_found(self, nodes: Sequence[str]) -> None:
        """Takes over nodes that the matcher has bound, and has kept apart as their modes demand."""
        self.bound.update(nodes)
        self.repeats.placed += nodes
        self.test([])

    def follow(self, edge: Edge, start: str, factors: tuple[float, float], known: bool = False) -> None:
        """For a single edge. If it is `known` to exist, only its variable or its number may be needed."""
        end = edge.other_end(start)
        name, operator = "Expand", partial(expansions.expand)
        if end in self.bound:
            name, operator = "ExpandInto", partial(expansions.expand_into, known=known)
        variable = edge.name if edge.name in self.repeats.compared or self.is_needed(edge.name) else None
        operator = partial(operator, hop=hop_from(edge, start), start=start, end=end, edge=variable)
        self.arrive(edge, start, name, [Move(start, edge)], operator, factors)

    def arrive(
        self,
        edge: Edge,
        start: str,
        name: str,
        details: list[object],
        operator: Operator,
        factors: tuple[float, float],
    ) -> None:
        """Adds a step along an edge, and the tests that it makes possible. `factors` are from `fanout`."""
        end, (read, kept) = edge.other_end(start), factors
        into = end in self.bound
        self.steps.add(name, details, operator, kept if into else read)
        tests = [] if into else self._label_test(end) + self._place_node(end)
        self.test(tests + self.place_edge(edge), end, 1.0 if into else kept / max(read, 1e-9))

    def count(self, edge: Edge, start: str) -> None:
        end, earlier, self.weight = edge.other_end(start), self.weight, hidden_name()
        count = partial(
            expansions.count_edges,
            hop=hop_from(edge, start),
            start=start,
            labels=self.match.labels[end],
            taken=[rival.name for rival in self.repeats.rivals[edge.name]],
            weight=self.weight,
            earlier_weight=earlier,
        )
        self.steps.add("CountEdges", [Move(start, edge), *self._label_test(end)], count)

    def finish(self) -> None:
        """Tests the random conditions, which must see each whole match once, and makes the paths."""
        if self.deferred:
            last = self.steps.steps.pop()
            operator = partial(deferring.then_strictly, last.operator, self.deferred)
            self.steps.steps.append(last._replace(operator=operator))
        self.steps.project(self.derive(self.pending, self.kept))
        self.steps.filter([condition.expression for condition in self.pending])

    def test(self, first: list[Expression], node: str | None = None, share: float = 1.0) -> None:
        """Adds a filter of `first` and of all conditions that have become ready."""
        ready = self.take_ready()
        for condition in ready:
            share *= self.steps.estimates.share(condition.expression, self.match.labels.get(node or "", ()))
        if derived := self.derive(ready):
            self.steps.filter(first, 1.0)
            self.steps.project(derived)
            first = []
        compiled = [*map(self.steps.condition, first), *map(self.early, ready)]
        self.steps.filter(first + [condition.expression for condition in ready], share, compiled)

    def take_ready(self) -> list[Condition]:
        ready = [each for each in self.pending if each.needs <= self.bound and not each.is_random]
        self.pending = [each for each in self.pending if not each.needs <= self.bound or each.is_random]
        return sorted(
            ready,
            key=lambda each: any(isinstance(part, tree.Subquery) for part in tree.walk(each.expression)),
        )

    def derive(self, conditions: Sequence[Condition], wanted: Iterable[str] = ()) -> list[Named]:
        """The paths and lists that the conditions name or that are `wanted`, and that are not bound yet."""
        names = set(wanted).union(*(condition.names for condition in conditions)) - self.bound
        items = [(name, value) for name, value in self.derived.items() if name in names]
        self.bound.update(name for name, _ in items)
        return items

    def group_of(self, edge: Edge) -> Group:
        return next(group for group in self.match.groups if edge in group.edges)

    def _label_test(self, node: str) -> list[Expression]:
        labels = self.match.labels[node]
        return [Operation(0, "label", (Variable(0, node),), labels)] if labels else []

    def _place_node(self, node: str) -> list[Expression]:
        """Notes that it is bound, and gives the tests that keep it apart from what was bound before."""
        self.bound.add(node)
        return self.repeats.place_node(node)

    def place_edge(self, edge: Edge) -> list[Expression]:
        self.bound.add(edge.name)
        return self.repeats.place_edge(edge, self.group_of(edge))
