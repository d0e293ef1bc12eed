"""What patterns need of expressions: joining their parts into a path, and telling whether parts repeat.

A part is a node, an edge, or the stretch of path that a variable-length edge stands for.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gstore.query.expressions.batch import Batch, Datum, Evaluator, as_edges, as_nodes
from gstore.query.expressions.containers import as_lists
from gstore.types.values import NodeRef, PathRef
from gstore.vectors.base import Vector
from gstore.vectors.combining import appended
from gstore.vectors.graph import EdgeVector, NodeVector, PathVector
from gstore.vectors.nested import ListVector
from gstore.vectors.objects import lists_of
from gstore.vectors.primitive import booleans


def _stretch(part: Datum, size: int) -> PathVector | None:
    if type(part) is PathRef:
        return PathVector(as_lists(list(part.nodes), size), as_lists(list(part.edges), size))
    if isinstance(part, Vector) and part.type is None and type(part.item(0)) is PathRef:
        paths = part.to_list()
        nodes, edges = [list(path.nodes) for path in paths], [list(path.edges) for path in paths]
        return PathVector(lists_of(nodes), lists_of(edges))
    return part if isinstance(part, PathVector) else None


def _alone(items: Vector) -> ListVector:
    return ListVector.of_offsets(np.arange(len(items) + 1), items)


def _without_ends(nodes: ListVector, first: int, last: int) -> ListVector:
    stops = np.maximum(nodes.stops - last, nodes.starts)
    return ListVector(np.minimum(nodes.starts + first, stops), stops, nodes.items)


def _joined(operands: Sequence[Evaluator], batch: Batch) -> Datum:
    """The operands are a node, and then in turn an edge or a stretch, and the node that it leads to."""
    nodes, edges = [_alone(as_nodes(operands[0](batch), batch.size))], []
    for link, node in zip(operands[1::2], operands[2::2], strict=True):
        if (stretch := _stretch(part := link(batch), batch.size)) is None:
            nodes.append(_alone(as_nodes(node(batch), batch.size)))
            edges.append(_alone(as_edges(part, batch.size)))
        elif len(operands) == 3:
            return stretch
        else:
            nodes.append(_without_ends(stretch.nodes, 1, 0))
            edges.append(stretch.edges)
    return PathVector(appended(nodes), appended(edges) if edges else as_lists([], batch.size))


def _are_disjoint(parts: Sequence[Vector], same: Callable[..., np.ndarray], size: int) -> Datum:
    """Whether the first part shares no item with any other.

    A part is a vector of items, or of their lists.
    """

    def columns(part: Vector) -> list[tuple[np.ndarray | bool, Vector]]:
        """For each place in the lists: which rows have an item there, and those items."""
        if not isinstance(part, ListVector):
            return [(True, part)]
        lengths = part.lengths()
        places = range(int(lengths.max()))
        return [
            (lengths > place, part.items.take(np.where(lengths > place, part.starts + place, 0)))
            for place in places
        ]

    shared, others = np.zeros(size, np.bool_), [column for part in parts[1:] for column in columns(part)]
    for has_new, new in columns(parts[0]):
        for has_old, old in others:
            shared |= same(new, old) if has_new is has_old is True else same(new, old) & has_new & has_old
    return booleans(~shared)


def _different_edges(operands: Sequence[Evaluator], batch: Batch) -> Datum:
    def edges(part: Datum) -> Vector:
        return stretch.edges if (stretch := _stretch(part, batch.size)) else as_edges(part, batch.size)

    return _are_disjoint([edges(operand(batch)) for operand in operands], EdgeVector.same_as, batch.size)


def _different_nodes(operands: Sequence[Evaluator], batch: Batch) -> Datum:
    """A stretch counts without its ends."""

    def nodes(part: Datum) -> Vector:
        stretch = _stretch(part, batch.size)
        return _without_ends(stretch.nodes, 1, 1) if stretch else as_nodes(part, batch.size)

    def same(first: NodeVector, second: NodeVector) -> np.ndarray:
        return first.numbers == second.numbers

    return _are_disjoint([nodes(operand(batch)) for operand in operands], same, batch.size)


def _different_ends(operands: Sequence[Evaluator], batch: Batch) -> Datum:
    """Whether the nodes differ in at least one of the pairs that the operands form."""
    same: bool | np.ndarray = True
    for first, second in zip(operands[::2], operands[1::2], strict=True):
        equal = _numbers(first(batch), batch) == _numbers(second(batch), batch)
        same = equal if same is True else same & equal
        if same is False or (same is not True and not np.count_nonzero(same)):
            return True
    return booleans(~same) if isinstance(same, np.ndarray) else False


def _numbers(nodes: Datum, batch: Batch) -> int | np.ndarray:
    return nodes.number if type(nodes) is NodeRef else as_nodes(nodes, batch.size).numbers


OPERATIONS = {
    "path": _joined,
    "different nodes": _different_nodes,
    "different edges": _different_edges,
    "different ends": _different_ends,
}
