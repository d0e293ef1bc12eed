"""Reading the labels and properties of nodes and edges, and of maps and dates, which look alike."""

import datetime
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from gstore.query.expressions import temporal
from gstore.query.expressions.batch import Datum, as_nodes, single
from gstore.query.expressions.context import ExecutionContext
from gstore.query.problem import Problem, wrong_type
from gstore.structures.sorting import stable_order
from gstore.types.logical import type_name
from gstore.types.values import EdgeRef, NodeRef, Value
from gstore.vectors.base import Vector
from gstore.vectors.combining import as_dictionary, scatter
from gstore.vectors.graph import EdgeVector, NodeVector
from gstore.vectors.nested import ListVector, MapVector
from gstore.vectors.objects import vector_of
from gstore.vectors.primitive import PrimitiveVector, booleans

Element = TypeVar("Element", bound=NodeRef | EdgeRef)


def property_of(context: ExecutionContext, subject: Datum, key: str) -> Datum:
    if type(subject) is NodeRef:
        return context.snapshot.node_value(live(context, subject).number, key)
    if type(subject) is dict:
        return subject.get(key)
    if isinstance(subject, Vector):
        return _property_of_vector(context, subject, key)
    if type(subject) is EdgeRef:
        return properties_of(context, subject).get(key)
    if isinstance(subject, datetime.date):
        return temporal.component(subject, key)
    if subject is not None:
        raise wrong_type(f"{type_name(subject)} has no properties, and so no {key!r}")
    return None


def _property_of_vector(context: ExecutionContext, subject: Vector, key: str) -> Datum:
    if isinstance(subject, NodeVector):
        if subject.nulls is not None and subject.nulls.all():
            return None
        values = context.snapshot.node_values(live_nodes(context, subject).span or subject.numbers, key)
        return values if subject.nulls is None else values.masked(subject.nulls)
    if isinstance(subject, EdgeVector):
        return _edge_values(context, subject, key)
    if isinstance(subject, MapVector):
        return subject.entries[key].masked(subject.nulls) if key in subject.entries else None
    if isinstance(subject, PrimitiveVector) and (components := temporal.components(subject, key)) is not None:
        return components
    items = subject.to_list()
    return vector_of(
        [item.get(key) if type(item) is dict else single(property_of(context, item, key)) for item in items]
    )


def _edge_values(context: ExecutionContext, edges: EdgeVector, key: str) -> Vector:
    parts = []
    for layer, rows, some in edges_by_layer(context, live_edges(context, edges)):
        values = context.snapshot.edge_values(
            layer, some.sources, some.targets, some.ordinals, key, some.positions
        )
        if rows is None:
            return values
        parts.append((rows, values))
    return scatter(parts, len(edges))


def edges_by_layer(
    context: ExecutionContext, edges: EdgeVector
) -> Iterator[tuple[str, np.ndarray | None, EdgeVector]]:
    """Each layer's edges, with their rows unless that is all of them. Nulls are left out."""
    if isinstance(edges.layers, int) and edges.nulls is None:
        yield context.layer_names[edges.layers], None, edges
        return
    layers = np.where(edges.null_mask(), -1, edges.layers)
    order = layers.argsort(kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(layers[order])) + 1):
        if len(rows) and (layer := layers.item(rows[0])) >= 0:
            yield context.layer_names[layer], rows, edges.take(rows)


def labels_of(context: ExecutionContext, nodes: Datum) -> Vector | None:
    """labels(), where a pass for each label is cheaper than a look-up for each node."""
    names = context.snapshot.labels
    if not isinstance(nodes, NodeVector) or nodes.is_all_null() or not 0 < len(names) <= len(nodes):
        return None
    numbers = live_nodes(context, nodes).numbers
    holders = [context.snapshot.has_label(numbers, name).nonzero()[0] for name in names]
    rows, codes = np.concatenate(holders), np.arange(len(names)).repeat(list(map(len, holders)))
    items = as_dictionary(vector_of(names)).take(codes[stable_order(rows, context.budget)])
    return ListVector.of_lengths(np.bincount(rows, minlength=len(nodes)), items).masked(nodes.nulls)


def layers_of(context: ExecutionContext, edges: Datum) -> Vector | None:
    """type()"""
    if not isinstance(edges, EdgeVector) or edges.is_all_null():
        return None
    return (
        as_dictionary(vector_of(context.layer_names.copy()))
        .take(edges.filled(edges.layers))
        .masked(edges.nulls)
    )


def properties_of(
    context: ExecutionContext, subject: NodeRef | EdgeRef | dict[str, Value]
) -> dict[str, Value]:
    if isinstance(subject, NodeRef):
        return context.snapshot.node_properties(live(context, subject).number)
    if isinstance(subject, EdgeRef):
        return context.snapshot.edge_properties(*stored_edge(context, live(context, subject)))
    return subject


def has_labels(context: ExecutionContext, subject: Datum, labels: tuple[str, ...]) -> Datum:
    """A relationship has its type as its one label."""
    if isinstance(subject, NodeVector):
        if subject.nulls is not None and subject.nulls.all():
            return None
        return booleans(
            label_mask(context, live_nodes(context, subject).span or subject.numbers, labels), subject.nulls
        )
    if isinstance(subject, Vector):
        return vector_of([has_labels(context, item, labels) for item in subject.to_list()])
    if type(subject) is NodeRef:
        node, tables = live(context, subject).number, context.snapshot.state.labels
        return all(label in tables and tables[label].get(node) for label in labels)
    if type(subject) is EdgeRef:
        return set(labels) == {context.layer_names[subject.layer]}
    if subject is not None:
        raise wrong_type(f"{type_name(subject)} has no labels")
    return None


def label_mask(context: ExecutionContext, nodes: np.ndarray | slice, labels: tuple[str, ...]) -> np.ndarray:
    mask = context.snapshot.has_label(nodes, labels[0])
    for label in labels[1:]:
        mask = mask & context.snapshot.has_label(nodes, label)
    return mask


def is_node(context: ExecutionContext, datum: Datum, size: int) -> Datum:
    """Whether a variable can stand for a node of a pattern: it is neither null nor deleted."""
    if type(datum) is NodeRef:
        return not is_deleted(context, datum)
    nodes = as_nodes(datum, size)
    present = ~nodes.null_mask()
    if context.has_deleted:
        present[present] = context.snapshot.is_live(nodes.numbers[present])
    return booleans(present)


def stored_edge(context: ExecutionContext, edge: EdgeRef) -> tuple[str, int, int, int]:
    """An edge as storage names it."""
    return context.layer_names[edge.layer], edge.source, edge.target, edge.ordinal


def is_deleted(context: ExecutionContext, element: NodeRef | EdgeRef) -> bool:
    if not context.has_deleted:
        return False
    if isinstance(element, NodeRef):
        return not context.snapshot.has_node(element.number)
    return not context.snapshot.has_edge_ordinal(*stored_edge(context, element))


def live(context: ExecutionContext, element: Element) -> Element:
    if context.has_deleted and is_deleted(context, element):
        raise _deleted(type_name(element))
    return element


def live_nodes(context: ExecutionContext, nodes: NodeVector) -> NodeVector:
    if context.has_deleted and not context.snapshot.is_live(nodes.numbers[~nodes.null_mask()]).all():
        raise _deleted("a node")
    return nodes


def live_edges(context: ExecutionContext, edges: EdgeVector) -> EdgeVector:
    for layer, _, some in edges_by_layer(context, edges) if context.has_deleted else ():
        if not context.snapshot.has_edges(
            layer, some.sources, some.targets, some.filled(some.ordinals)
        ).all():
            raise _deleted("a relationship")
    return edges


def _deleted(what: str) -> Problem:
    return Problem(f"{what} that this statement has deleted can no longer be used", kind="EntityNotFound")
