"""What the parts of the planner share: a growing list of steps, and what the rows are wanted for."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from gstore.errors import LimitError
from gstore.query.execution import rows, subqueries
from gstore.query.execution.plan import Operator, Plan, Step
from gstore.query.expressions.batch import Evaluator
from gstore.query.limits import MOST_OPERATORS_IN_A_ROW
from gstore.query.planning.estimates import MOST_ROWS, Estimates
from gstore.query.semantics.bound import Named
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation

SHARE_OF_GROUPS = 0.25

_ANY_VALUE = ("property", "subscript", "case", "+")
_STEPS_ON_THE_STACK = 24
_hidden_numbers = itertools.count()


class Goal(NamedTuple):
    """What the next clause allows a MATCH to leave out.

    It reads only the variables `needed`, if that is known. With `counts`, one row may stand for many alike.
    With `distinct`, repeats may be dropped. With `few`, it may stop after the first rows.
    """

    needed: set[str] | None = None
    counts: bool = False
    distinct: bool = False
    few: bool = False


def hidden_name() -> str:
    """A variable that no text can name."""
    return f"\ud800{next(_hidden_numbers)}"


class Steps:
    """`rows` is the estimate after the last step. A `repeated` plan runs for many rows, one at a time."""

    def __init__(
        self,
        estimates: Estimates,
        compile: Callable[[Expression], Evaluator],
        subplans: list[Plan],
        repeated: bool,
    ) -> None:
        self.estimates = estimates
        self.compile = compile
        self.repeated = repeated
        self.rows = 1.0
        self.steps: list[Step] = []
        self._subplans = subplans  # Of the subqueries compiled since the last step.
        self._in_a_row = 0

    def nested(self, repeated: bool = True) -> "Steps":
        return Steps(self.estimates, self.compile, self._subplans, repeated)

    def plan(self) -> Plan:
        return Plan(self.steps)

    def add(
        self,
        name: str,
        details: Sequence[Any],
        operator: Operator,
        factor: float = 1.0,
        children: Sequence[Plan] = (),
        rowwise: bool = True,
    ) -> None:
        """`factor` is the number of rows expected for each row that comes in."""
        self.estimates.check_time()
        self.rows = min(self.rows * factor, MOST_ROWS)
        self.steps.append(Step(name, details, self.rows, operator, [*children, *self._subplans], rowwise))
        self._subplans.clear()

    def fold_from(self, first: int) -> None:
        """Makes one step of a long run of rowwise ones, so that a pattern can have any length."""
        if len(self.steps) - first > _STEPS_ON_THE_STACK:
            whole = Plan(self.steps[first:])
            del self.steps[first:]
            self.add("Pattern", [], whole.run_depth_first, children=[whole])

    def keep_order_from(self, first: int, introduced: Sequence[str]) -> None:
        """Makes one step of the latest ones, which gives its rows in the order of those that come in."""
        whole = Plan(self.steps[first:])
        del self.steps[first:]
        operator = partial(subqueries.in_order, plan=whole, introduced=introduced)
        self.add("InOrder", [], operator, children=[whole])

    def check_depth(self, writes: bool) -> None:
        """After each clause. Reading steps wait on Python's stack, until a writing one ends them all."""
        self._in_a_row = len(self.steps) if writes else self._in_a_row
        if len(self.steps) - self._in_a_row > MOST_OPERATORS_IN_A_ROW:
            raise LimitError(f"a plan may have at most {MOST_OPERATORS_IN_A_ROW} reading steps in a row")

    def condition(self, expression: Expression) -> Evaluator:
        """A value that might be no boolean goes through AND, which says where it stands if it is none."""
        is_checked = isinstance(expression, Operation) and not tree.is_operation(expression, *_ANY_VALUE)
        return self.compile(expression if is_checked else Operation(expression.at, "AND", (expression,)))

    def computed(self, items: Sequence[Named]) -> rows.Computed:
        return [(name, self.compile(expression)) for name, expression in items]

    def project(self, items: Sequence[Named]) -> None:
        if items:
            self.add("Project", items, partial(rows.project, items=self.computed(items)))

    def distinct(self, keys: Sequence[Named]) -> None:
        from gstore.query.execution import grouping

        self.add(
            "Distinct",
            keys,
            partial(grouping.distinct, keys=self.computed(keys)),
            SHARE_OF_GROUPS,
            rowwise=False,
        )

    def filter(
        self,
        conditions: Sequence[Expression],
        share: float | None = None,
        compiled: Sequence[Evaluator] | None = None,
    ) -> None:
        if conditions:
            compiled = compiled or list(map(self.condition, conditions))
            factor = 0.5 ** len(conditions) if share is None else share
            self.add("Filter", conditions, partial(rows.filter_rows, conditions=compiled), factor)
