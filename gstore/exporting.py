"""Writes a snapshot out: edges or nodes as a table, the graph as GraphML or Matrix Market, or all as a dump.

Only the dump keeps everything. The others refuse what they would blur, such as two nodes under one name.
"""

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any, BinaryIO

import numpy as np

from gstore.columns import Column, column_of
from gstore.errors import InputError, suggestion
from gstore.formats.batches import EdgeBatch, NodeBatch
from gstore.formats.detection import SUFFIXES
from gstore.formats.source import plain_name
from gstore.formats.spelling import cell_text
from gstore.formats.tables.roles import is_typed
from gstore.formats.writers.columns import OutputTable
from gstore.formats.writers.delimited import write_csv
from gstore.formats.writers.dump import write_dump
from gstore.formats.writers.graphml import write_graphml
from gstore.formats.writers.parquet import write_parquet
from gstore.formats.writers.target import open_target
from gstore.runtime import progress
from gstore.runtime.budget import Budget
from gstore.storage.snapshot import Snapshot

# Each format, and the options that it takes.
_FORMATS = {
    "csv": ["layer", "nodes", "raw"],
    "tsv": ["layer", "nodes", "raw"],
    "parquet": ["layer", "nodes"],
    "graphml": ["layer"],
    "mtx": ["layer", "weight"],
    "dump": [],
}
_ROWS = 1 << 16


def export(
    snapshot: Snapshot,
    path: Any,
    budget: Budget,
    *,
    layer: str | Sequence[str] | None = None,
    format: str | None = None,
    **options: Any,
) -> None:
    if not isinstance(path, str | os.PathLike) or "\0" in (name := os.fsdecode(path)):
        raise InputError(f"{path!r:.200} is not a path")
    format = _checked_format(name, format, {"layer": layer, **options})
    graph = _Exporter(snapshot, snapshot.chosen_layers(layer), budget)
    with open_target(name) as file:
        if format == "dump":
            write_dump(file, snapshot.indexes, graph.dump_batches())
        elif format == "mtx":
            graph.write_matrix(file, options.get("weight"))
        elif format == "graphml":
            graph.write_graphml(file)
        else:
            table = graph.node_table() if options.get("nodes") else graph.edge_table()
            if format == "parquet":
                write_parquet(file, table)
            else:
                write_csv(file, table, "," if format == "csv" else "\t", bool(options.get("raw")))


def _checked_format(name: str, format: str | None, options: dict[str, Any]) -> str:
    if format is None:
        format = "csv" if name == "-" else SUFFIXES.get(PurePath(plain_name(name)).suffix)
        if format not in _FORMATS or name.lower().endswith(".zip"):
            endings = ", ".join(f".{known}" for known in _FORMATS)
            raise InputError(
                f"the name tells no format to export; end it in one of {endings}, or give format", name
            )
    if not isinstance(format, str) or format not in _FORMATS:
        raise InputError(f"there is no export to {format!r}{suggestion(str(format), _FORMATS)}")
    for option, value in options.items():
        if option not in _FORMATS[format] and value is not None and value is not False:
            raise InputError(
                f"an export to {format} has no option {option!r}{suggestion(option, _FORMATS[format])}"
            )
    if options.get("nodes") and options["layer"] is not None:
        raise InputError("nodes belong to no layer, so give either nodes or layer")
    return format


def _repeated(value: Any, count: int) -> Column:
    return Column(np.full(count, value, object))


def _distinct(leading: list[str], names: list[str]) -> list[str]:
    """The names of a table's columns. A property's name gives way where a load would misread it."""
    taken = list(leading)
    for name in names:
        while name in taken or name.lower() in leading or is_typed(name):
            name += "_"
        taken.append(name)
    return taken


class _Exporter:
    def __init__(self, snapshot: Snapshot, layers: list[str], budget: Budget) -> None:
        self._snapshot = snapshot
        self._layers = layers
        self._budget = budget
        self._order = snapshot.key_order()
        self._edge_names = sorted({name for layer in layers for name in snapshot.edge_property_names(layer)})

    def _node_runs(self) -> Iterator[np.ndarray]:
        for start in range(0, len(self._order), _ROWS):
            self._budget.check()
            progress.report("writing nodes", start, len(self._order))
            yield self._order[start : start + _ROWS]

    def _edge_runs(self) -> Iterator[tuple[str, np.ndarray, np.ndarray, dict[str, Column]]]:
        done, total = 0, sum(map(self._snapshot.edge_count, self._layers))
        for layer in self._layers:
            for sources, targets, columns in self._snapshot.edge_batches(layer, self._budget):
                for start in range(0, len(sources), _ROWS):
                    self._budget.check()
                    rows = slice(start, start + _ROWS)
                    progress.report("writing edges", done + start, total)
                    yield (
                        layer,
                        sources[rows],
                        targets[rows],
                        {name: column_of(x.take(rows)) for name, x in columns.items()},
                    )
                done += len(sources)

    def _label_sets(self, nodes: np.ndarray) -> np.ndarray:
        """The tuple of labels of each node."""
        labels, sets, codes = self._snapshot.labels, [()], np.zeros(len(nodes), np.int64)
        for label in labels:
            used, codes = np.unique(2 * codes + self._snapshot.has_label(nodes, label), return_inverse=True)
            sets = [sets[code // 2] + (label,) * (code % 2) for code in used.tolist()]
        return np.fromiter(sets, object, len(sets))[codes]

    def _node_rows(self, names: list[str], leading: Column | None, joiner: str) -> Iterator[list[Column]]:
        for nodes in self._node_runs():
            keys = self._snapshot.node_values(nodes, "id") if leading is None else leading.take(nodes)
            labels = (
                [Column.of([joiner.join(x) or None for x in self._label_sets(nodes)])]
                if self._snapshot.labels
                else []
            )
            yield [keys, *labels, *(self._snapshot.node_values(nodes, name) for name in names)]

    def _edge_rows(self, keys: Column, by_layer: list[dict[str, Any]]) -> Iterator[list[Column]]:
        for layer, sources, targets, columns in self._edge_runs():
            yield [
                keys.take(sources),
                keys.take(targets),
                *(_repeated(values[layer], len(sources)) for values in by_layer),
                *(columns.get(name) or _repeated(None, len(sources)) for name in self._edge_names),
            ]

    def _all_keys(self) -> Column:
        return self._snapshot.node_values(np.arange(self._snapshot.node_count, dtype=np.int32), "id")

    def _named_apart(self, nodes: np.ndarray) -> np.ndarray:
        """Which of `nodes` have a key that is spelled like that of no other among them."""
        keys = self._snapshot.node_values(nodes, "id")
        if keys.values.dtype == np.int64 and keys.nulls is None:
            spelled, has_key = keys.values, np.ones(len(nodes), np.bool_)
        else:
            numbers: dict[str, int] = {"": 0}
            texts = (str(key) if type(key) in (int, str) else "" for key in keys.to_list())
            spelled = np.fromiter(
                (numbers.setdefault(text, len(numbers)) for text in texts), np.int64, len(nodes)
            )
            has_key = spelled > 0
        _, inverse, counts = np.unique(spelled, return_inverse=True, return_counts=True)
        return has_key & (counts[inverse] == 1)

    def node_table(self) -> OutputTable:
        names = [name for name in self._snapshot.node_property_names if name != "id"]
        leading = ["id", ":LABEL"] if self._snapshot.labels else ["id"]
        return OutputTable(_distinct(leading, names), lambda: self._node_rows(names, None, ";"))

    def edge_table(self) -> OutputTable:
        by_layer = [{layer: layer for layer in self._layers}] if len(self._layers) > 1 else []
        leading = [*self._end_headings(), *[":TYPE"] * len(by_layer)]
        keys = self._all_keys()
        return OutputTable(_distinct(leading, self._edge_names), lambda: self._edge_rows(keys, by_layer))

    def _end_headings(self) -> list[str]:
        """Where keys repeat across labels, the header names the label of each end, as neo4j-admin's does."""
        unclear = self._order[~self._named_apart(self._order)]
        is_end = np.zeros((2, self._snapshot.node_count), np.bool_)
        for _, sources, targets, _ in self._edge_runs() if len(unclear) else ():
            is_end[0, sources] = is_end[1, targets] = True
        if not is_end[:, unclear].any():
            return ["source", "target"]
        headings = []
        for word, marks in zip(("START", "END"), is_end, strict=True):
            ends = np.flatnonzero(marks).astype(np.int32)
            for label in self._snapshot.labels_of(int(ends[0])):
                labelled = self._snapshot.nodes([label])
                if np.isin(ends, labelled[self._named_apart(labelled)]).all():
                    headings.append(f":{word}_ID({label})")
                    break
            else:
                if marks[unclear].any():
                    raise InputError(
                        "a table of edges names nodes by their keys, but some have no id or share one; "
                        "export one layer at a time, or to GraphML or a dump"
                    )
                headings.append(f":{word}_ID")
        return headings

    def write_graphml(self, file: BinaryIO) -> None:
        names = self._snapshot.node_property_names
        if self._named_apart(self._order).all():
            handles, names = self._all_keys(), [name for name in names if name != "id"]
        else:
            handles = Column(np.char.add("n", self._positions().astype(str)).astype(object))
        is_directed = {layer: self._snapshot.edge_table(layer).directed for layer in self._layers}
        by_layer: dict[str, dict[str, Any]] = {}
        if len(set(is_directed.values())) > 1:
            by_layer["directed"] = is_directed
        attributes = 2 + len(by_layer)
        if self._layers != ["EDGE"]:
            by_layer["labelE"] = {layer: layer for layer in self._layers}
        labels = ["labelV"] if self._snapshot.labels else []
        nodes = OutputTable(
            ["id", *labels, *(name + "_" * (name == "labelV") for name in names)],
            lambda: self._node_rows(names, handles, "::"),
        )
        edges = OutputTable(
            ["source", "target", *by_layer, *self._edge_names],
            lambda: self._edge_rows(handles, list(by_layer.values())),
        )
        write_graphml(file, nodes, edges, attributes, any(is_directed.values()) or not self._layers)

    def _positions(self) -> np.ndarray:
        """Each node's place in the order of keys."""
        positions = np.zeros(self._snapshot.node_count, np.int32)
        positions[self._order] = np.arange(len(self._order))
        return positions

    def write_matrix(self, file: BinaryIO, weight: str | None) -> None:
        """The entries are the summed weights if every layer has them, and else the numbers of edges."""
        import scipy.io
        import scipy.sparse

        layers = self._snapshot.layers(self._layers)
        if weight is None and all("weight" in self._snapshot.edge_property_names(name) for name in layers):
            weight = "weight"
        self._budget.require(48 * sum(layer.arcs for layer in layers.values()), "a Matrix Market export")
        positions, size = self._positions(), len(self._order)
        matrix = scipy.sparse.csr_array((size, size), dtype=np.int64)
        for name in layers:
            rows = self._snapshot.rows(name).gather(np.arange(len(positions)), self._budget)
            values = self._snapshot.arc_weights(name, weight)
            entries = np.ones(len(rows.items), np.int64) if values is None else values
            part = scipy.sparse.csr_array(
                (entries, (positions[rows.owners()], positions[rows.items])), (size, size)
            )
            matrix = matrix + part if matrix.nnz else part
        is_pattern = weight is None and bool(np.all(matrix.data == 1))
        field = "pattern" if is_pattern else "integer" if matrix.dtype == np.int64 else "real"
        is_symmetric = bool(layers) and not any(layer.directed for layer in layers.values())
        symmetry = "symmetric" if is_symmetric else "general"
        scipy.io.mmwrite(file, matrix, self._key_comment(), field, symmetry=symmetry)

    def _key_comment(self) -> str:
        keys = self._snapshot.node_values(self._order, "id")
        if keys.values.dtype == np.int64 and keys.nulls is None and np.all(np.diff(keys.values) == 1):
            return f" Row i is the node with the key i{int(keys.values[:1].sum()) - 1:+}.".replace("+0", "")
        listed = (ascii(cell_text(key)) if type(key) is not int else key for key in keys.to_list())
        return "\n".join([" The keys of the rows:", *(f" {row} {key}" for row, key in enumerate(listed, 1))])

    def dump_batches(self) -> Iterator[Any]:
        """Nodes with the same labels go together, and are numbered as they are written."""
        numbers, written = np.zeros(self._snapshot.node_count, np.int64), 0
        for nodes in self._node_runs():
            sets = self._label_sets(nodes).tolist()
            for labels, rows in itertools.groupby(
                sorted(range(len(sets)), key=sets.__getitem__), sets.__getitem__
            ):
                alike = nodes[list(rows)]
                numbers[alike] = written + np.arange(len(alike))
                written += len(alike)
                columns = {
                    name: self._snapshot.node_values(alike, name)
                    for name in self._snapshot.node_property_names
                }
                yield NodeBatch(numbers[alike], labels, dict(columns))
        is_directed = {layer: self._snapshot.edge_table(layer).directed for layer in self._layers}
        for layer in self._layers:
            yield EdgeBatch(numbers[:0], numbers[:0], {}, layer, is_directed[layer])
        for layer, sources, targets, columns in self._edge_runs():
            yield EdgeBatch(numbers[sources], numbers[targets], dict(columns), layer, is_directed[layer])
