"""Graphs that are already in memory: rows, arrays, dataframes, sparse matrices and NetworkX graphs.

Their values have types already, so nothing is guessed from spelling. No optional library is imported here.
Rows are numbered from 1 in messages.
"""

import itertools
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pyarrow as pa

from gstore.formats.batches import EdgeBatch, GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.limits import COLUMN_LIMIT, MemoryCounter, object_bytes, spans
from gstore.formats.readers.frames import SQUARE, read_pandas, read_polars, read_spark, read_stream
from gstore.formats.tables.batching import no_edges, numbered_nodes, typed_keys
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.tables.objects import array_columns, record_columns, values_of
from gstore.formats.tables.roles import names_roles
from gstore.formats.tables.rows import Values
from gstore.formats.tables.typed import read_columns
from gstore.types.conversion import builtin_of

_ROWS_PER_SAMPLE = 256
_ACCEPTED = "a path, rows, an array, a dataframe, an Arrow table, a SciPy matrix or a NetworkX graph"


def read_memory(data: Any, context: Context) -> Iterator[GraphBatch]:
    if _is_a(data, "networkx", "Graph"):
        context.refuse_columns("a NetworkX graph")
        return _read_networkx(data, context)
    if _is_a(data, "scipy.sparse", "sparray") or _is_a(data, "scipy.sparse", "spmatrix"):
        context.refuse_columns("a matrix")
        return _read_sparse(data, context)
    if _is_a(data, "pandas", "DataFrame") or (_is_a(data, "pandas", "Series") and _has_telling_index(data)):
        return read_pandas(data, context)
    if _is_a(data, "polars", "DataFrame") or _is_a(data, "polars", "LazyFrame"):
        return read_polars(data.lazy().collect(), context)
    if type(data).__module__.startswith("pyspark.sql") and hasattr(type(data), "mapInArrow"):
        return read_spark(data, context)
    if type(data).__module__.startswith("networkx") and callable(data):  # A view, such as graph.edges.
        data = data(data=True)
    if _is_a(data, "pandas", "Series") or _is_a(data, "polars", "Series"):
        data = data.to_list()
    if isinstance(data, pa.Array | pa.ChunkedArray):
        data = builtin_of(data)
    if isinstance(data, np.ndarray):
        return _read_array(data, context)
    if hasattr(data, "__arrow_c_stream__"):
        return read_stream(data, context)
    if isinstance(data, Mapping):
        return _read_mapping(data, context)
    if isinstance(data, Iterable) and not isinstance(data, bytes | bytearray):
        return _read_rows(_listed(data, context), getattr(data, "columns", None), context)
    raise context.error(f"cannot load {type(data).__name__}; give {_ACCEPTED}")


def _listed(items: Iterable[Any], context: Context) -> list[Any]:
    """All items, since the last may change the type of a column. The budget ends an endless iterator."""
    if type(items) is list:
        return items
    if type(items) is tuple:
        return list(items)
    listed: list[Any] = []
    memory, items = MemoryCounter(context.budget, "holding the rows of an iterator"), iter(items)
    while more := list(itertools.islice(items, min(len(listed) + 8, _ROWS_PER_SAMPLE))):
        memory.add((object_bytes(more[-1]) + 16) * len(more) * 3 // 2)
        listed += more
    return listed


def _size_of(items: Any) -> int:
    return object_bytes(list(items[:32])) * len(items) // max(min(len(items), 32), 1)


def _is_a(data: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name, ()))


def _has_telling_index(series: Any) -> bool:
    """Whether a series holds a value for each node or pair, as counts do, and not just keys or rows."""
    return series.index.name is not None or series.index.dtype.kind == "O"


def _check_shape(rows: int, width: int, context: Context) -> None:
    """Refuses what would load as a few edges with many properties."""
    if context.nodes or context.source is not None:
        return
    if rows == width:
        raise context.error(SQUARE)
    if rows == 2:
        raise context.error("there must be a row for each edge; pass the transpose, or source and target")


def _read_array(array: np.ndarray, context: Context) -> Iterator[GraphBatch]:
    if type(array).__name__ == "MaskedArray":
        return _read_rows(builtin_of(array), array.dtype.names, context)
    array, names = np.asarray(array), array.dtype.names
    if names is None and array.ndim == 1:
        return _read_rows(builtin_of(array), None, context)
    if array.ndim != (1 if names else 2):
        raise context.error(f"an array of edges has a row for each, and not the shape {array.shape}")
    if names is None and (array.shape[1] > 3 or (array.shape == (3, 3) and set(array.flat) <= {0, 1})):
        _check_shape(len(array), array.shape[1], context)
    return _read_slices(names, [array[name] for name in names] if names else list(array.T), context)


def _read_slices(names: Sequence[str] | None, columns: list[Any], context: Context) -> Iterator[GraphBatch]:
    """From a list or an array for each column."""
    size = sum(8 * len(x) if _is_plain_array(x) else _size_of(x) for x in columns)
    for span in spans(len(columns[0]) if columns else 0, size, context.budget):
        values = [
            array_columns("", x[span], context)[0][1]
            if _is_plain_array(x)
            else values_of(builtin_of(x[span]), context)
            for x in columns
        ]
        yield from read_columns(names, values, range(span.start + 1, span.stop + 1), context)


def _is_plain_array(items: Any) -> bool:
    return type(items) is np.ndarray and items.ndim == 1 and items.dtype.kind not in "OUV"


def _read_mapping(data: Mapping[Any, Any], context: Context) -> Iterator[GraphBatch]:
    """Columns by name. Lists of neighbours by node look the same, so the names must tell the ends."""
    names = list(map(str, data))
    if not names_roles(names, context):
        raise context.error(f"a dict must hold columns, such as 'source' and 'target'; or give {_ACCEPTED}")
    if any(not hasattr(items, "__len__") or isinstance(items, str) for items in data.values()):
        raise context.error("each value of a dict must be a column: a list or an array")
    if len(lengths := {len(items) for items in data.values()}) > 1:
        raise context.error(f"the columns have different lengths, from {min(lengths)} to {max(lengths)}")
    columns = [
        x if _is_plain_array(x) and x.dtype.kind in "bif" else _listed(x, context) for x in data.values()
    ]
    return _read_slices(names, columns, context)


def _read_rows(rows: list[Any], names: Sequence[str] | None, context: Context) -> Iterator[GraphBatch]:
    lines = np.arange(1, len(rows) + 1)
    if context.header and names is None and rows and isinstance(rows[0], list | tuple):
        names, rows, lines = list(map(str, rows[0])), rows[1:], lines[1:]
    if not rows:
        return iter([] if context.nodes else [no_edges(context)])
    if all(isinstance(row, Mapping) for row in rows):
        return _read_records(rows, lines, context)
    names = names or getattr(rows[0], "_fields", None)
    # A short tuple may well be an edge with properties, where an array of that length is a column.
    is_row = names is None and isinstance(rows[0], Sized) and not isinstance(rows[0], str | bytes)
    if is_row and len(rows[0]) > (6 if isinstance(rows[0], list | tuple) else 3):
        _check_shape(len(rows), len(rows[0]), context)
    if not set(map(type, rows)) <= {tuple, list}:
        rows = [
            _cells_of(row, context)
            if isinstance(row, Iterable) and not isinstance(row, str | bytes)
            else (row,)
            for row in rows
        ]
    least = 1 if context.nodes else 2
    if names is None and any(len(row) > least and isinstance(row[-1], Mapping) for row in rows):
        return _read_attributed_rows(rows, context)
    if (
        names is None
        and context.header is None
        and all(type(cell) is str for cell in rows[0])
        and names_roles(rows[0], context)
    ):
        context.note("row 1 was read as data; if it is a header, give header=True")
    width = len(names) if names else next((len(row) for row in rows if len(row) >= least), least)
    if set(map(len, rows)) != {width}:
        fits = np.array([len(row) == width for row in rows])
        context.reject(
            (lines[at], f"expected {width} values, but found {quoted(rows[at])}")
            for at in np.flatnonzero(~fits)
        )
        rows, lines = list(itertools.compress(rows, fits)), lines[fits]
    return _read_tuples(names, rows, width, lines, context)


def _cells_of(row: Iterable[Any], context: Context) -> tuple[Any, ...]:
    if len(cells := tuple(itertools.islice(row, COLUMN_LIMIT + 1))) > COLUMN_LIMIT:
        raise context.error(f"a row has more values than the limit of {COLUMN_LIMIT:,}")
    return cells


def _read_tuples(
    names: Sequence[str] | None, rows: list[Any], width: int, lines: np.ndarray, context: Context
) -> Iterator[GraphBatch]:
    for span in spans(len(rows), _size_of(rows) // 4, context.budget):
        part = rows[span]
        columns = [values_of([row[at] for row in part], context) for at in range(width)]
        yield from read_columns(names, columns, lines[span], context)


def _read_records(rows: list[Any], lines: np.ndarray, context: Context) -> Iterator[GraphBatch]:
    columns: dict[str, Values] = {}  # Names stay from batch to batch, so that each keeps its place.
    for span in spans(len(rows), _size_of(rows) // 2, context.budget):
        columns = dict.fromkeys(columns, pa.nulls(len(lines[span])))
        columns |= record_columns([row if type(row) is dict else dict(row) for row in rows[span]], context)
        yield from read_columns(list(columns), list(columns.values()), lines[span], context)


def _read_attributed_rows(rows: list[Any], context: Context) -> Iterator[GraphBatch]:
    """Rows as NetworkX gives them: (key, attributes) or (source, target, attributes)."""
    elements = ElementBuffer(context, from_text=False)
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
        yield from elements.flush_if_full()
    yield from elements.flush()


def _read_sparse(matrix: Any, context: Context) -> Iterator[GraphBatch]:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise context.error(f"an adjacency matrix is square, but this one has the shape {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise context.error(f"weights are integers or floats, not {matrix.dtype}")
    context.require_nodes(matrix.shape[0], None)
    context.budget.require(56 * matrix.nnz, f"converting a matrix of {matrix.nnz:,} entries")
    yield from numbered_nodes(0, matrix.shape[0], context)
    # Entries are widened before repeated ones are summed, which astype would do first.
    entries = matrix.tocoo(copy=True)
    if entries.dtype.kind != "b" and entries.dtype != np.uint64:
        entries.data = entries.data.astype(np.float64 if entries.dtype.kind == "f" else np.int64)
    entries = entries.tocsr()
    entries.sum_duplicates()
    entries.eliminate_zeros()
    entries = entries.tocoo()
    columns = [typed_keys(entries.row, context), typed_keys(entries.col, context)]
    weights = {} if matrix.dtype == bool else dict(array_columns("weight", entries.data, context))
    yield EdgeBatch(columns[0], columns[1], weights)


def _read_networkx(graph: Any, context: Context) -> Iterator[GraphBatch]:
    if (twin := next((key for key in graph if type(key) is int and str(key) in graph), None)) is not None:
        raise context.error(
            f"the nodes {twin} and '{twin}' would get one key, since all keys of a load have one type"
        )
    elements = ElementBuffer(context, from_text=False)
    for line, (key, attributes) in enumerate(graph.nodes(data=True), 1):
        label = attributes.get("label")
        labels = (
            list(label)
            if isinstance(label, list | tuple | set | frozenset)
            else [label] * (label is not None)
        )
        properties = {name: value for name, value in attributes.items() if name != "label"}
        elements.add_node(line, key, labels, properties)
        yield from elements.flush_if_full()
    directed = graph.is_directed()
    for line, (source, target, attributes) in enumerate(graph.edges(data=True), 1):
        elements.add_edge(line, (source, target), None, directed, attributes)
        yield from elements.flush_if_full()
    yield from elements.flush()
    if not graph.number_of_edges():
        yield no_edges(context, directed)
