"""The rows of a query, a match or a procedure, and their conversions to other libraries' forms."""

import html
import importlib
import itertools
import math
import operator
import os
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from gstore.errors import Error, InputError
from gstore.query.stream import Stream
from gstore.runtime.collector import collector_paused
from gstore.types.logical import BOOLEAN, FLOAT, INTEGER
from gstore.values import Edge, Node, Path
from gstore.vectors.base import Vector
from gstore.vectors.combining import concatenate
from gstore.vectors.nested import ListVector, MapVector
from gstore.vectors.objects import ObjectVector, vector_of
from gstore.vectors.primitive import PrimitiveVector

# Read before a Result is handed out, so that a small query runs, and fails, where it is written.
_EAGER_ROWS = 1_000
_KEPT_ROWS = 100_000
_SHOWN_ROWS = 50
_SHOWN_CHARACTERS = 200
_READ_ONCE = f"a result of more than {_KEPT_ROWS:,} rows can be read only once; run the query again"

_to_list = operator.methodcaller("to_list")


class Result:
    """Rows as tuples of plain Python values, under the names in `columns`.

    A result of up to 100,000 rows is kept, and can be read any number of times. A larger one streams: it
    can be read once, and a second reading raises an error. Threads may share a result. Pickling one reads
    and keeps all its rows.
    """

    def __init__(self, stream: Stream) -> None:
        self.columns = list(stream.columns)
        self._stream: Stream | None = stream  # None once it has ended, which releases its snapshot.
        self._kept: list[list[Vector]] = []  # The first batches, until there are too many rows to keep.
        self._batches_read = 0
        self._rows_read = 0
        self._failure: BaseException | None = None
        self._complete = True
        self._guards: dict[int, threading.RLock] = {}
        self._read_ahead(_EAGER_ROWS)

    def _guard(self) -> Any:
        """Around reading after `__init__`. A forked child has its own, since it may inherit a held one."""
        return self._guards.setdefault(os.getpid(), threading.RLock())

    def __getstate__(self) -> dict[str, Any]:
        with self._guard():
            if len(self._kept) < self._batches_read:
                raise InputError(_READ_ONCE)
            self._read_ahead(math.inf)
            # A vector may share far more than its own rows, such as a whole dictionary.
            kept = [[ObjectVector(column.to_objects()) for column in batch] for batch in self._kept]
            return vars(self) | {"_guards": {}, "_kept": kept}

    @property
    def complete(self) -> bool:
        """False where an anytime search reached its `time_limit`, so that better rows may exist."""
        with self._guard():
            self._read_ahead(_KEPT_ROWS)
            return self._complete if self._stream is None else self._stream.complete()

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        if self._stream is None and len(self._kept) == self._batches_read == 1:
            return _rows(self._kept[0])
        return itertools.chain.from_iterable(map(_rows, self._batches()))

    def scalar(self) -> Any:
        """The value of a result that has exactly one row and one column."""
        if len(self.columns) != 1:
            raise InputError(f"scalar() needs one column, and this result has {len(self.columns)}")
        if self._rows_read != 1:
            raise InputError(f"scalar() needs one row, and this result has {self._describe_size()}")
        return self._kept[0][0].to_list()[0]

    def to_pandas(self) -> Any:
        """A DataFrame. Integers and booleans with nulls get pandas's nullable types."""
        pandas = _extra("pandas")
        masked = {BOOLEAN: pandas.arrays.BooleanArray, INTEGER: pandas.arrays.IntegerArray}

        def convert(column: Vector) -> Any:
            """To fresh arrays, so that whoever gets them may change them."""
            column = vector_of(column.to_list()) if isinstance(column, ObjectVector) else column
            if not isinstance(column, PrimitiveVector) or column.type.unit or column.is_all_null():
                return column.to_objects()
            if not column.has_nulls():
                return column.values.copy()
            if column.type is FLOAT:
                return np.where(column.null_mask(), np.nan, column.values)
            return masked[column.type](column.values, column.null_mask(), copy=True)

        columns = map(convert, map(concatenate, self._columns_of(list(self._batches()))))
        with collector_paused():
            return pandas.DataFrame(dict(zip(self.columns, columns, strict=True)), copy=False)

    def to_arrow(self) -> Any:
        """A pyarrow Table. Nodes, edges and paths become structs."""
        import pyarrow

        columns = self._columns_of(list(self._batches()))
        return pyarrow.Table.from_arrays(list(map(_arrow_column, self.columns, columns)), names=self.columns)

    def to_polars(self) -> Any:
        """A Polars DataFrame, with the types of `to_arrow`."""
        return _extra("polars").from_arrow(self.to_arrow())

    def to_spark(self, session: Any = None) -> Any:
        """A Spark DataFrame with the types of `to_arrow`, in the given session or else the active one."""
        session = session or _extra("pyspark.sql").SparkSession.getActiveSession()
        if session is None:
            raise InputError("to_spark() needs a SparkSession, and none is active")
        return session.createDataFrame(self.to_arrow())

    def to_networkx(self) -> Any:
        """A MultiDiGraph of the nodes, edges and paths in the rows, also inside lists and maps.

        Nodes are named by their keys, and have their properties and `label` as attributes; edges have
        theirs and `layer`. Rows that hold none of these are read as edges: source, target, attributes.
        """
        graph = _extra("networkx").MultiDiGraph()
        rows = list(self)
        elements = dict.fromkeys(elements_in(rows))
        if not elements and rows:
            if len(self.columns) < 2:
                raise InputError(
                    "to_networkx() needs nodes, edges or paths, or columns of sources and targets"
                )
            pairs = [row for row in rows if row[0] is not None and row[1] is not None]
            if any(isinstance(end, list | dict) for row in pairs for end in row[:2]):
                raise InputError("to_networkx() cannot use lists or maps as the ends of edges")
            graph.add_edges_from(
                (u, v, dict(zip(self.columns[2:], rest, strict=True))) for u, v, *rest in pairs
            )
        names = _node_names([element for element in elements if isinstance(element, Node)])
        graph.add_nodes_from((name, _node_attributes(node)) for node, name in names.items())
        graph.add_edges_from(
            (names[edge.source], names[edge.target], {**edge.properties, "layer": edge.layer})
            for edge in elements
            if isinstance(edge, Edge)
        )
        return graph

    def __repr__(self) -> str:
        return f"<Result of {self._describe_size()} rows: {', '.join(self.columns)}>"

    def _repr_html_(self) -> str:
        def line(tag: str, values: Any) -> str:
            return f"<tr>{''.join(f'<{tag}>{_html_cell(value)}</{tag}>' for value in values)}</tr>"

        shown = [
            concatenate(parts).take(slice(_SHOWN_ROWS))
            for parts in self._columns_of(self._kept[:_SHOWN_ROWS])
        ]
        body = "".join(line("td", row) for row in _rows(shown))
        notes = [f"rows: {self._describe_size()}"]
        if self._rows_read > _SHOWN_ROWS:
            notes.append(f"the first {_SHOWN_ROWS} are shown" if self._kept else "already read")
        if not self._complete:
            notes.append("the search reached its time limit")
        # These classes keep MathJax from reading dollar signs in users' text as formulas.
        table = '<table class="tex2jax_ignore mathjax_ignore">'
        head = line("th", self.columns)
        return f"{table}<thead>{head}</thead><tbody>{body}</tbody></table><p>{'; '.join(notes)}</p>"

    def _describe_size(self) -> str:
        if self._stream is not None:
            return f"at least {self._rows_read:,}"
        return f"{self._rows_read:,}"

    def _next_batch(self) -> list[Vector] | None:
        """A generator that has raised looks finished, so a failure is remembered and raised again."""
        if self._failure is not None:
            raise self._failure
        if self._stream is None:
            return None
        if getattr(self._stream.batches, "gi_running", False):
            raise Error("this result was being read when the process forked; run the query again")
        try:
            for batch in self._stream.batches:
                if batch and (size := len(batch[0])):
                    self._batches_read += 1
                    self._rows_read += size
                    return batch
        except BaseException as error:
            self._failure = error if isinstance(error, Exception) else Error("this query was interrupted")
            raise
        self._complete, self._stream = self._stream.complete(), None
        return None

    def _read_ahead(self, rows: float) -> None:
        while self._rows_read <= rows and (batch := self._next_batch()):
            self._kept.append(batch)

    def _batches(self) -> Iterator[list[Vector]]:
        for position in itertools.count():
            with self._guard():
                batch = self._batch_at(position)
            if batch is None:
                return
            yield batch

    def _batch_at(self, position: int) -> list[Vector] | None:
        if position < len(self._kept):
            return self._kept[position]
        if position < self._batches_read:
            raise InputError(_READ_ONCE)
        if (batch := self._next_batch()) and self._rows_read <= _KEPT_ROWS:
            self._kept.append(batch)
        elif batch:
            self._kept.clear()
        return batch

    def _columns_of(self, batches: list[list[Vector]]) -> list[list[Vector]]:
        return [[batch[place] for batch in batches] for place in range(len(self.columns))]


def _arrow_column(name: str, parts: list[Vector]) -> Any:
    """Typed parts become its chunks as they are. Otherwise Arrow infers a type from the Python objects."""
    import pyarrow as pa

    if not any(map(_holds_objects, parts)):
        arrays = [None if part.is_all_null() else part.to_arrow() for part in parts]
        kinds = {array.type for array in arrays if array is not None} or {pa.null()}
        if len(kinds) == 1:
            (kind,) = kinds
            filled = [
                pa.nulls(len(part), kind) if array is None else array
                for part, array in zip(parts, arrays, strict=True)
            ]
            return pa.chunked_array(
                [chunk for array in filled for chunk in getattr(array, "chunks", [array])], kind
            )
        if not _holds_objects(whole := concatenate(parts)):
            return whole.to_arrow()
    values = [value for part in parts for value in part.to_list()]
    if not {list, dict, Node, Edge, Path}.isdisjoint(map(type, values)):
        values = list(map(_as_struct, values))
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError, ValueError) as error:
        raise InputError(
            f"the values of the column {name!r} fit no one Arrow type ({error}); "
            "convert them in the query, for example with toString()"
        ) from None


def _holds_objects(vector: Vector) -> bool:
    if isinstance(vector, MapVector):
        return any(map(_holds_objects, vector.entries.values()))
    return (
        _holds_objects(vector.items) if isinstance(vector, ListVector) else isinstance(vector, ObjectVector)
    )


def _rows(batch: list[Vector]) -> Iterator[tuple[Any, ...]]:
    if len(batch[0]) < _EAGER_ROWS:
        return zip(*map(_to_list, batch))  # noqa: B905 (a keyword costs a small result a tenth of its time)
    with collector_paused():
        return iter(list(zip(*map(_to_list, batch), strict=True)))


def _extra(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise Error(f"this needs {package}, which is not installed: pip install {package}") from None


def _html_cell(value: Any) -> str:
    text = "null" if value is None else str(value)
    return html.escape(text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}…")


def _as_struct(value: Any) -> Any:
    """Parquet cannot hold a struct without fields, so an element with no properties has null for them."""
    if isinstance(value, list | tuple):
        return list(map(_as_struct, value))
    if isinstance(value, dict):
        return {key: _as_struct(item) for key, item in value.items()}
    if isinstance(value, Node):
        return {"labels": list(value.labels), "properties": value.properties or None}
    if isinstance(value, Edge):
        ends = _as_struct({"source": value.source, "target": value.target})
        return {"layer": value.layer, **ends, "properties": value.properties or None}
    if isinstance(value, Path):
        return _as_struct({"nodes": value.nodes, "edges": value.edges})
    return value


def elements_in(value: Any) -> Iterator[Node | Edge]:
    """The nodes and edges anywhere inside a value."""
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from elements_in(item)
    elif isinstance(value, Path):
        yield from value.nodes
        yield from value.edges
    elif isinstance(value, Edge):
        yield from (value.source, value.target, value)
    elif isinstance(value, Node):
        yield value


def _node_names(nodes: list[Node]) -> dict[Node, Any]:
    """Each node's key, or the Node itself where its key is missing or not unique among `nodes`."""
    by_key: dict[Any, list[Node]] = {}
    for node in nodes:
        key = node.get("id")
        by_key.setdefault(key if type(key) in (int, str) else node, []).append(node)
    return {node: key if len(alike) == 1 else node for key, alike in by_key.items() for node in alike}


def _node_attributes(node: Node) -> dict[str, Any]:
    if not node.labels:
        return node.properties
    return {"label": node.labels[0] if len(node.labels) == 1 else list(node.labels), **node.properties}
