"""What the passes know besides the plan itself."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

from gstore.query.expressions.analysis import is_cheap_test
from gstore.query.plan.estimates import Estimates
from gstore.query.plan.nodes import Goal, Plan
from gstore.query.slots import Slot
from gstore.query.syntax.tree import Expression

_hidden_numbers = itertools.count()


class Setting(NamedTuple):
    """Where a plan stands. `optimize` runs the passes over a plan within it.

    deletes     the statement deletes, so that any look-up may fail
    repeated    the plan runs for many rows around it
    volatile    the graph may change from one of its runs to the next
    ordered     it must keep the order of the rows that come in
    goal        what is wanted of its last rows
    row         for a subquery, the slot that numbers the rows around it
    outermost   it is the statement's own
    """

    estimates: Estimates
    optimize: "Callable[[Plan, Setting], Plan]"
    deletes: bool
    repeated: bool = False
    volatile: bool = False
    ordered: bool = False
    goal: Goal = Goal()
    row: Slot | None = None
    outermost: bool = False

    def nested(self, repeated: bool = True, ordered: bool = False, goal: Goal = Goal()) -> "Setting":  # noqa: B008
        return self._replace(repeated=repeated, ordered=ordered, goal=goal, row=None, outermost=False)

    def can_fail(self, condition: Expression) -> bool:
        return self.deletes or not is_cheap_test(condition)


def hidden_slot() -> Slot:
    """One that no text can name."""
    return Slot(f"\ud800{next(_hidden_numbers)}")
