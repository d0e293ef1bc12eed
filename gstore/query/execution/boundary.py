"""Values on their way in and out: parameters, and the columns of a result.

Lists and maps are copied both ways, so that a caller's never alias a plan's constants, or one another.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gstore.errors import InputError, LimitError
from gstore.query.expressions.batch import Batch, Datum, spread
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.elements import edges_by_layer, stored_edge
from gstore.query.limits import MOST_NESTING
from gstore.query.slots import Slot
from gstore.runtime.collector import collector_paused
from gstore.types.conversion import PLAIN, Converter
from gstore.types.values import CLOCKED, EdgeRef, NodeRef, PathRef, Value, paced, size_of
from gstore.values import Edge, Node, Path
from gstore.vectors.base import Vector
from gstore.vectors.graph import EdgeVector, NodeVector, PathVector
from gstore.vectors.nested import ListVector, MapVector
from gstore.vectors.objects import ObjectVector
from gstore.vectors.primitive import PrimitiveVector
from gstore.vectors.strings import DictionaryVector, StringVector

_SIMPLE = PLAIN | {int, *CLOCKED}
_FLAT = (PrimitiveVector, StringVector, DictionaryVector)
_BYTES_PER_ELEMENT = 600
_BYTES_PER_PIECE = 1 << 24


def import_value(context: ExecutionContext, value: object) -> Value:
    if type(value) in PLAIN or (type(value) is int and -(2**63) <= value < 2**63):
        return value  # type: ignore[return-value]
    element = functools.partial(_element, context)
    return Converter("a parameter", MOST_NESTING, element, context.budget, True, list, LimitError).convert(
        value
    )


def _element(context: ExecutionContext, value: object) -> Value:
    if type(value) is int:
        raise LimitError("an integer parameter must fit in 64 bits")
    if isinstance(value, Node):
        return NodeRef(context.snapshot.resolve(value))
    if isinstance(value, Edge):
        return _edge(context, value)
    if not isinstance(value, Path):
        raise InputError(f"a parameter cannot hold a {type(value).__name__}")
    nodes = tuple(NodeRef(context.snapshot.resolve(node)) for node in value.nodes)
    return PathRef(nodes, tuple(_edge(context, edge) for edge in value.edges))


def _edge(context: ExecutionContext, edge: Edge) -> EdgeRef:
    return EdgeRef(context.layer_number(edge.layer), *context.snapshot.resolve_edge(edge))


def export_value(context: ExecutionContext, value: Value) -> object:
    if type(value) is list:
        if _SIMPLE.issuperset(map(type, value)):
            return value.copy()
        return [export_value(context, item) for item in paced(value, context.budget)]
    if type(value) is dict:
        context.budget.check()
        return {key: export_value(context, item) for key, item in value.items()}
    if type(value) is NodeRef:
        return context.snapshot.node(value.number)
    if type(value) is EdgeRef:
        return context.snapshot.edge(*stored_edge(context, value))
    if type(value) is PathRef:
        nodes = [context.snapshot.node(node.number) for node in value.nodes]
        return Path(nodes, [context.snapshot.edge(*stored_edge(context, edge)) for edge in value.edges])
    return value


def export_batch(batch: Batch, slots: Sequence[Slot]) -> Iterable[list[Vector]]:
    columns: list[Vector] = []
    for slot in slots:
        if isinstance(datum := batch[slot], _FLAT):
            columns.append(datum)
        elif batch.size == 1 and type(datum) in _SIMPLE:
            columns.append(ObjectVector.of((datum,)))
        else:
            return _export_in_pieces(batch, slots)
    return (columns,)


def held_bytes(column: Vector) -> int:
    """About how much memory an exported column takes."""
    is_element = isinstance(column, ObjectVector) and isinstance(column.values[0], Node | Edge | Path)
    return _BYTES_PER_ELEMENT * len(column) if is_element else column.nbytes


def _export_in_pieces(batch: Batch, slots: Sequence[Slot]) -> Iterator[list[Vector]]:
    """Rows that may become many Python objects go in small pieces, for memory and the time limit."""
    data, budget = [batch[slot] for slot in slots], batch.context.budget
    size = sum(map(_exported_bytes, data, itertools.repeat(batch.size)))
    if size > min(_BYTES_PER_PIECE, budget.memory) and batch.size > 1:
        for piece in batch.pieces(max(min(batch.size * _BYTES_PER_PIECE // size, batch.size // 2), 1)):
            budget.check()
            yield from _export_in_pieces(piece, slots)
    else:
        budget.require(size, "a row of the result")
        with collector_paused():
            columns = [_export(batch.context, datum, batch.size) for datum in data]
        yield columns


def _exported_bytes(datum: Datum, size: int) -> int:
    if isinstance(datum, _FLAT) or type(datum) in _SIMPLE:
        return 0
    if isinstance(datum, ListVector):
        sample = datum.items.take(slice(16))
        return int(datum.lengths().sum()) * (40 + _exported_bytes(sample, len(sample)) // max(len(sample), 1))
    if isinstance(datum, MapVector):
        return sum(_exported_bytes(values, size) for values in datum.entries.values())
    if isinstance(datum, PathVector):
        return _exported_bytes(datum.nodes, size) + _exported_bytes(datum.edges, size)
    if isinstance(datum, Vector):
        return datum.nbytes if isinstance(datum, ObjectVector) else size * _BYTES_PER_ELEMENT
    return size * size_of(datum)


def _export(context: ExecutionContext, datum: Datum, size: int) -> Vector:
    if not isinstance(datum, Vector):
        if size > 1 and type(datum) in _SIMPLE:
            return spread(datum, size)
        return ObjectVector.of([export_value(context, datum) for _ in range(size)])
    if isinstance(datum, _FLAT):
        return datum
    context.budget.check()
    if isinstance(datum, NodeVector):
        return _export_nodes(context, datum)
    if isinstance(datum, EdgeVector):
        found = np.full(size, None)
        for layer, rows, edges in edges_by_layer(context, datum):
            found[slice(None) if rows is None else rows] = _export_edges(context, layer, edges).values
        return ObjectVector(found)
    if isinstance(datum, PathVector):
        parts = (_export(context, lists, size).to_list() for lists in (datum.nodes, datum.edges))
        return ObjectVector.of([nodes and Path(nodes, edges) for nodes, edges in zip(*parts, strict=True)])
    if isinstance(datum, ListVector):
        offsets, items = datum.flattened()
        return ListVector.of_offsets(
            offsets, _export(context, items, len(items)) if len(items) else spread(None, 0), datum.nulls
        )
    if isinstance(datum, MapVector):
        return MapVector(
            {key: _export(context, values, size) for key, values in datum.entries.items()}, datum.nulls
        )
    objects = datum.to_list()
    return (
        datum
        if _SIMPLE.issuperset(map(type, objects))
        else ObjectVector.of([export_value(context, item) for item in objects])
    )


def _export_nodes(context: ExecutionContext, nodes: NodeVector) -> ObjectVector:
    present, found = ~nodes.null_mask(), np.full(len(nodes), None)
    distinct, places = np.unique(nodes.numbers[present], return_inverse=True)
    found[present] = ObjectVector.of(context.snapshot.nodes_at(distinct)).values[places]
    return ObjectVector(found)


def _export_edges(context: ExecutionContext, layer: str, edges: EdgeVector) -> ObjectVector:
    if context.has_deleted:
        return ObjectVector.of([export_value(context, edge) for edge in edges.to_list()])
    snapshot, fields = context.snapshot, (edges.sources, edges.targets, edges.filled(edges.ordinals))
    ends = _export_nodes(context, NodeVector(np.concatenate(fields[:2]))).values.reshape(2, -1)
    rows, origin = zip(*ends, *map(np.ndarray.tolist, fields), strict=True), snapshot.edge_origin(layer)
    found = [Edge(layer, start, end, {}, (layer, u, v, nth), origin) for start, end, u, v, nth in rows]
    for name in snapshot.edge_property_names(layer):
        values = snapshot.edge_values(layer, *fields, name, edges.positions)
        values = values if isinstance(values, _FLAT) else _export(context, values, len(found))
        for edge, value in zip(found, values.to_list(), strict=True):
            if value is not None:
                edge.properties[name] = value
    return ObjectVector.of(found)
