"""CREATE."""

import numpy as np

from gstore.query.execution.operators import computed
from gstore.query.execution.writes.changes import (
    ROWS_WORTH_VECTORS,
    check_budget,
    evaluated,
    storable,
    storable_vector,
)
from gstore.query.expressions.batch import Batch, Datum, single, spread, values_of
from gstore.query.expressions.compiler import Compiler
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.elements import live, live_nodes
from gstore.query.plan import nodes
from gstore.query.problem import Problem, wrong_type
from gstore.query.semantics.bound import NewEdge, NewNode
from gstore.query.syntax import tree
from gstore.types.logical import type_name
from gstore.types.values import EdgeRef, NodeRef, Value
from gstore.vectors.base import Vector
from gstore.vectors.graph import EdgeVector, NodeVector
from gstore.vectors.nested import MapVector
from gstore.vectors.objects import vector_of


class Create:
    """A MERGE is `strict`: it could never find again what it had made with a null.

    Elements are made one after another, each for all rows. So its properties do not see what the same element
    makes for earlier rows.
    """

    def __init__(self, node: nodes.Create, compiler: Compiler, strict: bool = False) -> None:
        self._elements = [
            (each, compiler.compile(each.properties or tree.literal(each.at, {}))) for each in node.elements
        ]
        self._paths = computed(node.paths, compiler)
        self._strict = strict

    def apply(self, rows: Batch) -> Batch:
        for element, properties in self._elements:
            try:
                rows[element.name] = self._make(rows, element, evaluated(properties, rows))
            except Problem as problem:
                problem.place(element.at)
                raise
        for slot, evaluate in self._paths:
            rows[slot] = evaluate(rows)
        return rows

    def _make(self, rows: Batch, element: NewNode | NewEdge, properties: Datum) -> Datum:
        ends = [rows[element.source], rows[element.target]] if isinstance(element, NewEdge) else []
        if rows.size == 1:
            return self._make_one(rows.context, element, single(properties), *map(single, ends))
        check_budget(rows.context, rows.size)
        if rows.size < ROWS_WORTH_VECTORS:
            given = zip(*[values_of(datum, rows.size) for datum in (properties, *ends)], strict=True)
            return vector_of([self._make_one(rows.context, element, *values) for values in given])
        columns = {key: storable_vector(values) for key, values in entries_of(properties, rows.size).items()}
        if self._strict and any(values.has_nulls() for values in columns.values()):
            raise _null_in_merge()
        context = rows.context
        if isinstance(element, NewNode):
            first = context.writer.create_nodes(rows.size, element.labels, columns)
            return NodeVector.of_rising(np.arange(first, first + rows.size, dtype=np.int32))
        sources, targets = (_ends_of_edges(context, end, rows.size) for end in ends)
        if (table := context.snapshot.state.layers.get(element.layer)) is not None and not table.directed:
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        ordinals = context.writer.create_edges(element.layer, sources, targets, columns)
        return EdgeVector(context.layer_number(element.layer), sources, targets, ordinals)

    def _make_one(
        self, context: ExecutionContext, element: NewNode | NewEdge, given: Value, *ends: Value
    ) -> Value:
        writer, properties = context.writer, storable_map(given)
        if self._strict and None in properties.values():
            raise _null_in_merge()
        if isinstance(element, NewNode):
            return NodeRef(writer.create_node(element.labels, properties))
        source, target = _end_of_edge(context, ends[0]), _end_of_edge(context, ends[1])
        ordinal = writer.create_edge(element.layer, source, target, properties)
        if source > target and not writer.edge_table(element.layer).directed:
            source, target = target, source
        return EdgeRef(context.layer_number(element.layer), source, target, ordinal)


def as_map(properties: Value) -> dict[str, Value]:
    if type(properties) is not dict:
        raise wrong_type(f"properties must be given as a map, not as {type_name(properties)}")
    return properties


def storable_map(properties: Value) -> dict[str, Value]:
    for value in (entries := as_map(properties)).values():
        storable(value)
    return entries


def entries_of(maps: Datum, size: int) -> dict[str, Vector]:
    """For each key that any of the maps has, its values."""
    if isinstance(maps, MapVector) and not maps.has_nulls():
        return maps.entries
    if not isinstance(maps, Vector):
        return {key: spread(value, size) for key, value in as_map(maps).items()}
    rows = list(map(as_map, maps.to_list()))
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: vector_of([row.get(key) for row in rows]) for key in keys}


def _end_of_edge(context: ExecutionContext, node: Value) -> int:
    if type(node) is not NodeRef:
        raise wrong_type(f"a relationship needs a node at each end, not {type_name(node)}")
    return live(context, node).number


def _ends_of_edges(context: ExecutionContext, ends: Datum, size: int) -> np.ndarray:
    if isinstance(vector := spread(ends, size), NodeVector) and not vector.has_nulls():
        return live_nodes(context, vector).numbers
    return np.array([_end_of_edge(context, node) for node in vector.to_list()], np.int32)


def _null_in_merge() -> Problem:
    return Problem("MERGE cannot use a property whose value is null", kind="SemanticError")
