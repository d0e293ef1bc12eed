"""One load: takes batches as they are read, and changes the Writer only once it has them all."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gstore.errors import InputError
from gstore.runtime.budget import Budget
from gstore.runtime.collector import collector_paused
from gstore.storage.columns.column import without_nulls
from gstore.storage.edges.building import edge_table_of
from gstore.storage.edges.table import new_settings
from gstore.storage.load.layers import LayerLoad
from gstore.storage.load.matching import KeyMatcher
from gstore.storage.load.pool import KeyPool, Ticket
from gstore.storage.rebuilding import union_of
from gstore.storage.renumbering import renumbered
from gstore.storage.small_layers import FEW_LAYERS, choose_small
from gstore.storage.sorting import EdgeChunk
from gstore.storage.spool import Spool, join
from gstore.storage.writer import Writer
from gstore.structures.sorting import rising_distinct
from gstore.types.logical import FLOAT, INTEGER
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector

Labels = tuple[str, ...]


@dataclasses.dataclass
class Rules:
    """The codec "auto" leaves an existing layer its own. With `exact`, keys are mere handles of new nodes."""

    codec: str = "auto"
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    duplicates: str = "identical"
    key_type: str | None = None
    exact: bool = False


class Outcome(NamedTuple):
    nodes: int
    edges: int
    merged: int
    layers: list[str]
    notes: list[str]


class _NodeRows(NamedTuple):
    nodes: Ticket
    columns: dict[str, Vector]


class Ingest:
    def __init__(self, writer: Writer, rules: Rules, budget: Budget) -> None:
        self._writer = writer
        self._rules = rules
        self._spool = Spool(budget)
        self._budget = budget
        self._pools: dict[Labels, KeyPool] = {}
        self._node_rows: dict[Labels, list[_NodeRows]] = {}
        self._layers: dict[str, LayerLoad] = {}

    def add_nodes(self, keys: Any, labels: Iterable[str], columns: dict[str, Vector]) -> None:
        labels = tuple(sorted(set(labels)))
        self._node_rows.setdefault(labels, []).append(
            _NodeRows(self._ticket(keys, labels), self._spool.keep_columns(columns))
        )

    def add_edges(
        self,
        layer: str,
        directed: bool | None,
        sources: tuple[Any, Labels],
        targets: tuple[Any, Labels],
        columns: dict[str, Vector],
    ) -> None:
        """Each end is an Arrow array of keys, and the labels under which they are matched."""
        if layer not in self._layers:
            duplicates = "keep" if self._rules.exact else self._rules.duplicates
            self._layers[layer] = LayerLoad(
                self._writer, layer, self._settings(layer, directed), duplicates, self._budget
            )
        load = self._layers[layer]
        if directed not in (None, load.settings["directed"]):
            kinds = ("directed", "undirected") if load.settings["directed"] else ("undirected", "directed")
            raise InputError(
                f"the layer {layer!r} is {kinds[0]}, and these edges are {kinds[1]}; "
                f"load them into another layer, or with directed={not directed}"
            )
        if len(sources[0]):
            ends = _Ends(self._ticket(*sources), self._ticket(*targets))
            load.chunks.append(EdgeChunk(len(sources[0]), ends, self._spool.keep_columns(columns)))

    def _settings(self, layer: str, directed: bool | None) -> dict[str, Any]:
        rules, table = self._rules, self._writer.state.layers.get(layer)
        if table is None:
            return new_settings(directed is not False, rules.codec, rules.options)
        if rules.codec == "auto" and not rules.options:
            return table.settings
        return table.settings | {"codec": rules.codec, "options": rules.options}

    def _ticket(self, keys: Any, labels: Labels) -> Ticket:
        labels = () if self._rules.exact else labels
        if labels not in self._pools:
            self._pools[labels] = KeyPool(self._spool, self._budget)
        return self._pools[labels].add(keys)

    def finish(self) -> Outcome:
        writer = self._writer
        nodes_before, edges_before = writer.count_nodes(), self._count_edges()
        self._match_keys()
        merged = self._write_nodes() + sum(load.rows for load in self._layers.values())
        self._write_layers()
        edges = self._count_edges() - edges_before
        notes = list(dict.fromkeys(note for load in self._layers.values() for note in load.notes))
        return Outcome(writer.count_nodes() - nodes_before, edges, merged - edges, list(self._layers), notes)

    def _count_edges(self) -> int:
        return sum(map(self._writer.edge_count, self._writer.layer_names))

    def _match_keys(self) -> None:
        """Labelled keys go first, so that a bare key finds the node that this load has labelled."""
        writer, listed = self._writer, [np.empty(0, np.int32)]
        matcher = KeyMatcher(writer, self._rules.key_type, self._budget)
        # One text key makes all text, unless the pools are just two kinds of ends, such as users and items.
        are_apart = not self._node_rows and () not in self._pools
        all_text = not are_apart and any(pool.has_text for pool in self._pools.values())
        for labels, pool in sorted(self._pools.items(), key=lambda item: (not item[0], item[0])):
            keys = pool.distinct(as_text=all_text or pool.has_text)
            if self._rules.exact:
                nodes = np.arange(len(keys), dtype=np.int32) + writer.add_nodes(len(keys))
            else:
                nodes = matcher.match(keys, labels, listed)
            pool.bind(nodes)
            if labels in self._node_rows:
                listed.append(nodes)

    def _write_nodes(self) -> int:
        """A null leaves a property as it is, and a later row wins. Returns how many rows repeat a node."""
        labelled: dict[str, list[np.ndarray]] = {}
        values: dict[str, list[tuple[np.ndarray, Vector]]] = {}
        repeated = 0
        for labels, batches in self._node_rows.items():
            if not self._rules.exact:
                _widen([batch.columns for batch in batches], self._spool)
            listed = [batch.nodes(slice(None)) for batch in batches]
            distinct = rising_distinct(np.concatenate(listed))
            repeated += sum(map(len, listed)) - len(distinct)
            for label in labels:
                labelled.setdefault(label, []).append(distinct)
            for nodes, batch in zip(listed, batches, strict=True):
                for name, column in batch.columns.items():
                    rows, column = without_nulls(nodes, column, self._budget)
                    values.setdefault(name, []).append((nodes if rows is None else rows, column))
        for label, parts in labelled.items():
            self._writer.set_labels(np.concatenate(parts), label, True)
        for name, pairs in values.items():
            node_parts, columns = zip(*pairs, strict=True)
            self._writer.set_node_values(
                np.concatenate(node_parts), name, join(columns, self._budget), self._budget
            )
        return repeated

    def _write_layers(self) -> None:
        writer, budget, is_first = self._writer, self._budget, not self._count_edges()
        self._pools.clear()
        self._node_rows.clear()
        if not self._rules.exact:
            for load in self._layers.values():
                _widen([chunk.columns for chunk in load.chunks], self._spool)
        if len(self._layers) > FEW_LAYERS:
            self._write_many_layers(is_first)
            return
        edges = {}
        for name, load in self._layers.items():
            if load.is_small(among_many=False):
                load.write_delta()
            else:
                edges[name] = load.all_edges()
            load.chunks.clear()
        if is_first and any(len(layer.rows.items) for layer in edges.values()):
            writer.replace_state(renumbered(writer, edges, budget)[0])
        for name in list(edges):
            writer.set_table(
                "layers", name, edge_table_of(edges.pop(name), self._layers[name].settings, budget)
            )

    def _write_many_layers(self, is_first: bool) -> None:
        """Sorted rows take space for every node, so only one layer has them at a time."""
        writer, budget, loads = self._writer, self._budget, self._layers
        sizes = {name: load.rows for name, load in loads.items() if load.may_stay_uncompressed()}
        small = choose_small(sizes, writer.node_count, budget)
        large = [
            (load.chunks, load.settings["directed"]) for name, load in loads.items() if name not in small
        ]
        if is_first and any(chunks for chunks, _ in large):
            state, numbers = renumbered(writer, {"": union_of(large, writer.node_count, budget)}, budget)
            writer.replace_state(state)
            for load in loads.values():
                load.chunks[:] = [chunk.mapped(numbers.take) for chunk in load.chunks]
        with collector_paused():
            for load in (load for name, load in loads.items() if name in small):
                load.write_uncompressed()
                load.chunks.clear()
        for name, load in loads.items():
            if name in small:
                continue
            if load.is_small(among_many=True):
                load.write_delta()
            else:
                writer.set_table("layers", name, edge_table_of(load.all_edges(), load.settings, budget))
            load.chunks.clear()


@dataclasses.dataclass(slots=True)
class _Ends:
    sources: Ticket
    targets: Ticket

    def __call__(self, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        return self.sources(rows), self.targets(rows)


def _widen(batches: list[dict[str, Vector]], spool: Spool) -> None:
    """A column whose first batches happened to hold whole numbers is one of floats throughout."""
    floats = {name for batch in batches for name, column in batch.items() if column.type is FLOAT}
    for batch in batches:
        for name in floats.intersection(batch):
            if isinstance(column := batch[name], PrimitiveVector) and column.type is INTEGER:
                batch[name] = PrimitiveVector(
                    FLOAT, spool.keep(column.values.astype(np.float64)), column.nulls
                )
