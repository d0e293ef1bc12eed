"""date() and datetime(), on Python's own types: years 1 to 9999, to the microsecond."""

import datetime
import re
from collections.abc import Callable
from typing import Any

from gstore.query.expressions.values import type_name, zoned
from gstore.query.problem import unsupported, wrong_argument, wrong_type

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


def component(value: datetime.date, name: str) -> Any:
    components = _MOMENT_COMPONENTS if isinstance(value, datetime.datetime) else _DAY_COMPONENTS
    if name.lower() not in components:
        raise unsupported(f"the component {name!r} of {type_name(value)}")
    return components[name.lower()](value)


def to_date(value: Any) -> datetime.date:
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    try:
        if isinstance(value, str):
            return _parse_day(value)
        return datetime.date(*_fields(value, _DAY_FIELDS, ()))
    except (ValueError, OverflowError) as error:
        raise wrong_argument(f"{value!r:.60} is no date: {error}") from None


def to_datetime(value: Any) -> datetime.datetime:
    if isinstance(value, datetime.datetime):
        return zoned(value)
    if isinstance(value, datetime.date):
        return datetime.datetime.combine(value, datetime.time(), datetime.UTC)
    try:
        return _parse_moment(value) if isinstance(value, str) else _build_moment(value)
    except (ValueError, OverflowError) as error:
        raise wrong_argument(f"{value!r:.60} is no datetime: {error}") from None


def _parse_day(text: str) -> datetime.date:
    if ordinal := re.fullmatch(r"([0-9]{4})-?([0-9]{3})", text):
        day = datetime.date(int(ordinal[1]), 1, 1) + datetime.timedelta(int(ordinal[2]) - 1)
        if day.year != int(ordinal[1]):
            raise ValueError("the year has no such day")
        return day
    if month := re.fullmatch(r"([0-9]{4})(?:-?([0-9]{2}))?", text):
        return datetime.date(int(month[1]), int(month[2] or 1), 1)
    return datetime.date.fromisoformat(text)


def _parse_moment(text: str) -> datetime.datetime:
    if not (parts := _TEXT.fullmatch(text)):
        raise ValueError("expected a form like 2024-05-17T09:30:00Z")
    if re.search(r"[.,][0-9]{6}0*[1-9]", text):
        raise unsupported("a precision finer than microseconds")
    clock = datetime.time.fromisoformat(parts["clock"] or "00")
    moment = datetime.datetime.combine(_parse_day(parts["day"]), clock)
    if parts["zone"] is None:
        return zoned(moment)
    zone = _zone(parts["zone"])
    return _with_offset(moment.astimezone(zone) if clock.tzinfo else moment.replace(tzinfo=zone))


def _build_moment(fields: dict[str, Any]) -> datetime.datetime:
    zone = _zone(fields.get("timezone", "Z"))
    for name, unit in _EPOCH_UNITS.items():
        if name in fields:
            (count,) = _fields(fields, (name,), ("timezone",))
            return _with_offset((_EPOCH + datetime.timedelta(**{unit: count})).astimezone(zone))
    whole = _fields(fields, _DAY_FIELDS + _CLOCK_FIELDS, (*_NANOSECONDS, "timezone"))
    fraction = sum(_integer(fields, name, 0) * unit for name, unit in _NANOSECONDS.items())
    if fraction % 1000:
        raise unsupported("a precision finer than microseconds")
    return _with_offset(datetime.datetime(*whole).replace(microsecond=fraction // 1000, tzinfo=zone))


def _fields(fields: dict[str, Any], names: tuple[str, ...], others: tuple[str, ...]) -> list[Any]:
    """The integers called `names`, of which only the last ones may be left out."""
    for name in fields:
        if name not in names + others:
            raise unsupported(f"the field {name!r}", hint=f"there are {', '.join(names + others)}")
    needed = max((place for place, name in enumerate(names) if name in fields), default=0)
    if missing := [name for name in names[: needed + 1] if name not in fields]:
        raise ValueError(f"it has no {missing[0]}")
    return [_integer(fields, name, int(name in _DAY_FIELDS)) for name in names]


def _integer(fields: dict[str, Any], name: str, default: int) -> int:
    if type(value := fields.get(name, default)) is not int:
        raise wrong_type(f"the field {name!r} must be an integer, not {type_name(value)}")
    return value


def _zone(name: Any) -> datetime.tzinfo:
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
