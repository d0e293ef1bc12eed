"""A snapshot that can be changed, and that reads its own changes.

A writer works in memory, on its own copy of each table that it touches; nothing reaches the file until the
store commits it. Its journal serves both to undo a failed statement and to tell the store what to log.
"""

import weakref
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gstore.errors import Error, InputError, LimitError
from gstore.runtime.budget import Budget
from gstore.storage.columns.column import without_nulls
from gstore.storage.edges import bulk
from gstore.storage.edges.incidence import Ordinals, Positions, ordinal_array
from gstore.storage.edges.merging import few_edges, is_flush_due
from gstore.storage.edges.table import EdgeTable
from gstore.storage.encoding import storable, storable_vector, stored_values
from gstore.storage.indexing import rank_values
from gstore.storage.node_table import ORDER, NodeTable
from gstore.storage.node_view import NO_TABLE
from gstore.storage.patch import latest
from gstore.storage.snapshot import Snapshot
from gstore.storage.spool import own_copy, take_spilling
from gstore.storage.state import DELETED, KEY, MOST_NODES, State
from gstore.storage.table import ABSENT, Table, merge_threshold
from gstore.structures.cache import Cache
from gstore.structures.sorting import rising_distinct
from gstore.types.logical import INTEGER, STRING
from gstore.vectors.base import Vector
from gstore.vectors.primitive import booleans, null_vector

_FEW = 16
_DELETED_NODE = "a deleted node cannot be changed, or be the end of an edge"
_FLUSHES_PUT_OFF = 8  # Within a transaction, a delta may grow so many times as long as one that is committed.


class Undo(NamedTuple):
    """An entry and the totals of its table, as they were before a change."""

    family: str
    name: str
    key: Any
    entry: Any
    totals: tuple[int, ...]


class Replaced(NamedTuple):
    """The table that a name had, if any, before it got another or none."""

    family: str
    name: str
    table: Table | None


class Writer(Snapshot):
    """A State in the `journal` is the one that `replace_state` replaced."""

    def __init__(self, base: Snapshot) -> None:
        super().__init__(base.state.copy(), base.check_open)
        self.journal: list[Undo | Replaced | State] = []
        self.has_ended = False
        self.is_torn = False  # Stays true if Ctrl-C cuts an undoing short.
        self._owned: set[tuple[str, str]] = set()
        self._lent: weakref.ref[Snapshot] | None = None

    def frozen(self) -> Snapshot:
        """The present state, for a reader that may outlast the next write. Only then is anything copied."""
        snapshot = self._lent() if self._lent else None
        if snapshot is None:
            snapshot = Snapshot(self.state.copy(), self.check_open)
            snapshot.cache = self.cache
            self._lent = weakref.ref(snapshot)
        return snapshot

    def roll_back(self, journal_length: int, node_count: int) -> None:
        self.is_torn = True
        self._before_change()
        while len(self.journal) > journal_length:
            self._undo(self.journal.pop())
        self.state.node_count = node_count
        self.is_torn = False

    def _undo(self, step: Undo | Replaced | State) -> None:
        if isinstance(step, State):
            self.state = step
            self._owned.clear()
            return
        if isinstance(step, Replaced):
            self._place_table(*step)
            return
        table = self._own(step.family, step.name)
        if step.entry is not ABSENT or step.key in table.delta:
            table.assign(step.key, step.entry)
        table.totals = step.totals

    def _before_change(self) -> None:
        if self._lent is not None:
            if self._lent() is not None:
                self._owned.clear()
            self._lent = None
        self.cache = Cache()
        self._rows_read = 0

    def _own(self, family: str, name: str) -> Table:
        tables = self.state.family(family)
        if (family, name) not in self._owned:
            tables[name] = tables[name].copy()
            self._owned.add((family, name))
        return tables[name]

    def _assign(
        self, family: str, name: str, key: Any, entry: Any, totals: tuple[int, ...] | None = None
    ) -> None:
        self._before_change()
        table = self._own(family, name)
        self.journal.append(Undo(family, name, key, table.delta.get(key, ABSENT), table.totals))
        table.assign(key, entry)
        table.totals = totals or table.totals

    def set_table(self, family: str, name: str, table: Table | None) -> None:
        """Adds, replaces or removes one table."""
        name = _name(name)
        self._before_change()
        self.journal.append(Replaced(family, name, self.state.family(family).get(name)))
        self._place_table(family, name, table)

    def _place_table(self, family: str, name: str, table: Table | None) -> None:
        self._owned.discard((family, name))
        if table is None:
            self.state.family(family).pop(name, None)
        else:
            self.state.family(family)[name] = table

    def replace_state(self, state: State) -> None:
        """For a change to the indexes or to the numbering. `state` must be no snapshot's."""
        self._before_change()
        self.journal.append(self.state)
        self._owned.clear()
        self.state = state

    def changed_tables(self) -> list[tuple[str, str, Table]]:
        """Those whose delta this writer may have added to."""
        steps = (step for step in self.journal if not isinstance(step, State))
        names = dict.fromkeys((step.family, step.name) for step in steps)
        return [(*name, table) for name in names if (table := self.state.family(name[0]).get(name[1]))]

    # Nodes

    def add_nodes(self, count: int) -> int:
        """Returns the number of the first. They have no labels or properties yet."""
        first = self.node_count
        if first + count > MOST_NODES:
            raise LimitError(
                f"a database holds at most {MOST_NODES:,} nodes, deleted ones included until compact()"
            )
        self._before_change()
        self.state.node_count += count
        return first

    def create_node(self, labels: Iterable[str] = (), properties: Mapping[str, Any] = {}) -> int:
        values = _storable_properties(properties)
        node = self.add_nodes(1)
        for label in labels:
            self._set("labels", label, node, True)
        for name, value in values.items():
            self._set("properties", name, node, value, is_new=True)
        return node

    def create_nodes(
        self, count: int, labels: Iterable[str] = (), properties: Mapping[str, Vector] = {}
    ) -> int:
        """Returns the number of the first. Each vector has a row for each node."""
        columns = {_name(name): storable_vector(values) for name, values in properties.items()}
        first = self.add_nodes(count)
        nodes = np.arange(first, first + count, dtype=np.int32)
        for label in dict.fromkeys(labels):
            self._set_many("labels", label, nodes, None, are_new=True)
        for name, values in columns.items():
            self._set_many("properties", name, nodes, values, are_new=True)
        return first

    def delete_nodes(self, nodes: np.ndarray) -> None:
        """They are distinct and live, and have no edges."""
        nodes = np.sort(nodes)
        for family in ("labels", "properties"):
            for name, table in list(self.state.family(family).items()):
                if len(held := self._holders_among(table, nodes)):
                    self._set_many(family, name, held, null_vector(len(held)))
        self._set_many("marks", DELETED, nodes, None, are_new=True)

    def _holders_among(self, table: NodeTable, nodes: np.ndarray) -> np.ndarray:
        """Those of some rising nodes that have a value. A sparse table costs only what it holds."""
        if 8 * table.count < len(nodes):
            held = table.nodes()
            return held[nodes.take(nodes.searchsorted(held), mode="clip") == held]
        return nodes[table.has(nodes, self.node_count)]

    def delete_node(self, node: int, detach: bool) -> int:
        """Returns how many edges went with it. Deleting a deleted node does nothing."""
        node = int(node)
        if not self.has_node(node):
            return 0
        edges = self.delete_incident_edges(np.array([node], np.int32), detach)
        for family in ("labels", "properties"):
            for name in list(self.state.family(family)):
                self._set(family, name, node, None)
        self._set("marks", DELETED, node, True)
        return edges

    def set_label(self, node: int, label: str, present: bool) -> None:
        self._set("labels", label, self._live(node), True if present else None)

    def set_node_property(self, node: int, name: str, value: Any) -> None:
        self._set("properties", name, self._live(node), storable(value))

    def set_node_values(
        self, nodes: np.ndarray, name: str, values: Vector, budget: Budget | None = None
    ) -> None:
        """A null removes the property. Of several values for one node, the last counts."""
        self._require_live(nodes)
        self._set_many("properties", name, nodes, storable_vector(values), budget=budget)

    def set_labels(self, nodes: np.ndarray, label: str, present: bool) -> None:
        self._require_live(nodes)
        nodes = nodes[self.has_label(nodes, label) != present]
        self._set_many("labels", label, nodes, None if present else null_vector(len(nodes)))

    def _require_live(self, nodes: np.ndarray) -> None:
        if self._deleted.count and not self.is_live(nodes).all():
            raise InputError("a deleted node cannot be changed")

    def _live(self, node: int) -> int:
        if not self.has_node(int(node)):
            raise InputError(_DELETED_NODE)
        return int(node)

    def _set(self, family: str, name: str, node: int, value: Any, is_new: bool = False) -> None:
        table = self.state.family(family).get(name)
        old = table.get(node) if table and not is_new else None
        if value is None and old is None:
            return
        if table is None:
            self.set_table(family, name, table := NodeTable.empty())
        count, irregular = table.totals
        if name == KEY and family == "properties" and value is not None and not irregular:
            irregular = type(value) not in (int, str) or table.holders(value) not in ([], [node])
        self._assign(family, name, node, value, (count + (value is not None) - (old is not None), irregular))

    def _set_many(
        self,
        family: str,
        name: str,
        nodes: np.ndarray,
        values: Vector | None,
        are_new: bool = False,
        budget: Budget | None = None,
    ) -> None:
        """A few values go into the table's delta, and many into its patch. No `values` are all true."""
        table = self.state.family(family).get(name) or NO_TABLE
        if len(nodes) <= _FEW or len(nodes) <= min(self.node_count // 32, _most_entries(table)):
            listed = [True] * len(nodes) if values is None else stored_values(values)
            for node, value in zip(nodes.tolist(), listed, strict=True):
                self._set(family, name, node, value, are_new)
            return
        budget = budget or Budget()
        nodes, values = latest([(nodes, values or booleans(np.ones(len(nodes), np.bool_)))], budget)
        values = own_copy(values, budget)
        had = np.zeros(len(nodes), np.bool_) if are_new else table.has(nodes, self.node_count)
        nulls = values.null_mask()
        if len(changed := np.flatnonzero(had | ~nulls)) < len(nodes):
            nodes, values, nulls = nodes[changed], take_spilling(values, changed, budget), nulls[changed]
        if not len(nodes):
            return
        count, irregular = table.totals
        if name == KEY and family == "properties":
            irregular = irregular or not _are_new_keys(table, nodes, values, budget)
        count += int(np.count_nonzero(~nulls) - np.count_nonzero(had))
        self.set_table(family, name, table.patched(nodes, values, (count, irregular), budget))

    def encode_patches(self, budget: Budget) -> None:
        """Before a commit, which writes only segments and deltas."""
        if any(not isinstance(step, Undo) for step in self.journal):
            for family, name, table in self.changed_tables():
                if isinstance(table, NodeTable) and not table.is_encoded:
                    self.set_table(family, name, table.merged(self.state.is_indexed(family, name), budget))

    # Edges

    def create_edge(self, layer: str, source: int, target: int, properties: Mapping[str, Any] = {}) -> int:
        """Returns the edge's ordinal. A new layer is directed."""
        values = _storable_properties(properties)
        source, target = self._live(source), self._live(target)
        table = self._layer_to_change(layer)
        code = table.code(source, target)
        first, ordinal, live, stored = table.pair(code)
        edges, pairs, shifted = table.totals
        totals = (edges + 1, pairs + (not live), shifted or ordinal > 0)
        self._assign("layers", layer, code, (first, ordinal + 1, live + 1, stored), totals)
        if values:
            self._assign("layers", layer, (code, ordinal), values)
        return ordinal

    def _layer_to_change(self, layer: str) -> EdgeTable:
        """A long delta is flushed first, since each read of many edges between two writes passes over it."""
        table = self.state.layers.get(layer)
        if table is None or is_flush_due(table, _FLUSHES_PUT_OFF):
            self.set_table("layers", layer, table := table.flushed() if table else EdgeTable.empty())
        return table

    def create_edges(
        self, layer: str, sources: np.ndarray, targets: np.ndarray, properties: Mapping[str, Vector] = {}
    ) -> np.ndarray:
        """Returns the edges' ordinals. Parallel ones keep their order."""
        if len(sources) <= few_edges():
            columns = {name: values.to_list() for name, values in properties.items()}
            ordinals = [
                self.create_edge(layer, *ends, {name: values[row] for name, values in columns.items()})
                for row, ends in enumerate(zip(sources.tolist(), targets.tolist(), strict=True))
            ]
            return np.array(ordinals, np.int64)
        properties = {_name(name): storable_vector(values) for name, values in properties.items()}
        for nodes in sources, targets:
            if nodes.min() < 0 or nodes.max() >= self.node_count or not self.is_live(nodes).all():
                raise InputError(_DELETED_NODE)
        table = self.state.layers.get(layer) or EdgeTable.empty()
        table, created = bulk.with_created(table, sources, targets, properties)
        self.set_table("layers", layer, table)
        return created

    def delete_edge(self, layer: str, source: int, target: int, ordinal: int) -> int:
        """Returns 1, or 0 if the edge was deleted already."""
        if not self.has_edge_ordinal(layer, source, target, ordinal):
            return 0
        table = self._layer_to_change(layer)
        code = table.code(source, target)
        first, issued, live, stored = table.pair(code)
        edges, pairs, shifted = table.totals
        totals = (edges - 1, pairs - (live == 1), shifted)
        self._assign("layers", layer, code, (first, issued, live - 1, stored), totals)
        self._assign("layers", layer, (code, int(ordinal)), None)
        return 1

    def delete_edges(
        self,
        layer: str,
        sources: np.ndarray,
        targets: np.ndarray,
        ordinals: Ordinals,
        positions: Positions = None,
    ) -> int:
        """Returns how many were deleted. Repeats, and edges that are gone already, do not count."""
        table, ordinals = self.state.layers.get(layer), ordinal_array(ordinals, len(sources))
        if table and len(sources) > few_edges():
            rows = table.has_edges(sources, targets, ordinals, positions)
            sources, targets, ordinals = sources[rows], targets[rows], ordinals[rows]
        return self._delete_edges(layer, sources, targets, ordinals) if table else 0

    def _delete_edges(
        self, layer: str, sources: np.ndarray, targets: np.ndarray, ordinals: np.ndarray
    ) -> int:
        """If they are many, the layer has them all."""
        if len(sources) <= few_edges():
            edges = zip(sources.tolist(), targets.tolist(), ordinals.tolist(), strict=True)
            return sum(self.delete_edge(layer, *edge) for edge in edges)
        table = self.state.layers[layer]
        self.set_table("layers", layer, bulk.without_edges(table, sources, targets, ordinals))
        return table.edge_count - self.edge_count(layer)

    def delete_incident_edges(self, nodes: np.ndarray, detach: bool) -> int:
        """Of all layers. Returns how many there were. Without `detach`, there must be none."""
        count, budget = 0, Budget()
        nodes = rising_distinct(nodes) if len(nodes) > 1 else nodes
        for layer, table in list(self.state.layers.items()):
            pieces = table.edges_at(nodes, budget) if table.edge_count else iter(())
            if (first := next(pieces, None)) is None:
                continue
            if not detach:
                raise InputError(
                    "a node that still has edges cannot be deleted; use DETACH DELETE to delete them too"
                )
            count += self._delete_edges(layer, *map(np.concatenate, zip(first, *pieces, strict=True)))
        return count

    def set_edge_values(
        self,
        layer: str,
        sources: np.ndarray,
        targets: np.ndarray,
        ordinals: Ordinals,
        name: str,
        values: Vector,
        positions: Positions = None,
    ) -> None:
        """A null removes the property. Of several values for one edge, the last counts."""
        if len(sources) > few_edges():
            change = _name(name), storable_vector(values), positions
            table = bulk.with_values(self.edge_table(layer), sources, targets, ordinals, *change)
            self.set_table("layers", layer, table)
            return
        edges = sources.tolist(), targets.tolist(), ordinal_array(ordinals, len(sources)).tolist()
        for source, target, ordinal, value in zip(*edges, values.to_list(), strict=True):
            self.set_edge_properties(layer, source, target, ordinal, {name: value})

    def set_edge_property(
        self, layer: str, source: int, target: int, ordinal: int, name: str, value: Any
    ) -> None:
        self.set_edge_properties(layer, source, target, ordinal, {name: value})

    def set_edge_properties(
        self, layer: str, source: int, target: int, ordinal: int, changes: Mapping[str, Any]
    ) -> None:
        """A null removes a property. Each call journals all of the edge's, so give its changes together."""
        self.edge_table(layer)
        table = self._layer_to_change(layer)
        code, ordinal = table.code(source, target), int(ordinal)
        if not table.has_edge(code, ordinal):
            raise InputError(bulk.DELETED_EDGE)
        values = _storable_properties(table.properties(code, ordinal) | dict(changes))
        if code not in table.delta:
            self._assign("layers", layer, code, table.pair(code))
        self._assign("layers", layer, (code, ordinal), values)

    def drop_layer(self, layer: str) -> None:
        self.edge_table(layer)
        self.set_table("layers", layer, None)

    # Indexes

    def create_index(self, label: str, name: str) -> None:
        """All labels share the one index of a property, so a change of labels leaves it alone."""
        if (label, name) not in self.indexes:
            self._set_indexes(self.indexes | {(_name(label), _name(name))}, name)

    def drop_index(self, label: str, name: str) -> None:
        if (label, name) not in self.indexes:
            raise InputError(f"there is no index on :{label}({name})")
        self._set_indexes(self.indexes - {(label, name)}, name)

    def _set_indexes(self, indexes: frozenset[tuple[str, str]], name: str) -> None:
        state = self.state.copy()
        state.indexes = indexes
        table, indexed = state.properties.get(name), state.is_indexed("properties", name)
        if table and table.segments and indexed != (ORDER in table.segments):
            state.properties[name] = table.rewritten(indexed, Budget())
        self.replace_state(state)


class Savepoint:
    """Undoes the changes of a block if it raises. `guard` keeps other threads from the writer meanwhile."""

    __slots__ = ("_guard", "_start", "_writer")

    def __init__(self, writer: Writer, guard: Any) -> None:
        self._writer = writer
        self._guard = guard

    def __enter__(self) -> Writer:
        self._guard.acquire()
        if self._writer.has_ended:  # Another thread got there first.
            self._guard.release()
            raise Error("this transaction has ended")
        self._start = len(self._writer.journal), self._writer.state.node_count
        return self._writer

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is not None:
                self._writer.roll_back(*self._start)
        finally:
            self._guard.release()


def _most_entries(table: NodeTable) -> int:
    """More cost less in the patch, although that is copied, and encoded anew unless it has to be anyway."""
    patch_size = table.patch.nodes.size if table.patch else 0
    return max(merge_threshold(0), patch_size // (16 if table.is_encoded else 256))


def _are_new_keys(table: NodeTable, nodes: np.ndarray, values: Vector, budget: Budget) -> bool:
    """Whether a table of unique keys still is one when some rising nodes get these values."""
    _, keys = without_nulls(None, values, budget)
    if not len(keys):
        return True
    if keys.type not in (INTEGER, STRING) or not rank_values(keys, budget).is_unique:
        return False
    holders = table.find(keys)[1]
    return bool((nodes.take(nodes.searchsorted(holders), mode="clip") == holders).all())


def _name(name: Any) -> str:
    if type(name) is str:
        return name
    if not isinstance(name, str):
        raise InputError(f"the name of a label, layer or property must be text, not {name!r:.80}")
    return str.__str__(name)


def _storable_properties(properties: Mapping[str, Any]) -> dict[str, Any]:
    return {_name(name): storable(value) for name, value in properties.items() if value is not None}
