"""Binding expressions: resolving their variables and functions, and checking their types."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from gstore.errors import suggestion
from gstore.query.expressions.functions import AGGREGATES, FUNCTIONS, RANDOM, UNSUPPORTED, function_names
from gstore.query.problem import Problem, unsupported
from gstore.query.semantics import types
from gstore.query.semantics.scope import Scope
from gstore.query.semantics.types import BOOLEAN, INTEGER, Type
from gstore.query.slots import Slot
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Operation, Variable

Typed = tuple[Expression, Type]


def is_aggregate(expression: Expression) -> bool:
    return isinstance(expression, FunctionCall) and expression.name in AGGREGATES


def has_aggregate(expression: Expression) -> bool:
    return any(map(is_aggregate, tree.walk(expression)))


class Binder(NamedTuple):
    """After a projection, the `projected` expressions stand for their columns. `aggregate` binds an aggregate
    where one may stand, and `hidden` explains each variable that the projection has put out of sight.
    A pattern cannot take such a name for a new variable, unless the names are `released`.
    """

    scope: Scope
    projected: Mapping[Expression, Slot] = {}
    aggregate: Callable[[FunctionCall], Slot] | None = None
    hidden: Mapping[str, str] = {}
    released: bool = False

    def bind(self, expression: Expression) -> Expression:
        return self.typed(expression)[0]

    def expecting(self, expression: Expression, kinds: list[type], user: str) -> Typed:
        bound, found = self.typed(expression, as_condition=kinds == [bool])
        types.expect(found, kinds, user, expression)
        return bound, found

    def condition(self, expression: Expression) -> Expression:
        return self.expecting(expression, [bool], "WHERE")[0]

    def typed(self, expression: Expression, as_condition: bool = False) -> Typed:
        if isinstance(expression, Variable):
            return self._use(self._resolve(expression), expression)
        if isinstance(expression, tree.Literal):
            if expression.kind is int and not -(2**63) <= expression.value < 2**63:
                raise Problem("this integer is too large for 64 bits", expression.at)
            return expression, Type(expression.kind)
        if isinstance(expression, tree.Parameter):
            self.scope.names.parameters.setdefault(expression.name, expression.at)
            return expression, types.ANY
        if self.projected and (slot := self.projected.get(expression)):
            return self._use(slot, expression)
        if isinstance(expression, Operation):
            return self._operation(expression)
        if isinstance(expression, FunctionCall):
            return self._call(expression)
        if isinstance(expression, tree.Binding):
            return self._binding(expression)
        assert isinstance(expression, tree.Subquery)
        if expression.kind == "pattern" and not as_condition:
            hint = "count it with COUNT { pattern }, or list it with [pattern | value]"
            raise Problem(f"a pattern can only stand as a condition; {hint}", expression.at)
        return self._subquery(expression)

    def _use(self, slot: Slot, expression: Expression) -> Typed:
        return Variable(expression.at, self.scope.use(slot)), slot.type

    def _resolve(self, variable: Variable) -> Slot:
        if slot := self.scope.find(variable.name):
            return slot
        if variable.name in self.hidden:
            raise Problem(f"the variable {variable.name!r} {self.hidden[variable.name]}", variable.at)
        known = filter(str.isprintable, self.scope.visible())
        raise Problem(
            f"the variable {variable.name!r} is not defined{suggestion(variable.name, known)}", variable.at
        )

    def _operation(self, operation: Operation) -> Typed:
        last, is_logic = len(operation.operands) - 1, operation.operator in ("AND", "OR", "XOR", "NOT")
        operands, found = [], []
        for place, operand in enumerate(operation.operands):
            is_when = operation.operator == "case" and place % 2 == 0 and place < last
            bound, operand_type = self.typed(operand, is_logic or is_when)
            operands.append(bound)
            found.append(operand_type)
        result = types.of_operation(operation, found)
        return _simplified(
            Operation(operation.at, operation.operator, tuple(operands), operation.detail)
        ), result

    def _call(self, call: FunctionCall) -> Typed:
        if is_aggregate(call):
            if self.aggregate is None:
                hint = "it belongs among the items of a WITH or RETURN, and within no other aggregate"
                raise Problem(f"{call.name}() cannot be used here; {hint}", call.at)
            return self._use(self.aggregate(call), call)
        if call.distinct:
            raise Problem("only an aggregate takes DISTINCT", call.at)
        if call.name == "exists":
            return self._exists(call)
        if call.name in UNSUPPORTED:
            raise unsupported(f"{call.name}()", call.at)
        if call.name not in FUNCTIONS and call.name != "coalesce":
            raise Problem(
                f"there is no function {call.name!r}{suggestion(call.name, function_names())}", call.at
            )
        self.scope.names.random_calls += call.name in RANDOM
        bound, result = self.arguments(call)
        match bound:
            case FunctionCall(name="size", operands=(tree.Subquery(kind="collect") as listed,)):
                return replace(listed, kind="count"), result
        return bound, result

    def arguments(self, call: FunctionCall) -> tuple[FunctionCall, Type]:
        typed = [self.typed(operand) for operand in call.operands]
        result = types.of_call(call, [found for _, found in typed])
        return replace(call, operands=tuple(operand for operand, _ in typed)), result

    def _exists(self, call: FunctionCall) -> Typed:
        match call.operands:
            case (tree.Subquery(kind="pattern") as pattern,):
                return self._subquery(pattern)
            case (Operation(operator="property" | "subscript"),):
                return self._operation(Operation(call.at, "IS NOT NULL", call.operands))
        raise Problem("exists() takes a property or a pattern", call.at)

    def _binding(self, binding: tree.Binding) -> Typed:
        count = len(binding.variables)
        given = [self.typed(operand) for operand in binding.operands[:count]]
        local_types = [found for _, found in given]
        if binding.kind != "let":
            types.expect(local_types[-1], [list], "IN", binding.operands[count - 1])
            local_types = [types.ANY] * (count - 1) + [local_types[-1].element]
        scope = self.scope.with_own(self.scope.own)
        names = tuple(map(scope.declare, binding.variables, local_types))
        projected = unshadowed(self.projected, set(binding.variables))
        aggregate = self.aggregate if binding.kind == "let" else None
        inner = self._replace(scope=scope, projected=projected, aggregate=aggregate)
        body = list(binding.operands[count:])
        typed = [] if binding.kind in ("let", "reduce") else [inner.expecting(body.pop(0), [bool], "WHERE")]
        typed += map(inner.typed, body)
        results = {"let": typed[-1][1], "reduce": types.ANY, "list": Type(list, typed[-1][1])}
        operands = tuple(operand for operand, _ in given + typed)
        return tree.Binding(binding.at, binding.kind, names, operands), results.get(binding.kind, BOOLEAN)

    def _subquery(self, subquery: tree.Subquery) -> Typed:
        names, visible = self.scope.names, self.scope.visible()
        for variable in _named_in_patterns(subquery.query):
            if subquery.kind == "pattern" or (variable.name in self.hidden and not self.released):
                self._resolve(variable)
        first_use, random_calls = len(names.uses), names.random_calls
        query = names.bind_subquery(subquery, self.scope.nested())
        outer = set(visible.values()).intersection(names.uses[first_use:])
        operands: list[Expression] = [Variable(subquery.at, name) for name in sorted(outer)]
        if names.random_calls > random_calls:
            operands.append(FunctionCall(subquery.at, "rand", ()))
        kind = {"pattern": "exists", "comprehension": "collect"}.get(subquery.kind, subquery.kind)
        result = {"exists": BOOLEAN, "count": INTEGER, "collect": Type(list)}[kind]
        return tree.Subquery(subquery.at, kind, query, tuple(operands), _names_read(subquery)), result


def _names_read(subquery: tree.Subquery) -> frozenset[str] | None:
    """The properties and labels that it may look at, or None if it may look at any."""
    names: set[str] = set()
    for part in tree.parts(subquery):
        match part:
            case Operation(operator="property"):
                names.add(part.detail)
            case Operation(operator="map" | "label"):
                names.update(part.detail)
            case tree.NodePattern():
                names.update(*part.labels)
            case (
                Operation(operator="subscript")
                | FunctionCall(name="labels" | "keys" | "properties")
                | tree.Call()
            ):
                return None
    return frozenset(names)


def _named_in_patterns(query: tree.Query) -> Iterator[Variable]:
    """The variables of the MATCH clauses that the query begins with."""
    for clauses in query.branches:
        for clause in clauses:
            if not isinstance(clause, tree.Match):
                break
            for path in clause.paths:
                elements: list[tree.NodePattern | tree.EdgePattern] = [*path.nodes, *path.edges]
                yield from (
                    Variable(each.at, each.variable) for each in elements if each.variable is not None
                )


def unshadowed(projected: Mapping[Expression, Slot], names: set[str]) -> dict[Expression, Slot]:
    """The expressions that still mean the same once `names` have been given new meanings."""
    return {
        expression: slot
        for expression, slot in projected.items()
        if names.isdisjoint(tree.mentioned_variables(expression))
    }


def _simplified(operation: Operation) -> Expression:
    """Folds constant lists and maps, and turns alternatives for one property into IN, which can be sought."""
    operands, at = operation.operands, operation.at
    if operation.operator in ("list", "map") and all(isinstance(part, tree.Literal) for part in operands):
        values = [part.value for part in operands if isinstance(part, tree.Literal)]
        return tree.literal(
            at, values if operation.operator == "list" else dict(zip(operation.detail, values, strict=True))
        )
    if operation.operator == "OR" and all(tree.is_operation(part, "=") for part in operands):
        subject = operands[0].operands[0]
        if tree.is_plain(subject) and all(
            part.operands[0] == subject and isinstance(part.operands[1], tree.Literal | tree.Parameter)
            for part in operands
        ):
            choices = _simplified(Operation(at, "list", tuple(part.operands[1] for part in operands)))
            return Operation(at, "IN", (subject, choices))
    return operation
