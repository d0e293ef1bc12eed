"""Changing many edges at once. Each function gives a new table, with one more run or patch."""

from collections.abc import Mapping

import numpy as np

from gstore.errors import InputError
from gstore.runtime.budget import Budget
from gstore.storage.edges.incidence import DELETED, Ordinals, Positions, position_array
from gstore.storage.edges.patches import Patch
from gstore.storage.edges.runs import EdgeRun, order_of
from gstore.storage.edges.table import EdgeTable
from gstore.storage.spool import own_copy
from gstore.vectors.base import Vector

DELETED_EDGE = "a deleted edge cannot be changed"


def with_created(
    table: EdgeTable, sources: np.ndarray, targets: np.ndarray, properties: Mapping[str, Vector]
) -> tuple[EdgeTable, np.ndarray]:
    """Also gives the new edges' ordinals."""
    stored = table.flushed().stored
    codes = stored.codes(sources, targets)
    order = order_of(codes)
    codes = codes[order]
    firsts, lengths = _pairs(codes)
    issued, live = stored.counts(codes[firsts])
    ordinals = np.arange(len(codes)) + np.repeat(issued - firsts, lengths)
    positions, arcs = np.arange(stored.stop, stored.stop + len(codes)), np.zeros(len(codes), np.int8)
    arcs[firsts] = live == 0
    patches = {}
    for name, values in properties.items():
        rows = np.flatnonzero(~values.null_mask()[order]) if values.has_nulls() else slice(None)
        if len(patched := positions[rows]):
            patches[name] = Patch.of(patched, own_copy(values.take(order[rows]), Budget(1)))
    run = EdgeRun(codes, ordinals, positions, arcs, table.directed, stored.stop + len(codes))
    edges, pairs, shifted = table.totals
    totals = edges + len(codes), pairs + int(np.count_nonzero(arcs)), shifted or bool(ordinals.any())
    in_given_order = np.empty_like(ordinals)
    in_given_order[order] = ordinals
    return table.holding(stored.extended(run, patches), totals), in_given_order


def with_values(
    table: EdgeTable,
    sources: np.ndarray,
    targets: np.ndarray,
    ordinals: Ordinals,
    name: str,
    values: Vector,
    known: Positions,
) -> EdgeTable:
    stored = table.flushed().stored
    positions = position_array(stored.locate(sources, targets, ordinals, known), len(sources))
    if positions.min() < 0 or not stored.has(sources, targets, ordinals, positions).all():
        raise InputError(DELETED_EDGE)
    if name not in stored.property_names and values.is_all_null():
        return table
    return table.holding(
        stored.extended(None, {name: Patch.of(positions, own_copy(values, Budget(1)))}), table.totals
    )


def without_edges(
    table: EdgeTable, sources: np.ndarray, targets: np.ndarray, ordinals: np.ndarray
) -> EdgeTable:
    """The table has all these edges, and they may repeat."""
    stored = table.flushed().stored
    codes = stored.codes(sources, targets)
    if ordinals.any():
        order = order_of(ordinals)
        order = order[order_of(codes[order])]
        codes, ordinals = codes[order], ordinals[order]
    else:
        codes.sort()
    is_new = np.append(True, (codes[1:] != codes[:-1]) | (ordinals[1:] != ordinals[:-1]))
    codes, ordinals = codes[is_new], ordinals[is_new]
    arcs = np.full(len(codes), -1, np.int8)
    if table.has_parallel_edges:
        firsts, lengths = _pairs(codes)
        arcs[:] = 0
        arcs[firsts[stored.counts(codes[firsts])[1] == lengths]] = -1
    run = EdgeRun(codes, ordinals, np.full(len(codes), DELETED), arcs, table.directed, stored.stop)
    edges, pairs, shifted = table.totals
    return table.holding(
        stored.extended(run), (edges - len(codes), pairs - int(np.count_nonzero(arcs)), shifted)
    )


def _pairs(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct one of some sorted codes first comes, and how often."""
    firsts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
    return firsts, np.diff(firsts, append=len(codes))
