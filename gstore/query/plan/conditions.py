"""Reading conditions for what they offer: above all, a way to seek a node."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gstore.query.expressions.analysis import has_subquery, is_random
from gstore.query.expressions.comparisons import MIRRORED
from gstore.query.plan.estimates import Estimates, list_length
from gstore.query.plan.nodes import Labels, Lookup
from gstore.query.semantics.patterns import conjuncts
from gstore.query.slots import Slot, slot_of, slots_in
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Operation, Variable

_BOUNDS = ("<", "<=", ">", ">=")
_NAMES = ("SeekNodes", "SeekIndex", "SeekSorted")  # From the cheapest to set up.


def readings(test: Expression) -> Iterator[tuple[Expression, str, Expression]]:
    """A binary test as (subject, operator, value), and where it can be turned around, that way too."""
    if isinstance(test, Operation) and len(test.operands) == 2 and not is_random(test):
        left, right = test.operands
        yield left, test.operator, right
        if test.operator in MIRRORED:
            yield right, MIRRORED[test.operator], left


def without(conditions: Sequence[Expression], taken: Sequence[Expression]) -> tuple[Expression, ...]:
    """By identity, since two conditions that read the same are still two."""
    gone = set(map(id, taken))
    return tuple(condition for condition in conditions if id(condition) not in gone)


def _subject_of(expression: Expression) -> tuple[Slot, str | None] | None:
    """For `n.key` the slot and the key, and for `id(n)` the slot and None."""
    match expression:
        case Operation(operator="property", operands=(Variable() as owner,)):
            return slot_of(owner), expression.detail
        case FunctionCall(name="id", operands=(Variable() as owner,)):
            return slot_of(owner), None
    return None


class Access(NamedTuple):
    """A way to find a node, by the union of some lookups.

    It answers the conditions `answered` all by itself.
    """

    name: str
    rows: float
    lookups: tuple[Lookup, ...] = ()
    answered: tuple[Expression, ...] = ()
    shown: tuple[Expression, ...] = ()


def accesses(
    node: Slot, labels: Labels, conditions: Sequence[Expression], estimates: Estimates
) -> list[Access]:
    """The seeks that `conditions` offer, the most promising first. They need no unbound slot but `node`.

    A property without an index can be sought too: storage then sorts it once, in memory.
    """
    options: list[Access] = []
    ranges: dict[str, dict[str, tuple[Expression, str, Expression]]] = {}
    count = estimates.nodes(labels)
    for condition in conditions:
        if tree.is_operation(condition, "OR") and (union := _union(node, labels, condition, estimates)):
            options.append(union)
        for subject, operator, value in readings(condition):
            owner, key = (node, "") if subject == Variable(0, node) else _subject_of(subject) or (None, None)
            if owner != node or node in slots_in(value):
                continue
            is_property = tree.is_operation(subject, "property")
            indexed = is_property and estimates.is_indexed(labels, key or "")
            lookup = Lookup(
                "property" if is_property else "id" if key is None else "node",
                key or "",
                (operator,),
                (value,),
            )
            if operator in ("=", "IN"):
                is_key = not is_property or key == "id"
                name = "SeekNodes" if is_key else "SeekIndex" if indexed else "SeekSorted"
                each = 1.0 if is_key else count * estimates.of_one_value(subject, labels)
                rows = min(each * (list_length(value) if operator == "IN" else 1), 0.9 * count)
                options.append(Access(name, rows, (lookup,), (condition,), (condition,)))
            elif indexed and operator == "STARTS WITH":
                rows = count * estimates.selectivity(condition, labels)
                options.append(Access("SeekIndex", rows, (lookup,), (condition,), (condition,)))
            elif indexed and operator in _BOUNDS:
                ranges.setdefault(lookup.key, {})[operator[0]] = (condition, operator, value)
    for key, sides in ranges.items():
        tests, operators, values = zip(*sides.values(), strict=True)
        rows = count * estimates.selectivity(tests[0], labels) ** len(tests)
        options.append(Access("SeekIndex", rows, (Lookup("property", key, operators, values),), tests, tests))
    return sorted(
        options, key=lambda access: (access.rows, _NAMES.index(access.name), not is_correlated(access))
    )


def _union(node: Slot, labels: Labels, condition: Expression, estimates: Estimates) -> Access | None:
    """Every alternative must offer a seek. The condition itself is still to be tested."""
    chosen = []
    for alternative in condition.operands:
        options = accesses(node, labels, conjuncts(alternative), estimates)
        if not options or has_subquery(alternative) or is_random(alternative):
            return None
        chosen.append(next((option for option in options if option.name != "SeekSorted"), options[0]))
    name = max((access.name for access in chosen), key=_NAMES.index)
    lookups = tuple(lookup for access in chosen for lookup in access.lookups)
    return Access(
        name,
        min(sum(access.rows for access in chosen), 0.9 * estimates.nodes(labels)),
        lookups,
        (),
        (condition,),
    )


def is_correlated(access: Access) -> bool:
    """Whether it may seek other values for each row."""
    return any(slots_in(*lookup.values) for lookup in access.lookups)


def best_access(options: Sequence[Access], repeated: bool, volatile: bool) -> Access | None:
    """Sorting a property pays only if it is sought again and again, and one scan cannot serve every time."""
    worthwhile = (
        access
        for access in options
        if access.name != "SeekSorted" or (repeated and (volatile or is_correlated(access)))
    )
    return next(worthwhile, None)


class PairTest(NamedTuple):
    """`first <> second`, or if `ordered`, `first.key < second.key`, where no key stands for id()."""

    first: Slot
    second: Slot
    ordered: bool
    key: str | None = None


def pair_test(condition: Expression) -> PairTest | None:
    for left, operator, right in readings(condition) if len(slots_in(condition)) == 2 else ():
        if operator == "<>" and isinstance(left, Variable) and isinstance(right, Variable):
            return PairTest(slot_of(left), slot_of(right), False)
        low, high = _subject_of(left), _subject_of(right)
        if operator == "<" and low and high and low[1] == high[1]:
            return PairTest(low[0], high[0], True, low[1])
    return None
