"""From keys to nodes and back. A key is the property "id", where that is an int or a text."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.errors import InputError
from gstore.storage.boxed_columns import are_of_type, nulls_of
from gstore.storage.node_table import NodeTable
from gstore.storage.node_view import NodeView
from gstore.values import Node

_FEW = 64


def resolve(snapshot: NodeView, table: NodeTable, key: Any) -> int:
    if type(key) is int or type(key) is str:
        nodes = table.holders(key)
        if len(nodes) == 1:
            return nodes[0]
    if isinstance(key, Node):
        return _resolve_node(snapshot, key)
    if isinstance(key, tuple | list) and len(key) == 2 and isinstance(key[0], str):
        return _only_node(snapshot, _plain_key(key[1]), (key[0],))
    return _only_node(snapshot, _plain_key(key), ())


def _plain_key(key: Any) -> int | str:
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        return int(key)
    if isinstance(key, str):
        return str.__str__(key)
    raise InputError(f"a node is named by an int, a text, (label, key) or a Node, not by {key!r:.80}")


def _resolve_node(snapshot: NodeView, node: Node) -> int:
    """A Node from another database, or from before a renumbering, is found by its labels and key."""
    if node._numbering != snapshot.state.numbering:
        if type(node.get("id")) not in (int, str):
            raise InputError("this Node has no key, and is from another database or from before a compaction")
        return _only_node(snapshot, node["id"], node.labels)
    if node._is_draft() and node._numbering is not snapshot.state.numbering:
        raise InputError(f"this node is of a transaction that has not committed: {node!r:.200}")
    if not snapshot.has_node(node.identity):
        raise InputError(f"this node no longer exists: {node!r:.200}")
    return node.identity


def _only_node(snapshot: NodeView, key: int | str, labels: tuple[str, ...]) -> int:
    holders = snapshot.nodes_with_key(key)
    nodes = [node for node in holders if set(labels) <= set(snapshot.labels_of(node))]
    if len(nodes) > 1:
        raise InputError(f"{describe_ambiguity(snapshot, key, nodes)}; name one by (label, key) or by a Node")
    if nodes:
        return nodes[0]
    hint = ""
    if holders:
        hint = f"; it belongs to {_describe_labels(snapshot, holders)}"
    elif (twin := other_spelling(key)) is not None and snapshot.nodes_with_key(twin):
        hint = f"; there is the {'text' if isinstance(twin, str) else 'int'} key {twin!r}"
    labelled = f" labelled {', '.join(labels)}" if labels else ""
    raise InputError(f"no node{labelled} has the key {key!r:.200}{hint}")


def other_spelling(key: int | str) -> int | str | None:
    """7 for "7" and "7" for 7, but nothing for "007"."""
    if isinstance(key, int):
        return str(key)
    try:
        return int(key) if str(int(key)) == key and -(2**63) <= int(key) < 2**63 else None
    except ValueError:
        return None


def describe_ambiguity(snapshot: NodeView, key: int | str, nodes: list[int]) -> str:
    return f"the key {key!r:.200} fits {len(nodes)} nodes: {_describe_labels(snapshot, nodes)}"


def _describe_labels(snapshot: NodeView, nodes: Iterable[int]) -> str:
    described = [":".join(snapshot.labels_of(node)) or "one with no label" for node in list(nodes)[:9]]
    return ", ".join(described[:8] + ["..."] * (len(described) > 8))


def plain_keys(snapshot: NodeView, table: NodeTable) -> np.ndarray | None:
    """The key of every node, if that is at hand and each live node has an int of its own."""
    if not table.holds_unique_keys or table.count < snapshot.count_nodes():
        return None
    column = table.unpacked(snapshot.node_count)
    return column.values if column is not None and column.values.dtype == np.int64 else None


def keys_of(snapshot: NodeView, table: NodeTable, nodes: np.ndarray) -> np.ndarray:
    column = table.take(nodes, snapshot.node_count)
    if table.holds_unique_keys and column.values.dtype.kind == "i":
        if column.nulls is None or not np.count_nonzero(column.nulls):
            return column.values
    elif table.holds_unique_keys and set(map(type, column.values)) == {str}:
        return column.values
    unusable = nulls_of(column)
    if not table.holds_unique_keys:
        unusable = unusable | ~_are_unique_keys(snapshot, table, nodes, column)
    if unusable.any():
        keys = column.values.astype(object)
        distinct, places = np.unique(nodes[unusable], return_inverse=True)
        keys[unusable] = np.fromiter(snapshot.nodes_at(distinct), object, len(distinct))[places]
        return keys
    if column.values.dtype == object and len(nodes):
        return Column.of(column.values.tolist()).values
    return column.values if table.stored_kind == "text" else column.values.astype(np.int64, copy=False)


def _are_unique_keys(snapshot: NodeView, table: NodeTable, nodes: np.ndarray, column: Column) -> np.ndarray:
    def is_unique_key(value: Any) -> bool:
        return type(value) in (int, str) and len(snapshot.nodes_with_key(value)) == 1

    def find_all() -> np.ndarray:
        ranked = table.sorted_nodes(snapshot.node_count)
        values = table.take(ranked, snapshot.node_count).values
        usable = np.full(len(ranked), values.dtype == np.int64)
        differs = values[1:] != values[:-1]
        if values.dtype == object:
            usable = are_of_type(values, int) | are_of_type(values, str)
            is_bool = are_of_type(values, bool)
            differs |= is_bool[1:] != is_bool[:-1]  # Python takes True for 1.
        usable[1:] &= differs
        usable[:-1] &= differs
        unique = np.zeros(snapshot.node_count, np.bool_)
        unique[ranked] = usable
        return unique

    if len(nodes) <= _FEW and table.delta:
        return np.array(list(map(is_unique_key, column.to_list())), np.bool_)
    return snapshot.cache.fetch("unique keys", find_all)[nodes]


def key_order(snapshot: NodeView, table: NodeTable) -> np.ndarray:
    """Nodes that share a key follow their labels, and those without one come last."""
    ranked = table.sorted_nodes(snapshot.node_count)
    if not table.holds_unique_keys and len(ranked) and snapshot.labels:
        values = table.take(ranked, snapshot.node_count).values
        key_ranks = np.cumsum(np.append(True, values[1:] != values[:-1]))
        first_labels = np.zeros(snapshot.node_count, np.int32)
        for rank, label in enumerate(sorted(snapshot.labels, reverse=True), 1):
            first_labels[snapshot.nodes([label])] = -rank
        ranked = ranked[np.lexsort((first_labels[ranked], key_ranks))]
    if len(ranked) == snapshot.count_nodes():
        return ranked
    live = snapshot.nodes()
    return np.concatenate([ranked, live[~np.isin(live, ranked)]])
