"""The form that values have inside gstore.

A value is of exactly one of these Python types, and never of a subclass. Values are not changed in place, so
they may be shared.
"""

import datetime
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

from gstore.errors import LimitError

Item = TypeVar("Item")

_ITEMS_PER_CHECK = 4096


class NodeRef(NamedTuple):
    number: int


class EdgeRef(NamedTuple):
    """`layer` is a number within one statement. On an undirected layer, `source` is the lower node."""

    layer: int
    source: int
    target: int
    ordinal: int


class PathRef(NamedTuple):
    nodes: tuple[NodeRef, ...]
    edges: tuple[EdgeRef, ...]


Temporal: TypeAlias = datetime.date | datetime.datetime | datetime.time | datetime.timedelta
Reference: TypeAlias = NodeRef | EdgeRef | PathRef
Value: TypeAlias = (
    "bool | int | float | str | bytes | Temporal | Reference | list[Value] | dict[str, Value] | None"
)

NUMBERS = (int, float)
CLOCKED = (datetime.datetime, datetime.time)  # The types that may have a zone.


class Deadline(Protocol):
    def check(self) -> None:
        """Raises when the time is spent."""


def checked(integer: int) -> int:
    if not -(2**63) <= integer < 2**63:
        raise LimitError("integer overflow: a result does not fit in 64 bits")
    return integer


def paced(items: Sequence[Item], deadline: Deadline) -> Iterable[Item]:
    """For a walk over one value, which by its length or by sharing its parts may outlast any time limit."""
    deadline.check()
    if len(items) <= _ITEMS_PER_CHECK:
        return items
    starts = range(0, len(items), _ITEMS_PER_CHECK)
    return itertools.chain.from_iterable(paced(items[at : at + _ITEMS_PER_CHECK], deadline) for at in starts)


def size_of(value: object) -> int:
    """About how many bytes a value takes, counting shared parts each time. Containers are only sampled."""
    if type(value) is str or type(value) is bytes:
        return 56 + len(value)
    if type(value) is PathRef:
        return 200 * len(value.nodes)
    if type(value) is dict:
        return 200 + size_of(list(value.values()))
    if type(value) is not list or not value:
        return 40
    sample = value[:: len(value) // 8 + 1]
    # Only one container is entered, so that deep sharing costs no exponential time.
    container = next((item for item in sample if type(item) in (list, dict)), None)
    inner = 0 if container is None else size_of(container)
    total = sum(inner if type(item) in (list, dict) else size_of(item) for item in sample)
    return 56 + total * len(value) // len(sample)
