"""Loading: hands what `formats` reads to `storage`, and reports on it."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from gstore.compression.options import CODECS, check_options, is_greedy_cover
from gstore.errors import InputError, LimitError, suggestion
from gstore.runtime.budget import Budget
from gstore.storage.edges.building import WEIGHT, edge_table_of
from gstore.storage.edges.table import EdgeTable
from gstore.storage.encoding import storable_vector
from gstore.storage.snapshot import Snapshot
from gstore.storage.sorting import EdgeChunk, sort_edges
from gstore.storage.writer import Writer
from gstore.types.conversion import builtin_of
from gstore.vectors.base import Vector
from gstore.vectors.buffers import numbers_of
from gstore.vectors.nested import ListVector
from gstore.vectors.objects import ObjectVector
from gstore.vectors.primitive import PrimitiveVector
from gstore.vectors.strings import Dictionary, DictionaryVector, StringVector

DEFAULT_LAYER = "EDGE"
CODEC_OPTIONS = frozenset(name for codec in CODECS for name in check_options(codec, {}))

_SAMPLE = 2048


@dataclasses.dataclass(frozen=True)
class LoadReport:
    """What a load did.

    `nodes` and `edges` are those that it added. `merged` rows repeated another row or an edge that was there,
    and `skipped` ones were bad. `guessed` holds the options that were inferred from the input.
    """

    nodes: int
    edges: int
    merged: int
    skipped: int
    guessed: dict[str, Any]
    notes: list[str]
    layers: list[str]

    def __str__(self) -> str:
        added = _counted(self.nodes, "node")
        if self.layers:
            place = repr(self.layers[0]) if len(self.layers) == 1 else f"{len(self.layers)} layers"
            added += f", and {_counted(self.edges, 'edge')} to {place}"
        lines = [f"Added {added}."]
        if self.merged:
            lines.append(f"Merged {_counted(self.merged, 'repeated row')}.")
        if self.skipped:
            lines.append(f"Skipped {_counted(self.skipped, 'bad row')}.")
        if self.guessed:
            lines.append(f"Guessed {', '.join(f'{name}={value!r}' for name, value in self.guessed.items())}.")
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@dataclasses.dataclass
class Request:
    """The options of `load` or `load_nodes`. Those in `reading` are for `read_graph`."""

    nodes_only: bool
    reading: dict[str, Any]
    key_type: str | None
    labels: tuple[str, ...] = ()
    source_label: str | None = None
    target_label: str | None = None
    layer: str | None = None
    directed: bool | None = None
    duplicates: str = "identical"
    codec: str = "auto"
    codec_options: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        from gstore.storage.load.duplicates import RULES
        from gstore.storage.load.matching import KEY_TYPES

        names = {"layer": self.layer, "source_label": self.source_label, "target_label": self.target_label}
        for option, name in [*names.items(), *(("label", label) for label in self.labels)]:
            if (name is not None or option == "label") and not (isinstance(name, str) and name):
                raise InputError(f"{option} must be a name, not {name!r:.80}")
        check_choice("directed", self.directed, (None, True, False))
        check_choice("duplicates", self.duplicates, RULES)
        check_choice("key_type", self.key_type, (None, *KEY_TYPES))
        check_options(self.codec, self.codec_options)


def check_choice(option: str, value: Any, choices: Iterable[Any]) -> None:
    if not (value is None or isinstance(value, str | bool | np.bool_)) or value not in choices:
        hint = suggestion(str(value), [str(choice) for choice in choices if choice is not None])
        raise InputError(f"{option} cannot be {value!r:.80}{hint}")


def load(writer: Writer, data: Any, request: Request, budget: Budget) -> LoadReport:
    try:
        return _load(writer, data, request, budget)
    except MemoryError:
        raise LimitError(
            "the system ran out of memory during the load; set `memory` below what it has"
        ) from None


def _load(writer: Writer, data: Any, request: Request, budget: Budget) -> LoadReport:
    import pyarrow as pa

    from gstore.formats.batches import NodeBatch
    from gstore.formats.limits import MemoryCounter
    from gstore.formats.reading import read_graph
    from gstore.storage.load.ingest import Ingest, Rules

    options = request.reading | {"key_type": request.key_type or _key_type_in_use(writer, request)}
    if not request.nodes_only:
        options["directed"] = request.directed
        options["end_labels"] = request.source_label, request.target_label
    graph = read_graph(data, nodes=request.nodes_only, budget=budget, **options)
    rules = Rules(request.codec, request.codec_options, request.duplicates, request.key_type)
    ingest = Ingest(writer, rules, budget)
    unspilled = MemoryCounter(budget, f"holding the values of mixed types in {graph.name or 'the input'}")
    for batch in graph.batches:
        rules.exact = graph.exact
        columns = {name: _named_column(name, values, graph.name) for name, values in batch.properties.items()}
        unspilled.add(sum(column.nbytes for column in columns.values() if column.type is None))
        if isinstance(batch, NodeBatch):
            ingest.add_nodes(batch.keys, batch.labels + (request.labels or _end_labels(request)), columns)
            continue
        ingest.add_edges(
            request.layer or batch.layer or DEFAULT_LAYER,
            batch.directed if request.directed is None else bool(request.directed),
            (batch.sources, _as_labels(request.source_label or batch.source_label)),
            (batch.targets, _as_labels(request.target_label or batch.target_label)),
            columns,
        )
    pa.default_memory_pool().release_unused()  # What reading took, which the rest of the load cannot reuse.
    try:
        outcome = ingest.finish()
    except InputError as error:
        raise InputError(error.cause, error.file or graph.name, error.line) from None
    for label, name in graph.indexes:
        writer.create_index(label, name)
    notes = graph.notes + outcome.notes + _codec_notes(writer, outcome.layers)
    return LoadReport(
        outcome.nodes, outcome.edges, outcome.merged, graph.skipped, graph.guessed, notes, outcome.layers
    )


def _codec_notes(writer: Writer, layers: list[str]) -> list[str]:
    tables = {name: writer.state.layers.get(name) for name in layers}
    return [
        f"{name!r} has too many maximal cliques to store, and holds a greedy cover of cliques instead"
        for name, table in tables.items()
        if table and table.settings["codec"] == "cliques" and is_greedy_cover(table.stored.base.layer.header)
    ]


def save_layer(
    writer: Writer,
    layer: str,
    origin: Snapshot,
    ends: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    budget: Budget,
) -> LoadReport:
    """A new directed layer of weighted edges, whose `ends` are nodes of the earlier snapshot `origin`."""
    if layer in writer.layer_names:
        raise InputError(f"there is already a layer {layer!r}; drop it, or save under another name")
    is_used = np.zeros(origin.node_count, np.bool_)
    is_used[ends[0]] = is_used[ends[1]] = True
    used, numbers = np.flatnonzero(is_used), np.arange(origin.node_count, dtype=np.int32)
    if origin.state.numbering != writer.state.numbering or not writer.is_live(used).all():
        numbers[used] = writer.resolve_all(origin.nodes_at(used))
    chunk = EdgeChunk(
        len(weights),
        lambda rows: (numbers[ends[0][rows]], numbers[ends[1][rows]]),
        {WEIGHT: PrimitiveVector.of(weights)},
    )
    edges = sort_edges([chunk], writer.node_count, True, budget)
    table = edge_table_of(edges.without(edges.repeats(budget)), EdgeTable.empty().settings, budget)
    writer.set_table("layers", layer, table)
    return LoadReport(0, table.edge_count, len(weights) - table.edge_count, 0, {}, [], [layer])


def _as_labels(label: str | None) -> tuple[str, ...]:
    return () if label is None else (label,)


def _end_labels(request: Request) -> tuple[str, ...]:
    """The label of the nodes that a graph file lists beside its edges: that of both ends, if they agree."""
    return _as_labels(request.source_label) if request.source_label == request.target_label else ()


def _key_type_in_use(writer: Writer, request: Request) -> str | None:
    """The one type of all keys that the load can match, with which the reader can name a bad key's line."""
    from gstore.storage.load.matching import key_types_in_use

    ends = (
        [request.labels]
        if request.nodes_only
        else map(_as_labels, {request.source_label, request.target_label})
    )
    first, *others = (key_types_in_use(writer, labels) for labels in ends)
    return min(first) if len(first) == 1 and all(other == first for other in others) else None


def _named_column(name: str, values: Any, file: str | None) -> Vector:
    try:
        return _column_of(values)
    except InputError as error:
        raise InputError(f"in the column {name!r}: {error.cause}", file) from None


def _column_of(values: Any) -> Vector:
    import pyarrow as pa

    from gstore.vectors.arrow import from_arrow

    if not isinstance(values, pa.Array):
        return storable_vector(values)
    return _coded(storable_vector(from_arrow(values) or ObjectVector.of(builtin_of(values))))


def _coded(vector: Vector) -> Vector:
    """Text of few distinct values is sorted and spilled as codes."""
    if isinstance(vector, ListVector):
        return ListVector(vector.starts, vector.stops, _coded(vector.items), vector.nulls)
    if not isinstance(vector, StringVector) or len(vector) < 4 * _SAMPLE:
        return vector
    if len(vector.take(slice(_SAMPLE)).for_compute().unique()) > _SAMPLE // 2:
        return vector
    encoded = vector.for_compute().dictionary_encode()
    if len(encoded.dictionary) > len(vector) // 8:  # Dictionaries stay in memory.
        return vector
    dictionary = Dictionary(StringVector.of_arrow(encoded.dictionary), is_distinct=True)
    return DictionaryVector(numbers_of(encoded.indices, np.int32), dictionary, vector.nulls)
