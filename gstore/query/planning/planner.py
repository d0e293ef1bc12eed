"""Planning whole queries: clause after clause, each MATCH with an eye on what follows it."""

import functools
from collections.abc import Sequence

from gstore.query.execution import grouping, rows, subqueries, writing
from gstore.query.execution.plan import Plan
from gstore.query.execution.subqueries import Subplan
from gstore.query.expressions.batch import Evaluator, Run
from gstore.query.expressions.compiler import Compiler
from gstore.query.planning.estimates import Estimates, list_length
from gstore.query.planning.matches import plan_match
from gstore.query.planning.projections import counting_rows, goal_of, plan_projection
from gstore.query.planning.steps import Goal, Steps
from gstore.query.planning.writes import plan_write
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

    def _steps(self, repeated: bool = True) -> Steps:
        return Steps(self._estimates, Compiler(self._expression_subquery).compile, self._subplans, repeated)

    def plan(self, query: bound.Query) -> Plan:
        self._query(query, steps := self._steps(repeated=False))
        return steps.plan()

    def _query(self, query: bound.Query, steps: Steps) -> None:
        if len(query.branches) == 1:
            self._clauses(query.branches[0].clauses, steps)
            return
        branches = [steps.nested(steps.repeated) for _ in query.branches]
        for branch, branch_steps in zip(query.branches, branches, strict=True):
            self._clauses(branch.clauses, branch_steps)
            branch_steps.project(
                [(new, Variable(0, old)) for new, old in zip(query.outputs, branch.outputs, strict=True)]
            )
        plans, factor = [branch.plan() for branch in branches], sum(branch.rows for branch in branches)
        steps.add("Union", [], rows.union, factor=factor, children=plans, rowwise=False, branches=plans)
        if query.distinct and query.outputs:
            keys = [(name, Variable(0, name)) for name in query.outputs]
            steps.add("Distinct", keys, grouping.distinct, rowwise=False, keys=steps.computed(keys))

    def _clauses(self, clauses: Sequence[bound.Clause], steps: Steps, last_goal: Goal = Goal()) -> str | None:  # noqa: B008
        """Returns the variable that weighs the last rows, if there is one."""
        clauses, weight = list(clauses), None
        for place, clause in enumerate(clauses):
            following = clauses[place + 1] if place + 1 < len(clauses) else None
            if isinstance(clause, bound.Match):
                goal = last_goal if following is None else Goal()
                if isinstance(following, bound.Projection):
                    following = clauses[place + 1] = counting_rows(following, clause)
                    goal = goal_of(following)
                weight = self._match(clause, goal, steps)
            else:
                self._clause(clause, steps, weight)
                weight = None
            steps.check_depth(isinstance(clause, bound.Write))
        return weight

    def _match(self, match: bound.Match, goal: Goal, steps: Steps) -> str | None:
        if not match.optional:
            return plan_match(match, goal, steps)
        inner = steps.nested(steps.repeated or steps.rows > 1)
        plan_match(match, Goal(goal.needed, distinct=goal.distinct), inner)
        kept = sorted(match.kept if goal.needed is None else goal.needed & match.introduced)
        subplan, factor = Subplan(inner.plan(), []), max(inner.rows, 1)
        steps.add(
            "Optional",
            [],
            subqueries.optional,
            factor=factor,
            children=[subplan.plan],
            subplan=subplan,
            introduced=kept,
        )
        return None

    def _clause(self, clause: bound.Clause, steps: Steps, weight: str | None) -> None:
        if isinstance(clause, bound.Projection):
            plan_projection(clause, steps, weight)
        elif isinstance(clause, bound.Unwind):
            self._unwind(clause, steps)
        elif isinstance(clause, bound.Call):
            options, details = (
                steps.compile(clause.options),
                [[clause.procedure.name, "(", clause.options, ")"]],
            )
            settings = {
                "procedure": clause.procedure,
                "options": options,
                "yields": clause.yields,
                "at": clause.options.at,
            }
            steps.add("Call", details, rows.call_procedure, factor=self._estimates.nodes(()), **settings)
            steps.filter([clause.where] if clause.where else [])
        elif isinstance(clause, bound.Subquery):
            self._query(clause.query, inner := steps.nested())
            subplan = Subplan(inner.plan(), clause.imports)
            steps.add(
                "Apply", [], subqueries.apply, factor=inner.rows, children=[subplan.plan], subplan=subplan
            )
        elif isinstance(clause, bound.Write) and isinstance(clause.clause, bound.Subquery):
            self._query(clause.clause.query, inner := steps.nested())
            change = writing.ForEachRow(inner.plan(), clause.clause.imports, clause.clause.query.outputs)
            steps.add(
                "ForEachRow",
                [],
                writing.write,
                children=[change.plan],
                rowwise=False,
                change=change,
                live=clause.live,
            )
        else:
            assert isinstance(clause, bound.Write)
            plan_write(clause, steps)

    def _unwind(self, clause: bound.Unwind, steps: Steps) -> None:
        source, details = clause.source, [(clause.variable, clause.source)]
        add = functools.partial(
            steps.add, "Unwind", details, factor=list_length(source), variable=clause.variable
        )
        if isinstance(source, tree.FunctionCall) and source.name == "range":
            add(rows.unwind_range, bounds=list(map(steps.compile, source.operands)), at=source.at)
        else:
            add(rows.unwind, source=steps.compile(source))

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
            return functools.partial(subqueries.exists, subplan)
        if subquery.kind == "count":
            return functools.partial(subqueries.count, subplan, weight)
        return functools.partial(subqueries.collect, subplan, query.outputs[0])


def _without_return(clauses: Sequence[bound.Clause]) -> Sequence[bound.Clause]:
    """Drops a last projection that leaves the number of rows as it is."""
    last = clauses[-1]
    if (
        isinstance(last, bound.Projection)
        and last.keys is None
        and not (last.skip or last.limit or last.where)
    ):
        return clauses[:-1]
    return clauses
