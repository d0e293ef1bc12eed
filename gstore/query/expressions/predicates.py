"""The operators that give a truth value: comparisons, the string tests and three-valued logic."""

import functools
import itertools
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.expressions.arithmetic import magnitude, number_kind, unmasked
from gstore.query.expressions.batch import Run
from gstore.query.expressions.values import NodeRef, compare, equals, type_name
from gstore.query.expressions.vectors import VECTORS, Edges, Nodes, Texts, nulls_of, spread
from gstore.query.problem import wrong_argument, wrong_type

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
MIRRORED = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
STRING_TESTS: dict[str, Callable[[str, str], bool]] = {
    "STARTS WITH": str.startswith,
    "ENDS WITH": str.endswith,
    "CONTAINS": operator.contains,
}

# Truth as a number, so that AND is the minimum and OR the maximum.
FALSE, UNKNOWN, TRUE = 0, 1, 2
TRUTHS = (False, None, True)


def truth_of(value: Any) -> Any:
    """FALSE, UNKNOWN or TRUE, or an array of them."""
    if value is True:
        return TRUE
    if value is False or value is None:
        return FALSE if value is False else UNKNOWN
    if type(value) not in VECTORS:
        raise wrong_type(f"expected a boolean, not {type_name(value)}")
    if type(value) is not Column or value.values.dtype != np.bool_:
        return np.array([truth_of(item) for item in value.to_list()], np.int8)
    truths = value.values * np.int8(TRUE)
    if value.nulls is not None:
        truths[value.nulls] = UNKNOWN
    return truths


def value_of(truth: Any) -> Any:
    if type(truth) is not np.ndarray:
        return TRUTHS[truth]
    nulls = truth == UNKNOWN
    return Column(truth == TRUE, nulls if nulls.any() else None)


def is_true(value: Any) -> Any:
    """A bool, or a mask."""
    if type(value) is Column and value.values.dtype == np.bool_:
        return value.values if value.nulls is None else value.values & ~value.nulls
    return truth_of(value) == TRUE


def is_null(value: Any) -> Any:
    if type(value) not in VECTORS:
        return value is None
    nulls = nulls_of(value)
    return False if nulls is None else Column(nulls)


def comparison(symbol: str) -> Callable[[Run, Any, Any], bool | None]:
    test = COMPARISONS[symbol]
    if symbol in ("=", "<>"):
        return lambda run, a, b: None if (equal := equals(a, b, run.budget)) is None else test(equal, True)
    return lambda run, a, b: None if (order := compare(a, b, run.budget)) is None else test(order, 0)


def compare_columns(symbol: str, left: Any, right: Any) -> Any:
    test, kinds = COMPARISONS[symbol], (number_kind(left), number_kind(right))
    if None not in kinds:
        left, right, nulls = unmasked(left, right)
        if kinds[0] != kinds[1] and magnitude(left if kinds[0] == "i" else right) > 2**53:
            return NotImplemented  # NumPy would round the integers to floats.
        return Column(test(left, right), nulls)
    if type(left) not in VECTORS:
        return compare_columns(MIRRORED[symbol], right, left)
    if type(left) is Texts and type(right) is str:
        # A string that is in no row falls between two codes.
        return Column(
            test(left.codes, (left.place_of(right) + left.place_of(right, "right") - 1) / 2), nulls_of(left)
        )
    if type(left) is type(right) is Texts and left.dictionary is right.dictionary:
        return Column(test(left.codes, right.codes), _either_null(left, right))
    if symbol not in ("=", "<>"):
        return NotImplemented
    if type(left) is Nodes and type(right) is NodeRef:
        return Column(test(left.numbers, right.number), nulls_of(left))
    if type(left) is Column and (type(right), left.values.dtype.kind) in ((str, "O"), (bool, "b")):
        return Column(test(left.values, np.array(right, left.values.dtype)), nulls_of(left))
    if type(left) is not type(right) or type(left) not in (Nodes, Edges):
        return NotImplemented
    same = left.numbers == right.numbers if type(left) is Nodes else left.same_as(right)
    return Column(same if symbol == "=" else ~same, _either_null(left, right))


def _either_null(left: Any, right: Any) -> np.ndarray | None:
    left, right = nulls_of(left), nulls_of(right)
    return right if left is None else left if right is None else left | right


def after_prefix(prefix: str) -> str | None:
    """The first string after all that start with `prefix`, if there is any."""
    stem = prefix.rstrip(chr(sys.maxunicode))
    return stem[:-1] + chr(ord(stem[-1]) + 1) if stem else None


def test_strings(symbol: str, texts: Any, part: Any) -> Any:
    if type(part) is not str:
        return NotImplemented
    if type(texts) is Texts and symbol == "STARTS WITH":
        stop = len(texts.dictionary) if (after := after_prefix(part)) is None else texts.place_of(after)
        return Column((texts.codes >= texts.place_of(part)) & (texts.codes < stop), nulls_of(texts))
    if set(map(type, strings := texts.to_list())) != {str}:
        return NotImplemented
    return Column(
        np.fromiter(map(STRING_TESTS[symbol], strings, itertools.repeat(part)), np.bool_, len(strings))
    )


def string_test(symbol: str) -> Callable[[Any, Any], bool | None]:
    test = STRING_TESTS[symbol]
    return lambda text, part: test(text, part) if type(text) is type(part) is str else None


def matches(text: Any, pattern: Any) -> bool | None:
    return (
        matches_column(spread(text, 1), pattern).to_list()[0] if type(text) is type(pattern) is str else None
    )


def matches_column(texts: Any, pattern: Any) -> Any:
    """By RE2, whose time is linear. Python's own matcher can run for ever, past any time limit."""
    if type(pattern) is not str:
        return NotImplemented
    import pyarrow.compute

    try:
        strings = pyarrow.array(
            [text if type(text) is str else None for text in texts.to_list()], "large_string"
        )
        found = pyarrow.compute.match_substring_regex(strings, _anchored(pattern))
    except (pyarrow.ArrowInvalid, UnicodeError) as error:
        raise wrong_argument(f"the regular expression {pattern!r:.60} cannot be used: {error}") from None
    return Column.of(found.to_pylist())


@functools.lru_cache(64)
def _anchored(pattern: str) -> str:
    """It is tried alone first, since the brackets put around it could mend a broken one, such as `a)|(b`."""
    import pyarrow.compute

    pyarrow.compute.match_substring_regex("", pattern)
    return rf"\A(?:{pattern})\z"
