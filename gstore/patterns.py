"""`db.match` and `db.count_matches`: patterns as users write them, turned into the matcher's own.

Arguments are checked at once, and the search starts when the first row is read.
"""

import numbers
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.matching import matcher
from gstore.algorithms.matching.pattern import MOST_NODES, Mode, Pattern, PatternEdge
from gstore.errors import InputError, LimitError
from gstore.query.stream import Stream
from gstore.runtime.budget import Budget
from gstore.storage.snapshot import Snapshot
from gstore.vectors.base import Vector
from gstore.vectors.objects import from_array

Layers = str | Sequence[str] | None

# Listing this many matches is quick once they are found, while counting all of them may not be.
_MOST_LISTED_TO_COUNT = 10**8
_COLLECTIONS = list | tuple | set | frozenset


class _Sketch(NamedTuple):
    """The labels of each named node, and edges as (source, target, layers or None)."""

    labels: dict[Hashable, tuple[str, ...]]
    edges: list[tuple[Hashable, Hashable, tuple[str, ...] | None]]
    directed: bool


def match(
    snapshot: Snapshot,
    pattern: Any,
    budget: Budget,
    *,
    layer: Layers = None,
    induced: bool = False,
    distinct: bool = False,
    limit: int | None = None,
) -> Stream:
    """One row for each injective mapping, and one column of keys for each pattern node."""
    _check_options(induced, distinct, limit)
    sketch = _sketch(pattern)
    columns = [str(name) for name in sketch.labels]
    if len(set(columns)) < len(columns):
        twice = next(name for name in columns if columns.count(name) > 1)
        raise InputError(f"two pattern nodes would both name the column {twice!r}")
    bound = _bind(sketch, snapshot, layer, induced)

    def batches() -> Iterator[list[Vector]]:
        for mappings in _mappings(bound, snapshot, budget, distinct, limit):
            keys = snapshot.keys(mappings.T.ravel()).reshape(len(columns), -1)
            yield list(map(from_array, keys))

    return Stream(columns, batches())


def count_matches(
    snapshot: Snapshot,
    pattern: Any,
    budget: Budget,
    *,
    layer: Layers = None,
    induced: bool = False,
    distinct: bool = False,
    limit: int | None = None,
) -> int:
    """The number of rows that `match` gives."""
    _check_options(induced, distinct, limit)
    bound = _bind(_sketch(pattern), snapshot, layer, induced)
    if limit is not None and limit <= _MOST_LISTED_TO_COUNT:
        return sum(map(len, _mappings(bound, snapshot, budget, distinct, limit)))
    count = matcher.count_mappings(bound, snapshot.node_count, budget, distinct)
    return count if limit is None else min(count, int(limit))


def _mappings(
    pattern: Pattern, snapshot: Snapshot, budget: Budget, distinct: bool, limit: int | None
) -> Iterator[np.ndarray]:
    if limit == 0:
        return
    # One mapping is always alone in its class, and is found sooner where any of the class will do.
    for mappings in matcher.find_mappings(pattern, snapshot.node_count, budget, distinct and limit != 1):
        yield mappings[:limit]
        if limit is not None and (limit := limit - len(mappings)) <= 0:
            return
        snapshot.check_open()


def _check_options(induced: bool, distinct: bool, limit: int | None) -> None:
    for name, flag in [("induced", induced), ("distinct", distinct)]:
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r}")
    if limit is not None and (
        not isinstance(limit, numbers.Integral) or isinstance(limit, bool) or limit < 0
    ):
        raise InputError(f"limit must be None or a number of rows, not {limit!r}")


def _sketch(pattern: Any) -> _Sketch:
    if hasattr(pattern, "is_directed") and hasattr(pattern, "adj"):
        _check_size(len(pattern))
        sketch = _Sketch(
            {node: _names(label) or () for node, label in pattern.nodes(data="label")},
            [(source, target, _names(layer)) for source, target, layer in pattern.edges(data="layer")],
            pattern.is_directed(),
        )
    elif isinstance(pattern, Iterable) and not isinstance(pattern, str | bytes | Mapping):
        sketch = _sketch_of_pairs(pattern.tolist() if isinstance(pattern, np.ndarray) else pattern)
    else:
        raise InputError(f"a pattern is a list of pairs or a NetworkX graph, not {type(pattern).__name__}")
    if not sketch.labels:
        raise InputError("the pattern has no nodes")
    return sketch


def _sketch_of_pairs(pairs: Iterable[Any]) -> _Sketch:
    sketch = _Sketch({}, [], directed=True)
    for pair in pairs:
        try:
            source, target = [] if isinstance(pair, str | bytes) else pair
            sketch.labels[source] = sketch.labels[target] = ()
        except (TypeError, ValueError):
            raise InputError(f"an edge of a pattern is a pair of node names, not {pair!r}") from None
        _check_size(len(sketch.labels))
        sketch.edges.append((source, target, None))
    return sketch


def _check_size(nodes: int) -> None:
    if nodes > MOST_NODES:
        raise LimitError(f"a pattern can have at most {MOST_NODES:,} nodes")


def _names(value: Any) -> tuple[str, ...] | None:
    """A `label` or `layer` attribute, read as a load reads it."""
    if value is None:
        return None
    return tuple(sorted(map(str, value))) if isinstance(value, _COLLECTIONS) else (str(value),)


def _bind(sketch: _Sketch, snapshot: Snapshot, layer: Layers, induced: bool) -> Pattern:
    chosen = tuple(snapshot.layers(layer).values())
    named = dict.fromkeys(names for _, _, names in sketch.edges)
    layers = {names: chosen if names is None else tuple(snapshot.layers(names).values()) for names in named}
    number = {name: number for number, name in enumerate(sketch.labels)}
    edges = [
        PatternEdge(number[a], number[b], layers[names], sketch.directed) for a, b, names in sketch.edges
    ]
    has_deleted = snapshot.count_nodes() < snapshot.node_count
    may_take_deleted = has_deleted and len({end for edge in edges for end in edge[:2]}) < len(number)
    domains = {
        labels: snapshot.nodes(labels) if labels or may_take_deleted else None
        for labels in set(sketch.labels.values())
    }
    return Pattern(
        len(number),
        edges,
        [domains[labels] for labels in sketch.labels.values()],
        Mode.INDUCED if induced else Mode.DIFFERENT_NODES,
        induced_layers=chosen if layer is not None or not edges else (),
        labels=list(sketch.labels.values()),
    )
