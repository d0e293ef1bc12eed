"""Reading a pattern's conditions for what they offer: above all, a way to seek a node."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from gstore.query.execution import scans
from gstore.query.expressions.iteration import is_random
from gstore.query.expressions.predicates import MIRRORED
from gstore.query.planning.estimates import Estimates, Labels, list_length
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Operation, Variable


class Condition:
    """`names` are the variables that it mentions. `needs` has the parts of a path in place of the path."""

    def __init__(self, expression: Expression, derived: Mapping[str, Expression]) -> None:
        self.expression = expression
        self.names = tree.free_variables(expression)
        self.needs = (self.names - derived.keys()) | tree.free_variables(*map(derived.get, self.names))
        self.is_random = is_random(expression)

    def readings(self) -> Iterator[tuple[Expression, str, Expression]]:
        """A binary test as (subject, operator, value), and where it can be turned around, that way too."""
        test = self.expression
        if isinstance(test, Operation) and len(test.operands) == 2 and not self.is_random:
            left, right = test.operands
            yield left, test.operator, right
            if test.operator in MIRRORED:
                yield right, MIRRORED[test.operator], left


class Access(NamedTuple):
    """A way to find a node: the step's name, and what it needs to answer `conditions` all by itself."""

    name: str
    rows: float
    conditions: Sequence[Condition] = ()
    values: Sequence[Expression] = ()
    find: scans.Finder | None = None


def _subject_of(expression: Expression) -> tuple[str, str | None] | None:
    """For `n.key` the variable and the key, and for `id(n)` the variable and None."""
    operand = expression.operands[0] if len(expression.operands) == 1 else None
    if (
        isinstance(operand, Variable)
        and isinstance(expression, Operation)
        and expression.operator == "property"
    ):
        return operand.name, expression.detail
    if isinstance(operand, Variable) and isinstance(expression, FunctionCall) and expression.name == "id":
        return operand.name, None
    return None


def best_access(
    node: str, labels: Labels, usable: Sequence[Condition], estimates: Estimates, repeated: bool
) -> Access:
    """`usable` are the conditions on `node` that need no other unbound variable.

    A `repeated` search seeks even without an index: storage then sorts the property once, in memory.
    """
    nodes = estimates.nodes(labels)
    options = [Access("ScanNodes", nodes)]
    ranges: dict[str, dict[str, tuple[Condition, str, Expression]]] = {}
    for condition in usable:
        for subject, operator, value in condition.readings() if condition.names == condition.needs else ():
            if node in tree.free_variables(value):
                continue
            name, key = _subject_of(subject) or (None, None)
            indexed = name == node and key is not None and estimates.is_indexed(labels, key)
            unindexed_too = repeated and operator == "="
            if operator in ("=", "IN") and (way := _equality(node, subject, indexed, unindexed_too)):
                step, find = way
                share = estimates.share(Operation(0, "=", (subject, value)), labels)
                rows = 1.0 if step == "SeekNodes" else nodes * share
                if operator == "IN":
                    rows, find = rows * list_length(value), scans.with_any(find)
                options.append(Access(step, min(rows, 0.9 * nodes), [condition], [value], find))
            elif indexed and key is not None and operator == "STARTS WITH":
                rows = nodes * estimates.share(condition.expression, labels)
                options.append(Access("SeekIndex", rows, [condition], [value], scans.with_prefix(key)))
            elif indexed and key is not None and operator in ("<", "<=", ">", ">="):
                ranges.setdefault(key, {})[operator[0]] = (condition, operator, value)
    for key, sides in ranges.items():
        conditions, operators, values = zip(*sides.values(), strict=True)
        rows = nodes * estimates.share(conditions[0].expression, labels) ** len(conditions)
        options.append(Access("SeekIndex", rows, conditions, values, scans.within(key, operators)))
    return min(options, key=lambda access: access.rows)


def _equality(
    node: str, subject: Expression, indexed: bool, unindexed_too: bool
) -> tuple[str, scans.Finder] | None:
    if subject == Variable(0, node):
        return "SeekNodes", scans.with_identity
    name, key = _subject_of(subject) or (None, None)
    if name != node:
        return None
    if key is None:
        return "SeekNodes", scans.with_number
    if key == "id":
        return "SeekNodes", scans.with_value(key)
    return (
        ("SeekIndex" if indexed else "SeekSorted", scans.with_value(key))
        if indexed or unindexed_too
        else None
    )


class PairTest(NamedTuple):
    """`first <> second`, or if `ordered`, `first.key < second.key`, where no key stands for id()."""

    first: str
    second: str
    ordered: bool
    key: str | None = None


def pair_test(condition: Condition) -> PairTest | None:
    for left, operator, right in condition.readings() if len(condition.names) == 2 else ():
        if operator == "<>" and isinstance(left, Variable) and isinstance(right, Variable):
            return PairTest(left.name, right.name, False)
        low, high = _subject_of(left), _subject_of(right)
        if operator == "<" and low and high and low[1] == high[1]:
            return PairTest(low[0], high[0], True, low[1])
    return None
