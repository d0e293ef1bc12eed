"""Conversions between types, and rounding. Text that does not spell the wanted type gives null."""

import math
import re
from typing import Any

from gstore.query.expressions.values import checked
from gstore.query.problem import wrong_argument

_INTEGER = re.compile(r"[+-]?[0-9]{1,40}")
_FLOAT = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?|Infinity)|NaN")
_ROUNDING_MODES = ("UP", "DOWN", "CEILING", "FLOOR", "HALF_UP", "HALF_DOWN", "HALF_EVEN")


def to_boolean(value: bool | int | str) -> bool | None:
    return (
        {"true": True, "false": False}.get(value.strip().lower()) if isinstance(value, str) else bool(value)
    )


def to_float(value: float | str) -> float | None:
    return None if isinstance(value, str) and not _FLOAT.fullmatch(value.strip()) else float(value)


def to_integer(value: Any) -> int | None:
    if isinstance(value, str):
        value = int(value) if _INTEGER.fullmatch(value.strip()) else to_float(value)
    if value is None or value != value:
        return None
    return checked(2**63 if math.isinf(value) else int(value))


def rounded(value: float, places: int = 0, mode: str | None = None) -> float:
    """Ties in the decimal spelling go by `mode`. With none they go up at 0 places, and else away from 0."""
    if not math.isfinite(value):
        return value
    if not places and mode is None:
        return float(math.floor(value) + (value - math.floor(value) >= 0.5))
    mode = "HALF_UP" if mode is None else mode
    if mode not in _ROUNDING_MODES:
        raise wrong_argument(f"the mode of round() is one of {', '.join(_ROUNDING_MODES)}")
    import decimal

    context = decimal.Context(prec=800, rounding=f"ROUND_{mode}")
    unit = decimal.Decimal(1).scaleb(-max(min(places, 400), -400))
    return float(context.quantize(decimal.Decimal(repr(value)), unit))
