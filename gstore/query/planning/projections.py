"""Planning WITH and RETURN. An item is computed as late as it can be, so that a limit spares its work."""

from dataclasses import replace

from gstore.query.execution import grouping, rows, sorting
from gstore.query.execution.aggregates import WEIGHABLE
from gstore.query.expressions.batch import Evaluator
from gstore.query.expressions.iteration import is_random
from gstore.query.planning.steps import Goal, Steps, hidden_name
from gstore.query.semantics.bound import Match, Projection
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Variable

_SHARE_OF_GROUPS = 0.25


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
    counts = all(call.distinct or call.name in WEIGHABLE for call in calls)
    distinct = all(call.distinct or call.name in ("min", "max") for call in calls)
    return Goal(needed, counts, distinct, few)


def plan_projection(projection: Projection, steps: Steps, weight: str | None) -> None:
    _group(projection, steps, weight)
    skip, limit = _row_count(projection.skip, steps), _row_count(projection.limit, steps)
    cut = [
        [word, count] for word, count in (("SKIP ", projection.skip), ("LIMIT ", projection.limit)) if count
    ]
    factor = 1.0
    if isinstance(projection.limit, tree.Literal) and projection.limit.kind is int:
        factor = min(projection.limit.value / max(steps.rows, 1), 1)
    needed_to_sort = tree.free_variables(*(key for key, _ in projection.order))
    late = [item for item in projection.items if item[0] not in needed_to_sort]
    if projection.order:
        steps.project([item for item in projection.items if item[0] in needed_to_sort])
        carried = tree.free_variables(projection.where, *(value for _, value in late)).union(
            projection.outputs
        )
        steps.add(
            "Top" if limit else "Sort",
            [[key, " DESC" * descends] for key, descends in projection.order] + cut,
            sorting.sort,
            factor=factor,
            rowwise=False,
            keys=[(hidden_name(), descends) for _, descends in projection.order],
            evaluators=[steps.compile(key) for key, _ in projection.order],
            carried=sorted(carried - {name for name, _ in late}),
            skip=skip,
            limit=limit,
        )
    elif cut:
        steps.add("Slice", cut, rows.slice_rows, factor=factor, rowwise=False, skip=skip, limit=limit)
    steps.project(late)
    steps.filter([projection.where] if projection.where else [])


def _row_count(count: Expression | None, steps: Steps) -> Evaluator | None:
    return None if count is None else rows.row_count(steps.compile(count), count.at)


def _group(projection: Projection, steps: Steps, weight: str | None) -> None:
    if projection.keys is None:
        return
    keys, factor = (
        steps.computed(projection.keys),
        _SHARE_OF_GROUPS if projection.keys else 1 / max(steps.rows, 1e-9),
    )
    if not projection.aggregates:
        steps.add("Distinct", projection.keys, grouping.distinct, factor=factor, rowwise=False, keys=keys)
        return
    aggregations = [
        grouping.Aggregation(name, call.name, list(map(steps.compile, call.operands)), call.distinct, call.at)
        for name, call in projection.aggregates
    ]
    details, settings = (
        [*projection.keys, *projection.aggregates],
        {"keys": keys, "aggregations": aggregations},
    )
    steps.add(
        "Aggregate", details, grouping.aggregate, factor=factor, rowwise=False, weight=weight, **settings
    )
