"""One number per arc of a layer, from a property of its edges, without listing the arcs."""

import numpy as np

from gstore.errors import InputError, LimitError, suggestion
from gstore.storage.edges.base import PROPERTY, STARTS, rows_of
from gstore.storage.edges.table import EdgeTable
from gstore.structures.csr import offsets_of
from gstore.structures.pairs import ends_of
from gstore.types.logical import FLOAT, INTEGER
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector, integers


def arc_weights(table: EdgeTable, layer: str, name: str | None, combine: str, node_count: int) -> np.ndarray:
    """In row order. With no `name`, every edge weighs 1."""
    if name is not None and name not in table.property_names and table.edge_count:
        raise InputError(
            f"the layer {layer!r} has no property {name!r}{suggestion(name, table.property_names)}"
        )
    weights, missing = _stored_weights(table, name, combine)
    if table.delta:
        codes, added, removed = table.arc_delta()
        arcs = rows_of(table.layer(node_count)).positions(*ends_of(codes))
        live = arcs >= 0
        stored = live & ~np.isin(codes, added) | np.isin(codes, removed)
        if stored.any():
            stale = table.stored.arcs(*ends_of(codes[stored]))
            weights, missing = np.delete(weights, stale), np.delete(missing, stale)
        if live.any():
            sources, targets = ends_of(codes[live])
            fresh, fresh_missing = _present_weights(table, sources, targets, name, combine)
            places = arcs[live] - np.arange(len(sources))
            weights = np.insert(weights.astype(np.result_type(weights, fresh), copy=False), places, fresh)
            missing = np.insert(missing, places, fresh_missing)
    if missing.any():
        raise InputError(
            f"{name!r} cannot be a weight: it is missing or not a number on some edges of {layer!r}"
        )
    return weights


def _stored_weights(table: EdgeTable, name: str | None, combine: str) -> tuple[np.ndarray, np.ndarray]:
    starts = column.integers() if (column := table.stored.column(STARTS)) else None
    size = table.stored.layer.arcs if starts is None else int(starts[-1])
    if name is None:
        weights, missing = np.ones(size, np.int64), np.zeros(size, np.bool_)
    elif column := table.stored.column(PROPERTY + name):
        weights, missing = numbers_of(column.take(slice(0, size)))
    else:
        weights, missing = np.zeros(size, np.int64), np.ones(size, np.bool_)
    return (weights, missing) if starts is None else _combine(weights, missing, starts[:-1], combine)


def _present_weights(
    table: EdgeTable, sources: np.ndarray, targets: np.ndarray, name: str | None, combine: str
) -> tuple[np.ndarray, np.ndarray]:
    rows, ordinals = table.edges(sources, targets)
    rows = np.arange(len(sources)) if rows is None else rows
    column: Vector = integers(np.ones(len(rows), np.int64))
    if name is not None:
        column = table.values(sources[rows], targets[rows], ordinals, [name])[name]
    return _combine(*numbers_of(column), offsets_of(np.bincount(rows))[:-1], combine)


def numbers_of(column: Vector) -> tuple[np.ndarray, np.ndarray]:
    """The column as int64 or float64, and where it holds no number, for which 0 stands in."""
    if isinstance(column, PrimitiveVector) and column.type in (INTEGER, FLOAT):
        missing = column.null_mask()
        return column.values if column.nulls is None else np.where(missing, 0, column.values), missing
    if column.type is not None:
        return np.zeros(len(column), np.int64), np.ones(len(column), np.bool_)
    objects = column.to_objects()
    types = np.fromiter(map(type, objects), object, len(objects))
    is_float = np.equal(types, np.array(float))
    missing = ~(is_float | np.equal(types, np.array(int)))
    return np.where(missing, 0, objects).astype(np.float64 if is_float.any() else np.int64), missing


def _combine(
    weights: np.ndarray, missing: np.ndarray, starts: np.ndarray, combine: str
) -> tuple[np.ndarray, np.ndarray]:
    combined = sum_runs(weights, starts) if combine == "sum" else np.minimum.reduceat(weights, starts)
    return combined, np.logical_or.reduceat(missing, starts)


def sum_runs(numbers: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The sum of each run. Integers are exact, or refused."""
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.add.reduceat(numbers, starts)
    # A sum that wrapped around is off by a multiple of 2^64, which floats are precise enough to show.
    if (
        numbers.dtype.kind == "i"
        and (abs(np.add.reduceat(numbers, starts, dtype=float) - sums) > 2.0**62).any()
    ):
        raise LimitError("the weights of parallel edges add up to more than a 64-bit integer holds")
    return sums
