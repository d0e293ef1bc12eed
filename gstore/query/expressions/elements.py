"""Reading the labels and properties of nodes and edges, and of maps and dates, which look alike."""

import datetime
import math
from typing import Any

import numpy as np

from gstore.columns import Column, column_of
from gstore.query.expressions import temporal
from gstore.query.expressions.batch import Run
from gstore.query.expressions.ranking import ranks_of, stable_order
from gstore.query.expressions.values import EdgeRef, NodeRef, type_name
from gstore.query.expressions.vectors import (
    BATCH_ROWS,
    VECTORS,
    Edges,
    Nodes,
    Texts,
    as_nodes,
    nulls_of,
    scatter,
    vector_of,
)
from gstore.query.problem import Problem, wrong_type
from gstore.query.stream import join_columns

_ROWS_WORTH_CODES = 64
_READINGS_WORTH_CODES = 2
_BYTES_TO_CODE_A_NODE = 500


def property_of(run: Run, subject: Any, key: str) -> Any:
    kind = type(subject)
    if kind is Nodes and not subject.nullable:
        return _node_values(run, _live_nodes(run, subject.numbers), key)
    if kind is NodeRef:
        return run.snapshot.node_value(live(run, subject).number, key)
    if kind is dict:
        return subject.get(key)
    if kind is Nodes:
        rows = np.flatnonzero(subject.numbers >= 0)
        return scatter([(rows, property_of(run, Nodes(subject.numbers[rows]), key))], len(subject))
    if kind is Edges and not run.has_deleted:
        return _edge_values(run, subject, key)
    if kind in VECTORS:
        items = subject.to_list()
        return vector_of(
            [item.get(key) if type(item) is dict else property_of(run, item, key) for item in items]
        )
    if kind is EdgeRef:
        return properties_of(run, subject).get(key)
    if kind in (datetime.date, datetime.datetime):
        return temporal.component(subject, key)
    if subject is not None:
        raise wrong_type(f"{type_name(subject)} has no properties, and so no {key!r}")
    return None


def _node_values(run: Run, nodes: np.ndarray, key: str) -> Any:
    """A text property is coded for the whole snapshot, once reading it as objects has cost about as much."""
    snapshot = run.snapshot
    if len(nodes) < _ROWS_WORTH_CODES:
        return column_of(snapshot.node_values(nodes, key))
    coding = snapshot.memo(("coding", key), _Coding)
    if coding.texts is not None:
        return Texts(coding.texts.codes.take(nodes), coding.texts.dictionary)
    values = column_of(snapshot.node_values(nodes, key))
    if values.values.dtype.hasobject and run.budget.fits(_BYTES_TO_CODE_A_NODE * snapshot.node_count):
        coding.rows_read += len(nodes)
        if coding.rows_read > _READINGS_WORTH_CODES * snapshot.node_count:
            coding.texts, coding.rows_read = _coded(run, key), -math.inf
    return values


class _Coding:
    texts: Texts | None = None
    rows_read: float = 0


def _coded(run: Run, key: str) -> Texts | None:
    """Every node's value, unless some are no strings."""
    everyone, parts = np.arange(run.snapshot.node_count, dtype=np.int32), []
    for start in range(0, len(everyone), BATCH_ROWS):
        run.budget.check()
        parts.append(column_of(run.snapshot.node_values(everyone[start : start + BATCH_ROWS], key)))
        if not set(map(type, parts[-1].to_list())) <= {str, type(None)}:
            return None
    values = Column(np.append(join_columns(parts).values, np.array(None)))
    ranks = ranks_of(values, run.budget)
    order = stable_order(ranks, run.budget)
    is_new = np.concatenate([[True], np.diff(ranks[order]) != 0])
    codes = np.empty(len(order), np.int32)
    codes[order] = is_new.cumsum() - 1
    return Texts(codes[:-1], values.values[order[is_new]])


def _edge_values(run: Run, edges: Edges, key: str) -> Any:
    def read(layer: int, some: Edges) -> Column:
        ends = (some.sources(), some.targets(), some.filled(some.ordinals))
        return column_of(run.snapshot.edge_values(run.layer_names[layer], *ends, key))

    present = edges.pairs >= 0
    if type(edges.layers) is int and present.all():
        return read(edges.layers, edges)
    layers = np.where(present, edges.layers, -1)
    groups = [(layer, np.flatnonzero(layers == layer)) for layer in range(len(run.layer_names))]
    return scatter([(rows, read(layer, edges.take(rows))) for layer, rows in groups if len(rows)], len(edges))


def properties_of(run: Run, subject: Any) -> dict[str, Any]:
    if type(subject) is NodeRef:
        return run.snapshot.node_properties(live(run, subject).number)
    if type(subject) is EdgeRef:
        return run.snapshot.edge_properties(*stored_edge(run, live(run, subject)))
    return subject


def has_labels(run: Run, subject: Any, labels: tuple[str, ...]) -> Any:
    """A relationship has its type as its one label."""
    kind = type(subject)
    if kind is Nodes:
        nulls = nulls_of(subject)
        if nulls is not None and nulls.all():
            return None
        numbers = (
            subject.numbers if nulls is None else np.where(nulls, subject.numbers.max(), subject.numbers)
        )
        return Column(label_mask(run, _live_nodes(run, numbers), labels), nulls)
    if kind in VECTORS:
        return vector_of([has_labels(run, item, labels) for item in subject.to_list()])
    if kind is NodeRef:
        return set(labels).issubset(run.snapshot.labels_of(live(run, subject).number))
    if kind is EdgeRef:
        return set(labels) == {run.layer_names[subject.layer]}
    if subject is not None:
        raise wrong_type(f"{type_name(subject)} has no labels")
    return None


def is_node(run: Run, value: Any, size: int) -> Any:
    """Whether a variable can stand for a node of a pattern: it is neither null nor deleted."""
    if type(value) is NodeRef:
        return not is_deleted(run, value)
    numbers = as_nodes(value, size).numbers
    present = numbers >= 0
    if run.has_deleted:
        present[present] = run.snapshot.is_live(numbers[present])
    return Column(present)


def label_mask(run: Run, nodes: np.ndarray, labels: tuple[str, ...]) -> np.ndarray:
    mask = run.snapshot.has_label(nodes, labels[0])
    for label in labels[1:]:
        mask = mask & run.snapshot.has_label(nodes, label)
    return mask


def stored_edge(run: Run, edge: EdgeRef) -> tuple[str, int, int, int]:
    """An edge as storage names it."""
    return run.layer_names[edge.layer], edge.source, edge.target, edge.ordinal


def is_deleted(run: Run, element: NodeRef | EdgeRef) -> bool:
    if not run.has_deleted:
        return False
    if isinstance(element, NodeRef):
        return not run.snapshot.is_live(np.array(element, np.int32))[0]
    return not run.snapshot.has_edge_ordinal(*stored_edge(run, element))


def live(run: Run, element: Any) -> Any:
    if run.has_deleted and is_deleted(run, element):
        raise _deleted(type_name(element))
    return element


def _live_nodes(run: Run, numbers: np.ndarray) -> np.ndarray:
    if run.has_deleted and not run.snapshot.is_live(numbers).all():
        raise _deleted("a node")
    return numbers


def _deleted(what: str) -> Problem:
    return Problem(f"{what} that this statement has deleted can no longer be used", kind="EntityNotFound")
