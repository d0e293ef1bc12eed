"""The logical types: one entry for each, with all that the rest of gstore needs to know about it."""

import dataclasses
import datetime
import math
from collections.abc import Callable, Iterable
from typing import Any

from gstore.types.values import EdgeRef, NodeRef, PathRef

_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)


@dataclasses.dataclass(frozen=True, eq=False)
class LogicalType:
    """Entries are compared by identity.

    name       as messages say it
    python     the type of its values
    rank       its place in ORDER BY
    stored     its name in a column's header, if a property can hold it
    arrow      the name of its Arrow type, if it has one without parameters
    dtype      the NumPy type of the numbers that stand for its values in a vector, if numbers do
    unit       the NumPy type that gives those numbers back as values, if they are not the values themselves
    number_of  a value's number. With a zone, it is that of the same moment in UTC.
    text_of    a value as toString() gives it, if that takes the type
    """

    name: str
    python: type
    rank: int
    stored: str | None = None
    arrow: str | None = None
    dtype: str | None = None
    unit: str | None = None
    number_of: Callable[[Any], int] | None = None
    text_of: Callable[[Any], str] | None = None

    def __repr__(self) -> str:
        return f"<type of {self.name}>"


def _days(day: datetime.date) -> int:
    return day.toordinal() - _EPOCH.toordinal()


def _microseconds_since_epoch(moment: datetime.datetime) -> int:
    if (offset := moment.utcoffset()) is None:
        return (moment - _EPOCH) // _MICROSECOND
    return (moment.replace(tzinfo=None) - _EPOCH - offset) // _MICROSECOND


def _microseconds_since_midnight(clock: datetime.time) -> int:
    """With a zone they may fall outside the day, so that times around midnight keep their order."""
    return _microseconds_since_epoch(datetime.datetime.combine(_EPOCH, clock))


def _microseconds(duration: datetime.timedelta) -> int:
    return duration // _MICROSECOND


def _iso_text(value: datetime.date | datetime.time) -> str:
    return value.isoformat().replace("+00:00", "Z")


def _float_text(number: float) -> str:
    if math.isfinite(number):
        return str(number)
    return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"


def _boolean_text(truth: bool) -> str:
    return "true" if truth else "false"


MAP = LogicalType("a map", dict, 0)
NODE = LogicalType("a node", NodeRef, 1)
EDGE = LogicalType("a relationship", EdgeRef, 2)
LIST = LogicalType("a list", list, 3, "list")
PATH = LogicalType("a path", PathRef, 4)
DATETIME = LogicalType(
    "a datetime",
    datetime.datetime,
    rank=5,
    stored="datetime",
    arrow="timestamp[us]",
    dtype="int64",
    unit="datetime64[us]",
    number_of=_microseconds_since_epoch,
    text_of=_iso_text,
)
DATE = LogicalType(
    "a date",
    datetime.date,
    rank=6,
    stored="date",
    arrow="date32",
    dtype="int32",
    unit="datetime64[D]",
    number_of=_days,
    text_of=_iso_text,
)
TIME = LogicalType(
    "a time",
    datetime.time,
    rank=7,
    stored="time",
    arrow="time64[us]",
    dtype="int64",
    unit="datetime64[us]",
    number_of=_microseconds_since_midnight,
    text_of=_iso_text,
)
DURATION = LogicalType(
    "a duration",
    datetime.timedelta,
    rank=8,
    stored="duration",
    arrow="duration[us]",
    dtype="int64",
    unit="timedelta64[us]",
    number_of=_microseconds,
)
BYTES = LogicalType("bytes", bytes, 9, "bytes", "binary")
STRING = LogicalType("a string", str, 10, "text", "string", text_of=str)
BOOLEAN = LogicalType("a boolean", bool, 11, "bool", "bool", "bool", text_of=_boolean_text)
# Integers and floats sort together, and NaN after them.
INTEGER = LogicalType("an integer", int, 12, "int", "int64", "int64", text_of=str)
FLOAT = LogicalType("a float", float, 12, "float", "float64", "float64", text_of=_float_text)
NAN_RANK = 13
NULL = LogicalType("null", type(None), 14, arrow="null")

TYPES: dict[type, LogicalType] = {
    entry.python: entry for entry in list(globals().values()) if isinstance(entry, LogicalType)
}


def type_name(value: object) -> str:
    return TYPES[type(value)].name


def type_names(kinds: Iterable[type]) -> str:
    *others, last = [TYPES[kind].name for kind in kinds]
    return f"{', '.join(others)} or {last}" if others else last


def as_text(value: object) -> str:
    """A boolean, number, string, date or time, as toString() gives it."""
    return (TYPES[type(value)].text_of or str)(value)
