"""Columns from Python objects and from Arrow arrays of any type, in the few types that batches have.

No value changes on the way: what Arrow cannot hold exactly, or only by mixing types, becomes a `Vector`.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.errors import InputError
from gstore.formats.context import Context, quoted
from gstore.formats.tables.rows import Values, whole
from gstore.types.conversion import MOST_PROPERTY_NESTING, Converter, builtin_of
from gstore.vectors.arrow import from_arrow
from gstore.vectors.objects import vector_of

_DENSE_SHARE = 8  # Where fewer than one cell in so many has a value, only those are visited.
_ARROW_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}


def values_of(items: Sequence[Any], context: Context) -> Values:
    types = set(map(type, items)) - {type(None)}
    if not types <= _ARROW_TYPES.keys():
        items = _converted(items, context)
        types = set(map(type, items)) - {type(None)}
    if not types:
        return pa.nulls(len(items))
    try:
        if len(types) == 1 and (arrow_type := _ARROW_TYPES.get(next(iter(types)))):
            return pa.array(items, arrow_type)
        "".join(item for item in items if type(item) is str).encode()
    except OverflowError:
        pass
    except UnicodeError as error:
        raise context.error(
            f"text holds {quoted(error.args[1][error.args[2]])}, which is no character"
        ) from None
    return vector_of(items)


def _converted(items: Sequence[Any], context: Context) -> list[Any]:
    """What no property can hold is left as it is: it may be a key, or belong to a row that is skipped."""
    convert = Converter("a property", MOST_PROPERTY_NESTING, lambda item: item, context.budget).convert
    try:
        return list(map(convert, items))
    except InputError as error:
        raise context.error(error.cause) from None


def flat_columns(name: str, column: Any, context: Context) -> Iterator[tuple[str, Values]]:
    """An Arrow column in the types of batches. A struct gives a column for each field, as `name.field`."""
    array = whole(column)
    if pa.types.is_struct(array.type):
        for field, child in zip(array.type, array.flatten(), strict=True):
            yield from flat_columns(f"{name}.{field.name}", child, context)
    else:
        yield name, _normalised(array, context)


def _normalised(array: pa.Array, context: Context) -> Values:
    kind, types = array.type, pa.types
    if types.is_dictionary(kind):
        values = _normalised(array.dictionary, context)
        return (
            values.take(array.indices)
            if isinstance(values, pa.Array)
            else values_of(builtin_of(array), context)
        )
    if getattr(kind, "extension_name", "").startswith("pandas."):  # Periods and intervals.
        texts = pa.array(list(map(str, array.to_pandas())), pa.string())
        return pc.if_else(array.is_valid(), texts, None)
    if types.is_null(kind) or types.is_boolean(kind) or types.is_temporal(kind):
        return array
    wanted = pa.int64() if types.is_integer(kind) else pa.float64() if types.is_floating(kind) else None
    if any(test(kind) for test in (types.is_string, types.is_large_string, types.is_string_view)):
        wanted = pa.string()
    if wanted is not None:
        with contextlib.suppress(pa.ArrowInvalid):  # Unsigned integers may not fit.
            return array.cast(wanted)
    if pa.types.is_nested(kind) and (lists := from_arrow(array)) is not None:
        return lists
    return values_of(builtin_of(array), context)


def flat_record(record: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    """A mapping with those inside it spread out, as `outer.inner`."""
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < 32:
            flat |= flat_record(value, f"{prefix}{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def record_columns(records: Sequence[dict[Any, Any]], context: Context) -> dict[str, Values]:
    """A column for each name that any of the records has."""
    if any(isinstance(value, dict) for record in records for value in record.values()):
        records = [flat_record(record) for record in records]
    names = dict.fromkeys(name for record in records for name in record)
    context.budget.require(24 * len(names) * len(records), f"a table of {len(names):,} different properties")
    if len(names) * len(records) <= _DENSE_SHARE * sum(map(len, records)):
        return {str(name): values_of([record.get(name) for record in records], context) for name in names}
    holders: dict[Any, list[int]] = {name: [] for name in names}
    for row, record in enumerate(records):
        for name in record:
            holders[name].append(row)
    columns = {}
    for name, rows in holders.items():
        places = np.full(len(records), len(rows))
        places[rows] = np.arange(len(rows))
        columns[str(name)] = values_of([*(records[row][name] for row in rows), None], context).take(places)
    return columns


def array_columns(name: str, array: Any, context: Context) -> list[tuple[str, Values]]:
    """The same as `flat_columns`, for an array of NumPy or a series of pandas."""
    try:
        return list(flat_columns(name, pa.array(array), context))
    except (pa.ArrowException, TypeError, UnicodeError):
        return [(name, values_of(builtin_of(array), context))]
