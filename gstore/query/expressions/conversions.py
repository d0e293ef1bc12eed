"""Conversions between types, and rounding. Text that does not spell the wanted type gives null."""

import math
import re

import numpy as np

from gstore.query.expressions import text
from gstore.query.expressions.arithmetic import numbers_in
from gstore.query.expressions.batch import Datum
from gstore.query.expressions.context import ExecutionContext
from gstore.query.problem import wrong_argument
from gstore.types.values import checked
from gstore.vectors.base import Vector
from gstore.vectors.buffers import numbers_of
from gstore.vectors.primitive import PrimitiveVector
from gstore.vectors.strings import StringVector

_INTEGER = re.compile(r"[+-]?[0-9]{1,40}")
_FLOAT = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?|Infinity)|NaN")
_ROUNDING_MODES = ("UP", "DOWN", "CEILING", "FLOOR", "HALF_UP", "HALF_DOWN", "HALF_EVEN")


def to_boolean(value: bool | int | str) -> bool | None:
    return (
        {"true": True, "false": False}.get(value.strip().lower()) if isinstance(value, str) else bool(value)
    )


def to_float(value: float | str) -> float | None:
    return None if isinstance(value, str) and not _FLOAT.fullmatch(value.strip()) else float(value)


def to_integer(given: float | str) -> int | None:
    value = (
        given
        if not isinstance(given, str)
        else int(given)
        if _INTEGER.fullmatch(given.strip())
        else to_float(given)
    )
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


# Vector forms


def to_integers(context: ExecutionContext, given: Datum) -> Vector | None:
    if (numbers := numbers_in(given)) is None:
        return text.on_texts(lambda texts: _parsed(texts, "-?[0-9]{1,18}", "int64"))(context, given)
    if numbers.are_floats and not (np.abs(numbers.values) < 2**63).all():
        return None
    return PrimitiveVector.of(np.asarray(numbers.values, np.int64), numbers.nulls)


def to_floats(context: ExecutionContext, given: Datum) -> Vector | None:
    if (numbers := numbers_in(given)) is None:
        pattern = r"-?[0-9]{1,40}(\.[0-9]{1,40})?([eE][+-]?[0-9]{1,2})?"
        return text.on_texts(lambda texts: _parsed(texts, pattern, "float64"))(context, given)
    return PrimitiveVector.of(np.asarray(numbers.values, np.float64), numbers.nulls)


def _parsed(texts: StringVector, pattern: str, dtype: str) -> Vector | None:
    numbers = text.cast_if_all_match(texts, pattern, dtype)
    return None if numbers is None else PrimitiveVector.of(numbers_of(numbers, dtype))


def round_all(_: ExecutionContext, given: Datum, places: Datum = 0, *mode: Datum) -> Vector | None:
    """Away from a tie, binary and decimal rounding agree. The few rows near one go to the scalar form."""
    numbers = numbers_in(given)
    if numbers is None or mode or type(places) is not int or not 0 <= places <= 15:
        return None
    values = np.asarray(numbers.values)
    with np.errstate(all="ignore"):
        scaled = values * 10.0**places
        results = np.rint(scaled) / 10.0**places + (-0.0 if places else 0.0)
        is_clear = (np.abs(scaled - np.floor(scaled) - 0.5) > 1e-3) & (np.abs(scaled) < 1e12)
    results[~is_clear] = [rounded(value, places) for value in values[~is_clear].tolist()]
    return PrimitiveVector.of(results, numbers.nulls)
