"""The operators and functions that depend only on the values of their operands."""

import datetime
import fractions
import itertools
import math
import operator
import re

from tools.differential.reference.values import (
    CLOCKED,
    NUMBERS,
    UNDIRECTED,
    Approximate,
    Bag,
    Edge,
    Node,
    OneOf,
    Path,
    StatementError,
    UnspecifiedError,
    alive,
    conjunction,
    definite,
    difference,
    equals,
    in_range,
    list_of,
    negation,
    one_of,
    with_zone,
)

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_DAYS = (datetime.date, datetime.datetime)
_TEMPORAL = (datetime.date, datetime.timedelta, *CLOCKED)
_KEYED = (dict, Node, Edge)
_NUMERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?Infinity|NaN", re.ASCII)
_IGNORING_ORDER = ("size", "isEmpty", "IN", "IS NULL", "IS NOT NULL")


def call(name, *arguments):
    """An argument that is one of several values gives one of several results."""
    if name in _IGNORING_ORDER and type(arguments[-1]) is Bag:
        arguments = (*arguments[:-1], arguments[-1].items)
    if not any(type(each) is OneOf for each in arguments):
        return _FUNCTIONS[name](*map(definite, arguments))
    options = [each.options if type(each) is OneOf else [each] for each in arguments]
    try:
        return one_of([call(name, *choice) for choice in itertools.product(*options)])
    except StatementError:
        raise UnspecifiedError("a failure for some values") from None


def _typed(function, *kinds):
    """A function that gives null for a null, and fails on other types than `kinds`."""
    kinds = [each if type(each) is tuple else (each,) for each in kinds]

    def checked(*arguments):
        fits = all(each is None or type(each) in kind for each, kind in zip(arguments, kinds, strict=False))
        if any(each is None for each in arguments):
            if not fits:
                raise UnspecifiedError("a null beside a wrong type")
            return None
        if not fits:
            if any(type(each) in _TEMPORAL for each in arguments):
                raise UnspecifiedError("a function that is not supported on times")
            raise StatementError("a wrong type")
        return function(*arguments)

    return checked


def _divide(left, right):
    if type(left) is type(right) is int:
        if right == 0:
            raise StatementError("division by zero")
        return in_range(math.trunc(fractions.Fraction(left, right)))
    return left / right if right else left * math.copysign(math.inf, right)


def _remainder(left, right):
    if type(left) is type(right) is int:
        return 0 if right == -1 else left - right * _divide(left, right)
    return math.nan if right == 0 or math.isinf(left) else math.fmod(left, right)


def _exact(operation):
    def calculate(*numbers):
        result = operation(*numbers)
        return in_range(result) if type(result) is int else result

    return calculate


def _approximate(formula):
    def calculate(*numbers):
        try:
            return Approximate(formula(*numbers))
        except (ValueError, ArithmeticError):
            raise UnspecifiedError("outside the domain of Python's mathematics") from None

    return calculate


_sum = _typed(_exact(operator.add), NUMBERS, NUMBERS)


def _add(left, right):
    kinds = {type(left), type(right)}
    if left is None or right is None:
        return None
    if list in kinds:
        return [*(left if type(left) is list else [left]), *(right if type(right) is list else [right])]
    return (
        _to_string(left) + _to_string(right)
        if str in kinds and kinds <= {str, *NUMBERS}
        else _sum(left, right)
    )


def _comparison(test):
    return lambda left, right: None if (sign := difference(left, right)) is None else test(sign, 0)


def _text_test(test):
    return lambda text, other: bool(test(text, other)) if type(text) is type(other) is str else None


def _is_in(value, items):
    if items is not None and type(items) is not list:
        raise StatementError("no list")
    return None if items is None else negation(conjunction(negation(equals(value, item)) for item in items))


def _properties(subject):
    return subject if type(subject) is dict else dict(alive(subject).properties)


def _property(subject, key):
    if type(subject) in _KEYED:
        return (subject if type(subject) is dict else alive(subject).properties).get(key)
    if key in ("year", "month", "day", "hour", "minute", "second", "microsecond"):
        return getattr(subject, key)
    year, week, weekday = subject.isocalendar()
    of_days = {"quarter": (subject.month - 1) // 3 + 1, "week": week, "weekYear": year, "dayOfWeek": weekday}
    of_days["ordinalDay"] = subject.toordinal() - datetime.date(subject.year, 1, 1).toordinal() + 1
    if key in of_days:
        return of_days[key]
    since = with_zone(subject) - _EPOCH
    seconds = since.days * 86400 + since.seconds
    return {
        "millisecond": subject.microsecond // 1000,
        "nanosecond": subject.microsecond * 1000,
        "offsetSeconds": round(with_zone(subject).utcoffset().total_seconds()),
        "epochSeconds": seconds,
        "epochMillis": seconds * 1000 + since.microseconds // 1000,
    }[key]


def _subscript(subject, index):
    if subject is None or index is None:
        return None
    if type(subject) is list and type(index) is int:
        return subject[index] if -len(subject) <= index < len(subject) else None
    if type(subject) in _KEYED and type(index) is str:
        return _property(subject, index)
    raise StatementError("a wrong type")


def _count(number):
    if number < 0:
        raise StatementError("a negative count")
    return number


def _range(first, last, step=1):
    if step == 0:
        raise StatementError("a step of 0")
    if (last - first) // step > 200:
        raise UnspecifiedError("a long range")
    return list(range(first, last + (1 if step > 0 else -1), step))


def _whole(rounding):
    return lambda number: math.copysign(rounding(number), number) if math.isfinite(number) else number


def _round(number, places=0, mode=None):
    if not math.isfinite(number):
        return number
    if mode is None and places == 0:
        return float(math.floor(fractions.Fraction(number) + fractions.Fraction(1, 2)))
    unit = fractions.Fraction(10) ** -places
    whole, rest = divmod(abs(fractions.Fraction(repr(number))) / unit, 1)
    goes_up = {
        "UP": rest > 0,
        "DOWN": False,
        "CEILING": rest > 0 and number > 0,
        "FLOOR": rest > 0 and number < 0,
        "HALF_UP": rest >= 0.5,
        "HALF_DOWN": rest > 0.5,
        "HALF_EVEN": rest > 0.5 or (rest == 0.5 and whole % 2 == 1),
    }[mode or "HALF_UP"]
    return math.copysign(float((whole + goes_up) * unit), number)


def _to_string(value):
    if type(value) is bool:
        return str(value).lower()
    if type(value) is float:
        return {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}.get(repr(value), repr(value))
    return re.sub(r"\+00:00$", "Z", value.isoformat()) if type(value) in _TEMPORAL else str(value)


def _to_float(value):
    return float(value.strip()) if type(value) is str and _NUMERAL.fullmatch(value.strip()) else None


def _to_integer(value):
    if type(value) is str:
        value = int(value.strip()) if re.fullmatch(r"[-+]?[0-9]+", value.strip()) else _to_float(value)
    if value is None or value != value:
        return None
    return in_range(2**64 if abs(value) == math.inf else int(value))


def _to_boolean(value):
    return {"true": True, "false": False}.get(value.strip().lower()) if type(value) is str else value != 0


def _conversions(name, convert, kinds):
    strict = _typed(convert, kinds)

    def or_null(value):
        try:
            return strict(definite(value))
        except StatementError:
            return None

    each = _typed(lambda items: list(map(or_null, items)), list)
    return {name: strict, f"{name}OrNull": or_null, f"{name}List": each}


def _to_datetime(value):
    if type(value) is datetime.date:
        value = {"year": value.year, "month": value.month, "day": value.day}
    if type(value) is dict and any(type(definite(field)) is not int for field in value.values()):
        raise StatementError("a field that is no integer")
    try:
        if type(value) is dict and "epochMillis" in value:
            return _EPOCH + datetime.timedelta(milliseconds=value["epochMillis"])
        if type(value) is dict:
            return datetime.datetime(**value, tzinfo=datetime.UTC)
        return with_zone(datetime.datetime.fromisoformat(value) if type(value) is str else value)
    except (ValueError, OverflowError):
        raise StatementError("no such moment") from None


def _end(name):
    return _typed(
        lambda edge: one_of([edge.source, edge.target]) if edge.layer == UNDIRECTED else getattr(edge, name),
        Edge,
    )


_FORMULAS = {
    name: getattr(math, name) for name in ["exp", "log", "log10", "sin", "cos", "tan", "asin", "acos"]
}
_FORMULAS |= {name: getattr(math, name) for name in ["atan", "degrees", "radians"]}
_FORMULAS |= {"cot": lambda x: 1 / math.tan(x), "haversin": lambda x: (1 - math.cos(x)) / 2}
FORMULAS = list(_FORMULAS)

_FUNCTIONS = {
    "+": _add,
    "-": _typed(_exact(operator.sub), NUMBERS, NUMBERS),
    "*": _typed(_exact(operator.mul), NUMBERS, NUMBERS),
    "/": _typed(_divide, NUMBERS, NUMBERS),
    "%": _typed(_remainder, NUMBERS, NUMBERS),
    "^": _typed(_approximate(math.pow), NUMBERS, NUMBERS),
    "negate": _typed(_exact(operator.neg), NUMBERS),
    "=": equals,
    "<>": lambda left, right: negation(equals(left, right)),
    "<": _comparison(operator.lt),
    "<=": _comparison(operator.le),
    ">": _comparison(operator.gt),
    ">=": _comparison(operator.ge),
    "NOT": _typed(operator.not_, bool),
    "XOR": _typed(operator.ne, bool, bool),
    "IS NULL": lambda value: value is None,
    "IS NOT NULL": lambda value: value is not None,
    "IN": _is_in,
    "STARTS WITH": _text_test(str.startswith),
    "ENDS WITH": _text_test(str.endswith),
    "CONTAINS": _text_test(operator.contains),
    "=~": _text_test(lambda text, pattern: re.fullmatch(pattern, text)),
    "property": _typed(_property, _KEYED + _DAYS, str),
    "label": _typed(lambda node, label: label in alive(node).labels, Node, str),
    "subscript": _subscript,
    "slice": _typed(lambda items, start, stop: items[start:stop], list, int, int),
    "slice from": _typed(lambda items, start: items[start:], list, int),
    "slice to": _typed(lambda items, stop: items[:stop], list, int),
    "nullIf": lambda value, other: None if equals(value, other) else value,
    "labels": _typed(lambda node: sorted(alive(node).labels), Node),
    "type": _typed(lambda edge: edge.layer, Edge),
    "properties": _typed(_properties, _KEYED),
    "keys": _typed(lambda subject: list_of([list(_properties(subject))]), _KEYED),
    "startNode": _end("source"),
    "endNode": _end("target"),
    "nodes": _typed(lambda path: list(path.nodes), Path),
    "relationships": _typed(lambda path: list(path.edges), Path),
    "length": _typed(lambda path: len(path.edges), Path),
    "size": _typed(len, (list, str)),
    "isEmpty": _typed(lambda value: len(value) == 0, (list, str, dict)),
    "head": _typed(lambda items: _subscript(items, 0), list),
    "last": _typed(lambda items: _subscript(items, -1), list),
    "tail": _typed(lambda items: items[1:], list),
    "reverse": _typed(lambda value: value[::-1], (list, str)),
    "range": _typed(_range, int, int, int),
    "toLower": _typed(str.lower, str),
    "toUpper": _typed(str.upper, str),
    "trim": _typed(str.strip, str),
    "lTrim": _typed(str.lstrip, str),
    "rTrim": _typed(str.rstrip, str),
    "left": _typed(lambda text, count: text[: _count(count)], str, int),
    "right": _typed(lambda text, count: text[::-1][: _count(count)][::-1], str, int),
    "substring": _typed(
        lambda text, start, count=2**62: text[_count(start) :][: _count(count)], str, int, int
    ),
    "replace": _typed(str.replace, str, str, str),
    "split": _typed(lambda text, mark: text.split(mark) if mark else list(text), str, str),
    "abs": _typed(_exact(abs), NUMBERS),
    "sign": _typed(lambda number: 1 if number > 0 else -1 if number < 0 else 0, NUMBERS),
    "ceil": _typed(_whole(math.ceil), NUMBERS),
    "floor": _typed(_whole(math.floor), NUMBERS),
    "round": _typed(_round, NUMBERS, int, str),
    "isNaN": _typed(math.isnan, NUMBERS),
    "sqrt": _typed(lambda number: math.nan if number < 0 else math.sqrt(number), NUMBERS),
    "atan2": _typed(_approximate(math.atan2), NUMBERS, NUMBERS),
    "pi": lambda: math.pi,
    "e": lambda: math.e,
    **{name: _typed(_approximate(formula), NUMBERS) for name, formula in _FORMULAS.items()},
    **_conversions("toBoolean", _to_boolean, (bool, int, str)),
    **_conversions("toInteger", _to_integer, (bool, str, *NUMBERS)),
    **_conversions("toFloat", lambda x: _to_float(x) if type(x) is str else float(x), (str, *NUMBERS)),
    **_conversions("toString", _to_string, (bool, str, datetime.date, *CLOCKED, *NUMBERS)),
    "date": _typed(lambda value: _to_datetime(value).date(), (str, dict, *_DAYS)),
    "datetime": _typed(_to_datetime, (str, dict, *_DAYS)),
}
