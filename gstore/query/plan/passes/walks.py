"""Reading a pattern's conditions for what they say about each step of a variable-length edge."""

from collections.abc import Mapping, Sequence

from gstore.query.expressions.analysis import is_random
from gstore.query.plan.conditions import readings
from gstore.query.plan.nodes import UNBOUNDED, StepTest, Walk
from gstore.query.plan.patterns import PatternFacts
from gstore.query.plan.setting import Setting
from gstore.query.semantics.bound import REPEATABLE, Edge, Group
from gstore.query.slots import Slot, declared_by, slot_of, slots_in
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Operation, Variable

_BOUNDING = ("=", "<", "<=", ">", ">=")


def walk_of(
    edge: Edge,
    start: Slot,
    group: Group,
    conditions: Sequence[Expression],
    facts: PatternFacts,
    bound: set[Slot],
    setting: Setting,
) -> tuple[Walk, list[Expression]]:
    """Also gives the conditions that hold for every path that passes the walk's tests."""
    tests, limits, shown, answered = [], [], list[Expression](), list[Expression]()
    for condition in conditions:
        for subject, operator, value in readings(condition):
            is_length = _part_of_path(subject, edge.name, facts.derived) == ("length", True)
            if is_length and operator in _BOUNDING and not slots_in(value):
                limits.append((operator, value))
        if (
            not isinstance(condition, tree.Binding)
            or condition.kind not in ("all", "none")
            or is_random(condition)
        ):
            continue
        (source, body), (slot,) = condition.operands, declared_by(condition)
        function, is_whole = _part_of_path(source, edge.name, facts.derived)
        if function in ("relationships", "nodes") and slots_in(body) - {slot} <= bound:
            body = body if condition.kind == "all" else Operation(body.at, "NOT", (body,))
            tests.append(StepTest(slot, body, function == "relationships", setting.can_fail(body)))
            shown.append(condition)
            answered += [condition] * is_whole
    least, most = edge.length or (1, 1)
    walk = Walk(
        edge,
        start,
        least,
        UNBOUNDED if most is None else min(most, UNBOUNDED),
        "nodes",
        tuple(tests),
        tuple(limits),
        tuple(shown),
    )
    if group.mode == REPEATABLE or group.injective:
        walk = walk._replace(repeats="nothing" if group.injective else "all")
    return walk, answered


def _part_of_path(
    expression: Expression, stretch: Slot, derived: Mapping[Slot, Expression]
) -> tuple[str, bool]:
    """For a function of a path that holds `stretch`: its name, and whether the path is no more than that."""

    def resolved(part: Expression) -> Expression:
        return derived.get(slot_of(part), part) if isinstance(part, Variable) else part

    call = resolved(expression)
    if not isinstance(call, FunctionCall) or len(call.operands) != 1:
        return "", False
    if call.name == "size":
        function, is_whole = _part_of_path(call.operands[0], stretch, derived)
        return "length" if function == "relationships" else "", is_whole
    path = resolved(call.operands[0])
    parts = path.operands[1::2] if tree.is_operation(path, "path") else (path,)
    return call.name if Variable(0, stretch) in parts else "", len(parts) == 1
