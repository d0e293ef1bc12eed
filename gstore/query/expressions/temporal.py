"""date() and datetime(), on Python's own types: years 1 to 9999, to the microsecond."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from gstore.query.expressions import text
from gstore.query.expressions.batch import Datum
from gstore.query.expressions.context import ExecutionContext
from gstore.query.problem import unsupported, wrong_argument, wrong_type
from gstore.types.logical import DATE, DATETIME, type_name
from gstore.types.ordering import zoned
from gstore.types.values import Value
from gstore.vectors.base import Vector
from gstore.vectors.buffers import numbers_of
from gstore.vectors.primitive import PrimitiveVector, ZonedVector, integers
from gstore.vectors.strings import StringVector

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_DAY_FIELDS = ("year", "month", "day")
_CLOCK_FIELDS = ("hour", "minute", "second")
_NANOSECONDS = {"millisecond": 10**6, "microsecond": 10**3, "nanosecond": 1}
_EPOCH_UNITS = {"epochSeconds": "seconds", "epochMillis": "milliseconds"}
_TEXT = re.compile(r"(?P<day>[^T ]+)(?:[T ](?P<clock>[^\[]+)(?:\[(?P<zone>[^\]]+)\])?)?")

_DAY_COMPONENTS: dict[str, Callable[[Any], Any]] = {
    "year": lambda day: day.year,
    "quarter": lambda day: (day.month + 2) // 3,
    "month": lambda day: day.month,
    "week": lambda day: day.isocalendar().week,
    "weekyear": lambda day: day.isocalendar().year,
    "day": lambda day: day.day,
    "ordinalday": lambda day: day.timetuple().tm_yday,
    "dayofweek": lambda day: day.isoweekday(),
    "weekday": lambda day: day.isoweekday(),
}
_MOMENT_COMPONENTS: dict[str, Callable[[Any], Any]] = _DAY_COMPONENTS | {
    "hour": lambda moment: moment.hour,
    "minute": lambda moment: moment.minute,
    "second": lambda moment: moment.second,
    "millisecond": lambda moment: moment.microsecond // 1000,
    "microsecond": lambda moment: moment.microsecond,
    "nanosecond": lambda moment: moment.microsecond * 1000,
    "offsetseconds": lambda moment: int(zoned(moment).utcoffset().total_seconds()),
    "epochseconds": lambda moment: (zoned(moment) - _EPOCH) // datetime.timedelta(seconds=1),
    "epochmillis": lambda moment: (zoned(moment) - _EPOCH) // datetime.timedelta(milliseconds=1),
}


def component(value: datetime.date, name: str) -> int:
    components = _MOMENT_COMPONENTS if isinstance(value, datetime.datetime) else _DAY_COMPONENTS
    if name.lower() not in components:
        raise unsupported(f"the component {name!r} of {type_name(value)}")
    return components[name.lower()](value)


def to_date(value: str | dict[str, Value] | datetime.date) -> datetime.date:
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    try:
        if isinstance(value, str):
            return _parse_day(value)
        return datetime.date(*_fields(value, _DAY_FIELDS, ()))
    except (ValueError, OverflowError) as error:
        raise wrong_argument(f"{value!r:.60} is no date: {error}") from None


def to_datetime(value: str | dict[str, Value] | datetime.date) -> datetime.datetime:
    if isinstance(value, datetime.datetime):
        return zoned(value)
    if isinstance(value, datetime.date):
        return datetime.datetime.combine(value, datetime.time(), datetime.UTC)
    try:
        return _parse_moment(value) if isinstance(value, str) else _build_moment(value)
    except (ValueError, OverflowError) as error:
        raise wrong_argument(f"{value!r:.60} is no datetime: {error}") from None


def _parse_day(spelling: str) -> datetime.date:
    if ordinal := re.fullmatch(r"([0-9]{4})-?([0-9]{3})", spelling):
        day = datetime.date(int(ordinal[1]), 1, 1) + datetime.timedelta(int(ordinal[2]) - 1)
        if day.year != int(ordinal[1]):
            raise ValueError("the year has no such day")
        return day
    if month := re.fullmatch(r"([0-9]{4})(?:-?([0-9]{2}))?", spelling):
        return datetime.date(int(month[1]), int(month[2] or 1), 1)
    return datetime.date.fromisoformat(spelling)


def _parse_moment(spelling: str) -> datetime.datetime:
    if not (parts := _TEXT.fullmatch(spelling)):
        raise ValueError("expected a form like 2024-05-17T09:30:00Z")
    if re.search(r"[.,][0-9]{6}0*[1-9]", spelling):
        raise unsupported("a precision finer than microseconds")
    clock = datetime.time.fromisoformat(parts["clock"] or "00")
    moment = datetime.datetime.combine(_parse_day(parts["day"]), clock)
    if parts["zone"] is None:
        return zoned(moment)
    zone = _zone(parts["zone"])
    return _with_offset(moment.astimezone(zone) if clock.tzinfo else moment.replace(tzinfo=zone))


def _build_moment(fields: dict[str, Value]) -> datetime.datetime:
    zone = _zone(fields.get("timezone", "Z"))
    for name, unit in _EPOCH_UNITS.items():
        if name in fields:
            (count,) = _fields(fields, (name,), ("timezone",))
            return _with_offset((_EPOCH + datetime.timedelta(**{unit: count})).astimezone(zone))
    year, month, day, hour, minute, second = _fields(
        fields, _DAY_FIELDS + _CLOCK_FIELDS, (*_NANOSECONDS, "timezone")
    )
    fraction = sum(_integer(fields, name, 0) * unit for name, unit in _NANOSECONDS.items())
    if fraction % 1000:
        raise unsupported("a precision finer than microseconds")
    return _with_offset(datetime.datetime(year, month, day, hour, minute, second, fraction // 1000, zone))


def _fields(fields: dict[str, Value], names: tuple[str, ...], others: tuple[str, ...]) -> list[int]:
    """The integers called `names`, of which only the last ones may be left out."""
    for name in fields:
        if name not in names + others:
            raise unsupported(f"the field {name!r}", hint=f"there are {', '.join(names + others)}")
    needed = max((place for place, name in enumerate(names) if name in fields), default=0)
    if missing := [name for name in names[: needed + 1] if name not in fields]:
        raise ValueError(f"it has no {missing[0]}")
    return [_integer(fields, name, int(name in _DAY_FIELDS)) for name in names]


def _integer(fields: dict[str, Value], name: str, default: int) -> int:
    value = fields.get(name, default)
    if type(value) is not int:
        raise wrong_type(f"the field {name!r} must be an integer, not {type_name(value)}")
    return value


def _zone(name: Value) -> datetime.tzinfo:
    if not isinstance(name, str) or not name:
        raise ValueError("a timezone is text such as '+01:00' or 'Europe/Paris'")
    if name[0] in "+-" or name == "Z":
        return datetime.time.fromisoformat(f"00:00{name}").tzinfo or datetime.UTC
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, OSError):
        raise ValueError(f"there is no timezone {name!r:.60}") from None


def _with_offset(moment: datetime.datetime) -> datetime.datetime:
    """Storage keeps a zone as its offset, so a value has that form from the start."""
    return moment.replace(tzinfo=datetime.timezone(moment.utcoffset() or datetime.timedelta()))


# Vector forms

_MICROSECONDS_PER_DAY = 86_400 * 10**6
# Each component of the time of day, as the microseconds of its unit and the units until it starts again.
_CLOCK_UNITS = {
    "hour": (3600 * 10**6, 24),
    "minute": (60 * 10**6, 60),
    "second": (10**6, 60),
    "millisecond": (1000, 1000),
    "microsecond": (1, 10**6),
}
_ISO_DAY = "[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}"
_ISO_CLOCK = r"[T ]([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\.[0-9]{1,6})?"


def components(moments: PrimitiveVector, name: str) -> Vector | None:
    """`component` for each row."""
    name = name.lower()
    if moments.type not in (DATE, DATETIME):
        return None
    if name in _DAY_COMPONENTS:
        return integers(_day_components(_days_of(moments), name), moments.nulls)
    if moments.type is DATE or name not in _MOMENT_COMPONENTS:
        return None
    local = moments.local().values if isinstance(moments, ZonedVector) else moments.values
    if name.startswith("epoch"):
        return integers(moments.values // (10**6 if name == "epochseconds" else 1000), moments.nulls)
    if name == "offsetseconds":
        return integers((local - moments.values) // 10**6, moments.nulls)
    unit, period = _CLOCK_UNITS.get(name, _CLOCK_UNITS["microsecond"])
    return integers(
        (local // unit - local // (unit * period) * period) * (1000 if name == "nanosecond" else 1),
        moments.nulls,
    )


def _days_of(moments: PrimitiveVector) -> np.ndarray:
    if moments.type is DATE:
        return moments.values
    local = moments.local() if isinstance(moments, ZonedVector) else moments
    return (local.values // _MICROSECONDS_PER_DAY).astype(np.int32)


def _day_components(days: np.ndarray, name: str) -> np.ndarray:
    weekdays = days + 3 - (days + 3) // 7 * 7 if "week" in name else days  # 1970 began on a Thursday.
    if name in ("dayofweek", "weekday"):
        return weekdays + 1
    if name in ("week", "weekyear"):  # A week belongs to the year of its Thursday.
        thursdays = days - weekdays + 3
        return (
            _civil(thursdays)[0]
            if name == "weekyear"
            else (_day_components(thursdays, "ordinalday") + 6) // 7
        )
    years, months, days_of_month = _civil(days)
    if name == "ordinalday":
        before = years - 1
        return days - (365 * before + before // 4 - before // 100 + before // 400 - 719_163)
    return (
        (months + 2) // 3
        if name == "quarter"
        else {"year": years, "month": months, "day": days_of_month}[name]
    )


def _civil(days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Years, months and days. It counts in years that start in March, so that a leap day comes last."""
    quarter_days = 4 * (days + 719_468) + 3
    centuries = quarter_days // 146_097
    quarter_days = quarter_days - 146_097 * centuries | 3
    years = quarter_days // 1461
    day_of_year = quarter_days - 1461 * years >> 2
    months = (5 * day_of_year + 2) // 153
    is_next_year = months >= 10
    days_of_month = day_of_year - (153 * months + 2) // 5 + 1
    return 100 * centuries + years + is_next_year, months + 3 - is_next_year * np.int32(12), days_of_month


def to_dates(context: ExecutionContext, given: Datum) -> Vector | None:
    if isinstance(given, PrimitiveVector) and given.type in (DATE, DATETIME):
        return PrimitiveVector(DATE, _days_of(given), given.nulls)
    return text.on_texts(_parse_days)(context, given)


def to_datetimes(context: ExecutionContext, given: Datum) -> Vector | None:
    if isinstance(given, ZonedVector):
        return given
    if isinstance(given, PrimitiveVector) and given.type in (DATE, DATETIME):
        unit = _MICROSECONDS_PER_DAY if given.type is DATE else 1
        return _in_utc(given.values * np.int64(unit)).masked(given.nulls)
    return text.on_texts(_parse_moments)(context, given)


def _in_utc(microseconds: np.ndarray) -> Vector:
    return ZonedVector(microseconds, np.zeros(len(microseconds), np.int32))


def _parse_days(texts: StringVector) -> Vector | None:
    days = text.cast_if_all_match(texts, _ISO_DAY, "date32")
    return (
        None
        if days is None
        else PrimitiveVector(DATE, np.where(texts.null_mask(), 0, numbers_of(days, np.int32)))
    )


def _parse_moments(texts: StringVector) -> Vector | None:
    """Those in UTC, in their usual spelling."""
    import pyarrow as pa

    moments = text.cast_if_all_match(texts, f"{_ISO_DAY}({_ISO_CLOCK})?", pa.timestamp("us"))
    if moments is None:
        moments = text.cast_if_all_match(texts, f"{_ISO_DAY}{_ISO_CLOCK}Z", pa.timestamp("us", "UTC"))
    return None if moments is None else _in_utc(np.where(texts.null_mask(), 0, numbers_of(moments, np.int64)))
