"""A snapshot that can be changed, and that reads its own changes: its nodes and indexes, and savepoints."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gstore.errors import Error, InputError, LimitError
from gstore.runtime.budget import Budget
from gstore.storage.columns.column import without_nulls
from gstore.storage.edge_writer import EdgeWriter
from gstore.storage.encoding import storable, storable_vector, stored_values
from gstore.storage.indexing import rank_values
from gstore.storage.journal import Undo, checked_name, storable_properties
from gstore.storage.node_table import ORDER, NodeTable
from gstore.storage.node_view import NO_TABLE
from gstore.storage.patch import latest
from gstore.storage.spool import own_copy, take_spilling
from gstore.storage.state import DELETED, KEY, MOST_NODES
from gstore.storage.table import merge_threshold
from gstore.types.logical import INTEGER, STRING
from gstore.vectors.base import Vector
from gstore.vectors.primitive import booleans, null_vector

_FEW = 16


class Writer(EdgeWriter):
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
        values = storable_properties(properties)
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
        columns = {checked_name(name): storable_vector(values) for name, values in properties.items()}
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

    # Indexes

    def create_index(self, label: str, name: str) -> None:
        """All labels share the one index of a property, so a change of labels leaves it alone."""
        if (label, name) not in self.indexes:
            self._set_indexes(self.indexes | {(checked_name(label), checked_name(name))}, name)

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
