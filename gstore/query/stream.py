"""The form in which queries, procedures and the matcher hand their rows to a Result."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from gstore.vectors.base import Vector


class Stream(NamedTuple):
    """Batches of rows, read once. A batch has one vector of plain values for each name in `columns`.

    `complete` is asked after the last batch, and is false where an anytime search ran out of time.
    """

    columns: list[str]
    batches: Iterator[list[Vector]]
    complete: Callable[[], bool] = lambda: True
