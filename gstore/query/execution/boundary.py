"""Values on their way in and out: parameters, and the columns of a result.

Both ways are copies, so a caller's lists and a plan's constants never alias what the other side may change.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.errors import InputError, LimitError
from gstore.query.expressions.batch import Batch, Run
from gstore.query.expressions.elements import stored_edge
from gstore.query.expressions.values import CLOCKED, EdgeRef, NodeRef, PathRef, paced, size_of
from gstore.query.expressions.vectors import (
    VECTORS,
    Edges,
    Nested,
    Nodes,
    Paths,
    Texts,
    bytes_of,
    scatter,
    spread,
)
from gstore.query.limits import MOST_NESTING
from gstore.query.stream import collector_paused
from gstore.types.conversion import PLAIN, Converter
from gstore.values import Edge, Node, Path

_SIMPLE = PLAIN | {int, *CLOCKED}
_BYTES_PER_ELEMENT = 600
_BYTES_PER_PIECE = 1 << 22


def import_value(run: Run, value: Any) -> Any:
    if type(value) in PLAIN or (type(value) is int and -(2**63) <= value < 2**63):
        return value
    element = functools.partial(_element, run)
    return Converter("a parameter", MOST_NESTING, element, run.budget, True, list, LimitError).convert(value)


def _element(run: Run, value: Any) -> Any:
    if type(value) is int:
        raise LimitError("an integer parameter must fit in 64 bits")
    if isinstance(value, Node):
        return NodeRef(run.snapshot.resolve(value))
    if isinstance(value, Path):
        return PathRef(*[tuple(_element(run, each) for each in part) for part in (value.nodes, value.edges)])
    if not isinstance(value, Edge):
        raise InputError(f"a parameter cannot hold a {type(value).__name__}")
    return EdgeRef(run.layer_number(value.layer), *run.snapshot.resolve_edge(value))


def export_value(run: Run, value: Any) -> Any:
    kind = type(value)
    if kind is list:
        if _SIMPLE.issuperset(map(type, value)):
            return value.copy()
        return [export_value(run, item) for item in paced(value, run.budget)]
    if kind is dict:
        run.budget.check()
        return {key: export_value(run, item) for key, item in value.items()}
    if kind is NodeRef:
        return run.snapshot.node(value.number)
    if kind is EdgeRef:
        return run.snapshot.edge(*stored_edge(run, value))
    if kind is PathRef:
        return Path(export_value(run, list(value.nodes)), export_value(run, list(value.edges)))
    return value


def export_batch(batch: Batch, names: Sequence[str]) -> Iterable[list[Column]]:
    columns = []
    for name in names:
        if type(column := batch[name]) is int:
            column = Column(np.array([column]).repeat(batch.size))
        elif type(column) is not Column or column.values.dtype.hasobject:
            return _export_objects(batch, names)
        columns.append(column)
    return (columns,)


def held_bytes(column: Column) -> int:
    """About how much memory an exported column takes."""
    is_element = isinstance(column.values[0], Node | Edge | Path)
    return _BYTES_PER_ELEMENT * len(column) if is_element else bytes_of(column)


def _export_objects(batch: Batch, names: Sequence[str]) -> Iterator[list[Column]]:
    """Rows that become many Python objects go in small pieces, for the sake of memory and the time limit."""
    values = [batch[name] for name in names]
    size = sum(map(_exported_bytes, values, itertools.repeat(batch.size)))
    if size > _BYTES_PER_PIECE and batch.size > 1:
        for piece in batch.pieces(max(min(batch.size * _BYTES_PER_PIECE // size, batch.size // 2), 1)):
            batch.run.budget.check()
            yield from _export_objects(piece, names)
    else:
        batch.run.budget.require(size, "a row of the result")
        with collector_paused():
            columns = [_export(batch.run, value, batch.size) for value in values]
        yield columns


def _exported_bytes(value: Any, size: int) -> int:
    kind = type(value)
    if kind is Column:
        return bytes_of(value) if value.values.dtype.hasobject else 0
    if kind is Texts:
        return 0
    if kind is Nested:
        sample = value.items.take(slice(16))
        return int(value.lengths().sum()) * (40 + _exported_bytes(sample, len(sample)) // max(len(sample), 1))
    if kind in VECTORS:
        return size * _BYTES_PER_ELEMENT * (2 * value.length + 1 if kind is Paths else 1)
    return 0 if kind in _SIMPLE else size * size_of(value)


def _export(run: Run, value: Any, size: int) -> Column:
    kind = type(value)
    if kind is Column and (not value.values.dtype.hasobject or _SIMPLE.issuperset(map(type, value.values))):
        return value
    if kind is Column:
        return _objects([export_value(run, item) for item in value.values])
    if kind is Texts:
        return value.to_column()
    if kind is Nodes:
        return _export_nodes(run, value.numbers)
    if kind is Edges:
        return _export_edges(run, value)
    if kind is Paths:
        nodes = _export(run, value.node_lists(), size).values
        edges = _export(run, value.edge_lists(), size).values
        return _objects(list(map(Path, nodes, edges)))
    if kind is Nested:
        items: list[Any] = []
        for rows, piece in value.pieces():
            run.budget.check()
            items += _export(run, piece, len(rows)).to_list()
        stops = np.cumsum(value.lengths()).tolist()
        return _objects([items[start:stop] for start, stop in zip([0, *stops], stops, strict=False)])
    if kind in _SIMPLE:
        return Column.of([value]) if size == 1 else spread(value, size)
    return _objects([export_value(run, value) for _ in range(size)])


def _objects(items: list[Any]) -> Column:
    return Column(np.fromiter(items, object, len(items)))


def _export_nodes(run: Run, numbers: np.ndarray) -> Column:
    distinct, places = np.unique(numbers, return_inverse=True)
    nulls = [None] * int(distinct[0] < 0)
    return _objects(nulls + run.snapshot.nodes_at(distinct[len(nulls) :])).take(places)


def _export_edges(run: Run, edges: Edges) -> Column:
    layers, parts = np.where(edges.pairs < 0, -1, edges.layers), []
    for number, layer in enumerate(run.layer_names):
        if len(rows := np.flatnonzero(layers == number)):
            parts.append((rows, _export_layer_edges(run, layer, edges.take(rows))))
    return spread(scatter(parts, len(edges)), len(edges))


def _export_layer_edges(run: Run, layer: str, edges: Edges) -> Column:
    if run.has_deleted:
        return _objects([export_value(run, edge) for edge in edges.to_list()])
    arrays = (edges.sources(), edges.targets(), edges.filled(edges.ordinals))
    ends = _export_nodes(run, np.concatenate(arrays[:2])).values.reshape(2, -1)
    rows = zip(*ends, *map(np.ndarray.tolist, arrays), strict=True)
    origin = run.snapshot.edge_origin(layer)
    found = [Edge(layer, start, end, {}, (layer, u, v, nth), origin) for start, end, u, v, nth in rows]
    for name in run.snapshot.edge_property_names(layer):
        for edge, value in zip(found, run.snapshot.edge_values(layer, *arrays, name).to_list(), strict=True):
            if value is not None:
                edge.properties[name] = value
    return _objects(found)
