"""One number per arc of a layer, from a property of its edges, without listing the arcs."""

import numpy as np

from gstore.errors import InputError, LimitError, suggestion
from gstore.runtime.budget import Budget
from gstore.storage.edges.table import EdgeTable
from gstore.structures.pairs import pair_codes
from gstore.types.logical import FLOAT, INTEGER
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector


def arc_weights(table: EdgeTable, layer: str, name: str | None, combine: str, node_count: int) -> np.ndarray:
    """In row order. With no `name`, every edge weighs 1."""
    if name is not None and name not in table.property_names and table.edge_count:
        raise InputError(
            f"the layer {layer!r} has no property {name!r}{suggestion(name, table.property_names)}"
        )
    stored, budget = table.stored, Budget()
    if (
        name is not None
        and table.directed
        and not (table.delta or stored.entries or table.has_parallel_edges)
    ):
        weights, missing = numbers_of(stored.values_at(name, slice(0, stored.stop)))
        if not missing.any():
            return weights
    parts = [np.empty(0, np.int64)]
    for sources, (_, targets, ordinals, positions) in table.scan("out", node_count, budget, name is not None):
        if name is None:
            weights = np.ones(len(sources), np.int64)
        else:
            weights, missing = numbers_of(table.values(sources, targets, ordinals, [name], positions)[name])
            if missing.any():
                raise InputError(
                    f"{name!r} cannot be a weight: it is missing or not a number on some edges of {layer!r}"
                )
        if isinstance(ordinals, np.ndarray):
            starts = np.flatnonzero(np.diff(pair_codes(sources, targets), prepend=-1))
            weights = sum_runs(weights, starts) if combine == "sum" else np.minimum.reduceat(weights, starts)
        parts.append(weights)
    return np.concatenate(parts)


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
