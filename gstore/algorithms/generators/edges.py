"""The batches in which generators give their edges, and the checks and steps that they share."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gstore.errors import InputError, LimitError
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans
from gstore.structures.pairs import ends_of

BATCH_EDGES = 1 << 20
MOST_NODES = 2**31 - 1


class Edges(NamedTuple):
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray | None = None


def check_range(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {value:,}")


def check_node_count(nodes: int, least: int, bytes_each: int) -> None:
    if nodes < least:
        raise InputError(f"this graph needs at least {least:,} nodes, not {nodes:,}")
    if nodes > MOST_NODES:
        raise LimitError(f"a graph has at most {MOST_NODES:,} nodes, and this one would have {nodes:,}")
    Budget().require(nodes * bytes_each, "generating this graph")


def first_distinct(draw: Callable[[int], np.ndarray], count: int) -> np.ndarray:
    """The first `count` distinct pair codes that `draw` gives, which is asked for about so many at a time."""
    Budget().require(56 * count, "generating this graph")
    codes = np.empty(0, np.int64)
    while (missing := count - len(codes)) > 0:
        wanted = max(missing + missing // 4, count // 8, 4096)
        drawn = np.concatenate([codes, *(draw(stop - start) for start, stop in spans(wanted, BATCH_EDGES))])
        codes = drawn[np.sort(np.unique(drawn, return_index=True)[1])]
        if len(codes) < count and missing - (count - len(codes)) < wanted // 100:
            raise InputError(
                f"there is no room for {count:,} distinct edges of this kind; ask for more nodes"
            )
    return codes[:count]


def batches_of(codes: np.ndarray) -> Iterator[Edges]:
    """The pairs in row order."""
    codes.sort()
    for start, stop in spans(len(codes), BATCH_EDGES):
        yield Edges(*ends_of(codes[start:stop]))
