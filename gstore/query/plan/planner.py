"""From a bound query to a plan: a node or a few for each clause, and then the passes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, assert_never

from gstore.errors import LimitError
from gstore.query.expressions.analysis import has_subquery, is_random
from gstore.query.limits import MOST_OPERATORS_IN_A_ROW
from gstore.query.plan import nodes
from gstore.query.plan.estimates import Estimates, list_length, rows_of
from gstore.query.plan.nodes import Goal, Node, Plan, Subplan
from gstore.query.plan.passes import optimize
from gstore.query.plan.passes.decorrelation import as_subplan
from gstore.query.plan.setting import Setting, hidden_slot
from gstore.query.semantics import bound
from gstore.query.semantics.bound import Named
from gstore.query.slots import Slot, slots_in
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Variable

Planned = TypeVar("Planned", bound=Expression)

_GOALS_OF_SUBQUERIES = {
    "exists": Goal(frozenset(), True, True, True),
    "count": Goal(frozenset(), counts=True),
}


def plan_query(query: bound.Query, estimates: Estimates, deletes: bool) -> Plan:
    """The plan holds on to nothing of the snapshot."""
    return _planned(query, Setting(estimates, optimize, deletes, outermost=True))


def _planned(query: bound.Query, setting: Setting) -> Plan:
    if len(query.branches) == 1:
        return optimize(_Translator(setting).clauses(query.branches[0].clauses), setting)
    branches = []
    for branch in query.branches:
        renaming = tuple(
            (new, Variable(0, old)) for new, old in zip(query.outputs, branch.outputs, strict=True)
        )
        plan = _Translator(setting).clauses(branch.clauses) + (nodes.Project(renaming),) * bool(renaming)
        branches.append(optimize(plan, setting._replace(goal=Goal(), row=None)))
    plan = (nodes.Union(tuple(branches), tuple(query.outputs), sum(map(rows_of, branches))),)
    if query.distinct and query.outputs:
        plan += (nodes.Distinct(tuple((slot, Variable(0, slot)) for slot in query.outputs)),)
    return optimize(plan, setting)


class _Translator:
    def __init__(self, setting: Setting) -> None:
        self._setting = setting

    def clauses(self, clauses: Sequence[bound.Clause]) -> Plan:
        plan: list[Node] = []
        last_write = 0
        for clause in clauses:
            self._setting.estimates.check_time()
            plan += self._clause(clause)
            # Reading nodes may wait on Python's stack, until a writing one ends them all.
            last_write = len(plan) if isinstance(clause, bound.Write) else last_write
            if len(plan) - last_write > MOST_OPERATORS_IN_A_ROW:
                raise LimitError(f"a plan may have at most {MOST_OPERATORS_IN_A_ROW} reading steps in a row")
        return tuple(plan)

    def _clause(self, clause: bound.Clause) -> list[Node]:
        match clause:
            case bound.Match():
                return [self._pattern(clause)]
            case bound.Projection():
                return self._projection(clause)
            case bound.Unwind(slot, source):
                return [nodes.Unwind(slot, self._expression(source), list_length(source))]
            case bound.Call(procedure, options, yields, where):
                rows = self._setting.estimates.nodes(())
                return [
                    nodes.Call(procedure, self._expression(options), tuple(yields), rows),
                    *self._filter(where),
                ]
            case bound.Subquery(query, imports):
                setting = self._setting.nested(ordered=True)._replace(row=hidden_slot())
                subplan = as_subplan(_planned(query, setting), setting, imports, query.outputs)
                subplan = subplan._replace(is_repeatable=not clause.is_random)
                return [nodes.Apply(subplan, False, rows_of(subplan.plan))]
            case bound.Write():
                return [self._write(clause)]
            case _:
                assert_never(clause)

    def _pattern(self, match: bound.Match) -> nodes.Pattern:
        return nodes.Pattern(match, tuple(map(self._expression, match.conditions)), optional=match.optional)

    def _filter(self, where: Expression | None) -> list[Node]:
        return [] if where is None else [nodes.Filter((self._expression(where),), factor=0.5)]

    def _items(self, items: Sequence[Named]) -> tuple[Named, ...]:
        return tuple((slot, self._expression(expression)) for slot, expression in items)

    def _projection(self, projection: bound.Projection) -> list[Node]:
        """An item is computed as late as it can be, so that a limit spares its work."""
        plan: list[Node] = []
        if projection.aggregates:
            calls = tuple((slot, self._expression(call)) for slot, call in projection.aggregates)
            plan.append(nodes.Aggregate(self._items(projection.keys or ()), calls))
        elif projection.keys is not None:
            plan.append(nodes.Distinct(self._items(projection.keys)))
        late = dict(self._items(projection.items))
        if projection.order:
            plan.append(self._sort(projection, late))
        if projection.skip or projection.limit:
            skip, limit = (count and self._expression(count) for count in (projection.skip, projection.limit))
            plan.append(nodes.Slice(skip, limit))
        return plan + [nodes.Project(tuple(late.items()))] * bool(late) + self._filter(projection.where)

    def _sort(self, projection: bound.Projection, late: dict[Slot, Expression]) -> nodes.Sort:
        """Takes out of `late` the items that its keys need."""
        keys: list[tuple[Slot, bool]] = []
        computed: list[Named] = []
        for key, descends in projection.order:
            keys.append((hidden_slot(), descends))
            computed += [(slot, late.pop(slot)) for slot in sorted(slots_in(key) & late.keys())]
            computed.append((keys[-1][0], self._expression(key)))
        carried = slots_in(projection.where, *late.values()).union(projection.outputs) - late.keys()
        return nodes.Sort(tuple(keys), tuple(computed), tuple(sorted(carried)))

    def _expression(self, expression: Planned) -> Planned:
        """The same, with a Subplan as the query of each subquery."""
        if isinstance(expression, tree.Subquery):
            subplan = self._subquery(expression)._replace(is_repeatable=not is_random(expression))
            return replace(expression, query=subplan)
        if not isinstance(expression, tree.Operation | tree.FunctionCall | tree.Binding) or not has_subquery(
            expression
        ):
            return expression
        return replace(expression, operands=tuple(map(self._expression, expression.operands)))

    def _subquery(self, subquery: tree.Subquery) -> Subplan:
        query, imports = subquery.query, sorted(slots_in(subquery))
        setting = self._setting.nested(ordered=True)._replace(row=hidden_slot())
        if subquery.kind == "collect" or len(query.branches) > 1:
            return as_subplan(_planned(query, setting), setting, imports, query.outputs)
        clauses = _without_return(query.branches[0].clauses)
        setting = setting._replace(goal=_GOALS_OF_SUBQUERIES[subquery.kind], ordered=len(clauses) > 1)
        return as_subplan(optimize(_Translator(setting).clauses(clauses), setting), setting, imports, ())

    def _write(self, write: bound.Write) -> nodes.Write:
        match clause := write.clause:
            case bound.Create():
                return self._create(clause)._replace(live=write.live)
            case bound.Merge():
                return self._merge(clause, write.live)
            case bound.Subquery(query, imports):
                plan = _planned(query, self._volatile()._setting.nested())
                return nodes.ForEachRow(Subplan(plan, imports, query.outputs), write.live)
            case tree.Set():
                translator = self._volatile() if _see_their_writes(clause.assignments) else self
                return translator._assign(clause.assignments)._replace(live=write.live)
            case tree.Delete():
                return nodes.Delete(tuple(map(self._expression, clause.targets)), clause.detach, write.live)
            case _:
                assert_never(clause)

    def _volatile(self) -> "_Translator":
        return _Translator(self._setting._replace(volatile=True))

    def _create(self, create: bound.Create) -> nodes.Create:
        elements = [
            each._replace(properties=each.properties and self._expression(each.properties))
            for each in create.elements
        ]
        return nodes.Create(tuple(elements), tuple(create.paths))

    def _assign(self, assignments: Sequence[tree.Assignment]) -> nodes.Assign:
        planned = [
            replace(each, target=self._expression(each.target), value=self._expression(each.value))
            for each in assignments
        ]
        return nodes.Assign(tuple(planned))

    def _merge(self, merge: bound.Merge, live: Sequence[Slot]) -> nodes.Merge:
        match = merge.match
        imports = sorted((slots_in(*match.conditions) | match.labels.keys()) & match.given)

        def finder(volatile: bool, outputs: set[Slot]) -> Subplan:
            goal = Goal(frozenset(outputs))
            setting = self._setting.nested(ordered=True, goal=goal)._replace(
                row=hidden_slot(), volatile=volatile
            )
            plan = optimize((self._pattern(match)._replace(goal=goal),), setting)
            return as_subplan(plan, setting, imports, sorted(outputs))

        created = {element.name for element in merge.create.elements}
        return nodes.Merge(
            finder(True, match.kept),
            finder(self._setting.volatile, created) if _can_merge_at_once(merge) else None,
            self._create(merge.create),
            self._volatile()._assign(merge.on_match),
            self._volatile()._assign(merge.on_create),
            live,
        )


def _see_their_writes(assignments: Sequence[tree.Assignment]) -> bool:
    """Whether a subquery in them may read what they have written for an earlier row."""
    written = tree.names_written(assignments)
    parts = (part for each in assignments for root in (each.target, each.value) for part in tree.walk(root))
    return any(isinstance(part, tree.Subquery) and part.may_read(written) for part in parts)


def _can_merge_at_once(merge: bound.Merge) -> bool:
    """Whether what one row creates can be found only by rows with the same ends and properties.

    That holds for one node, one edge, or one of each. A subquery might see what the rows create.
    """
    elements, assignments = merge.create.elements, merge.on_match + merge.on_create
    properties = [each.properties for each in elements if each.properties]
    expressions = [*properties, *(part for each in assignments for part in (each.target, each.value))]
    return (
        len(elements) == len(set(map(type, elements)))
        and not merge.create.paths
        and slots_in(*properties) <= merge.match.given
        and not any(map(is_random, properties))
        and not any(map(has_subquery, expressions))
    )


def _without_return(clauses: Sequence[bound.Clause]) -> Sequence[bound.Clause]:
    """Drops a last projection that leaves the number of rows as it is."""
    last = clauses[-1]
    if not isinstance(last, bound.Projection) or last.keys is not None:
        return clauses
    return clauses if last.skip or last.limit or last.where else clauses[:-1]
