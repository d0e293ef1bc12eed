"""Dataframes: Arrow, pandas, Polars and Spark. None of their libraries is imported here."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.limits import BATCH_ROWS, spans
from gstore.formats.tables.headers import is_numbering
from gstore.formats.tables.objects import array_columns, flat_columns, values_of
from gstore.formats.tables.roles import names_roles
from gstore.formats.tables.rows import Values, values_bytes
from gstore.formats.tables.typed import read_columns

SQUARE = (
    "a square table may be an adjacency matrix or rows of edges; "
    "pass scipy.sparse.csr_array(data) for the first, or source and target for the second"
)

Named = list[tuple[str, Values]]


def read_arrow(
    batches: Iterable[pa.RecordBatch], schema: pa.Schema, rows: int | None, context: Context
) -> Iterator[GraphBatch]:
    """`schema` gives the columns of a table that turns out to be empty. `rows` is their number, if known."""
    done = 0
    for batch in batches:
        size = sum(map(values_bytes, batch.columns))
        for span in spans(len(batch), size, context.budget, BATCH_ROWS) if len(batch) else ():
            part = batch[span]
            yield from _read_arrow_run(part, done + 1, rows, context)
            done += part.num_rows
    if not done:
        yield from _read_arrow_run(schema.empty_table(), 1, 0, context)


def _read_arrow_run(
    table: Any, first_row: int, rows_in_all: int | None, context: Context
) -> Iterator[GraphBatch]:
    context.budget.check()
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    levels: Named = []
    named: Named = []
    for level in index:
        if isinstance(level, dict) and level.get("name") not in (None, *table.schema.names):
            # Of evenly spaced integers, pandas saves only the range.
            keys = range(level["start"], level["stop"], level["step"])
            if len(keys) == rows_in_all:
                keys = keys[first_row - 1 : first_row - 1 + table.num_rows]
                levels.append((str(level["name"]), pa.array(np.arange(keys.start, keys.stop, keys.step))))
    for name, column in zip(table.schema.names, table.columns, strict=True):
        if name in index or name.startswith("__index_level_"):
            levels += flat_columns("" if name.startswith("__index_level_") else name, column, context)
        else:
            named += flat_columns(name, column, context)
    return _read_named(
        _with_index(levels, named, context), range(first_row, first_row + table.num_rows), context
    )


def _read_named(named: Named, rows: range, context: Context) -> Iterator[GraphBatch]:
    names = [name for name, _ in named]
    return read_columns(
        None if is_numbering(names) else names, [values for _, values in named], rows, context
    )


def _with_index(levels: Named, columns: Named, context: Context) -> Named:
    """The index of pandas leads, as in its CSV files. One without a name counts only for lack of keys."""
    names = [name for name, _ in columns]
    options = ["key"] if context.nodes else ["source", "target"]
    given = [option for option in options if getattr(context, option) is not None]
    if not any(name for name, _ in levels):
        if context.nodes:
            is_text = len(levels) == 1 and getattr(levels[0][1], "type", None) == pa.string()
            return levels + columns if is_text and not given and not names_roles(names, context) else columns
        ends = [(f"level_{at}", values) for at, (_, values) in enumerate(levels)]
        return ends + columns if len(columns) < 2 == len(ends) else columns
    levels = [level for level in levels if level[0]]
    if not all(map(context.names_column, given)):  # Numbers count the columns, as iloc does.
        return columns + levels
    is_told = given or context.nodes or names_roles([levels[0][0], *names], context)
    if len(levels) == 1 and len(columns) > 1 and not is_told:
        raise context.error(
            f"cannot tell whether the index {quoted(levels[0][0])} is an end; give source and target"
        )
    return levels + columns


def read_pandas(frame: Any, context: Context) -> Iterator[GraphBatch]:
    if frame.ndim == 1:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if len(frame) > 3 and frame.index.equals(frame.columns) and not context.nodes and context.source is None:
        raise context.error(SQUARE)
    first = frame.iloc[:64]
    size = int(first.memory_usage(deep=True).sum()) * len(frame) // max(len(first), 1)
    for span in spans(len(frame), size, context.budget):
        yield from _read_pandas_rows(frame.iloc[span], span.start + 1, context)


def _read_pandas_rows(frame: Any, first_row: int, context: Context) -> Iterator[GraphBatch]:
    index, levels, named = frame.index, [], []
    for at, name in enumerate(index.names):
        if name not in frame.columns and (name is not None or index.dtype.kind == "O"):
            levels += _series_columns("" if name is None else str(name), index.get_level_values(at), context)
    for at, name in enumerate(frame.columns):
        named += _series_columns(str(name), frame.iloc[:, at], context)
    return _read_named(_with_index(levels, named, context), range(first_row, first_row + len(frame)), context)


def _series_columns(name: str, series: Any, context: Context) -> Named:
    if series.dtype != object and not hasattr(series.dtype, "fill_value"):  # Arrow knows no sparse series.
        return array_columns(name, series, context)
    items = series.to_numpy(object, copy=True)
    items[np.asarray(series.isna())] = None
    return [(name, values_of(items.tolist(), context))]


def read_polars(frame: Any, context: Context) -> Iterator[GraphBatch]:
    """Arrow has no integers of 128 bits, and would be given the addresses of objects."""
    odd = [name for name, kind in frame.schema.items() if str(kind) in ("Object", "Int128", "UInt128")]
    if not odd:
        return read_stream(frame, context)
    context.budget.require(64 * len(frame) * len(odd), "converting a dataframe's objects")
    named: Named = []
    for series in frame:
        if series.name in odd:
            named.append((series.name, values_of(series.to_list(), context)))
        else:
            named += flat_columns(series.name, series.to_arrow(), context)
    return _read_named(named, range(1, len(frame) + 1), context)


def read_stream(data: Any, context: Context) -> Iterator[GraphBatch]:
    """Anything that offers Arrow's stream interface."""
    try:
        reader = pa.RecordBatchReader.from_stream(data)
        yield from read_arrow(reader, reader.schema, getattr(data, "num_rows", None), context)
    except MemoryError:
        raise
    except pa.ArrowException as error:
        raise context.error(f"the {type(data).__name__} cannot be read as an Arrow table: {error}") from None


def read_spark(frame: Any, context: Context) -> Iterator[GraphBatch]:
    """Fetches one partition at a time, as Arrow batches that each travel in one binary cell."""

    def pack(batches: Iterable[Any]) -> Iterator[Any]:
        import pyarrow  # This runs on executors, which need not have gstore.

        for batch in batches:
            sink = pyarrow.BufferOutputStream()
            with pyarrow.ipc.new_stream(sink, batch.schema) as writer:
                writer.write_batch(batch)
            yield pyarrow.record_batch([[sink.getvalue().to_pybytes()]], names=["batch"])

    rows = frame.mapInArrow(pack, "batch binary").toLocalIterator()
    batches = (batch for (cell,) in rows for batch in pa.ipc.open_stream(cell))
    return read_arrow(batches, pa.schema([(name, pa.null()) for name in frame.columns]), None, context)
