"""Telling each pattern what the next clause wants of it, so that it may count what nobody would look at."""

from dataclasses import replace

from gstore.query.expressions.analysis import is_random
from gstore.query.plan import nodes
from gstore.query.plan.nodes import Goal, Pattern, Plan
from gstore.query.plan.setting import Setting
from gstore.query.slots import slots_in
from gstore.query.syntax.tree import FunctionCall, Variable

# The aggregates that can take a row which stands for many.
_WEIGHABLE = frozenset({"count", "sum", "avg", "min", "max"})


def count_without_listing(plan: Plan, setting: Setting) -> Plan:
    rewritten = list(plan)
    for place, pattern in enumerate(plan):
        if not isinstance(pattern, Pattern):
            continue
        following = plan[place + 1 : place + 3]
        if following and isinstance(aggregate := following[0], nodes.Aggregate):
            rewritten[place + 1] = _counting_rows(aggregate, pattern)
        goal = _goal_before(tuple(rewritten[place + 1 : place + 3])) if following else setting.goal
        if any(map(is_random, pattern.conditions)):
            goal = goal._replace(counts=False, distinct=False)
        rewritten[place] = pattern._replace(goal=goal)
    return tuple(rewritten)


def _counting_rows(aggregate: nodes.Aggregate, pattern: Pattern) -> nodes.Aggregate:
    """Turns count(x) into count(*) where the pattern has bound x, so that x need not be listed."""

    def simplified(call: FunctionCall) -> FunctionCall:
        is_bound = any(
            isinstance(each, Variable) and each.name in pattern.match.introduced for each in call.operands
        )
        counts_rows = call.name == "count" and is_bound and not (call.distinct or pattern.optional)
        return replace(call, operands=()) if counts_rows else call

    return aggregate._replace(
        aggregates=tuple((slot, simplified(call)) for slot, call in aggregate.aggregates)
    )


def _goal_before(following: Plan) -> Goal:
    grouping = following[0]
    last = following[-1] if isinstance(grouping, nodes.Distinct) else grouping
    few = isinstance(last, nodes.Slice) and last.limit is not None
    if not isinstance(grouping, nodes.Aggregate | nodes.Distinct) or any(
        is_random(key) for _, key in grouping.keys
    ):
        return Goal(few=few)
    calls = [call for _, call in grouping.aggregates] if isinstance(grouping, nodes.Aggregate) else []
    return Goal(
        needed=frozenset(slots_in(*calls, *(key for _, key in grouping.keys))),
        counts=all(call.distinct or call.name in _WEIGHABLE for call in calls),
        distinct=all(call.distinct or call.name in ("min", "max") for call in calls),
        few=few,
    )
