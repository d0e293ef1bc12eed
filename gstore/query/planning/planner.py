"""Planning whole queries: clause after clause, each MATCH with an eye on what follows it."""

from collections.abc import Sequence
from functools import partial

from gstore.query.execution import rows, subqueries
from gstore.query.execution.plan import Plan
from gstore.query.execution.subqueries import Subplan
from gstore.query.expressions.batch import Evaluator, Run
from gstore.query.expressions.compiler import Compiler
from gstore.query.planning.estimates import Estimates, list_length
from gstore.query.planning.matches import plan_match
from gstore.query.planning.projections import counting_rows, goal_of, plan_projection
from gstore.query.planning.steps import Goal, Steps
from gstore.query.semantics import bound
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Variable

_GOALS_OF_SUBQUERIES = {"exists": Goal(set(), True, True, True), "count": Goal(set(), counts=True)}


def plan_query(query: bound.Query, run: Run) -> Plan:
    """The plan holds on to nothing of `run` or its snapshot."""
    return _Planner(Estimates(run, query.writes)).plan(query)


class _Planner:
    def __init__(self, estimates: Estimates) -> None:
        self._estimates = estimates
        self._subplans: list[Plan] = []
        self._has_sorted = False  # Rows keep their order from the first ORDER BY on.

    def _steps(self, repeated: bool = True) -> Steps:
        return Steps(self._estimates, Compiler(self._expression_subquery).compile, self._subplans, repeated)

    def plan(self, query: bound.Query) -> Plan:
        self._query(query, steps := self._steps(repeated=False))
        return steps.plan()

    def _query(self, query: bound.Query, steps: Steps) -> None:
        if len(query.branches) == 1:
            self._clauses(query.branches[0].clauses, steps)
            return
        plans, expected = [], 0.0
        for branch in query.branches:
            self._clauses(branch.clauses, part := steps.nested(steps.repeated))
            part.project(
                [(new, Variable(0, old)) for new, old in zip(query.outputs, branch.outputs, strict=True)]
            )
            plans.append(part.plan())
            expected += part.rows
        steps.add("Union", [], partial(rows.union, branches=plans), expected, plans, rowwise=False)
        if query.distinct and query.outputs:
            steps.distinct([(name, Variable(0, name)) for name in query.outputs])

    def _clauses(self, clauses: Sequence[bound.Clause], steps: Steps, goal: Goal | None = None) -> str | None:
        """`goal` is that of the last rows. Returns the variable that weighs them, if there is one."""
        clauses, weight = list(clauses), None
        for place, clause in enumerate(clauses):
            following = clauses[place + 1] if place + 1 < len(clauses) else None
            first = len(steps.steps)
            if isinstance(clause, bound.Match):
                wanted = goal if goal and following is None else Goal()
                if isinstance(following, bound.Projection):
                    following = clauses[place + 1] = counting_rows(following, clause)
                    wanted = goal_of(following)
                weight = self._match(clause, wanted, steps)
                kept = clause.kept if wanted.needed is None else wanted.needed & clause.introduced
                if self._has_sorted and clause.edges and wanted is not goal:
                    steps.keep_order_from(first, sorted(kept | {weight} if weight else kept))
            else:
                self._clause(clause, steps, weight)
                weight = None
                self._has_sorted |= isinstance(clause, bound.Projection) and bool(clause.order)
                if self._has_sorted and isinstance(clause, bound.Subquery):
                    steps.keep_order_from(first, clause.query.outputs)
            steps.check_depth(isinstance(clause, bound.Write))
        return weight

    def _match(self, match: bound.Match, goal: Goal, steps: Steps) -> str | None:
        if not match.optional:
            return plan_match(match, goal, steps)
        inner = steps.nested(steps.repeated or steps.rows > 1)
        plan_match(match, Goal(goal.needed, distinct=goal.distinct), inner)
        kept = sorted(match.kept if goal.needed is None else goal.needed & match.introduced)
        plan = inner.plan()
        optional = partial(subqueries.optional, subplan=Subplan(plan, []), introduced=kept)
        steps.add("Optional", [], optional, max(inner.rows, 1), [plan])
        return None

    def _clause(self, clause: bound.Clause, steps: Steps, weight: str | None) -> None:
        match clause:
            case bound.Projection():
                plan_projection(clause, steps, weight)
            case bound.Unwind():
                _unwind(clause, steps)
            case bound.Call():
                _call(clause, steps)
            case bound.Subquery(query, imports):
                self._query(query, inner := steps.nested())
                plan = inner.plan()
                steps.add(
                    "Apply", [], partial(subqueries.apply, subplan=Subplan(plan, imports)), inner.rows, [plan]
                )
            case bound.Write():
                from gstore.query.planning.writes import plan_write

                plan_write(clause, steps, self._query)

    def _expression_subquery(self, subquery: tree.Subquery) -> Evaluator:
        query, steps, weight = subquery.query, self._steps(), None
        around = self._subplans.copy()  # They belong to the step that this subquery is part of.
        self._subplans.clear()
        if subquery.kind == "collect" or len(query.branches) > 1:
            self._query(query, steps)
        else:
            weight = self._clauses(
                _without_return(query.branches[0].clauses), steps, _GOALS_OF_SUBQUERIES[subquery.kind]
            )
        subplan = Subplan(steps.plan(), sorted(tree.free_variables(subquery)))
        self._subplans[:] = [*around, subplan.plan]
        if subquery.kind == "exists":
            return partial(subqueries.exists, subplan)
        if subquery.kind == "count":
            return partial(subqueries.count, subplan, weight)
        return partial(subqueries.collect, subplan, query.outputs[0])


def _unwind(clause: bound.Unwind, steps: Steps) -> None:
    variable, source = clause
    if isinstance(source, tree.FunctionCall) and source.name == "range":
        bounds = list(map(steps.compile, source.operands))
        unwind = partial(rows.unwind_range, variable=variable, bounds=bounds, at=source.at)
    else:
        unwind = partial(rows.unwind, variable=variable, source=steps.compile(source))
    steps.add("Unwind", [(variable, source)], unwind, list_length(source))


def _call(clause: bound.Call, steps: Steps) -> None:
    procedure, options, yields, where = clause
    given = steps.compile(options)
    call = partial(rows.call_procedure, procedure=procedure, options=given, yields=yields, at=options.at)
    steps.add("Call", [[procedure.name, "(", options, ")"]], call, steps.estimates.nodes(()))
    steps.filter([where] if where else [])


def _without_return(clauses: Sequence[bound.Clause]) -> Sequence[bound.Clause]:
    """Drops a last projection that leaves the number of rows as it is."""
    last = clauses[-1]
    if not isinstance(last, bound.Projection) or last.keys is not None:
        return clauses
    return clauses if last.skip or last.limit or last.where else clauses[:-1]
