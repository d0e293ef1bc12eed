"""The aggregate functions. Each takes its values in groups, within which their order is open."""

import math
import statistics

from tools.differential.reference.values import (
    NUMBERS,
    Approximate,
    StatementError,
    UnspecifiedError,
    definite,
    grouping_key,
    in_range,
    list_of,
    one_of,
    sort_key,
)


def without_repeats(groups, key, merge):
    """Each value in the first group that has it. `merge` makes one of the values with the same `key`."""
    alike, firsts = {}, []
    for group in groups:
        firsts.append([])
        for value in group:
            if not (others := alike.setdefault(key(value), [])):
                firsts[-1].append(others)
            others.append(value)
    return [list(map(merge, group)) for group in firsts if group]


def aggregate(name, groups, distinct, share=None):
    groups = [[value for value in group if not _is_null(value)] for group in groups]
    if distinct:
        groups = without_repeats(groups, grouping_key, one_of)
    values = [value for group in groups for value in group]
    if name == "count":
        return len(values)
    if name == "collect":
        return list_of(groups)
    if name in ("min", "max"):
        return _ranked(values, 0 if name == "min" else -1) if values else None
    if any(type(definite(value)) not in NUMBERS for value in values):
        raise StatementError("no number")
    if name == "sum":
        return _sum(values)
    if name in ("stDev", "stDevP"):
        deviation = statistics.stdev if name == "stDev" else statistics.pstdev
        return Approximate(deviation(values)) if len(_moderate(values)) > 1 else 0.0
    if not values:
        return None
    if name == "avg":
        total = _sum(list(map(float, values)))
        return total / len(values) if type(total) is float else Approximate(total.value / len(values))
    if name == "percentileDisc":
        return _ranked(values, max(math.ceil(share * len(values)) - 1, 0))
    place, values = share * (len(values) - 1), sorted(_moderate(values))
    low, high = values[math.floor(place)], values[math.ceil(place)]
    return Approximate(low + (high - low) * (place % 1))


def _is_null(value):
    if None in getattr(value, "options", ()):
        raise UnspecifiedError("a value that may be null")
    return value is None


def _ranked(values, place):
    keys = list(map(sort_key, values))
    wanted = sorted(keys)[place]
    return one_of([value for value, key in zip(values, keys, strict=True) if key == wanted])


def _moderate(numbers):
    if not all(abs(number) < 1e6 for number in numbers):
        raise UnspecifiedError("a sum in which small terms may vanish")
    return numbers


def _sum(numbers):
    if all(type(number) is int for number in numbers):
        return in_range(sum(numbers))
    _moderate(list(filter(math.isfinite, numbers)))
    # Sums of small multiples of a power of two are exact in any order.
    is_exact = all(not math.isfinite(number) or number * 1024 % 1 == 0 for number in numbers)
    return sum(numbers, 0.0) if is_exact else Approximate(sum(numbers, 0.0))
