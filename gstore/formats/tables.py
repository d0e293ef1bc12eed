"""The last step for every table: typed pieces become batches, one for each layer or set of labels."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.columns import Column
from gstore.formats.batches import Batch, EdgeBatch, NodeBatch
from gstore.formats.context import Context
from gstore.formats.keys import note_text_keys
from gstore.formats.pieces import Piece, Values, mask_of
from gstore.formats.roles import Roles

BATCH_ROWS = 1 << 20


def batches_of(piece: Piece, roles: Roles, context: Context, directed: bool | None = None) -> Iterator[Batch]:
    """The keys of `piece` must be settled. Its faults are raised or counted first."""
    context.reject(piece.faults)
    for index in roles.keys:
        note_text_keys(piece.columns[index], piece, context)
    groups = [(None, None)] if roles.group is None else _groups(piece.columns[roles.group])
    for name, rows in groups:
        columns = piece.columns if rows is None else [column.take(rows) for column in piece.columns]
        keys = [columns[index] for index in roles.keys]
        properties = {
            wanted.name: columns[index]
            for index, wanted in roles.properties.items()
            if _has_values(columns[index])
        }
        if roles.are_nodes:
            labels = [*re.split("[;:]", name or ""), roles.spaces[0] or ""]
            yield NodeBatch(keys[0], tuple(dict.fromkeys(filter(None, map(str.strip, labels)))), properties)
        else:
            yield EdgeBatch(keys[0], keys[1], properties, name, directed, roles.spaces[0], roles.spaces[1])


def numbered_nodes(first: int, count: int, context: Context, labels: tuple[str, ...] = ()) -> Iterator[Batch]:
    """The nodes of a format that numbers them, and has them even without edges."""
    for start in range(first, first + count, BATCH_ROWS):
        context.budget.check()
        yield NodeBatch(typed_keys(np.arange(start, min(start + BATCH_ROWS, first + count)), context), labels)


def typed_keys(numbers: np.ndarray, context: Context) -> pa.Array:
    keys = pa.array(numbers.astype(np.int64, copy=False))
    return keys.cast(pa.string()) if context.key_type == "text" else keys


def reversed_edges(batch: EdgeBatch) -> EdgeBatch:
    """The edges that are no loops, the other way round."""
    rows = np.flatnonzero(mask_of(pc.not_equal(batch.sources, batch.targets)))
    properties = {name: values.take(rows) for name, values in batch.properties.items()}
    ends = batch.targets.take(rows), batch.sources.take(rows)
    return EdgeBatch(*ends, properties, batch.layer, batch.directed, batch.target_label, batch.source_label)


def one_direction_per_layer(batches: list[Batch], context: Context) -> Iterator[Batch]:
    """Where a layer has both arcs and undirected edges, each of these becomes two arcs."""
    with_arcs = {batch.layer for batch in batches if isinstance(batch, EdgeBatch) and batch.directed}
    for batch in batches:
        if isinstance(batch, EdgeBatch) and not batch.directed and batch.layer in with_arcs:
            context.note("the file mixes arcs with undirected edges, so each of these became two arcs")
            batch.directed = True
            yield reversed_edges(batch)
        yield batch


def _has_values(values: Values) -> bool:
    return isinstance(values, Column) or values.null_count < len(values)


def _groups(names: Values) -> list[tuple[str | None, np.ndarray | None]]:
    """Each distinct name, in order of appearance, with its rows. None stands for all rows."""
    if isinstance(names, Column) or pa.types.is_list(names.type):
        items = names.to_list() if isinstance(names, Column) else names.to_pylist()
        lists = [item if isinstance(item, list) else [] if item is None else [item] for item in items]
        names = pa.array([";".join(map(str, parts)) for parts in lists], pa.string())
    encoded = names.cast(pa.string()).fill_null("").dictionary_encode()
    distinct = [name or None for name in encoded.dictionary.to_pylist()]
    if len(distinct) <= 1:
        return [(name, None) for name in distinct]
    codes = encoded.indices.to_numpy()
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return list(zip(distinct, rows, strict=True))
