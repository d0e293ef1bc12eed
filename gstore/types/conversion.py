"""The one converter from Python objects to gstore's values, for parameters, loads and storage.

A value is None, a bool, int, float, str, bytes, date, datetime, time, timedelta, list or dict, of exactly
that type. Times end at microseconds, and a zone is a fixed offset. An object becomes the same value
whichever way it comes in. The ways differ only in what they can hold.
"""

import datetime
import numbers
import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gstore.errors import Error, InputError

if TYPE_CHECKING:
    from gstore.runtime.budget import Budget

# The types of which every object is a value as it is.
PLAIN = frozenset({type(None), bool, float, str, bytes, datetime.date, datetime.timedelta})
MOST_PROPERTY_NESTING = 32

_SEQUENCES = (list, tuple, set, frozenset, range)
_ITEMS_PER_CHECK = 4096
_BYTES_PER_ITEM = 8
_FINER_THAN_MICROSECONDS = ("ns", "ps", "fs", "as")
_SECONDS_OF_CALENDAR_UNITS = {"M": 2_629_746, "Y": 31_556_952}  # Averages, as in NumPy.


class Converter(NamedTuple):
    """Makes copies for one `holder` of values, such as "a parameter", which messages name.

    `other` converts or refuses the rest: integers past 64 bits, elements of a graph, unknown objects, and
    maps unless the holder `takes_maps`. Lists are made as `sequence`.
    """

    holder: str
    most_nesting: int
    other: Callable[[Any], Any]
    budget: "Budget | None" = None
    takes_maps: bool = False
    sequence: type = list
    nesting_error: type[Error] = InputError

    def convert(self, value: Any, depth: int = 0) -> Any:
        kind = type(value)
        if kind in PLAIN:
            return value
        if kind is int:
            return value if -(2**63) <= value < 2**63 else self.other(value)
        if kind is dict:
            return self._map(value, depth)
        if kind is datetime.datetime or kind is datetime.time:
            return _with_offset(value, kind) if value.tzinfo or value.fold else value
        if isinstance(value, _SEQUENCES):
            return self._list(value, depth)
        if isinstance(value, Mapping):
            return self._map(value, depth)
        builtin = builtin_of(value)
        return self.other(value) if type(builtin) is kind else self.convert(builtin, depth)

    def _enter(self, depth: int) -> None:
        if depth >= self.most_nesting:
            raise self.nesting_error(f"{self.holder} may nest at most {self.most_nesting} deep")
        if self.budget is not None:
            self.budget.check()

    def _map(self, entries: Mapping[Any, Any], depth: int) -> Any:
        if not self.takes_maps:
            return self.other(entries)
        self._enter(depth)
        converted = {}
        for key, item in entries.items():
            if not isinstance(key, str):
                raise InputError(f"the keys of a map in {self.holder} must be text")
            converted[str.__str__(key)] = item if type(item) in PLAIN else self.convert(item, depth + 1)
        return converted

    def _list(self, items: Any, depth: int) -> Any:
        self._enter(depth)
        if isinstance(items, set | frozenset):
            return self.sequence(_in_order(self._list(list(items), depth)))
        size = len(items[: 2**62] if type(items) is range else items)
        if size <= _ITEMS_PER_CHECK:
            convert = self.convert
            converted = [item if type(item) in PLAIN else convert(item, depth + 1) for item in items]
        else:
            if self.budget is not None:
                self.budget.require(_BYTES_PER_ITEM * size, self.holder)
            converted = []
            for start in range(0, size, _ITEMS_PER_CHECK):
                converted += self._list(items[start : start + _ITEMS_PER_CHECK], depth)
        return converted if self.sequence is list else self.sequence(converted)


def _in_order(items: Any) -> list[Any]:
    """Equal sets must give equal lists, in whatever order they iterate."""
    try:
        return sorted(items)
    except TypeError:
        return sorted(items, key=repr)


def _with_offset(moment: Any, kind: Any) -> Any:
    """Python compares times in a named zone by other rules than those with an offset."""
    return kind.fromisoformat(moment.isoformat())


def builtin_of(value: Any) -> Any:
    """The built-in object behind one of a library or a subclass, or else the object itself.

    The items of a container are left as they are.
    """
    try:
        return _builtin_of(value)
    except (OverflowError, ValueError) as error:
        kind = getattr(value, "dtype", None) or getattr(value, "type", None) or type(value).__name__
        raise InputError(f"a value of the type {kind} does not fit Python's own types: {error}") from None


def _builtin_of(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return _from_numpy(value)
    if _is_a(value, "pyarrow", "Array", "ChunkedArray"):
        return _from_arrow(value)
    if _is_a(value, "pyarrow", "Scalar"):
        is_fine = getattr(value.type, "unit", None) == "ns"
        return _from_arrow(sys.modules["pyarrow"].repeat(value, 1))[0] if is_fine else value.as_py()
    if (pandas := sys.modules.get("pandas")) and (value is pandas.NA or value is pandas.NaT):
        return None
    if isinstance(value, datetime.timedelta):
        return datetime.timedelta(value.days, value.seconds, value.microseconds)
    for kind in (datetime.datetime, datetime.date, datetime.time):
        if isinstance(value, kind):
            return _with_offset(value, kind)
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if _is_a(value, "decimal", "Decimal"):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if _is_a(value, "uuid", "UUID") or _is_a(value, "pandas", "Period", "Interval"):
        return str(value)
    for method in ("tolist", "to_list", "to_pylist", "to_pydatetime"):
        if hasattr(type(value), method):
            return getattr(value, method)()
    return value


def _is_a(value: Any, module: str, *names: str) -> bool:
    """Imports nothing: there is no object of a module that nobody has imported."""
    found = sys.modules.get(module)
    return found is not None and any(isinstance(value, getattr(found, name, ())) for name in names)


def _from_numpy(value: Any) -> Any:
    if value.dtype.names and value.ndim < 2:
        fields = [_from_numpy(np.asanyarray(value[name])) for name in value.dtype.names]
        return list(zip(*fields, strict=True)) if value.ndim else fields
    if value.dtype.kind not in "Mm":
        return float(value) if isinstance(value, np.floating) else value.tolist()
    unit, multiple = np.datetime_data(value.dtype)
    if value.dtype.kind == "m" and unit in _SECONDS_OF_CALENDAR_UNITS:
        if value.ndim:
            return list(value)
        seconds = int(value.astype(np.int64)) * multiple * _SECONDS_OF_CALENDAR_UNITS[unit]
        return None if np.isnat(value) else datetime.timedelta(seconds=seconds)
    if unit in (*_FINER_THAN_MICROSECONDS, "generic"):
        value = value.astype(f"{value.dtype.kind}8[us]")
    objects = np.asanyarray(value).astype(object)
    if int in set(map(type, objects.flat)):  # NumPy's answer for what Python's types cannot hold.
        raise OverflowError("it is out of the range of dates and durations")
    return objects.tolist()


def _from_arrow(array: Any) -> list[Any]:
    pa, kind = sys.modules["pyarrow"], array.type
    if getattr(kind, "unit", None) == "ns":
        coarser = pa.timestamp("us", kind.tz) if pa.types.is_timestamp(kind) else pa.time64("us")
        # Arrow's own cast cuts towards 1970, where NumPy and pandas round down.
        counts = np.asarray(array.cast(pa.int64()).fill_null(0)) // 1000
        array = pa.array(counts, mask=np.asarray(array.is_null()))
        array = array.cast(pa.duration("us") if pa.types.is_duration(kind) else coarser)
    return array.to_pylist()
