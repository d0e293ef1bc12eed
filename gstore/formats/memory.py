"""Graphs that are already in memory: rows, arrays, dataframes, sparse matrices and NetworkX graphs.

Their values have types already, so nothing is guessed from spelling. No optional library is imported here.
Rows are numbered from 1 in messages.
"""

import itertools
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gstore.columns import Column
from gstore.formats.batches import Batch, EdgeBatch
from gstore.formats.context import Context, quoted
from gstore.formats.elements import Elements
from gstore.formats.keys import settle_keys
from gstore.formats.objects import flat_columns, record_columns, values_of
from gstore.formats.pieces import Piece, Values
from gstore.formats.roles import Property, assign_roles, names_roles, unnamed_weight
from gstore.formats.tables import BATCH_ROWS, batches_of, numbered_nodes, typed_keys

_SQUARE = (
    "a square table may be an adjacency matrix or rows of edges; "
    "pass scipy.sparse.csr_array(data) for the first, or source and target for the second"
)
_ACCEPTED = "a path, rows, an array, a dataframe, an Arrow table, a SciPy matrix or a NetworkX graph"


def read_memory(data: Any, context: Context) -> Iterator[Batch]:
    if _is_a(data, "networkx", "Graph"):
        return _read_networkx(data, context)
    if _is_a(data, "scipy.sparse", "sparray") or _is_a(data, "scipy.sparse", "spmatrix"):
        return _read_sparse(data, context)
    if _is_a(data, "pandas", "DataFrame"):
        return _read_pandas(data, context)
    if type(data).__module__.startswith("pyspark.sql") and hasattr(type(data), "mapInArrow"):
        return _read_spark(data, context)
    if _is_a(data, "polars", "LazyFrame"):
        data = data.collect()
    if _is_a(data, "pandas", "Series") or _is_a(data, "polars", "Series"):
        data = data.to_list()
    if isinstance(data, pa.Array | pa.ChunkedArray):
        data = data.to_pylist()
    if isinstance(data, np.ndarray):
        return _read_array(np.asarray(data), context)
    if hasattr(data, "__arrow_c_stream__"):
        reader = pa.RecordBatchReader.from_stream(data)
        return read_arrow(reader, reader.schema, context)
    if isinstance(data, Mapping):
        return _read_mapping(data, context)
    if isinstance(data, Iterable) and not isinstance(data, bytes | bytearray):
        return _read_rows(list(data), getattr(data, "columns", None), context)
    raise context.error(f"cannot load {type(data).__name__}; give {_ACCEPTED}")


def _is_a(data: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name, ()))


def read_columns(
    names: Sequence[str] | None, columns: list[Values], lines: np.ndarray | range, context: Context
) -> Iterator[Batch]:
    """One run of a table whose values have their types."""
    roles = assign_roles(names, len(columns), context)
    if (
        names is None
        and (index := unnamed_weight(roles, context)) is not None
        and _is_numeric(columns[index])
    ):
        roles.properties[index] = Property("weight")
        context.guess("weight", index)
    piece = Piece(columns, lines)
    for index, wanted in roles.properties.items():
        if wanted.kind == "number" and not _is_numeric(piece.columns[index]):
            _keep_numbers(piece, index, context)
    settle_keys(piece, roles.keys, context, from_text=False)
    return batches_of(piece, roles, context)


def _is_numeric(values: Values) -> bool:
    if isinstance(values, Column):
        return all(type(item) in (int, float, type(None)) for item in values.to_list())
    return values.type in (pa.int64(), pa.float64(), pa.null())


def _keep_numbers(piece: Piece, index: int, context: Context) -> None:
    values = piece.columns[index]
    items = values.to_list() if isinstance(values, Column) else values.to_pylist()
    fits = [item is None or type(item) in (int, float) for item in items]
    piece.columns[index] = values_of(
        [item if ok else None for item, ok in zip(items, fits, strict=True)], context
    )
    piece.drop(~np.array(fits, np.bool_), lambda row: f"the weight {quoted(items[row])} is not a number")


def read_arrow(batches: Iterable[pa.RecordBatch], schema: pa.Schema, context: Context) -> Iterator[Batch]:
    """`schema` gives the columns of a table that turns out to have no rows."""
    done = 0
    for batch in batches:
        for start in range(0, batch.num_rows, BATCH_ROWS):
            part = batch.slice(start, BATCH_ROWS)
            yield from _read_arrow_run(part, done + 1, context)
            done += part.num_rows
    if not done:
        yield from _read_arrow_run(schema.empty_table(), 1, context)


def _read_arrow_run(table: Any, first_row: int, context: Context) -> Iterator[Batch]:
    context.budget.check()
    named = [
        flat
        for name, column in zip(table.schema.names, table.columns, strict=True)
        if not name.startswith("__index_level_")  # The row numbers of pandas.
        for flat in flat_columns(name, column, context)
    ]
    rows = range(first_row, first_row + table.num_rows)
    return read_columns([name for name, _ in named], [values for _, values in named], rows, context)


def _read_spark(frame: Any, context: Context) -> Iterator[Batch]:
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
    return read_arrow(batches, pa.schema([(name, pa.null()) for name in frame.columns]), context)


def _read_pandas(frame: Any, context: Context) -> Iterator[Batch]:
    if len(frame) > 3 and frame.index.equals(frame.columns) and not context.nodes and context.source is None:
        raise context.error(_SQUARE)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        levels, frame = frame.index.nlevels, frame.reset_index()
        if levels == 1 and frame.shape[1] > 2 and not context.nodes:  # It numbers the edges, and is no end.
            frame = frame.iloc[:, [*range(1, frame.shape[1]), 0]]
    is_unnamed = list(frame.columns) == list(range(frame.shape[1]))
    names, columns = [], []
    for position, label in enumerate(frame.columns):
        series = frame.iloc[:, position]
        if series.dtype == object:
            flat = [(str(label), values_of(series.where(series.notna(), None).tolist(), context))]
        else:
            flat = _from_arrow(str(label), series, context)
        names += [name for name, _ in flat]
        columns += [values for _, values in flat]
    return read_columns(None if is_unnamed else names, columns, range(1, len(frame) + 1), context)


def _from_arrow(name: str, array: Any, context: Context) -> list[tuple[str, Values]]:
    try:
        return list(flat_columns(name, pa.array(array), context))
    except (pa.ArrowException, TypeError, UnicodeError):
        return [(name, values_of(array.tolist(), context))]


def _read_array(array: np.ndarray, context: Context) -> Iterator[Batch]:
    names = array.dtype.names
    if names is None and array.ndim == 1:
        return _read_rows(array.tolist(), None, context)
    if array.ndim != (1 if names else 2):
        raise context.error(f"an array of edges has a row for each, and not the shape {array.shape}")
    if names is None and not context.nodes and context.source is None and array.shape[1] > 3:
        if array.shape[0] == array.shape[1]:
            raise context.error(_SQUARE)
        if array.shape[0] == 2:
            raise context.error(
                "an array of edges has a row for each; pass its transpose, or source and target"
            )
    parts = [array[name] for name in names] if names else list(array.T)
    columns = [
        values_of(part.tolist(), context)
        if part.dtype.kind in "OUV"
        else _from_arrow("", part, context)[0][1]
        for part in parts
    ]
    return read_columns(names, columns, range(1, len(array) + 1), context)


def _read_mapping(data: Mapping[Any, Any], context: Context) -> Iterator[Batch]:
    """Columns by name. Lists of neighbours by node look the same, so the names must tell the ends."""
    names = list(map(str, data))
    if not names_roles(names, context):
        raise context.error(f"a dict must hold columns, such as 'source' and 'target'; or give {_ACCEPTED}")
    if any(not hasattr(items, "__len__") or isinstance(items, str) for items in data.values()):
        raise context.error("each value of a dict must be a column: a list or an array")
    if len(lengths := {len(items) for items in data.values()}) > 1:
        raise context.error(f"the columns have different lengths, from {min(lengths)} to {max(lengths)}")
    columns = [values_of(list(items), context) for items in data.values()]
    return read_columns(names, columns, range(1, lengths.pop() + 1), context)


def _read_rows(rows: list[Any], names: Sequence[str] | None, context: Context) -> Iterator[Batch]:
    if not rows:
        no_keys = typed_keys(np.empty(0), context)
        return iter([] if context.nodes else [EdgeBatch(no_keys, no_keys)])
    lines = np.arange(1, len(rows) + 1)
    if all(isinstance(row, Mapping) for row in rows):
        named = record_columns([dict(row) for row in rows], context)
        return read_columns(list(named), list(named.values()), lines, context)
    names = names or getattr(rows[0], "_fields", None)
    if not set(map(type, rows)) <= {tuple, list}:
        rows = [
            tuple(row) if isinstance(row, Iterable) and not isinstance(row, str | bytes) else (row,)
            for row in rows
        ]
    least = 1 if context.nodes else 2
    if names is None and any(len(row) > least and isinstance(row[-1], Mapping) for row in rows):
        return _read_attributed_rows(rows, context)
    width = next((len(row) for row in rows if len(row) >= least), least)
    if set(map(len, rows)) != {width}:
        fits = np.array([len(row) == width for row in rows])
        context.reject(
            (line, f"expected {width} values, but found {quoted(rows[line - 1])}") for line in lines[~fits]
        )
        rows, lines = list(itertools.compress(rows, fits)), lines[fits]
    columns = [values_of([row[at] for row in rows], context) for at in range(width)]
    return read_columns(names, columns, lines, context)


def _read_attributed_rows(rows: list[Any], context: Context) -> Iterator[Batch]:
    """Rows as NetworkX gives them: (key, attributes) or (source, target, attributes)."""
    elements = Elements(context, from_text=False)
    width = 1 if context.nodes else 2
    for line, row in enumerate(rows, 1):
        has_attributes = len(row) == width + 1 and isinstance(row[-1], Mapping)
        attributes = dict(row[-1]) if has_attributes else {}
        if len(row) != width + has_attributes:
            context.reject([(line, f"expected {width} keys and a dict, but found {quoted(row)}")])
        elif context.nodes:
            elements.add_node(line, row[0], (), attributes)
        else:
            elements.add_edge(line, (row[0], row[1]), None, None, attributes)
    return elements.flush()


def _read_sparse(matrix: Any, context: Context) -> Iterator[Batch]:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise context.error(f"an adjacency matrix is square, but this one has the shape {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise context.error(f"weights are integers or floats, not {matrix.dtype}")
    context.require_nodes(matrix.shape[0], None)
    yield from numbered_nodes(0, matrix.shape[0], context)
    entries = matrix.tocsr(copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    entries = entries.tocoo()
    columns = [typed_keys(entries.row, context), typed_keys(entries.col, context)]
    weights = {} if matrix.dtype == bool else dict(_from_arrow("weight", entries.data, context))
    yield EdgeBatch(columns[0], columns[1], weights)


def _read_networkx(graph: Any, context: Context) -> Iterator[Batch]:
    elements = Elements(context, from_text=False)
    for line, (key, attributes) in enumerate(graph.nodes(data=True), 1):
        label = attributes.get("label")
        labels = (
            []
            if label is None
            else list(label)
            if isinstance(label, list | tuple | set | frozenset)
            else [label]
        )
        properties = {name: value for name, value in attributes.items() if name != "label"}
        elements.add_node(line, key, labels, properties)
    directed = graph.is_directed()
    for line, (source, target, attributes) in enumerate(graph.edges(data=True), 1):
        elements.add_edge(line, (source, target), None, directed, attributes)
    yield from elements.flush()
    if not graph.number_of_edges():
        no_keys = typed_keys(np.empty(0), context)
        yield EdgeBatch(no_keys, no_keys, directed=directed)
