"""Testing each condition as early as its variables allow."""

import math

from gstore.query.expressions.analysis import has_subquery, is_random
from gstore.query.plan import nodes
from gstore.query.plan.nodes import Filter, Labels, Node, Plan, bound_by
from gstore.query.plan.setting import Setting
from gstore.query.semantics.patterns import conjuncts
from gstore.query.slots import Slot, slots_in
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation


def push_filters(plan: Plan, setting: Setting) -> Plan:
    """Moves what it can of a WITH's WHERE into the pattern before it, where it may become a seek."""
    rewritten: list[Node] = []
    for node in plan:
        place, computed = len(rewritten) - 1, set[Slot]()
        while (
            isinstance(node, Filter)
            and place >= 0
            and isinstance(before := rewritten[place], nodes.Project | nodes.Sort)
        ):
            computed.update(
                slot for slot, _ in (before.items if isinstance(before, nodes.Project) else before.computed)
            )
            place -= 1
        pattern = rewritten[place] if rewritten else None
        if not isinstance(node, Filter) or not isinstance(pattern, nodes.Pattern) or pattern.optional:
            rewritten.append(node)
            continue
        conditions = [part for test in node.tests for part in conjuncts(test)]
        # A shortest path would be sought among the paths that meet the condition, which is another question.
        stay = computed | (
            pattern.match.introduced if any(edge.shortest for edge in pattern.match.edges) else set()
        )
        moved = next(
            (at for at, each in enumerate(conditions) if not stay.isdisjoint(slots_in(each))), len(conditions)
        )
        rewritten[place] = pattern._replace(conditions=(*pattern.conditions, *conditions[:moved]))
        if late := tuple(conditions[moved:]):
            rewritten.append(node._replace(tests=(Operation(late[0].at, "AND", late),)) if moved else node)
    return tuple(rewritten)


def factor_disjunctions(plan: Plan, setting: Setting) -> Plan:
    """From `a.x = 1 AND b.y = 2 OR a.x = 3 AND b.y = 4` follows `a.x = 1 OR a.x = 3`, on `a` alone."""
    return tuple(
        node._replace(hints=(*node.hints, *_implied(node))) if isinstance(node, nodes.Pattern) else node
        for node in plan
    )


def _implied(pattern: nodes.Pattern) -> list[Expression]:
    hints: list[Expression] = []
    for condition in pattern.conditions:
        own = slots_in(condition) - pattern.match.given if tree.is_operation(condition, "OR") else set()
        if len(own) < 2 or is_random(condition) or has_subquery(condition):
            continue
        for slot in sorted(own & pattern.match.labels.keys()):
            alternatives = [
                tuple(part for part in conjuncts(operand) if slots_in(part) - pattern.match.given == {slot})
                for operand in condition.operands
            ]
            if all(alternatives):
                operands = [
                    parts[0] if len(parts) == 1 else Operation(parts[0].at, "AND", parts)
                    for parts in alternatives
                ]
                hints.append(Operation(condition.at, "OR", tuple(operands)))
    return hints


def place_filters(plan: Plan, setting: Setting) -> Plan:
    """Moves a pattern's conditions from its last filter to just after the nodes that bind their slots."""
    rewritten = list(plan)
    # From the end, so that the places of the patterns before stay as they are.
    for place, node in reversed(list(enumerate(plan))):
        if isinstance(node, Filter) and node.scope:
            rewritten[place - node.scope : place + 1] = _placed(
                plan[place - node.scope : place], node, setting
            )
    return tuple(rewritten)


def _placed(steps: Plan, last: Filter, setting: Setting) -> list[Node]:
    places: dict[Slot, int] = {}
    for place, step in enumerate(steps):
        places |= dict.fromkeys(bound_by(step) - places.keys(), place + 1)
    # A random condition must see each whole match once.
    moved = [each for each in last.tests if not is_random(each)]
    ready: dict[int, list[Expression]] = {}
    for condition in sorted([*moved, *last.early], key=has_subquery):
        ready.setdefault(max((places.get(slot, 0) for slot in slots_in(condition)), default=0), []).append(
            condition
        )
    placed: list[Node] = []
    waiting: list[Expression] = []
    for place in range(len(steps) + 1):
        placed += steps[place - 1 : place] if place else ()
        waiting += ready.get(place, ())
        following = steps[place] if place < len(steps) else None
        if waiting and not isinstance(following, Filter):
            own = placed.pop() if placed and isinstance(placed[-1], Filter) else Filter(())
            assert isinstance(own, Filter)
            labels = _labels_of(placed[-1] if placed else None, own)
            factor = math.prod(setting.estimates.selectivity(each, labels) for each in waiting)
            placed.append(Filter(own.tests, (*own.early, *waiting), own.factor * factor))
            waiting = []
    if fallible := tuple(filter(setting.can_fail, moved)):
        placed.append(nodes.Recheck(fallible))
    if random := tuple(filter(is_random, last.tests)):
        placed.append(Filter(random, factor=0.5))
    return placed


def _labels_of(step: Node | None, tests: Filter) -> Labels:
    """Those of the node that has just been bound."""
    if isinstance(step, nodes.Scan):
        return step.labels
    return next(
        (test.detail for test in tests.tests if isinstance(test, Operation) and test.operator == "label"), ()
    )
