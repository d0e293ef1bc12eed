"""What patterns need of expressions: joining their parts into a path, and telling whether parts repeat.

A part is a node, an edge, or the stretch of path that a variable-length edge stands for.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.query.expressions.batch import Batch, Evaluator
from gstore.query.expressions.values import NodeRef, PathRef
from gstore.query.expressions.vectors import Edges, Paths, as_edges, as_nodes


def _stretch(part: Any, size: int) -> Paths | None:
    return Paths.of(part, size) if type(part) is PathRef else part if type(part) is Paths else None


def joined(operands: Sequence[Evaluator], batch: Batch) -> Paths:
    """The operands are a node, and then in turn an edge or a stretch, and the node that it leads to."""
    paths = Paths(as_nodes(operands[0](batch), batch.size).numbers[:, None])
    for link, node in zip(operands[1::2], operands[2::2], strict=True):
        if (stretch := _stretch(part := link(batch), batch.size)) is not None:
            paths = paths.extended(stretch.edges, stretch.nodes[:, 1:])
        else:
            paths = paths.extended(as_edges(part, batch.size), as_nodes(node(batch), batch.size).numbers)
    return paths


def different_edges(operands: Sequence[Evaluator], batch: Batch) -> Column:
    """Whether the first part shares no edge with any other."""

    def edges(part: Any) -> list[Edges]:
        if (stretch := _stretch(part, batch.size)) is None:
            return [as_edges(part, batch.size)]
        return [stretch.edges.take(np.s_[:, place]) for place in range(stretch.length)]

    first, *others = [edges(operand(batch)) for operand in operands]
    return _none_of([new.same_as(old) for new in first for part in others for old in part], batch.size)


def different_nodes(operands: Sequence[Evaluator], batch: Batch) -> Column:
    """Whether the first part shares no node with any other. A stretch counts without its ends."""

    def nodes(part: Any) -> np.ndarray:
        stretch = _stretch(part, batch.size)
        return as_nodes(part, batch.size).numbers[None, :] if stretch is None else stretch.nodes[:, 1:-1].T

    first, *others = [nodes(operand(batch)) for operand in operands]
    return _none_of([new == old for new in first for part in others for old in part], batch.size)


def different_ends(operands: Sequence[Evaluator], batch: Batch) -> Any:
    """Whether the nodes differ in at least one of the pairs that the operands form."""
    same: Any = True
    for first, second in zip(operands[::2], operands[1::2], strict=True):
        equal = _numbers(first(batch), batch) == _numbers(second(batch), batch)
        same = equal if same is True else same & equal
        if same is False or (same is not True and not np.count_nonzero(same)):
            return True
    return False if same is True else Column(~same)


def _numbers(nodes: Any, batch: Batch) -> Any:
    return nodes.number if type(nodes) is NodeRef else as_nodes(nodes, batch.size).numbers


def _none_of(masks: list[np.ndarray], size: int) -> Column:
    if len(masks) == 1:
        return Column(~masks[0])
    return Column(~np.logical_or.reduce(masks) if masks else np.ones(size, np.bool_))


OPERATIONS = {
    "path": joined,
    "different nodes": different_nodes,
    "different edges": different_edges,
    "different ends": different_ends,
}
