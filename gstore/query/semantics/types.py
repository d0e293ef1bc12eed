"""What is known of an expression's type before any data is seen. Only a certain mismatch is an error."""

import datetime
from collections.abc import Sequence

from gstore.query.expressions.functions import AGGREGATES, FUNCTIONS
from gstore.query.problem import Problem, wrong_type
from gstore.query.slots import Type
from gstore.query.syntax.tree import Expression, FunctionCall, Operation
from gstore.types.logical import TYPES, type_names
from gstore.types.values import NUMBERS, EdgeRef, NodeRef, PathRef

ANY, NULL = Type(), Type(type(None))
BOOLEAN, INTEGER, MAP = Type(bool), Type(int), Type(dict)
NODE, EDGE, PATH = Type(NodeRef), Type(EdgeRef), Type(PathRef)

_ITEMS_OF_FUNCTIONS = {"nodes": NODE, "relationships": EDGE, "range": INTEGER}
_MOMENTS = (datetime.date, datetime.datetime)
_WITH_PROPERTIES = (dict, NodeRef, EdgeRef, *_MOMENTS)


def fits(found: Type, kinds: Sequence[type]) -> bool:
    return found in (ANY, NULL) or not kinds or found.kind in kinds


def expect(found: Type, kinds: Sequence[type], user: str, expression: Expression) -> None:
    if not fits(found, kinds):
        raise Problem(f"{user} takes {type_names(kinds)}, not {describe(found)}", expression.at)


def describe(found: Type) -> str:
    return TYPES[found.kind].name if found.kind else "a value"


def common(types: Sequence[Type]) -> Type:
    known = set(types) - {NULL}
    return known.pop() if len(known) == 1 else ANY


def of_operation(operation: Operation, types: Sequence[Type]) -> Type:
    """Checks the types of the operands, and gives that of the result."""
    operator, operands = operation.operator, operation.operands

    def expect_all(kinds: Sequence[type], places: slice = slice(None)) -> None:
        for found, operand in zip(types[places], operands[places], strict=True):
            expect(found, kinds, {"negate": "-", "case": "WHEN"}.get(operator, operator), operand)

    match operator:
        case "AND" | "OR" | "XOR" | "NOT":
            expect_all([bool])
        case "IN":
            expect_all([list], slice(1, 2))
        case "label":
            expect(types[0], [NodeRef, EdgeRef], "a label test", operands[0])
        case "-" | "*" | "/" | "%" | "^" | "negate":
            if not any(found.kind in _MOMENTS for found in types):  # Evaluation says that it is unsupported.
                expect_all(NUMBERS)
            return Type(float) if operator == "^" else _of_arithmetic(types)
        case "+":
            return Type(list) if list in (types[0].kind, types[1].kind) else _of_arithmetic(types)
        case "property":
            if not fits(types[0], _WITH_PROPERTIES):
                cause = f"{describe(types[0])} has no properties, and so no {operation.detail!r}"
                raise Problem(cause, operation.at) if types[0] == PATH else wrong_type(cause, operation.at)
            return ANY
        case "subscript":
            return types[0].element
        case "slice":
            return Type(list, types[0].item)
        case "list":
            return Type(list, common(types))
        case "map" | "merge":
            return MAP
        case "case":
            expect_all([bool], slice(0, -1, 2))
            return common([*types[1::2], types[-1]])
    return BOOLEAN


def _of_arithmetic(types: Sequence[Type]) -> Type:
    kinds = {found.kind for found in types}
    if kinds <= {int, float}:
        return Type(float) if float in kinds else INTEGER
    return Type(str) if kinds == {str} else ANY


def of_call(call: FunctionCall, types: Sequence[Type]) -> Type:
    """Checks the number and types of the arguments, and gives the type of the result."""
    if call.name == "coalesce":
        if not types:
            raise Problem("coalesce() takes at least one argument", call.at)
        return common(types)
    if call.name in AGGREGATES:
        (parameters, result), optional = AGGREGATES[call.name], int(call.name == "count")
    else:
        function = FUNCTIONS[call.name]
        parameters, result, optional = function.parameters, function.result, function.optional
    most = len(parameters)
    if not most - optional <= len(types) <= most:
        count = f"{most - optional} to {most}" if optional and call.name != "count" else most
        raise Problem(f"{call.name}() takes {count} argument{'s' * (count != 1)}, not {len(types)}", call.at)
    if call.name == "length" and types[0].kind in (list, str):
        raise Problem(f"length() takes a path; for {describe(types[0])} use size()", call.at)
    for found, kinds, operand in zip(types, parameters, call.operands, strict=False):
        expect(found, kinds, f"{call.name}()", operand)
    if call.name == "collect":
        return Type(list, types[0])
    if call.name in ("head", "last"):
        return types[0].element
    return Type(result, _ITEMS_OF_FUNCTIONS.get(call.name))
