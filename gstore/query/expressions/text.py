"""The operators and functions on strings.

Vector forms take a StringVector of more than a few rows, with plain values for all other arguments. Where
Arrow and Python differ, as on some letters' cases, Python's answer holds.
"""

import contextlib
import functools
import operator
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gstore.query.expressions.batch import Datum
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.dispatch import Forms
from gstore.query.problem import wrong_argument
from gstore.structures.byte_strings import ByteStrings
from gstore.types.logical import BOOLEAN, DATE, INTEGER, STRING, as_text
from gstore.types.values import NUMBERS, Value
from gstore.vectors import strings
from gstore.vectors.base import Vector, either
from gstore.vectors.buffers import bits_of, numbers_of
from gstore.vectors.combining import as_dictionary, overlay
from gstore.vectors.nested import ListVector
from gstore.vectors.objects import vector_of
from gstore.vectors.primitive import PrimitiveVector, booleans, integers
from gstore.vectors.strings import DictionaryVector, StringVector

if TYPE_CHECKING:
    import pyarrow as pa

VectorForm = Callable[..., Vector | None]

_MOST_PLACES = 2**31  # No string is longer, and Arrow's slices overflow near the end of int64.
_BLOCK_BYTES = 1 << 14
_LAST_CASED_LETTER = 0x1F000


def _is_encodable(text: str) -> bool:
    with contextlib.suppress(UnicodeEncodeError):
        return text.isascii() or bool(text.encode())
    return False


def on_texts(function: Callable[..., Vector | None], *kinds: type) -> VectorForm:
    """A vector form from a function of a StringVector, and of plain values of the given types."""

    def vector_form(_: ExecutionContext, texts: Datum, *others: Datum) -> Vector | None:
        if (
            not isinstance(texts, StringVector)
            or texts.type is not STRING
            or len(texts) <= strings.FEW_STRINGS
        ):
            return None
        for other, kind in zip(others, kinds, strict=False):
            if type(other) is not kind or (type(other) is str and not _is_encodable(other)):
                return None
        result = function(texts, *others)
        return result and result.masked(texts.nulls)

    return vector_form


def computed(name: str, texts: StringVector, *arguments: object, **options: object) -> "pa.Array":
    """One of pyarrow.compute's functions, on all rows as if none were null."""
    import pyarrow.compute as pc

    return getattr(pc, name)(texts.for_compute(), *arguments, **options)


def _strings(name: str, texts: StringVector, *arguments: object, **options: object) -> StringVector:
    return StringVector.of_arrow(computed(name, texts, *arguments, **options))


def arrow_operands(*data: Datum) -> "list[pa.Array | pa.Scalar] | None":
    """If all are strings, and a vector among them is worth a call into pyarrow."""
    operands = []
    for datum in data:
        if isinstance(datum, StringVector) and len(datum) > strings.FEW_STRINGS:
            operands.append(datum.for_compute())
        elif type(datum) is bytes or (type(datum) is str and _is_encodable(datum)):
            operands.append(vector_of([datum]))
        else:
            return None
    return [each.for_compute()[0] if isinstance(each, StringVector) else each for each in operands]


# Tests


def _test_forms(scalar: Callable[[str, str], bool], vector: VectorForm) -> Forms:
    return Forms(lambda text, part: scalar(text, part) if type(text) is type(part) is str else None, vector)


def _by_arrow(name: str) -> VectorForm:
    return on_texts(lambda texts, part: booleans(bits_of(computed(name, texts, part))), str)


def _starts_with(context: ExecutionContext, texts: Datum, prefix: Datum) -> Vector | None:
    is_sorted = isinstance(texts, DictionaryVector) and texts.type is STRING and texts.dictionary.is_sorted
    if not (isinstance(texts, DictionaryVector) and is_sorted and type(prefix) is str):
        return _by_arrow("starts_with")(context, texts, prefix)
    after = after_prefix(prefix)
    stop = len(texts.dictionary) if after is None else texts.dictionary.places_of(after)[0]
    return booleans(
        (texts.codes >= texts.dictionary.places_of(prefix)[0]) & (texts.codes < stop), texts.nulls
    )


def after_prefix(prefix: str) -> str | None:
    """The first string after all that start with `prefix`, if there is any."""
    stem = prefix.rstrip(chr(sys.maxunicode))
    return stem[:-1] + chr(ord(stem[-1]) + 1) if stem else None


def _contains(texts: StringVector, part: str) -> Vector:
    """Arrow's own search looks at one byte at a time."""
    from gstore.structures.byte_kernels import find_substring

    found = np.full(len(texts), not part)
    if part:
        sought = np.frombuffer(part.encode(), np.uint8)
        find_substring(*texts.strings, sought, np.zeros(_BLOCK_BYTES + 8, np.uint8), found)
    return booleans(found)


def _matches(text: Value, pattern: Value) -> Value:
    if type(text) is not str or type(pattern) is not str:
        return None
    if not _is_encodable(text):
        raise wrong_argument(f"the regular expression {pattern!r:.60} cannot be used on a lone surrogate")
    return _match_all(StringVector.of_texts([text]), pattern).item(0)


def _match_all(texts: StringVector, pattern: str) -> Vector:
    """By RE2, whose time is linear. Python's own matcher can run for ever, past any time limit."""
    import pyarrow

    try:
        return booleans(bits_of(computed("match_substring_regex", texts, _anchored(pattern))))
    except (pyarrow.ArrowInvalid, UnicodeError) as error:
        raise wrong_argument(f"the regular expression {pattern!r:.60} cannot be used: {error}") from None


@functools.lru_cache(64)
def _anchored(pattern: str) -> str:
    """It is tried alone first, since the brackets put around it could mend a broken one, such as `a)|(b`."""
    computed("match_substring_regex", StringVector.of_texts([""]), pattern)
    return rf"\A(?:{pattern})\z"


def _matches_vector(_: ExecutionContext, texts: Datum, pattern: Datum) -> Vector | None:
    """Also for a few rows, since the scalar form compiles the pattern for each."""
    if not isinstance(texts, StringVector) or texts.type is not STRING or type(pattern) is not str:
        return None
    return None if texts.is_all_null() else _match_all(texts, pattern).masked(texts.nulls)


TESTS = {
    "STARTS WITH": _test_forms(str.startswith, _starts_with),
    "ENDS WITH": _test_forms(str.endswith, _by_arrow("ends_with")),
    "CONTAINS": _test_forms(operator.contains, on_texts(_contains, str)),
    "=~": Forms(_matches, _matches_vector),
}


# Functions


def size(texts: StringVector) -> Vector:
    return integers(
        texts.lengths() if texts.is_ascii() else numbers_of(computed("utf8_length", texts), np.int64)
    )


def recased(case: str, texts: StringVector) -> Vector:
    """`case` is "lower" or "upper"."""
    if texts.is_ascii():
        offsets, content = texts.strings.offsets, texts.content()
        is_other_case = content - np.uint8(ord("A" if case == "lower" else "a")) < 26
        return StringVector(
            STRING, ByteStrings.of(offsets - offsets[0], content ^ is_other_case * np.uint8(32))
        )
    result = _strings(f"utf8_{case}", texts)
    rows = bits_of(computed("match_substring_regex", texts, _irregular_letters(case))).nonzero()[0]
    if not len(rows):
        return result
    irregular = StringVector(STRING, texts.strings).take(rows).to_list()
    return overlay(result, rows, vector_of(list(map(getattr(str, case), irregular))))


@functools.cache
def _irregular_letters(case: str) -> str:
    """A pattern for the letters on which Arrow and Python differ, and for the sigma, whose case depends on
    its place.
    """
    letters = [chr(point) for point in range(128, _LAST_CASED_LETTER) if not 0xD800 <= point < 0xE000]
    by_arrow = _strings(f"utf8_{case}", StringVector.of_texts(letters)).to_list()
    differing = [
        ours for ours, theirs in zip(letters, by_arrow, strict=True) if getattr(ours, case)() != theirs
    ]
    return f"[\N{GREEK CAPITAL LETTER SIGMA}{''.join(differing)}]"


@functools.cache
def _white_space() -> str:
    return "".join(filter(str.isspace, map(chr, range(0x3001))))


def trimmed(name: str, texts: StringVector) -> Vector:
    return _strings(name, texts, characters=_white_space())


def _count(number: int, function: str) -> int:
    if number < 0:
        raise wrong_argument(f"{function}() takes no negative number")
    return number


def left(text: str, count: int) -> str:
    return text[: _count(count, "left")]


def right(text: str, count: int) -> str:
    return text[max(len(text) - _count(count, "right"), 0) :]


def substring(text: str, start: int, length: int | None = None) -> str:
    return text[_count(start, "substring") : None if length is None else start + _count(length, "substring")]


def substrings(texts: StringVector, start: int, length: int = _MOST_PLACES) -> Vector | None:
    if start < 0 or length < 0:
        return None
    return _strings(
        "utf8_slice_codeunits", texts, min(start, _MOST_PLACES), min(start + length, _MOST_PLACES)
    )


def right_ends(texts: StringVector, count: int) -> Vector | None:
    if count <= 0:
        return substrings(texts, 0, count)
    return _strings("utf8_slice_codeunits", texts, -min(count, _MOST_PLACES), _MOST_PLACES)


def reversed_texts(texts: StringVector) -> Vector:
    return _strings("utf8_reverse", texts)


def replace(context: ExecutionContext, text: str, old: str, new: str) -> str:
    context.budget.require(len(text) + text.count(old) * len(new), "this replace()")
    return text.replace(old, new)


def replace_vector(context: ExecutionContext, *arguments: Datum) -> Vector | None:
    def replace_all(texts: StringVector, old: str, new: str) -> Vector | None:
        if not old or not context.budget.fits(4 * texts.nbytes * (1 + len(new.encode()) // len(old))):
            return None
        return _strings("replace_substring", texts, old, new)

    return on_texts(replace_all, str, str)(context, *arguments)


def split(text: str, mark: str) -> Value:
    return list(text.split(mark) if mark else text)


def split_all(texts: StringVector, mark: str) -> Vector | None:
    if not mark:
        return None
    lists = computed("split_pattern", texts, mark)
    return ListVector.of_offsets(
        numbers_of(lists.offsets, np.int32).astype(np.int64), StringVector.of_arrow(lists.values)
    )


def spelled(_: ExecutionContext, vector: Datum) -> Vector | None:
    """toString(), for the types that Arrow spells as Python does."""
    if isinstance(vector, Vector) and vector.type is STRING:
        return vector
    if not isinstance(vector, PrimitiveVector) or vector.type not in (BOOLEAN, INTEGER, DATE):
        return None
    if len(vector) <= strings.FEW_STRINGS:
        return None
    low, high = int(vector.values.min()), int(vector.values.max())
    if vector.type is not BOOLEAN and 4 * (high - low) < len(vector):
        distinct = PrimitiveVector(vector.type, np.arange(high - low + 1, dtype=vector.values.dtype) + low)
        entries = as_dictionary(StringVector.of_arrow(distinct.to_arrow().cast("large_string")))
        return entries.take(vector.values - low).masked(vector.nulls)
    return StringVector.of_arrow(vector.to_arrow().cast("large_string"))


def joined(context: ExecutionContext, first: Datum, second: Datum) -> Vector | None:
    """`+` on strings, or on a string and a number."""
    data = [as_text(each) if type(each) in NUMBERS else each for each in (first, second)]
    for place, datum in enumerate(data):
        if (
            isinstance(datum, Vector)
            and datum.type is INTEGER
            and (texts := spelled(context, datum)) is not None
        ):
            data[place] = strings.decoded(texts)
    vectors = [datum for datum in data if isinstance(datum, Vector)]
    if any(vector.type is not STRING for vector in vectors) or bytes in map(type, data):
        return None
    if (operands := arrow_operands(*data, "")) is None:
        return None
    import pyarrow.compute as pc

    plain_bytes = sum(len(datum) for datum in data if isinstance(datum, str)) * len(vectors[0])
    context.budget.require(2 * (plain_bytes + sum(each.nbytes for each in vectors)), "a value of this query")
    nulls = functools.reduce(either, [vector.nulls for vector in vectors])
    return StringVector.of_arrow(pc.binary_join_element_wise(*operands)).masked(nulls)


def cast_if_all_match(texts: StringVector, pattern: str, kind: "pa.DataType | str") -> "pa.Array | None":
    """`pattern` takes only spellings that Arrow reads as the scalar form does."""
    import pyarrow as pa

    if (bits_of(computed("match_substring_regex", texts, _anchored(pattern))) | texts.null_mask()).all():
        with contextlib.suppress(pa.ArrowInvalid):
            return texts.for_compute(texts.nulls).cast(kind)
    return None
