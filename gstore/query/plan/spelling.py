"""Parts of a bound query as text, for EXPLAIN."""

from gstore.query.semantics import bound
from gstore.query.slots import Slot
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, Operation


def node_text(name: str, labels: tuple[str, ...]) -> str:
    return f"({':'.join([name, *labels])})"


def item_text(item: tuple[str, Expression]) -> str:
    name, value = item[0], text_of(item[1])
    return value if value == name else f"{value} AS {name}"


def assignment_text(assignment: tree.Assignment) -> str:
    target, value = _operand_text(assignment.target), text_of(assignment.value)
    if assignment.kind.endswith("label"):
        return f"{assignment.kind.split()[0]} {target}:{assignment.name}"
    if assignment.kind == "property":
        return f"{target}.{assignment.name} = {value}"
    return f"{target} {'+' * (assignment.kind == 'update')}= {value}"


def edge_text(edge: bound.Edge, start: Slot) -> str:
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


def _value_text(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value_text, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_value_text(item)}' for key, item in value.items())}}}"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)
