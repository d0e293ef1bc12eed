"""Writes a snapshot out: edges or nodes as a table, the graph as XML or Matrix Market, or all as a dump.

Only the dump keeps everything. The others note what they change or leave out, and refuse what they would
blur, such as two nodes under one name.
"""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.errors import InputError, suggestion
from gstore.formats.batches import EdgeBatch, NodeBatch
from gstore.formats.context import listing, quoted
from gstore.formats.detection import SUFFIXES
from gstore.formats.limits import spans
from gstore.formats.source import plain_name
from gstore.formats.spelling import cell_text
from gstore.formats.tables.keys import canonical_integers
from gstore.formats.tables.roles import is_typed
from gstore.formats.tables.rows import mask_of
from gstore.formats.writers.columns import OutputTable
from gstore.formats.writers.delimited import write_csv
from gstore.formats.writers.dump import write_dump
from gstore.formats.writers.gexf import write_gexf
from gstore.formats.writers.graphml import write_graphml
from gstore.formats.writers.parquet import write_parquet
from gstore.formats.writers.target import STANDARD_OUTPUT, open_target
from gstore.formats.writers.texts import arrow_of, joined
from gstore.runtime import progress
from gstore.runtime.budget import Budget
from gstore.storage.snapshot import Snapshot
from gstore.types.logical import INTEGER, STRING
from gstore.vectors.base import Vector
from gstore.vectors.combining import repeated
from gstore.vectors.objects import vector_of
from gstore.vectors.primitive import null_vector
from gstore.vectors.strings import StringVector

# Each format, and the options that it takes.
_FORMATS = {
    "csv": ["layer", "nodes", "raw"],
    "tsv": ["layer", "nodes", "raw"],
    "parquet": ["layer", "nodes"],
    "graphml": ["layer"],
    "gexf": ["layer"],
    "mtx": ["layer", "weight"],
    "dump": [],
}
_MOST_ROWS = 1 << 16
_BYTES_PER_CELL = 64


@dataclasses.dataclass(frozen=True)
class ExportReport:
    """`notes` name whatever the file changed or could not hold."""

    notes: list[str]

    def __str__(self) -> str:
        return "\n".join(f"Note: {note}" for note in self.notes)


def export(
    snapshot: Snapshot,
    path: Any,
    budget: Budget,
    *,
    layer: str | Sequence[str] | None = None,
    format: str | None = None,
    **options: Any,
) -> ExportReport:
    if not isinstance(path, str | os.PathLike) or "\0" in (name := os.fsdecode(path)):
        raise InputError(f"{path!r:.200} is not a path")
    format = _checked_format(name, format, {"layer": layer, **options})
    graph = _Exporter(snapshot, snapshot.chosen_layers(layer), budget)
    with open_target(name) as file:
        if format == "dump":
            write_dump(file, snapshot.indexes, graph.dump_batches())
        elif format == "mtx":
            graph.write_matrix(file, options.get("weight"))
        elif format in ("graphml", "gexf"):
            graph.write_markup(file, format)
        else:
            table = graph.node_table() if options.get("nodes") else graph.edge_table()
            if format == "parquet":
                write_parquet(file, table, graph.notes)
            else:
                write_csv(
                    file, table, "," if format == "csv" else "\t", bool(options.get("raw")), graph.notes
                )
            graph.note_table(bool(options.get("nodes")), has_types=format == "parquet")
    return ExportReport(list(dict.fromkeys(graph.notes)))


def _checked_format(name: str, format: str | None, options: dict[str, Any]) -> str:
    if format is None:
        format = "csv" if name in STANDARD_OUTPUT else SUFFIXES.get(PurePath(plain_name(name)).suffix)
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


def _typed(values: Vector) -> Vector:
    """The values in a vector of their own type, if they have one."""
    return values if values.type else vector_of(values.to_list())


class _Exporter:
    def __init__(self, snapshot: Snapshot, layers: list[str], budget: Budget) -> None:
        self.notes: list[str] = []
        self._snapshot = snapshot
        self._layers = layers
        self._budget = budget
        self._order = snapshot.key_order()
        self._edge_names = sorted({name for layer in layers for name in snapshot.edge_property_names(layer)})
        self._node_names = [name for name in snapshot.node_property_names if name != "id"]
        self._is_directed = {layer: snapshot.edge_table(layer).directed for layer in layers}
        self._is_end = np.zeros((2, snapshot.node_count), np.bool_)  # Of the edges that have been read.

    def _note(self, names: Iterable[str], what: str) -> None:
        """`what` has a {} for the names, if there are any."""
        if names := list(names):
            self.notes.append(what.format(listing(names)))

    def _values(self, nodes: np.ndarray, name: str) -> Vector:
        return _typed(self._snapshot.node_values(nodes, name))

    def _spans(self, rows: int, columns: int) -> Iterable[slice]:
        return spans(rows, _BYTES_PER_CELL * (columns + 2) * rows, self._budget, _MOST_ROWS) if rows else ()

    def _node_runs(self) -> Iterator[np.ndarray]:
        for rows in self._spans(len(self._order), len(self._node_names)):
            progress.report("writing nodes", rows.start, len(self._order))
            yield self._order[rows]

    def _edge_runs(self) -> Iterator[tuple[str, np.ndarray, np.ndarray, dict[str, Vector]]]:
        done, total = 0, sum(map(self._snapshot.edge_count, self._layers))
        for layer in self._layers:
            for sources, targets, columns in self._snapshot.edge_batches(layer, self._budget):
                self._is_end[0, sources] = self._is_end[1, targets] = True
                for rows in self._spans(len(sources), len(self._edge_names)):
                    progress.report("writing edges", done + rows.start, total)
                    values = {name: _typed(column.take(rows)) for name, column in columns.items()}
                    yield layer, sources[rows], targets[rows], values
                done += len(sources)

    def _renamed(self, names: list[str], is_reserved: Callable[[str], bool]) -> list[str]:
        """A property's name gives way where a load would misread it."""
        taken, written = set(names), []
        for name in names:
            spelling = name
            while is_reserved(spelling) or (spelling != name and spelling in taken):
                spelling += "_"
            if spelling != name:
                self.notes.append(
                    f"the property {quoted(name)} was written as {quoted(spelling)}, "
                    "since a load would misread its name"
                )
            taken.add(spelling)
            written.append(spelling)
        return written

    def _table(
        self, leading: list[str], names: list[str], batches: Callable[[], Iterator[list[Vector]]]
    ) -> OutputTable:
        names = self._renamed(names, lambda name: name.lower() in leading or is_typed(name))
        return OutputTable(leading + names, len(leading), batches)

    def _label_sets(self, nodes: np.ndarray) -> tuple[list[tuple[str, ...]], np.ndarray]:
        """The distinct sets of labels, and the place of each node's among them."""
        sets: list[tuple[str, ...]] = [()]
        codes = np.zeros(len(nodes), np.int64)
        for label in self._snapshot.labels:
            used, codes = np.unique(2 * codes + self._snapshot.has_label(nodes, label), return_inverse=True)
            sets = [sets[code // 2] + (label,) * (code % 2) for code in used.tolist()]
        return sets, codes

    def _node_rows(self, names: list[str], handles: Vector | None, joiner: str) -> Iterator[list[Vector]]:
        for nodes in self._node_runs():
            leading = [self._values(nodes, "id") if handles is None else handles.take(nodes)]
            if self._snapshot.labels:
                sets, codes = self._label_sets(nodes)
                leading.append(vector_of([joiner.join(labels) or None for labels in sets]).take(codes))
            yield leading + [self._values(nodes, name) for name in names]

    def _edge_rows(self, keys: Vector, by_layer: Iterable[dict[str, Any]]) -> Iterator[list[Vector]]:
        for layer, sources, targets, columns in self._edge_runs():
            yield [
                keys.take(sources),
                keys.take(targets),
                *(repeated(values[layer], len(sources)) for values in by_layer),
                *(columns.get(name) or null_vector(len(sources)) for name in self._edge_names),
            ]

    @functools.cached_property
    def _keys(self) -> Vector:
        """By the number of the node."""
        return self._values(np.arange(self._snapshot.node_count, dtype=np.int32), "id")

    def _named_apart(self, nodes: np.ndarray) -> np.ndarray:
        """Which of `nodes` have a key that is spelled like that of no other among them."""
        keys = self._keys.take(nodes)
        if keys.type not in (INTEGER, STRING):
            keys = vector_of([str(key) if type(key) in (int, str) else None for key in keys.to_list()])
        spelled = arrow_of(keys)
        codes = spelled.dictionary_encode(null_encoding="encode").indices.to_numpy()
        has_key = mask_of(pc.not_equal(spelled, "")) if keys.type is STRING else ~keys.null_mask()
        return has_key & (np.bincount(codes)[codes] == 1)

    def _note_keys(self, *, has_types: bool) -> None:
        keys = self._keys.take(self._order)
        if keys.type is None:
            self.notes.append("the keys have more than one type, and may load back with only one")
        elif keys.type is STRING and not has_types and canonical_integers(arrow_of(keys)):
            self.notes.append("the keys are text that looks like integers; load them with key_type 'text'")

    def _note_layers(self) -> None:
        counts = self._snapshot.edge_count
        self._note((x for x in self._layers if not counts(x)), "{} has no edge, and so was left out")
        self._note(
            filter(self._snapshot.has_parallel_edges, self._layers),
            "{} has parallel edges, of which a load merges the equal ones unless duplicates is 'keep'",
        )

    def node_table(self) -> OutputTable:
        leading = ["id", ":LABEL"] if self._snapshot.labels else ["id"]
        return self._table(leading, self._node_names, lambda: self._node_rows(self._node_names, None, ";"))

    def edge_table(self) -> OutputTable:
        by_layer = [{layer: layer for layer in self._layers}] if len(self._layers) > 1 else []
        leading = [*self._end_headings(), *[":TYPE"] * len(by_layer)]
        return self._table(leading, self._edge_names, lambda: self._edge_rows(self._keys, by_layer))

    def note_table(self, are_nodes: bool, *, has_types: bool) -> None:
        """What the table that has been written leaves out."""
        self._note_keys(has_types=has_types)
        if are_nodes:
            odd = (x for x in self._snapshot.labels if ";" in x or x.startswith(":") or x != x.strip())
            self._note(odd, "the label {} will not load back as it is; a dump keeps it")
            if self._keys.take(self._order).has_nulls():
                self.notes.append(
                    "some nodes have no id, so their rows will not load back; a dump keeps them"
                )
            return
        self._note_layers()
        undirected = (layer for layer, directed in self._is_directed.items() if not directed)
        self._note(undirected, "each edge of {} comes once; load it back with directed=False (--undirected)")
        if len(self._layers) == 1 and self._layers != ["EDGE"]:
            self._note(self._layers, "the table does not name its layer; load it back with {} as layer")
        lone = len(self._order) - int(self._is_end.any(axis=0).sum())
        left_out = [f"{lone:,} node{'s' * (lone != 1)} without such an edge"] * (lone > 0)
        left_out += ["the labels and properties of nodes"] * bool(self._snapshot.labels or self._node_names)
        if left_out:
            self.notes.append(
                f"the table leaves out {', and '.join(left_out)}; nodes=True (--nodes) writes those"
            )

    def _end_headings(self) -> list[str]:
        """Where keys repeat across labels, the header names the label of each end, as neo4j-admin's does."""
        unclear = self._order[~self._named_apart(self._order)]
        for _ in self._edge_runs() if len(unclear) else ():
            pass  # Reading the edges marks their ends.
        is_end = self._is_end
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

    def write_markup(self, file: BinaryIO, format: str) -> None:
        names, handles = self._node_names, self._keys
        if self._named_apart(self._order).all():
            self._note_keys(has_types=False)
        else:
            names = self._snapshot.node_property_names
            handles = StringVector.of_arrow(joined(["n", pa.array(self._positions()).cast(pa.string())]))
            self.notes.append("some nodes have no id or share one, so they are named n0, n1 and so on")
        self._note_layers()
        self._note((x for x in self._snapshot.labels if "::" in x), "the label {} will load back as several")
        # What differs from layer to layer goes into XML attributes, but for `labelE`.
        by_layer: dict[str, dict[str, Any]] = {}
        if len(set(self._is_directed.values())) > 1:
            words = {x: "directed" if directed else "undirected" for x, directed in self._is_directed.items()}
            by_layer = {"type": words} if format == "gexf" else {"directed": self._is_directed}
            self.notes.append(
                "the file mixes directed and undirected layers, which NetworkX refuses; "
                "for it, export each with layer"
            )
        leading = 2 + len(by_layer)
        if self._layers != ["EDGE"]:
            for name in ["kind", "labelE"] if format == "gexf" else ["labelE"]:
                by_layer[name] = {layer: layer for layer in self._layers}
            leading += format == "gexf"
        nodes = OutputTable(
            ["id", *["labelV"] * bool(self._snapshot.labels), *self._renamed(names, "labelV".__eq__)],
            1,
            lambda: self._node_rows(names, handles, "::"),
        )
        edges = OutputTable(
            ["source", "target", *by_layer, *self._renamed(self._edge_names, "labelE".__eq__)],
            leading,
            lambda: self._edge_rows(handles, by_layer.values()),
        )
        directed = any(self._is_directed.values()) or not self._layers
        (write_gexf if format == "gexf" else write_graphml)(file, nodes, edges, directed, self.notes)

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
        others = [name for name in self._edge_names if name != weight]
        self._note([*self._snapshot.labels, *self._node_names, *others], "a matrix has no place for {}")
        if len(layers) > 1 or any(map(self._snapshot.has_parallel_edges, layers)):
            self.notes.append("all edges between two nodes were summed into one entry")

    def _key_comment(self) -> str:
        keys, first = self._keys.take(self._order), None
        if keys.type is INTEGER and not keys.has_nulls():
            numbers = arrow_of(keys).to_numpy()
            first = int(numbers[0]) if len(numbers) and np.all(np.diff(numbers) == 1) else None
        if first != 1 and len(keys):
            self.notes.append("the nodes are numbered from 1, and only a comment gives their keys")
        if first is not None:
            return f" Row i is the node with the key i{first - 1:+}.".replace("+0", "")
        listed = (ascii(cell_text(key)) if type(key) is not int else key for key in keys.to_list())
        return "\n".join([" The keys of the rows:", *(f" {row} {key}" for row, key in enumerate(listed, 1))])

    def dump_batches(self) -> Iterator[Any]:
        """Nodes with the same labels go together, and are numbered as they are written."""
        numbers, written = np.zeros(self._snapshot.node_count, np.int64), 0
        for nodes in self._node_runs():
            sets, codes = self._label_sets(nodes)
            groups = np.split(nodes[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
            for labels, alike in zip(sets, groups, strict=True):
                numbers[alike] = written + np.arange(len(alike))
                written += len(alike)
                columns = {name: self._values(alike, name) for name in self._snapshot.node_property_names}
                yield NodeBatch(numbers[alike], labels, dict(columns))
        for layer in self._layers:
            yield EdgeBatch(numbers[:0], numbers[:0], {}, layer, self._is_directed[layer])
        for layer, sources, targets, columns in self._edge_runs():
            yield EdgeBatch(
                numbers[sources], numbers[targets], dict(columns), layer, self._is_directed[layer]
            )
