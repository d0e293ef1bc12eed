"""One method for each rule of the grammar, which builds its node of the syntax tree.

Shorthand is spelled out here, so that later passes meet fewer forms: chained comparisons, simple CASE, map
projections, pattern comprehensions and REMOVE.
"""

from dataclasses import replace
from typing import NamedTuple, TypeVar

from gstore.query.problem import Problem, unsupported
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Binding, Expression, Operation, Variable, literal

Child = TypeVar("Child")
Paths = tuple[tree.PathPattern, ...]
Clauses = tuple[tree.Located, ...]
Labels = tuple[tuple[str, ...], ...]
Length = tuple[int, int | None] | None
Order = tuple[tuple[Expression, bool], ...]
Yields = tuple[tuple[Variable, str], ...]
Assignments = tuple[tree.Assignment, ...]

_STAR = "*"
_MODES = {"": "DIFFERENT EDGES", "DIFFERENT RELATIONSHIPS": "DIFFERENT EDGES"}


class _EdgeDetail(NamedTuple):
    variable: str | None = None
    layers: tuple[str, ...] = ()
    length: Length = None
    properties: Expression | None = None
    where: Expression | None = None


def _among(parts: tuple[object, ...], kind: type[Child]) -> tuple[Child, ...]:
    """The children of one kind, from a rule that has several kinds in turn."""
    return tuple(part for part in parts if isinstance(part, kind))


class Builder:
    """While a method runs, `at` and `end` span the text of its rule."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.end = 0

    def sequence(self, *children: Child) -> tuple[Child, ...]:
        return children

    clauses = items = merge_action = sequence

    def present(self, *words: str) -> bool:
        return bool(words)

    def star(self) -> str:
        return _STAR

    def statement(self, report: str | None, body: tree.Query | tree.IndexCommand) -> tree.Statement:
        return tree.Statement(self.at, report and report.upper(), body)

    # Indexes

    def create_index(self, _name: str | None, lenient: bool, target: tuple[str, str]) -> tree.IndexCommand:
        return tree.IndexCommand(self.at, "create", *target, lenient)

    def drop_index(
        self, name: str | None, lenient: bool, target: tuple[str, str] | None = None
    ) -> tree.IndexCommand:
        if name is not None or target is None:
            raise unsupported(
                "dropping an index by name", self.at, "write DROP INDEX FOR (n:Label) ON (n.key)"
            )
        return tree.IndexCommand(self.at, "drop", target[0], target[1], lenient)

    def show_indexes(self) -> tree.IndexCommand:
        return tree.IndexCommand(self.at, "show")

    def index_target(self, path: tree.PathPattern, *keys: Expression) -> tuple[str, str]:
        node, key = path.nodes[0], keys[0]
        if path.edges or len(keys) > 1:
            raise unsupported("an index on edges or on several properties", self.at)
        plain = [len(group) for group in node.labels] == [1] and not (node.properties or node.where)
        if (
            plain
            and isinstance(key, Operation)
            and key == self.property(self.name(node.variable or ""), key.detail)
        ):
            return node.labels[0][0], key.detail
        raise Problem("an index is written FOR (n:Label) ON (n.key)", self.at)

    short_index_target = sequence

    # Clauses

    def query(self, *parts: Clauses | bool) -> tree.Query:
        branches, are_distinct = _among(parts, tuple), set(_among(parts, bool))
        if len(are_distinct) > 1:
            raise Problem("UNION and UNION ALL cannot be mixed in one query", branches[-1][0].at)
        return tree.Query(self.at, branches, True in are_distinct)

    def union(self, *words: str) -> bool:
        return len(words) == 1

    def mode(self, *words: str) -> str:
        spelled = " ".join(words).upper()
        return _MODES.get(spelled, spelled)

    def match(self, mode: str, paths: Paths, where: Expression | None) -> tree.Match:
        return tree.Match(self.at, paths, where, mode)

    def optional_match(self, mode: str, paths: Paths, where: Expression | None) -> tree.Match:
        return tree.Match(self.at, paths, where, mode, optional=True)

    def unwind(self, source: Expression, variable: str) -> tree.Unwind:
        return tree.Unwind(self.at, source, variable)

    def with_(
        self, distinct: bool, items: tuple[tree.Item | str, ...], order: Order, *rest: Expression | None
    ) -> tree.Projection:
        if _STAR in items[1:]:
            raise Problem("* must be the first item", self.at)
        return tree.Projection(
            self.at, False, _among(items, tree.Item), items[0] == _STAR, distinct, order, *rest
        )

    def return_(
        self, distinct: bool, items: tuple[tree.Item | str, ...], order: Order, *rest: Expression | None
    ) -> tree.Projection:
        return replace(self.with_(distinct, items, order, *rest), final=True)

    def item(self, expression: Expression, alias: str | None = None) -> tree.Item:
        if alias is not None:
            return tree.Item(self.at, expression, alias, True)
        name = expression.name if isinstance(expression, Variable) else self.text[self.at : self.end]
        return tree.Item(self.at, expression, name, isinstance(expression, Variable))

    def sort_key(self, key: Expression, direction: str = "") -> tuple[Expression, bool]:
        return key, direction.upper().startswith("DESC")

    def procedure_name(self, *parts: str) -> str:
        return ".".join(parts)

    def yields(
        self, items: Yields | str = _STAR, where: Expression | None = None
    ) -> tuple[Yields | None, Expression | None]:
        return None if isinstance(items, str) else items, where

    def yield_item(self, column: str, alias: str | None = None) -> tuple[Variable, str]:
        return Variable(self.at, column), column if alias is None else alias

    def call(
        self,
        procedure: str,
        arguments: tuple[Expression, ...],
        yields: tuple[Yields | None, Expression | None],
    ) -> tree.Call:
        return tree.Call(self.at, procedure, arguments, *yields)

    def call_subquery(
        self, imports: tuple[Variable, ...] | str | None, query: tree.Query
    ) -> tree.CallSubquery:
        return tree.CallSubquery(self.at, imports, query)

    def create(self, paths: tuple[tree.PathPattern, ...]) -> tree.Create:
        return tree.Create(self.at, paths)

    def merge(self, path: tree.PathPattern, *actions: tuple[str, str, str, Assignments]) -> tree.Merge:
        def on(event: str) -> tuple[tree.Assignment, ...]:
            return tuple(item for _, word, _, items in actions if word.upper() == event for item in items)

        return tree.Merge(self.at, path, on("CREATE"), on("MATCH"))

    def set_(self, assignments: tuple[tree.Assignment, ...]) -> tree.Set:
        return tree.Set(self.at, assignments)

    def assignments(self, *groups: list[tree.Assignment]) -> tuple[tree.Assignment, ...]:
        return tuple(item for group in groups for item in group)

    def assignment(
        self, target: Expression, operator: str = "", value: Expression | None = None
    ) -> list[tree.Assignment]:
        if value is None and isinstance(target, Operation) and target.operator == "label":
            return self._label_changes("add label", target)
        if value and operator == "=" and isinstance(target, Operation) and target.operator == "property":
            return [tree.Assignment(self.at, "property", target.operands[0], target.detail, value)]
        if value and isinstance(target, Variable):
            return [tree.Assignment(self.at, "replace" if operator == "=" else "update", target, "", value)]
        raise Problem("SET takes n.key = value, n = map, n += map or n:Label", self.at)

    def remove(self, *targets: Expression) -> tree.Set:
        removals = []
        for target in targets:
            if not isinstance(target, Operation) or target.operator not in ("label", "property"):
                raise Problem("REMOVE takes n.key or n:Label", target.at)
            if target.operator == "label":
                removals += self._label_changes("remove label", target)
            else:
                removals += self.assignment(target, "=", literal(target.at, None))
        return tree.Set(self.at, tuple(removals))

    def _label_changes(self, kind: str, test: Operation) -> list[tree.Assignment]:
        return [tree.Assignment(test.at, kind, test.operands[0], name, self.null()) for name in test.detail]

    def delete(self, *targets: Expression) -> tree.Delete:
        return tree.Delete(self.at, targets, False)

    def detach_delete(self, *targets: Expression) -> tree.Delete:
        return tree.Delete(self.at, targets, True)

    def foreach(self, variable: str, source: Expression, clauses: Clauses) -> tree.Foreach:
        return tree.Foreach(self.at, variable, source, clauses)

    # Patterns

    def named_path(self, variable: str, path: tree.PathPattern) -> tree.PathPattern:
        return replace(path, at=self.at, variable=variable)

    def chain(self, *parts: tree.NodePattern | tree.EdgePattern) -> tree.PathPattern:
        return tree.PathPattern(self.at, _among(parts, tree.NodePattern), _among(parts, tree.EdgePattern))

    def shortest(self, word: str, path: tree.PathPattern) -> tree.PathPattern:
        return replace(path, at=self.at, shortest="all" if word.upper().startswith("ALL") else "one")

    def node(
        self, variable: str | None, labels: Labels, properties: Expression | None, where: Expression | None
    ) -> tree.NodePattern:
        return tree.NodePattern(self.at, variable, labels, properties, where)

    def edge_detail(
        self,
        variable: str | None = None,
        layers: tuple[str, ...] = (),
        length: Length = None,
        *tests: Expression | None,
    ) -> _EdgeDetail:
        return _EdgeDetail(variable, layers, length, *tests)

    def edge(self, *parts: str | _EdgeDetail) -> tree.EdgePattern:
        left, right = parts[0] == "<", parts[-1] == ">"
        variable, layers, length, properties, where = _among(parts, _EdgeDetail)[0]
        direction = "both" if left == right else "in" if left else "out"
        return tree.EdgePattern(self.at, variable, layers, direction, length, properties, where)

    def length(self, *parts: str | int) -> Length:
        if not parts:
            return None
        least, most = parts[1] if len(parts) > 1 else None, parts[-1]
        return least if isinstance(least, int) else 1, most if isinstance(most, int) else None

    # Expressions

    def or_(self, *operands: Expression) -> Expression:
        return Operation(self.at, "OR", operands)

    def xor(self, *operands: Expression) -> Expression:
        return Operation(self.at, "XOR", operands)

    def and_(self, *operands: Expression) -> Expression:
        return Operation(self.at, "AND", operands)

    def not_(self, operand: Expression) -> Expression:
        return Operation(self.at, "NOT", (operand,))

    def compare(self, *parts: Expression | str) -> Expression:
        operands = list(_among(parts, Expression))
        operators = ["<>" if part == "!=" else part for part in _among(parts, str)]
        shared = {f"operand {place}": operands[place] for place in range(1, len(operands) - 1)}
        shared = {name: operand for name, operand in shared.items() if not tree.is_plain(operand)}
        names = [f"operand {place}" for place in range(len(operands))]
        operands = [
            self._hidden(name) if name in shared else old for name, old in zip(names, operands, strict=True)
        ]
        tests = [self.binary(*test) for test in zip(operands, operators, operands[1:], strict=False)]
        return self._let(shared, tests[0] if len(tests) == 1 else self.and_(*tests))

    def _hidden(self, name: str) -> Variable:
        """No text can name this variable, since the lexer refuses half a surrogate pair."""
        return Variable(self.at, f"\ud800{name}")

    def _let(self, values: dict[str, Expression], body: Expression) -> Expression:
        names = tuple(self._hidden(name).name for name in values)
        return Binding(self.at, "let", names, (*values.values(), body)) if values else body

    def binary(self, left: Expression, *rest: str | Expression) -> Expression:
        return Operation(self.at, " ".join(_among(rest, str)).upper(), (left, *_among(rest, Expression)))

    def null_test(self, operand: Expression, *words: str) -> Expression:
        return Operation(self.at, " ".join(words).upper(), (operand,))

    def sign(self, sign: str, operand: Expression) -> Expression:
        # The lowest integer has no opposite, which is an error only if it is ever evaluated.
        if isinstance(operand, tree.Literal) and operand.kind in (int, float) and operand.value != -(2**63):
            return literal(self.at, -operand.value if sign == "-" else operand.value)
        if sign == "+":
            return self.binary(literal(self.at, 1), "*", operand)
        return Operation(self.at, "negate", (operand,))

    def property(self, subject: Expression, key: str) -> Expression:
        return Operation(self.at, "property", (subject,), key)

    def has_label(self, subject: Expression, label: str) -> Expression:
        if isinstance(subject, Operation) and subject.operator == "label":
            return replace(subject, detail=(*subject.detail, label))
        return Operation(self.at, "label", (subject,), (label,))

    def subscript(self, *operands: Expression) -> Expression:
        return Operation(self.at, "subscript", operands)

    def slice(self, subject: Expression, start: Expression | None, stop: Expression | None) -> Expression:
        bounds = (start or literal(self.at, 0), stop or literal(self.at, 2**63 - 1))
        return Operation(self.at, "slice", (subject, *bounds))

    def list_(self, *items: Expression) -> Expression:
        return Operation(self.at, "list", items)

    def map(self, *parts: str | Expression) -> Expression:
        return Operation(self.at, "map", _among(parts, Expression), _among(parts, str))

    def function(self, name: str, distinct: bool, *arguments: Expression) -> Expression:
        if name.lower() == "count" and not arguments:
            raise Problem("count takes * or one argument", self.at)
        return tree.FunctionCall(self.at, name.lower(), arguments, distinct)

    def star_function(self, name: str) -> Expression:
        if name.lower() != "count":
            raise Problem("only count takes * as its argument", self.at)
        return tree.FunctionCall(self.at, "count", ())

    def qualified_function(self, *_: object) -> Expression:
        name = self.text[self.at : self.end].partition("(")[0].strip()
        raise unsupported(f"the function {name[:60]!r}", self.at)

    def variable_selector(self, variable: Variable) -> tuple[str, Expression]:
        return variable.name, variable

    def property_selector(self, key: str) -> tuple[str, None]:
        return key, None

    def map_projection(
        self, subject: Variable, *selectors: tuple[str, Expression | None] | str
    ) -> Expression:
        entries = _among(selectors, tuple)
        result = self.map(
            *[part for key, value in entries for part in (key, value or self.property(subject, key))]
        )
        if _STAR in selectors:
            result = Operation(self.at, "merge", (self.function("properties", False, subject), result))
        return Operation(self.at, "case", (self.null_test(subject, "IS NULL"), self.null(), result))

    def case(
        self, subject: Expression | None, *parts: tuple[Expression, Expression] | Expression | None
    ) -> Expression:
        branches, default = list(_among(parts, tuple)), _among(parts, Expression)
        shared = {"subject": subject} if subject and not tree.is_plain(subject) else {}
        if subject:
            left = self._hidden("subject") if shared else subject
            branches = [(self.binary(left, "=", value), result) for value, result in branches]
        operands = (*[part for branch in branches for part in branch], *(default or [self.null()]))
        return self._let(shared, Operation(self.at, "case", operands))

    def comprehension(
        self, variable: str, source: Expression, where: Expression | None, result: Expression | None
    ) -> Expression:
        operands = (source, where or self.true(), result or Variable(self.at, variable))
        return Binding(self.at, "list", (variable,), operands)

    def quantified(
        self, word: str, variable: str, source: Expression, where: Expression | None
    ) -> Expression:
        if where is None:
            raise Problem(f"{word}(x IN list WHERE condition) needs its WHERE", self.at)
        return Binding(self.at, word.lower(), (variable,), (source, where))

    def reduce(
        self, total: str, start: Expression, variable: str, source: Expression, step: Expression
    ) -> Expression:
        return Binding(self.at, "reduce", (total, variable), (start, source, step))

    def pattern_condition(self, path: tree.PathPattern) -> Expression:
        return self.pattern_subquery("pattern", (path,), None)

    def shortest_expression(self, path: tree.PathPattern) -> Expression:
        found = self._hidden("path")
        paths = self.pattern_comprehension(replace(path, variable=found.name), None, found)
        return paths if path.shortest == "all" else self.function("head", False, paths)

    def pattern_comprehension(
        self, path: tree.PathPattern, where: Expression | None, result: Expression
    ) -> Expression:
        returned = tree.Projection(self.at, True, (tree.Item(result.at, result, "item", True),))
        return self.subquery("comprehension", self.query((tree.Match(self.at, (path,), where), returned)))

    def subquery(self, word: str, query: tree.Query) -> Expression:
        return tree.Subquery(self.at, word.lower(), query)

    def pattern_subquery(self, word: str, paths: Paths, where: Expression | None) -> Expression:
        return self.subquery(word, self.query((tree.Match(self.at, paths, where),)))

    def name(self, name: str) -> Variable:
        return Variable(self.at, name)

    def parameter(self, name: str) -> Expression:
        return tree.Parameter(self.at, name)

    def literal(self, value: int | float | str) -> Expression:
        return literal(self.at, value)

    def true(self) -> Expression:
        return literal(self.at, True)

    def false(self) -> Expression:
        return literal(self.at, False)

    def null(self) -> Expression:
        return literal(self.at, None)
