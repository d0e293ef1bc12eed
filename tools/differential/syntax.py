"""Statements as immutable trees. `str()` of a node is its Cypher.

Each expression has the `type` that the generator meant it to have; see `generator/values.py`.
"""

import dataclasses
import datetime
import hashlib
import math

node = dataclasses.dataclass(frozen=True)

_INFIX = ["+", "-", "*", "/", "%", "^", "=", "<>", "<", "<=", ">", ">=", "AND", "OR", "XOR", "IN", "=~"]
_INFIX += ["STARTS WITH", "ENDS WITH", "CONTAINS"]
_TEMPLATES = {name: f"({{}} {name} {{}})" for name in _INFIX} | {
    "NOT": "(NOT {})",
    "negate": "(-{})",
    "IS NULL": "({} IS NULL)",
    "IS NOT NULL": "({} IS NOT NULL)",
    "between": "({} <= {} < {})",
    "subscript": "{}[{}]",
    "slice": "{}[{}..{}]",
    "slice from": "{}[{}..]",
    "slice to": "{}[..{}]",
    "if": "(CASE WHEN {} THEN {} END)",
    "if else": "(CASE WHEN {} THEN {} ELSE {} END)",
    "if elif": "(CASE WHEN {} THEN {} WHEN {} THEN {} END)",
    "switch": "(CASE {} WHEN {} THEN {} ELSE {} END)",
}


def _joined(parts, mark=", "):
    return mark.join(map(str, parts))


def _after(word, part):
    return "" if part is None or part == () else f"{word}{_joined(part) if type(part) is tuple else part}"


def _labels(labels):
    return "".join(f":{label}" for label in labels)


def literal(value):
    """The text of a value, or None if Cypher has none for it."""
    kind = type(value)
    if value is None or kind is bool:
        return {None: "null", True: "true", False: "false"}[value]
    if kind is int or (kind is float and math.isfinite(value)):
        return f"({value!r})" if repr(value).startswith("-") else repr(value).replace("e+", "e")
    if kind is str:
        return repr(value) if value.isprintable() else None
    if kind is datetime.date or (kind is datetime.datetime and value.tzinfo):
        return f"{kind.__name__}('{value.isoformat()}')"
    if kind is list and None not in (items := list(map(literal, value))):
        return f"[{_joined(items)}]"
    return None


class Expression:
    pass


@node
class Constant(Expression):
    type: str
    value: object
    as_parameter: bool = False

    @property
    def parameter(self):
        """Its name, if it is passed as a parameter. Equal values have the same name."""
        if self.as_parameter or literal(self.value) is None:
            return "v" + hashlib.blake2b(ascii(self.value).encode(), digest_size=4).hexdigest()
        return None

    def __str__(self):
        return f"${name}" if (name := self.parameter) else literal(self.value)


@node
class Variable(Expression):
    type: str
    name: str

    def __str__(self):
        return self.name


@node
class Property(Expression):
    type: str
    subject: Expression
    key: str

    def __str__(self):
        return f"{self.subject}.{self.key}"


@node
class HasLabel(Expression):
    type: str
    subject: Expression
    label: str

    def __str__(self):
        return f"({self.subject}:{self.label})"


@node
class Apply(Expression):
    """An operator, a function, or with the name "list" a list of its operands."""

    type: str
    name: str
    operands: tuple

    def __str__(self):
        if self.name in _TEMPLATES:
            return _TEMPLATES[self.name].format(*self.operands)
        return (
            f"[{_joined(self.operands)}]" if self.name == "list" else f"{self.name}({_joined(self.operands)})"
        )


@node
class Entry:
    """With no `value` it is `.key` in a map projection, where the key may also be `*`."""

    key: str
    value: Expression | None

    def __str__(self):
        return f".{self.key}" if self.value is None else f"{self.key}: {self.value}"


@node
class Map(Expression):
    """With a `subject`, a map projection."""

    type: str
    entries: tuple
    subject: Variable | None = None

    def __str__(self):
        return f"{self.subject or ''}{{{_joined(self.entries)}}}"


@node
class Iteration(Expression):
    """`kind` is "list" for a comprehension, or else a quantifier."""

    type: str
    kind: str
    variable: str
    source: Expression
    where: Expression | None
    result: Expression | None = None

    def __str__(self):
        body = f"{self.variable} IN {self.source}{_after(' WHERE ', self.where)}"
        return f"[{body} | {self.result or self.variable}]" if self.kind == "list" else f"{self.kind}({body})"


@node
class Reduce(Expression):
    type: str
    total: str
    start: Expression
    variable: str
    source: Expression
    step: Expression

    def __str__(self):
        return f"reduce({self.total} = {self.start}, {self.variable} IN {self.source} | {self.step})"


@node
class Aggregate(Expression):
    type: str
    name: str
    operands: tuple
    distinct: bool = False

    def __str__(self):
        return f"{self.name}({'DISTINCT ' * self.distinct}{_joined(self.operands) or '*'})"


@node
class Subquery(Expression):
    """`kind` is EXISTS, COUNT or COLLECT. A `short` one is a bare pattern, or a pattern comprehension."""

    type: str
    kind: str
    query: "Query"
    short: bool = False

    def __str__(self):
        if not self.short:
            return f"{self.kind} {{ {self.query} }}"
        match, *rest = self.query.branches[0]
        pattern = f"{_joined(match.paths)}{_after(' WHERE ', match.where)}"
        if self.kind == "COLLECT":
            return f"[{pattern} | {rest[0].items[0].value}]"
        return pattern if self.kind == "EXISTS" else f"COUNT {{ {pattern} }}"


@node
class NodePattern:
    """It needs all `labels`, or with `any_label` one of them."""

    variable: str | None = None
    labels: tuple = ()
    properties: tuple = ()
    where: Expression | None = None
    any_label: bool = False

    def __str__(self):
        labels = f":{'|'.join(self.labels)}" if self.any_label and self.labels else _labels(self.labels)
        return f"({self.variable or ''}{labels}{_tests(self)})"


def _tests(element):
    properties = f" {{{_joined(element.properties)}}}" if element.properties else ""
    return properties + _after(" WHERE ", element.where)


@node
class Link:
    """An edge of a pattern, and the node that it leads to. `length` is (least, most or None)."""

    end: NodePattern
    direction: str
    variable: str | None = None
    layers: tuple = ()
    length: tuple | None = None
    properties: tuple = ()
    where: Expression | None = None

    def __str__(self):
        length = f"*{self.length[0]}..{_after('', self.length[1])}" if self.length else ""
        body = (
            f"-[{self.variable or ''}{':' * bool(self.layers)}{'|'.join(self.layers)}{length}{_tests(self)}]-"
        )
        return f"{'<' * (self.direction == 'in')}{body}{'>' * (self.direction == 'out')}{self.end}"


@node
class PathPattern:
    """`shortest` is shortestPath or allShortestPaths. Such a path is alone in its MATCH."""

    start: NodePattern
    links: tuple = ()
    variable: str | None = None
    shortest: str | None = None

    def __str__(self):
        chain = _joined([self.start, *self.links], "")
        return f"{self.variable} = " * bool(self.variable) + (
            f"{self.shortest}({chain})" if self.shortest else chain
        )


@node
class Match:
    paths: tuple
    where: Expression | None = None
    mode: str | None = None
    optional: bool = False

    def __str__(self):
        head = f"{'OPTIONAL ' * self.optional}MATCH{_after(' ', self.mode)}"
        return f"{head} {_joined(self.paths)}{_after(' WHERE ', self.where)}"


@node
class Unwind:
    source: Expression
    variable: str

    def __str__(self):
        return f"UNWIND {self.source} AS {self.variable}"


@node
class Item:
    value: Expression
    name: str

    def __str__(self):
        return self.name if str(self.value) == self.name else f"{self.value} AS {self.name}"


@node
class SortKey:
    value: Expression
    descends: bool = False

    def __str__(self):
        return f"{self.value}{' DESC' * self.descends}"


@node
class Projection:
    """`word` is WITH or RETURN."""

    word: str
    items: tuple
    star: bool = False
    distinct: bool = False
    order: tuple = ()
    skip: Constant | None = None
    limit: Constant | None = None
    where: Expression | None = None

    def __str__(self):
        tail = {" ORDER BY ": self.order, " SKIP ": self.skip, " LIMIT ": self.limit, " WHERE ": self.where}
        items = _joined(["*"] * self.star + list(self.items))
        return f"{self.word} {'DISTINCT ' * self.distinct}{items}{''.join(map(_after, tail, tail.values()))}"


@node
class Call:
    """With `imports` of None, a WITH at the start of each branch does the importing."""

    imports: tuple | None
    query: "Query"

    def __str__(self):
        return f"CALL {'' if self.imports is None else f'({_joined(self.imports)}) '}{{ {self.query} }}"


@node
class Create:
    paths: tuple

    def __str__(self):
        return f"CREATE {_joined(self.paths)}"


@node
class Assignment:
    """`kind` is "property", "label", "=" or "+=". In REMOVE it has no `value`."""

    kind: str
    target: str
    name: str | None = None
    value: Expression | None = None

    def __str__(self):
        if self.kind in ("=", "+="):
            return f"{self.target} {self.kind} {self.value}"
        return f"{self.target}{'.' if self.kind == 'property' else ':'}{self.name}{_after(' = ', self.value)}"


@node
class Set:
    """`word` is SET or REMOVE."""

    word: str
    assignments: tuple

    def __str__(self):
        return f"{self.word} {_joined(self.assignments)}"


@node
class Merge:
    path: PathPattern
    on_create: tuple = ()
    on_match: tuple = ()

    def __str__(self):
        actions = _after(" ON CREATE SET ", self.on_create) + _after(" ON MATCH SET ", self.on_match)
        return f"MERGE {self.path}{actions}"


@node
class Delete:
    targets: tuple
    detach: bool = False

    def __str__(self):
        return f"{'DETACH ' * self.detach}DELETE {_joined(self.targets)}"


@node
class Foreach:
    variable: str
    source: Expression
    clauses: tuple

    def __str__(self):
        return f"FOREACH ({self.variable} IN {self.source} | {_joined(self.clauses, ' ')})"


@node
class Query:
    """The clauses of each branch of a UNION, of which there is mostly one."""

    branches: tuple
    distinct: bool = False

    def __str__(self):
        return _joined(
            [_joined(each, " ") for each in self.branches], f" UNION {'ALL ' * (not self.distinct)}"
        )


def walk(tree, into_subqueries=True):
    """Every node of a tree, or of a tuple of trees."""
    waiting = [tree]
    while waiting:
        if type(part := waiting.pop()) is tuple:
            waiting += part
        elif hasattr(part, "__dataclass_fields__"):
            yield part
            if into_subqueries or type(part) is not Subquery:
                waiting += vars(part).values()


def parameters_of(query):
    constants = (part for part in walk(query) if type(part) is Constant)
    return {name: constant.value for constant in constants if (name := constant.parameter)}


def writes(query):
    return any(type(part) in (Create, Set, Merge, Delete) for part in walk(query))
