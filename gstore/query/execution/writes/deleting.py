"""DELETE and DETACH DELETE. Edges go first, so that a clause may name a node before its edges."""

from collections.abc import Iterator, Sequence

from gstore.errors import InputError
from gstore.query.execution.writes.changes import check_budget, evaluated
from gstore.query.expressions.batch import Batch, Evaluator, spread
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.elements import edges_by_layer
from gstore.query.problem import Problem, placing, wrong_type
from gstore.structures.sorting import rising_distinct
from gstore.types.logical import type_name
from gstore.types.values import EdgeRef, NodeRef, PathRef, Value
from gstore.vectors.base import Vector
from gstore.vectors.graph import EdgeVector, NodeVector, PathVector
from gstore.vectors.nested import ListVector
from gstore.vectors.objects import vector_of


def delete(targets: Sequence[tuple[Evaluator, int]], detach: bool, rows: Batch) -> Batch:
    """Each target comes with its place in the text."""
    context, doomed = rows.context, list[tuple[NodeVector | EdgeVector, int]]()
    for target, at in targets:
        with placing(at):
            doomed += [
                (each, at) for each in _elements(spread(evaluated(target, rows), rows.size)) if len(each)
            ]
    context.has_deleted |= bool(doomed)
    for elements, at in sorted(doomed, key=lambda pair: isinstance(pair[0], NodeVector)):
        check_budget(context, len(elements))
        if isinstance(elements, NodeVector):
            _delete_nodes(context, elements, detach, at)
            continue
        for layer, _, edges in edges_by_layer(context, elements):
            context.writer.delete_edges(
                layer, edges.sources, edges.targets, edges.filled(edges.ordinals), edges.positions
            )
    return rows


def _delete_nodes(context: ExecutionContext, nodes: NodeVector, detach: bool, at: int) -> None:
    numbers = rising_distinct(nodes.numbers[~nodes.null_mask()])
    if len(numbers := numbers[context.snapshot.is_live(numbers)]):
        try:
            context.writer.delete_incident_edges(numbers, detach)
        except InputError as error:
            raise Problem(error.cause, at, "ConstraintVerificationFailed") from None
        context.writer.delete_nodes(numbers)


def _elements(vector: Vector) -> Iterator[NodeVector | EdgeVector]:
    if isinstance(vector, NodeVector | EdgeVector):
        yield vector
    elif isinstance(vector, PathVector):
        yield from _elements(vector.edges)
        yield from _elements(vector.nodes)
    elif isinstance(vector, ListVector):
        yield from _elements(vector.flattened()[1])
    elif references := list(_references(vector.to_list())):
        for kind in (EdgeRef, NodeRef):
            yield from _elements(vector_of([each for each in references if type(each) is kind]))


def _references(values: Sequence[Value]) -> Iterator[NodeRef | EdgeRef]:
    for value in values:
        if isinstance(value, NodeRef | EdgeRef):
            yield value
        elif isinstance(value, PathRef):
            yield from value.edges
            yield from value.nodes
        elif isinstance(value, list):
            yield from _references(value)
        elif value is not None:
            raise wrong_type(f"DELETE takes nodes, relationships and paths, not {type_name(value)}")
