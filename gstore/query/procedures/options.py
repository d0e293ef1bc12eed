"""The kinds of option that a procedure can declare, each with its check.

A default of None makes an option optional, and a null given for any option means its default.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from gstore.errors import InputError, suggestion

if TYPE_CHECKING:
    from gstore.storage.snapshot import Snapshot


class _Required:
    """The default of an option that has none."""


REQUIRED = _Required()


class Option(NamedTuple):
    """`convert` gives what the procedure receives, or None for a value that is not as `expected`."""

    default: object
    expected: str
    convert: Callable[[object, "Snapshot"], object]


def number(
    default: float | _Required | None = REQUIRED,
    *,
    least: float | None = None,
    most: float | None = None,
    above: float | None = None,
) -> Option:
    """A finite float. `least` and `most` are allowed themselves, and `above` is not."""

    def convert(value: object, _: "Snapshot") -> float | None:
        if (
            not isinstance(value, float | numbers.Real)
            or isinstance(value, bool)
            or not abs(cast(float, value)) < 1e308
        ):
            return None
        real = float(value)
        return real if _within(real, least, most) and (above is None or real > above) else None

    return Option(default, f"a number{_describe_bounds(least, most, above)}", convert)


def integer(
    default: int | _Required | None = REQUIRED, *, least: int | None = None, most: int | None = None
) -> Option:
    """An int that fits 64 bits."""

    def convert(value: object, _: "Snapshot") -> int | None:
        if not isinstance(value, int | numbers.Integral) or isinstance(value, bool):
            return None
        whole = int(value)
        return whole if -(2**63) <= whole < 2**63 and _within(whole, least, most) else None

    return Option(default, f"an integer{_describe_bounds(least, most, None)}", convert)


def flag(default: bool | None = False) -> Option:
    return Option(
        default, "true or false", lambda value, _: bool(value) if isinstance(value, bool | np.bool_) else None
    )


def choice(*choices: str) -> Option:
    """One of `choices`, of which the first is the default."""
    return Option(
        choices[0],
        f"one of {', '.join(map(repr, choices))}",
        lambda value, _: value if isinstance(value, str) and value in choices else None,
    )


def text(default: str | None = None) -> Option:
    return Option(default, "text", lambda value, _: value if isinstance(value, str) else None)


def layer_names(default: _Required | None = None) -> Option:
    """A tuple of existing layers' names, in the order given and with any repeats. None stands for all."""

    def convert(value: object, snapshot: "Snapshot") -> tuple[str, ...] | None:
        names = (value,) if isinstance(value, str) else value
        if not (isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)):
            return None
        snapshot.layers(names)
        return tuple(names)

    return Option(default, "a layer's name or a list of names", convert)


def node(default: _Required | None = REQUIRED) -> Option:
    """A node's number, from a key, a (label, key) pair or a Node."""
    return Option(default, "a node or its key", lambda value, snapshot: snapshot.resolve(_as_key(value)))


def nodes(default: None = None) -> Option:
    """The int32 numbers of a list of nodes or keys, in the order given. One alone counts as a list."""

    def convert(value: object, snapshot: "Snapshot") -> np.ndarray:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        is_pair = isinstance(value, tuple) and _is_labelled_key(value, snapshot)
        keys = value if isinstance(value, list | tuple | set | frozenset | range) and not is_pair else [value]
        return np.asarray(snapshot.resolve_all([_as_key(key) for key in keys]), np.int32)

    return Option(default, "a list of nodes or their keys", convert)


def read_options(
    procedure: str, declared: Mapping[str, Option], given: Mapping[str, object], snapshot: "Snapshot"
) -> dict[str, object]:
    """Every declared option's checked value or default."""
    for name in given:
        if name not in declared:
            raise InputError(f"{procedure} has no option {name!r}{suggestion(name, declared)}")
    values = {}
    for name, option in declared.items():
        value = given.get(name)
        if value is None and option.default is REQUIRED:
            raise InputError(f"{procedure} needs the option {name!r}: {option.expected}")
        values[name] = option.default if value is None else option.convert(value, snapshot)
        if value is not None and values[name] is None:
            raise InputError(
                f"the option {name!r} of {procedure} must be {option.expected}, not {value!r:.80}"
            )
    return values


def _as_key(value: object) -> object:
    """Cypher has no tuples, so there a (label, key) pair is a list."""
    return tuple(value) if isinstance(value, list) else value


def _is_labelled_key(value: tuple[object, ...], snapshot: "Snapshot") -> bool:
    return len(value) == 2 and isinstance(value[0], str) and value[0] in snapshot.labels


def _within(value: float, least: float | None, most: float | None) -> bool:
    return (-math.inf if least is None else least) <= value <= (math.inf if most is None else most)


def _describe_bounds(least: float | None, most: float | None, above: float | None) -> str:
    bounds = {"of at least": least, "above": above, "of at most": most}
    parts = [f"{words} {bound}" for words, bound in bounds.items() if bound is not None]
    return f" {' and '.join(parts)}" if parts else ""
