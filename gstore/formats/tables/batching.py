"""The last step for every table: typed rows become batches, one for each layer or set of labels."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import EdgeBatch, GraphBatch, NodeBatch
from gstore.formats.context import Context, quoted
from gstore.formats.limits import BATCH_ROWS
from gstore.formats.tables.keys import note_text_keys, settle_keys
from gstore.formats.tables.roles import Roles
from gstore.formats.tables.rows import RowBatch, Values, mask_of, values_bytes
from gstore.vectors.base import Vector

_SHARE_OF_MEMORY, _MOST_JOINED_BYTES = 32, 1 << 25


def batches_of(
    row_batch: RowBatch, roles: Roles, context: Context, directed: bool | None = None
) -> Iterator[GraphBatch]:
    """The keys of `row_batch` must be settled. Its faults are raised or counted first."""
    context.reject(row_batch.faults)
    for index in roles.keys:
        note_text_keys(row_batch.columns[index], row_batch, context)
    if roles.is_key_doubtful and roles.properties:
        _check_guessed_key(row_batch.columns[next(iter(roles.keys))].slice(0, 100), context)
    columns = row_batch.columns
    groups = [((), None)] if roles.group is None else _groups(columns[roles.group], roles.are_nodes)
    all_keys, start = [columns[index] for index in roles.keys], 0
    if len(groups) > 1:  # There may be thousands, and a slice costs a tenth of a take.
        order = np.concatenate([rows for _, rows in groups if rows is not None])
        all_keys = [column.take(order) for column in all_keys]
    for names, rows in groups:
        keys = all_keys if rows is None else [column.slice(start, len(rows)) for column in all_keys]
        start += len(keys[0])
        properties = {
            wanted.name: values
            for index, wanted in roles.properties.items()
            if _has_values(values := columns[index] if rows is None else columns[index].take(rows))
        }
        if roles.are_nodes:
            yield NodeBatch(
                keys[0], tuple(dict.fromkeys(filter(None, [*names, roles.spaces[0]]))), properties
            )
        else:
            layer = ";".join(names) or None
            yield EdgeBatch(keys[0], keys[1], properties, layer, directed, roles.spaces[0], roles.spaces[1])


def joined_if_grouped(row_batches: Iterable[RowBatch], roles: Roles, context: Context) -> Iterator[RowBatch]:
    """Joins successive rows, since with thousands of layers or labels, a chunk of text has few of each."""
    if roles.group is None:
        yield from row_batches
        return
    waiting: list[RowBatch] = []
    most, size = min(context.budget.memory // _SHARE_OF_MEMORY, _MOST_JOINED_BYTES), 0
    for row_batch in row_batches:
        is_plain = not row_batch.faults and all(isinstance(column, pa.Array) for column in row_batch.columns)
        if waiting and (size > most or not is_plain or _types(row_batch) != _types(waiting[0])):
            yield _joined(waiting)
            waiting, size = [], 0
        if is_plain:
            waiting.append(row_batch)
            size += sum(column.nbytes for column in row_batch.columns)
        else:
            yield row_batch
    if waiting:
        yield _joined(waiting)


def _types(row_batch: RowBatch) -> list[pa.DataType]:
    return [column.type for column in row_batch.columns]


def _joined(row_batches: list[RowBatch]) -> RowBatch:
    columns = zip(*(row_batch.columns for row_batch in row_batches), strict=True)
    lines = np.concatenate([row_batch.line_numbers() for row_batch in row_batches])
    return RowBatch(list(map(pa.concat_arrays, columns)), lines)


def _check_guessed_key(keys: pa.Array, context: Context) -> None:
    """Rows with one key become one node, so a wrong guess would lose most of them."""
    if len(keys.unique()) < 0.8 * len(keys):
        name = quoted(context.account.guessed["key"])
        raise context.error(f"the values of {name} repeat, so they are unlikely keys; give key to be sure")


def numbered_nodes(
    first: int, count: int, context: Context, labels: tuple[str, ...] = ()
) -> Iterator[GraphBatch]:
    """The nodes of a format that numbers them, and has them even without edges."""
    for start in range(first, first + count, BATCH_ROWS):
        context.budget.check()
        yield NodeBatch(typed_keys(np.arange(start, min(start + BATCH_ROWS, first + count)), context), labels)


def side_labels(context: Context) -> tuple[str, str]:
    """The labels of a matrix's rows and columns, where these are different nodes."""
    rows, columns = context.end_labels[0] or "Row", context.end_labels[1] or "Column"
    context.note(f"the rows and columns of the matrix are different nodes, labelled {rows} and {columns}")
    return rows, columns


def keyed_nodes(keys: pa.Array, lines: np.ndarray, context: Context) -> Iterator[GraphBatch]:
    """Nodes from the text of their keys."""
    batch, roles = RowBatch([keys], lines), Roles({0: "key"})
    settle_keys(batch, roles.keys, context, from_text=True)
    return batches_of(batch, roles, context) if len(keys) else iter(())


def keyed_edges(batch: RowBatch, context: Context) -> Iterator[GraphBatch]:
    """Edges from columns of text: the sources, the targets and, if there is a third, the layers."""
    roles = Roles({0: "source", 1: "target"}, group=2 if len(batch.columns) > 2 else None)
    settle_keys(batch, roles.keys, context, from_text=True)
    return batches_of(batch, roles, context)


def typed_keys(numbers: np.ndarray, context: Context) -> pa.Array:
    keys = pa.array(numbers.astype(np.int64, copy=False))
    return keys.cast(pa.string()) if context.key_type == "text" else keys


def no_edges(context: Context, directed: bool | None = None) -> EdgeBatch:
    """What makes a layer, even if it stays empty."""
    keys = typed_keys(np.empty(0), context)
    return EdgeBatch(keys, keys, directed=directed)


def reversed_edges(batch: EdgeBatch) -> EdgeBatch:
    """The edges that are no loops, the other way round."""
    back = batch.take(np.flatnonzero(mask_of(pc.not_equal(batch.sources, batch.targets))))
    back.sources, back.targets = back.targets, back.sources
    back.source_label, back.target_label = back.target_label, back.source_label
    return back


def collected(batches: Iterable[GraphBatch], context: Context) -> list[GraphBatch]:
    """All batches, for a format in which the end of a file may change the meaning of its start."""
    held, memory = [], context.counter("reading")
    for batch in batches:
        keys = [batch.keys] if isinstance(batch, NodeBatch) else [batch.sources, batch.targets]
        memory.add(2 * sum(map(values_bytes, [*keys, *batch.properties.values()])))
        held.append(batch)
    return held


def one_direction_per_layer(batches: Iterable[GraphBatch], context: Context) -> Iterator[GraphBatch]:
    """Where a layer has both arcs and undirected edges, each of these becomes two arcs."""
    batches = collected(batches, context)
    with_arcs = {batch.layer for batch in batches if isinstance(batch, EdgeBatch) and batch.directed}
    for batch in batches:
        if (
            isinstance(batch, EdgeBatch)
            and not batch.directed
            and batch.layer in with_arcs
            and context.directed is not False
        ):
            context.note("the file mixes arcs with undirected edges, so each of these became two arcs")
            batch.directed = True
            yield reversed_edges(batch)
        yield batch


def _has_values(values: Values) -> bool:
    return isinstance(values, Vector) or values.null_count < len(values)


def _groups(names: Values, are_labels: bool) -> list[tuple[tuple[str, ...], np.ndarray | None]]:
    """Each distinct cell as its names, in order of appearance, with its rows. None stands for all rows."""
    if isinstance(names, Vector):
        lists = (
            item if isinstance(item, list) else [] if item is None else [item] for item in names.to_list()
        )
        numbers: dict[tuple[str, ...], int] = {}
        codes = np.array(
            [numbers.setdefault(tuple(map(str, parts)), len(numbers)) for parts in lists], np.int64
        )
        distinct = list(numbers)
    else:
        encoded = names.cast(pa.string()).fill_null("").dictionary_encode()
        codes = encoded.indices.to_numpy()
        distinct = [_labels_in(cell) if are_labels else (cell,) for cell in encoded.dictionary.to_pylist()]
    if len(distinct) <= 1:
        return [(parts, None) for parts in distinct]
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return list(zip(distinct, rows, strict=True))


def _labels_in(cell: str) -> tuple[str, ...]:
    """A cell like `A;B`, or like `:A:B`."""
    return tuple(label.strip() for label in cell.split(":" if cell.startswith(":") else ";"))
