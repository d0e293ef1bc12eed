"""EXPLAIN and PROFILE: a plan as a table, its steps in the order in which rows pass through them."""

from collections.abc import Iterator
from typing import Any

from gstore.columns import Column
from gstore.query.execution.plan import Plan, Profile, Step
from gstore.query.planning.ordering import Move
from gstore.query.semantics import bound
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation

_MOST_CHARACTERS = 300


def plan_table(plan: Plan, profile: Profile | None) -> list[Column]:
    """A step's own plans follow it, indented."""
    table = []
    for depth, step in _steps(plan, 0):
        details = ", ".join(map(_detail_text, step.details))
        details = details if len(details) <= _MOST_CHARACTERS else f"{details[:_MOST_CHARACTERS]}..."
        row = ["  " * depth + step.name, details, max(round(step.rows), 1)]
        if profile is not None:
            row += [profile.rows.get(id(step), 0), round(1000 * profile.seconds.get(id(step), 0.0), 3)]
        table.append(row)
    return [Column.of([row[place] for row in table]) for place in range(3 if profile is None else 5)]


def _steps(plan: Plan, depth: int) -> Iterator[tuple[int, Step]]:
    for step in plan.steps:
        yield depth, step
        for child in step.children:
            yield from _steps(child, depth + 1)


def _detail_text(detail: Any) -> str:
    """A list holds details to join, and a pair is a name with its expression."""
    if isinstance(detail, Move) and detail.edge:
        return _edge_text(detail.edge, detail.node)
    if isinstance(detail, bound.NewNode):
        return f"({':'.join([detail.name, *detail.labels])})"
    if isinstance(detail, bound.NewEdge):
        return _edge_text(
            bound.Edge(detail.name, detail.source, detail.target, (detail.layer,), "out"), detail.source
        )
    if isinstance(detail, list):
        return "".join(map(_detail_text, detail))
    if isinstance(detail, tuple):
        value = text_of(detail[1])
        return value if value == detail[0] else f"{value} AS {detail[0]}"
    if isinstance(detail, tree.Assignment):
        target, value = _operand_text(detail.target), text_of(detail.value)
        if detail.kind.endswith("label"):
            return f"{detail.kind.split()[0]} {target}:{detail.name}"
        return (
            f"{target}.{detail.name} = {value}"
            if detail.kind == "property"
            else f"{target} {'+' * (detail.kind == 'update')}= {value}"
        )
    return detail if isinstance(detail, str) else text_of(detail)


def _edge_text(edge: bound.Edge, start: str) -> str:
    length = (
        ""
        if edge.length is None
        else f"*{edge.length[0]}..{'' if edge.length[1] is None else edge.length[1]}"
    )
    link = f"-[{edge.name}{':' * bool(edge.layers)}{'|'.join(edge.layers)}{length}]-"
    if edge.direction != "both":
        link = f"{link}>" if (edge.direction == "out") == (start == edge.left) else f"<{link}"
    return f"({start}){link}({edge.other_end(start)})"


def text_of(expression: Expression) -> str:
    if isinstance(expression, tree.Variable):
        return expression.name
    if isinstance(expression, tree.Parameter):
        return f"${expression.name}"
    if isinstance(expression, tree.Literal):
        return _value_text(expression.value)
    if isinstance(expression, tree.Subquery):
        return f"{expression.kind.upper()} {{...}}"
    parts = list(map(text_of, expression.operands))
    if isinstance(expression, tree.FunctionCall):
        arguments = ", ".join(parts) or "*" * (expression.name == "count")
        return f"{expression.name}({'DISTINCT ' * expression.distinct}{arguments})"
    if isinstance(expression, tree.Binding):
        marks = {"let": ["="] * len(expression.variables), "reduce": ["=", "IN"]}.get(expression.kind, ["IN"])
        given = ", ".join(map(" ".join, zip(expression.variables, marks, parts, strict=False)))
        return f"{expression.kind}({' | '.join([given, *parts[len(marks) :]])})"
    assert isinstance(expression, Operation)
    return _operation_text(expression, parts)


def _operation_text(operation: Operation, parts: list[str]) -> str:
    operator, detail = operation.operator, operation.detail
    operands = [
        f"({part})" if _is_infix(each) else part for each, part in zip(operation.operands, parts, strict=True)
    ]
    match operator:
        case "property":
            return f"{operands[0]}.{detail}"
        case "label":
            return ":".join([operands[0], *detail])
        case "subscript" | "slice":
            return f"{operands[0]}[{'..'.join(parts[1:])}]"
        case "list":
            return f"[{', '.join(parts)}]"
        case "map":
            return f"{{{', '.join(map(': '.join, zip(detail, parts, strict=True)))}}}"
        case "NOT" | "negate":
            return f"{'NOT ' if operator == 'NOT' else '-'}{operands[0]}"
    if operator.startswith("IS "):
        return f"{operands[0]} {operator}"
    return f" {operator} ".join(operands) if _is_infix(operation) else f"{operator}({', '.join(parts)})"


def _is_infix(expression: Expression) -> bool:
    return isinstance(expression, Operation) and not expression.operator.islower()


def _operand_text(expression: Expression) -> str:
    return f"({text_of(expression)})" if _is_infix(expression) else text_of(expression)


def _value_text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value_text, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_value_text(item)}' for key, item in value.items())}}}"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)
