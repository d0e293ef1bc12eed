"""Columns of node keys: int64 where that loses no spelling, and text otherwise."""

import contextlib
import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.context import Context, quoted
from gstore.formats.tables.rows import RowBatch, Values, mask_of, text_buffers
from gstore.vectors.base import Vector

EXACT_FLOATS = 2**53  # From here on, a float may stand for several integers.

_CANONICAL = r"^(0|-?[1-9][0-9]{0,18})$"
_POINT_ZERO = r"^(-?[0-9]+)\.0+$"  # How spreadsheets and dataframes may save an integer.
# How R and NumPy do. A spreadsheet's 1.23457E+15 has lost digits, and does not fit this.
_EXPONENT = r"^-?[0-9](\.[0-9]+)?e\+[0-9]{2}$"
_ROUNDED = r"^-?[0-9]([.,][0-9]+)?E\+[0-9]{2}$"
_GROUPED = r"^-?[1-9][0-9]{0,2}([.,\xa0\u202f][0-9]{3}){1,2}$"
_ZERO, _MINUS = b"0-"


def cast_or_none(strings: pa.Array, to: pa.DataType) -> pa.Array | None:
    try:
        # A cast that fails is slow, and most fail at once.
        strings.slice(0, 16).cast(to)
        return strings.cast(to)
    except pa.ArrowInvalid:
        return None


def canonical_integers(strings: pa.Array) -> pa.Array | None:
    """The strings as int64, if each is spelled just as its integer prints."""
    integers = cast_or_none(strings, pa.int64())
    if integers is None or not len(strings):
        return integers
    # Beyond the canonical spellings, Arrow takes 007, 0x7, -07 and -0.
    offsets, data = text_buffers(strings)
    first = data.take(offsets[:-1], mode="clip")
    doubtful = np.flatnonzero(first <= _ZERO)
    doubtful = doubtful[offsets[doubtful + 1] - offsets[doubtful] > 1]
    is_canonical = (first[doubtful] == _MINUS) & (data[offsets[doubtful] + 1] != _ZERO)
    return integers if is_canonical.all() else None


def is_integer(strings: pa.Array) -> np.ndarray:
    """Which strings are canonical integers of 64 bits."""
    digits = pc.utf8_ltrim(strings, "-")
    limit = pc.if_else(pc.starts_with(strings, "-"), str(2**63), str(2**63 - 1))
    in_range = pc.or_(pc.less(pc.binary_length(digits), 19), pc.less_equal(digits, limit))
    return mask_of(pc.and_(pc.match_substring_regex(strings, _CANONICAL), in_range))


def settle_keys(batch: RowBatch, roles: dict[int, str], context: Context, *, from_text: bool) -> None:
    """Makes keys of the columns in `roles`, and faults of the rows that have none.

    Strings `from_text` are integers if they look so. Other strings were typed by whoever made them.
    """
    for index, role in roles.items():
        batch.columns[index] = _as_integers_or_strings(batch, index, role)
        if batch.columns[index].null_count:
            batch.drop(mask_of(batch.columns[index].is_null()), lambda _, role=role: f"the {role} is missing")  # type: ignore[misc]
    if context.key_type == "int":
        for index, role in roles.items():
            batch.columns[index] = _forced_integers(batch, index, role)
        return
    for together in [[index] for index in roles] if context.ends_apart else [list(roles)]:
        keys = _of_one_type([batch.columns[index] for index in together], context.key_type, from_text)
        for index, column in zip(together, keys, strict=True):
            batch.columns[index] = column


def _of_one_type(keys: list[pa.Array], key_type: str | None, from_text: bool) -> list[pa.Array]:
    if from_text and key_type is None:
        integers = (canonical_integers(x) if x.type == pa.string() else x for x in keys)
        if len(found := list(itertools.takewhile(lambda x: x is not None, integers))) == len(keys):
            return found
    if key_type == "text" or any(column.type == pa.string() for column in keys):
        return [x if x.type == pa.string() else x.cast(pa.string()) for x in keys]
    return keys


def _forced_integers(batch: RowBatch, index: int, role: str) -> pa.Array:
    keys = batch.columns[index]
    if keys.type == pa.int64():
        return keys
    if (integers := canonical_integers(keys)) is not None:
        return integers
    batch.columns[index] = _without_float_spelling(keys)
    advice = "is not a plain integer, as the keys here are; key_type 'text' loads it as a text key"
    batch.drop(
        ~is_integer(batch.columns[index]), lambda row: f"the {role} {quoted(keys[row].as_py())} {advice}"
    )
    return batch.columns[index].cast(pa.int64())


def _without_float_spelling(keys: pa.Array) -> pa.Array:
    floats = pc.if_else(pc.match_substring_regex(keys, _EXPONENT), keys, None).cast(pa.float64())
    is_exact = pc.and_(pc.less(pc.abs(floats), float(EXACT_FLOATS)), pc.equal(pc.floor(floats), floats))
    integers = pc.if_else(is_exact, floats, None).cast(pa.int64()).cast(pa.string())
    return pc.coalesce(integers, pc.replace_substring_regex(keys, _POINT_ZERO, r"\1"))


def _as_integers_or_strings(batch: RowBatch, index: int, role: str) -> pa.Array:
    values: Values = batch.columns[index]
    if isinstance(values, Vector):
        return _keys_of_objects(batch, index, role)
    if values.type in (pa.int64(), pa.string()):
        return values
    if values.type == pa.float64():
        # Dataframes turn integers into floats at the first missing value, and arrays at the first weight.
        numbers = values.to_numpy(zero_copy_only=False)
        is_exact = (np.abs(numbers) < EXACT_FLOATS) & (np.floor(numbers) == numbers)
        batch.columns[index] = pa.array(numbers, from_pandas=True)
        batch.drop(~is_exact & ~np.isnan(numbers), lambda row: _not_a_key(role, float(numbers[row])))
        return batch.columns[index].cast(pa.int64())
    batch.drop(mask_of(values.is_valid()), lambda row: _not_a_key(role, values[row].as_py()))
    return pa.nulls(len(batch), pa.int64())


def _keys_of_objects(batch: RowBatch, index: int, role: str) -> pa.Array:
    """Keys of mixed types, or integers past 64 bits."""
    items = list(map(_as_key, batch.columns[index].to_list()))
    is_key = np.array([item is None or type(item) in (int, str) for item in items], np.bool_)
    spelled = pa.array([str(item) if type(item) in (int, str) else None for item in items], pa.string())
    integers = None if str in set(map(type, items)) else canonical_integers(spelled)
    batch.columns[index] = spelled if integers is None else integers
    batch.drop(~is_key, lambda row: _not_a_key(role, items[row]))
    return batch.columns[index]


def _as_key(item: object) -> object:
    if type(item) is bytes:  # As NumPy and older Parquet files hold text.
        with contextlib.suppress(UnicodeError):
            return item.decode()
    return int(item) if type(item) is float and abs(item) < EXACT_FLOATS and item.is_integer() else item


def _not_a_key(role: str, value: object) -> str:
    return f"the {role} {quoted(value)} cannot be a key, which is an exact integer or text"


def note_text_keys(keys: pa.Array, batch: RowBatch, context: Context) -> None:
    """Says why keys that are mostly integers have become text, as a stray row is the likely cause."""
    if keys.type != pa.string() or context.key_type or not len(keys):
        return
    first = keys.slice(0, 8).to_pylist()
    if rounded := next((key for key in first if re.match(_ROUNDED, key)), None):
        cause = "look like numbers that a spreadsheet rounded, so different nodes may have become one"
        context.note(f"keys like {quoted(rounded)} {cause}", topic="text keys")
    if all(re.match(_GROUPED, key) for key in first):
        context.note(f"keys like {quoted(first[0])} are kept as text, with their marks", topic="text keys")
    if all(re.match(f"{_POINT_ZERO}|{_EXPONENT}", key) for key in first):
        advice = "are kept as text; key_type 'int' reads them as integers"
        context.note(f"keys like {quoted(first[0])} {advice}", topic="text keys")
    if all(key.startswith(("'", '"', '="', "(", "[")) for key in first):
        context.note(f"keys like {quoted(first[0])} keep their quotes or brackets", topic="wrapped keys")
    if not any(map(str.isdecimal, first)):
        return
    fits = is_integer(keys)
    if len(fits) / 2 <= fits.sum() < len(fits):
        row = int(np.argmin(fits))
        place = context.place(batch.lines[row])
        context.note(f"all keys are text, because {place} has {quoted(keys[row].as_py())}", topic="text keys")
