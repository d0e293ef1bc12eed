"""Planning WITH and RETURN. An item is computed as late as it can be, so that a limit spares its work."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from gstore.query.execution import rows
from gstore.query.expressions.batch import Evaluator
from gstore.query.expressions.iteration import is_random
from gstore.query.planning.steps import SHARE_OF_GROUPS, Goal, Steps, hidden_name
from gstore.query.semantics.bound import Match, Projection
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Variable

# The aggregates that can take a row which stands for many.
_WEIGHABLE = frozenset({"count", "sum", "avg", "min", "max"})


def counting_rows(projection: Projection, match: Match) -> Projection:
    """Turns count(x) into count(*) where the MATCH just before has bound x, so that x need not be listed."""

    def simplified(call: FunctionCall) -> FunctionCall:
        counts_bound = call.name == "count" and any(
            isinstance(x, Variable) and x.name in match.introduced for x in call.operands
        )
        return replace(call, operands=()) if counts_bound and not (call.distinct or match.optional) else call

    return projection._replace(aggregates=[(name, simplified(call)) for name, call in projection.aggregates])


def goal_of(projection: Projection) -> Goal:
    few = projection.limit is not None and not (projection.order or projection.aggregates)
    calls = [call for _, call in projection.aggregates]
    if projection.keys is None or any(is_random(key) for _, key in projection.keys):
        return Goal(few=few)
    needed = tree.free_variables(*calls, *(key for _, key in projection.keys))
    counts = all(call.distinct or call.name in _WEIGHABLE for call in calls)
    distinct = all(call.distinct or call.name in ("min", "max") for call in calls)
    return Goal(needed, counts, distinct, few)


def plan_projection(projection: Projection, steps: Steps, weight: str | None) -> None:
    _group(projection, steps, weight)
    skip, limit = _row_count(projection.skip, steps), _row_count(projection.limit, steps)
    counts = {"SKIP ": projection.skip, "LIMIT ": projection.limit}
    details: list[object] = [[word, count] for word, count in counts.items() if count]
    factor = 1.0
    if isinstance(projection.limit, tree.Literal) and projection.limit.kind is int:
        factor = min(projection.limit.value / max(steps.rows, 1), 1)
    late = dict(projection.items)
    if projection.order:
        sort = partial(_sort(projection, steps, late), skip=skip, limit=limit)
        keys = [[_item(key, projection), " DESC" * descends] for key, descends in projection.order]
        steps.add("Top" if limit else "Sort", [*keys, *details], sort, factor, rowwise=False)
    elif details:
        steps.add("Slice", details, partial(rows.slice_rows, skip=skip, limit=limit), factor, rowwise=False)
    steps.project(list(late.items()))
    steps.filter([projection.where] if projection.where else [])


def _sort(projection: Projection, steps: Steps, late: dict[str, Expression]) -> Callable[..., Any]:
    """Takes out of `late` the items that its keys need."""
    from gstore.query.execution import sorting

    keys, computed = [], []
    for key, descends in projection.order:
        keys.append((hidden_name(), descends))
        computed += [(name, late.pop(name)) for name in sorted(tree.free_variables(key) & late.keys())]
        computed.append((keys[-1][0], key))
    carried = tree.free_variables(projection.where, *late.values()).union(projection.outputs) - late.keys()
    return partial(sorting.sort, keys=keys, computed=steps.computed(computed), carried=sorted(carried))


def _item(key: Expression, projection: Projection) -> object:
    """A sort key with its definition, if it is an item."""
    return next((item for item in projection.items if key == Variable(0, item[0])), key)


def _row_count(count: Expression | None, steps: Steps) -> Evaluator | None:
    return None if count is None else rows.row_count(steps.compile(count), count.at)


def _group(projection: Projection, steps: Steps, weight: str | None) -> None:
    if projection.keys is None:
        return
    if not projection.aggregates:
        return steps.distinct(projection.keys)
    from gstore.query.execution import grouping

    aggregations = [
        grouping.Aggregation(name, call.name, list(map(steps.compile, call.operands)), call.distinct, call.at)
        for name, call in projection.aggregates
    ]
    keys = steps.computed(projection.keys)
    aggregate = partial(grouping.aggregate, keys=keys, aggregations=aggregations, weight=weight)
    factor = SHARE_OF_GROUPS if keys else 1 / max(steps.rows, 1e-9)
    steps.add("Aggregate", [*projection.keys, *projection.aggregates], aggregate, factor, rowwise=False)
