"""The syntax tree. Nodes are never changed, and are equal when they say the same, wherever they stand.

Most expressions are an Operation, so that passes over the tree need few cases. `at` is an offset in the text.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)

WHOLE_MAPS = ("replace", "update")  # Kinds of assignment.


@dataclass_transform(field_specifiers=(field,))
def syntax(cls: Class) -> Class:
    # Not frozen, and without a repr: both would slow every process's first query.
    dataclass(unsafe_hash=True, repr=False)(cls)
    return cls


@syntax
class Located:
    at: int = field(compare=False)


class Expression(Located):
    """Its sub-expressions are exactly its `operands`."""

    operands: tuple["Expression", ...]


class _Leaf(Expression):
    operands = ()


@syntax
class Literal(_Leaf):
    value: Any = field(compare=False)
    kind: type
    spelling: str  # Keeps apart what Python finds equal, such as [1] and [true], or 0.0 and -0.0.


@syntax
class Parameter(_Leaf):
    name: str


@syntax
class Variable(_Leaf):
    name: str


@syntax
class Operation(Expression):
    """An operator in upper case or symbols, or one of these with a `detail`:

    "property" (the key), "label" (the labels), "map" (the keys), "list", "subscript", "slice", "negate",
    "case" (conditions and results in turn, then the default), "merge" (maps), "path" (nodes and edges).
    """

    operator: str
    operands: tuple[Expression, ...]
    detail: Any = None


@syntax
class FunctionCall(Expression):
    """`name` is in lower case. count(*) has no operands."""

    name: str
    operands: tuple[Expression, ...]
    distinct: bool = False


@syntax
class Binding(Expression):
    """An expression with local variables. The first operands give one each, and the rest may use them.

    "let": the value, the body. "reduce": the start, the list, the step. "list": the list, the condition,
    the result. "all", "any", "none", "single": the list, the condition.
    """

    kind: str
    variables: tuple[str, ...]
    operands: tuple[Expression, ...]


@syntax
class Subquery(Expression):
    """`kind` is "exists", "count", "collect", "comprehension", or "pattern" for one used as a condition.

    Analysis replaces `query` by its bound form, and lists the outer variables that it uses as `operands`.
    It also notes the names of the properties and labels that the query `reads`, where its text has them all.
    """

    kind: str
    query: Any = field(hash=False)  # Its bound form and its plan hold lists.
    operands: tuple[Expression, ...] = ()
    reads: frozenset[str] | None = None

    def may_read(self, names: Collection[str] | None) -> bool:
        """None stands for any."""
        return names is None or self.reads is None or not self.reads.isdisjoint(names)


@syntax
class NodePattern(Located):
    variable: str | None
    labels: tuple[tuple[str, ...], ...]  # Alternatives: a node needs all the labels of one.
    properties: Expression | None
    where: Expression | None


@syntax
class EdgePattern(Located):
    variable: str | None
    layers: tuple[str, ...]
    direction: str  # "out" for an arrow to the right, "in" or "both".
    length: tuple[int, int | None] | None
    properties: Expression | None
    where: Expression | None


@syntax
class PathPattern(Located):
    nodes: tuple[NodePattern, ...]
    edges: tuple[EdgePattern, ...]
    variable: str | None = None
    shortest: str | None = None  # "one" or "all".


@syntax
class Match(Located):
    paths: tuple[PathPattern, ...]
    where: Expression | None = None
    mode: str = "DIFFERENT EDGES"
    optional: bool = False


@syntax
class Unwind(Located):
    source: Expression
    variable: str


@syntax
class Item(Located):
    expression: Expression
    name: str
    aliased: bool


@syntax
class Projection(Located):
    """WITH, or RETURN if `final`. Each key of `order` comes with whether it descends."""

    final: bool
    items: tuple[Item, ...]
    star: bool = False
    distinct: bool = False
    order: tuple[tuple[Expression, bool], ...] = ()
    skip: Expression | None = None
    limit: Expression | None = None
    where: Expression | None = None


@syntax
class Call(Located):
    """Each of `yields` is a column as a Variable, with its new name. None stands for all of them."""

    procedure: str
    arguments: tuple[Expression, ...]
    yields: tuple[tuple[Variable, str], ...] | None
    where: Expression | None


@syntax
class CallSubquery(Located):
    """`imports` is "*", or None where a leading WITH does the importing."""

    imports: tuple[Variable, ...] | str | None
    query: "Query"


@syntax
class Create(Located):
    paths: tuple[PathPattern, ...]


@syntax
class Assignment(Located):
    """`kind` is "property", "replace" (=), "update" (+=), "add label" or "remove label"."""

    kind: str
    target: Expression
    name: str
    value: Expression


@syntax
class Merge(Located):
    path: PathPattern
    on_create: tuple[Assignment, ...]
    on_match: tuple[Assignment, ...]


@syntax
class Set(Located):
    """SET and REMOVE."""

    assignments: tuple[Assignment, ...]


@syntax
class Delete(Located):
    targets: tuple[Expression, ...]
    detach: bool


@syntax
class Foreach(Located):
    variable: str
    source: Expression
    clauses: tuple[Located, ...]


@syntax
class Query(Located):
    """The clauses of each branch of a UNION, of which there is mostly one."""

    branches: tuple[tuple[Located, ...], ...]
    distinct: bool = False


@syntax
class IndexCommand(Located):
    """`action` is "create", "drop" or "show". A `lenient` one may find its work already done."""

    action: str
    label: str = ""
    property: str = ""
    lenient: bool = False


@syntax
class Statement(Located):
    report: str | None  # "EXPLAIN" or "PROFILE".
    body: Query | IndexCommand


def literal(at: int, value: object) -> Literal:
    return Literal(at, value, type(value), repr(value))


def names_written(assignments: Sequence[Assignment]) -> list[str] | None:
    """The property or label of each, or None where a whole map may write any."""
    if any(each.kind in WHOLE_MAPS for each in assignments):
        return None
    return [each.name for each in assignments]


def is_operation(expression: Expression, *operators: str) -> bool:
    return isinstance(expression, Operation) and expression.operator in operators


def is_plain(expression: Expression) -> bool:
    """Whether it is a variable, literal or parameter, or a property of one."""
    return isinstance(expression.operands[0] if is_operation(expression, "property") else expression, _Leaf)


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and all within it, short of the clauses of subqueries."""
    waiting = [expression]
    while waiting:
        yield (found := waiting.pop())
        waiting += found.operands


def free_variables(*expressions: Expression | None) -> set[str]:
    """The variables that the expressions take from around them."""
    names: set[str] = set()
    for expression in expressions:
        if isinstance(expression, Variable):
            names.add(expression.name)
        elif isinstance(expression, Binding):
            given = len(expression.variables)
            names |= free_variables(*expression.operands[:given])
            names |= free_variables(*expression.operands[given:]) - set(expression.variables)
        elif expression is not None:
            names |= free_variables(*expression.operands)
    return names


def parts(node: Located) -> Iterator[Located]:
    """Every node within one that is not bound yet, those in the clauses of subqueries too."""
    waiting: list[object] = [node]
    while waiting:
        if isinstance(found := waiting.pop(), tuple):
            waiting += found
        elif isinstance(found, Located):
            yield found
            waiting += vars(found).values()


def mentioned_variables(expression: Expression) -> set[str]:
    """Before binding, a name within a subquery may be its own or come from around it. Both kinds count."""
    names = free_variables(expression)
    for subquery in walk(expression):
        for part in parts(subquery) if isinstance(subquery, Subquery) else ():
            if isinstance(part, Variable):
                names.add(part.name)
            elif isinstance(part, NodePattern | EdgePattern | PathPattern) and part.variable is not None:
                names.add(part.variable)
    return names
