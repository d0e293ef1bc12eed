"""The calls that a Database and a Transaction share. Each is thin, and imports its engine when first used."""

import contextlib
import functools
import inspect
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gstore import loading
from gstore.errors import InputError, suggestion
from gstore.loading import LoadReport
from gstore.query.stream import Stream
from gstore.result import Result
from gstore.runtime.budget import Budget
from gstore.storage.snapshot import Snapshot
from gstore.storage.state import KEY
from gstore.storage.store import Store
from gstore.storage.writer import Writer

if TYPE_CHECKING:
    from gstore.exporting import ExportReport
    from gstore.layer.layer import Layer
    from gstore.matrix import Matrix

Layers = str | Sequence[str] | None

_DIRECTIONS = ("out", "in", "both")


class Limits(NamedTuple):
    threads: int | None
    memory: int | None
    timeout: float | None
    cluster: Any


def check_timeout(timeout: Any) -> float | None:
    if timeout is None or timeout == math.inf:
        return None
    if isinstance(timeout, bool) or not isinstance(timeout, int | float | np.number) or not timeout >= 0:
        raise InputError(f"timeout must be a number of seconds, not {timeout!r:.80}")
    return float(timeout)


def check_count(option: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{option} must be a whole number of at least 1, not {value!r:.80}")
    return int(value)


@functools.cache
def _engine() -> Any:
    """An import statement in `query` would take a twentieth of a small query's time."""
    from gstore.query import engine

    return engine


class Calls:
    _store: Store
    _limits: Limits

    def _snapshot(self) -> Snapshot:
        raise NotImplementedError

    def _writing(self, timeout: float | None = None) -> contextlib.AbstractContextManager[Writer]:
        """A writer whose changes in the block are made whole, or not at all. `timeout` limits the wait."""
        raise NotImplementedError

    def _budget(self, timeout: float | None = None) -> Budget:
        threads, memory, default, cluster = self._limits
        return Budget(threads, memory, default if timeout is None else check_timeout(timeout), cluster)

    def _untimed_budget(self) -> Budget:
        """The time limit is for queries, and not for loading or upkeep."""
        budget = Budget(self._limits.threads, self._limits.memory)
        budget.folder = os.path.dirname(self._store.path)  # The system's temporary folder is often in memory.
        return budget

    def load(
        self,
        data: Any,
        *,
        layer: str | None = None,
        directed: bool | None = None,
        codec: str = "auto",
        format: str | None = None,
        source: str | int | None = None,
        target: str | int | None = None,
        weight: str | int | None = None,
        source_label: str | None = None,
        target_label: str | None = None,
        duplicates: str = "identical",
        on_error: str = "fail",
        key_type: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        header: bool | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
        **codec_options: Any,
    ) -> LoadReport:
        """Adds edges and their end nodes: all of them, or none.

        `data` is a path, a list of tuples, an array, a dataframe, an Arrow table, a SciPy matrix or a
        NetworkX graph. `source`, `target` and `weight` name columns, or number them from 0; the other columns
        become properties. `duplicates` is "identical", "keep", "sum" or "error".
        """
        reading = {"format": format, "on_error": on_error, "source": source, "target": target}
        reading |= {"weight": weight, "encoding": encoding, "separator": separator}
        reading |= {"header": header, "decimal": decimal, "sheet": sheet}
        for name in codec_options.keys() - loading.CODEC_OPTIONS:
            known = inspect.signature(self.load).parameters.keys() - {"data", "codec_options"}
            raise InputError(f"load has no option {name!r}{suggestion(name, known | loading.CODEC_OPTIONS)}")
        request = loading.Request(
            False,
            reading,
            key_type,
            (),
            source_label,
            target_label,
            layer,
            directed,
            duplicates,
            codec,
            codec_options,
        )
        return self._load(data, request)

    def load_nodes(
        self,
        data: Any,
        *,
        label: str | Iterable[str] | None = None,
        key: str | int | None = None,
        format: str | None = None,
        on_error: str = "fail",
        key_type: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        header: bool | None = None,
        decimal: str | None = None,
        sheet: str | int | None = None,
    ) -> LoadReport:
        """Adds nodes, or gives existing ones labels and properties. `key` is their keys' column."""
        reading = {"format": format, "key": key, "on_error": on_error}
        reading |= {
            "encoding": encoding,
            "separator": separator,
            "header": header,
            "decimal": decimal,
            "sheet": sheet,
        }
        is_many = isinstance(label, Iterable) and not isinstance(label, str)
        labels: Any = () if label is None else tuple(label) if is_many else (label,)
        return self._load(data, loading.Request(True, reading, key_type, labels))

    def _load(self, data: Any, request: loading.Request) -> LoadReport:
        with self._writing() as writer:
            return loading.load(writer, data, request, self._untimed_budget())

    def drop_layer(self, name: str) -> None:
        """Deletes a layer and all its edges. The nodes stay."""
        with self._writing() as writer:
            writer.drop_layer(name)

    def neighbors(
        self, key: Any, *, layer: Layers = None, direction: str = "out", hops: int = 1
    ) -> np.ndarray:
        """The distinct keys of the nodes that are at most `hops` edges away: "out", "in" or "both" ways."""
        snapshot = self._snapshot()
        keys = snapshot.keys(self._neighbors(snapshot, key, layer, direction, hops))
        if keys.dtype.kind == "i" or set(map(type, keys)) == {str}:
            keys.sort()
        return keys

    def degree(self, key: Any, *, layer: Layers = None, direction: str = "out", hops: int = 1) -> int:
        """The number of `neighbors`. Parallel edges count once."""
        return len(self._neighbors(self._snapshot(), key, layer, direction, hops))

    def _neighbors(
        self, snapshot: Snapshot, key: Any, layer: Layers, direction: str, hops: int
    ) -> np.ndarray:
        if type(direction) is not str or direction not in _DIRECTIONS:
            loading.check_choice("direction", direction, _DIRECTIONS)
        node = snapshot.resolve(key)
        if (type(hops) is int and hops == 1) or check_count("hops", hops) == 1:
            return snapshot.neighbors(layer, direction, node)
        from gstore.algorithms.traversal import Traversal

        layers = snapshot.layers(layer)
        traversal = snapshot.cache.fetch(
            ("traversal", tuple(layers), direction),
            lambda: Traversal.of(list(layers.values()), direction, snapshot.node_count),
        )
        nodes = traversal.search(node, self._budget(), int(hops)).nodes
        # As at one hop, only a loop makes a node its own neighbour.
        has_loop = any(each.loops for each in layers.values()) and node in snapshot.rows(list(layers)).row(
            node
        )
        return nodes if has_loop else nodes[nodes != node]

    def has_edge(self, u: Any, v: Any, *, layer: Layers = None) -> bool:
        """Whether an edge leads from `u` to `v`."""
        snapshot = self._snapshot()
        source, target = snapshot.resolve(u), snapshot.resolve(v)
        return any(snapshot.edges_between(name, source, target) for name in snapshot.chosen_layers(layer))

    def query(
        self, text: str, params: Mapping[str, Any] | None = None, *, timeout: float | None = None
    ) -> Result:
        """Runs one openCypher statement. One that fails changes nothing."""
        statement = _engine().prepare(text)
        if not statement.writes:
            return Result(statement.run(self._snapshot(), params, self._budget(timeout)))
        with self._writing(timeout) as writer:
            stream = statement.run(writer, params, self._budget(timeout))
            batches, complete = list(stream.batches), stream.complete()
        return Result(Stream(stream.columns, iter(batches), lambda: complete))

    def match(
        self,
        pattern: Any,
        *,
        layer: Layers = None,
        induced: bool = False,
        distinct: bool = False,
        limit: int | None = None,
        timeout: float | None = None,
    ) -> Result:
        """One row of keys for each injective mapping of `pattern`: pairs, or a NetworkX graph."""
        from gstore import patterns

        snapshot, budget = self._snapshot(), self._budget(timeout)
        return Result(
            patterns.match(
                snapshot, pattern, budget, layer=layer, induced=induced, distinct=distinct, limit=limit
            )
        )

    def count_matches(
        self,
        pattern: Any,
        *,
        layer: Layers = None,
        induced: bool = False,
        distinct: bool = False,
        limit: int | None = None,
        timeout: float | None = None,
    ) -> int:
        """The exact number of rows that `match` gives."""
        from gstore import patterns

        snapshot, budget = self._snapshot(), self._budget(timeout)
        return patterns.count_matches(
            snapshot, pattern, budget, layer=layer, induced=induced, distinct=distinct, limit=limit
        )

    def call(self, name: str, /, *, timeout: float | None = None, **options: Any) -> Result:
        """Runs a procedure. Its rows hold keys in place of nodes."""
        from gstore.query.procedures import registry

        return Result(registry.call(name, options, self._snapshot(), self._budget(timeout)))

    def matrix(self, layer: Layers = None, *, weight: str | None = None) -> "Matrix":
        """The lazy matrix of edge counts, or of the sums of the property `weight`."""
        from gstore.matrix import matrix_of

        snapshot = self._snapshot()

        def save(name: str, ends: tuple[np.ndarray, np.ndarray], weights: np.ndarray) -> LoadReport:
            with self._writing() as writer:
                return loading.save_layer(writer, name, snapshot, ends, weights, self._untimed_budget())

        return matrix_of(snapshot, layer, weight, self._budget, save)

    def export(
        self, path: Any, *, layer: Layers = None, format: str | None = None, **options: Any
    ) -> "ExportReport":
        """Writes the graph to a file, in the format that its name suggests, and reports what that changed."""
        from gstore.exporting import export

        return export(self._snapshot(), path, self._untimed_budget(), layer=layer, format=format, **options)

    def info(self) -> dict[str, Any]:
        """Counts and sizes: of the nodes, of the file, and of each layer."""
        snapshot = self._snapshot()
        sizes = {name: snapshot.state.properties[name].file_bytes for name in snapshot.node_property_names}
        return {
            "nodes": snapshot.count_nodes(),
            "file_bytes": self._store.file_bytes(),
            "format": self._store.file_format(),
            "layers": {name: _layer_info(snapshot, name) for name in snapshot.layer_names},
            "labels": {label: snapshot.count_nodes(label) for label in snapshot.labels},
            "properties": snapshot.node_property_names,
            "indexes": sorted(snapshot.indexes),
            "key_bytes": sizes.pop(KEY, 0),
            "label_bytes": sum(table.file_bytes for table in snapshot.state.labels.values()),
            "property_bytes": sizes,
        }


def savepoint(transaction: Calls) -> contextlib.AbstractContextManager[object]:
    """For the shell: a block of calls in an open transaction, which are all undone if one of them fails."""
    return transaction._writing()


def stored_layers(graph: Calls, layer: Layers) -> "tuple[dict[str, Layer], Budget]":
    """For pictures of the compressed form: the layers as they are stored, and the budget to read them in."""
    return graph._snapshot().layers(layer), graph._untimed_budget()


def _layer_info(snapshot: Snapshot, name: str) -> dict[str, Any]:
    layer, table = snapshot.layer(name), snapshot.edge_table(name)
    sizes = layer.breakdown
    if pending := table.pending_bytes:
        sizes["pending changes"] = pending
    return {
        "directed": layer.directed,
        "edges": table.edge_count,
        "arcs": layer.arcs,
        "codec": table.settings["codec"],
        "topology_bytes": sum(sizes.values()),
        "bits_per_arc": 8 * sum(sizes.values()) / layer.arcs if layer.arcs else 0.0,
        "blocks": layer.block_counts,
        "block_arcs": layer.block_arcs,
        "properties": snapshot.edge_property_names(name),
        "bytes": sizes,
        "property_bytes": table.stored.property_bytes(),
    }
