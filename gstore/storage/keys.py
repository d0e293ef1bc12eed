"""From keys to nodes and back. A key is the property "id", where that is an int or a text."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gstore.errors import InputError
from gstore.runtime.budget import Budget
from gstore.storage.columns.column import MemoryColumn, StoredColumn
from gstore.storage.node_table import VALUES, NodeTable
from gstore.storage.node_view import NodeView
from gstore.structures.cache import fits
from gstore.types.logical import INTEGER, STRING
from gstore.values import Node
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector

NO_KEY, INT_KEY, TEXT_KEY = range(3)

_FEW = 64
_COST_OF_READ = 1000  # In keys that listing all of them handles in the same time.
_BYTES_PER_TEXT = 100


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


def key_kinds(values: Vector) -> np.ndarray:
    """For each value NO_KEY, INT_KEY or TEXT_KEY."""
    if values.type is None:
        kinds = {int: INT_KEY, str: TEXT_KEY}
        return np.array([kinds.get(type(value), NO_KEY) for value in values.to_list()], np.int8)
    kind = INT_KEY if values.type is INTEGER else TEXT_KEY if values.type is STRING else NO_KEY
    return ~values.null_mask() * np.int8(kind)


def keys_of(snapshot: NodeView, table: NodeTable, nodes: np.ndarray) -> np.ndarray:
    """A new array of int64, or of objects, with a Node for a missing or shared key."""
    all_have_keys = table.holds_unique_keys and table.count == snapshot.count_nodes()
    if all_have_keys and (listed := _listed_keys(table, nodes, snapshot.node_count)) is not None:
        return listed.take(nodes)
    values = table.take(nodes, snapshot.node_count)
    if table.holds_unique_keys and values.type is not None and not values.has_nulls() and len(nodes):
        return values.values if isinstance(values, PrimitiveVector) else values.to_objects()
    usable = key_kinds(values) != NO_KEY
    if not table.holds_unique_keys:
        usable &= _are_unique(snapshot, table, nodes, values)
    if not len(nodes):
        return np.empty(0, object if table.kinds() == {"text"} else np.int64)
    if isinstance(values, PrimitiveVector) and usable.all():
        return values.values
    keys = values.to_objects()
    if not usable.all():
        distinct, places = np.unique(nodes[~usable], return_inverse=True)
        keys[~usable] = np.fromiter(snapshot.nodes_at(distinct), object, len(distinct))[places]
        return keys
    return keys.astype(np.int64) if values.type is None and set(map(type, keys)) == {int} else keys


def _listed_keys(table: NodeTable, nodes: np.ndarray, node_count: int) -> np.ndarray | None:
    """An array by node that has the keys of `nodes`, once reading them has cost as much as making it.

    That of the whole table is in its cache, for `Snapshot.keys`. That of its base outlives commits.
    """
    table.reads += (cost := _COST_OF_READ + len(nodes))
    if table.reads > 2 * (node_count + _COST_OF_READ):
        table.reads = 0
        if (listed := _listed(table, table.kinds(), node_count)) is not None:
            return table.cache.put("keys", listed)
    base = table.base
    if (
        base is None
        or table.patch
        or len(nodes) > _COST_OF_READ
        or not table.delta.keys().isdisjoint(nodes.tolist())
    ):
        return None
    cache = table.segments[VALUES].cache
    if (listed := cache["keys"]) is None:
        base.reads += cost
        if base.reads > (size := base.column.size) + _COST_OF_READ:
            base.reads = 0
            if (listed := _listed(base.column, {base.column.kind}, size)) is not None:
                cache.put("keys", listed)
    return listed


def _listed(source: NodeTable | StoredColumn | MemoryColumn, kinds: set[str], size: int) -> np.ndarray | None:
    if kinds not in ({"int"}, {"text"}) or not fits(size * (8 if "int" in kinds else _BYTES_PER_TEXT)):
        return None
    values = source.take(slice(0, size), size)
    return values.values if isinstance(values, PrimitiveVector) else values.to_objects()


def _are_unique(snapshot: NodeView, table: NodeTable, nodes: np.ndarray, values: Vector) -> np.ndarray:
    if (unique := table.cache["unique"]) is None:
        table.reads += 8 * _COST_OF_READ * len(nodes) // _FEW
        if table.reads < table.count or (len(nodes) <= _FEW and table.delta):
            return np.bincount(table.find(values)[0], minlength=len(nodes)) == 1
        ranked, ties = table.sorted_nodes(Budget())
        unique = np.zeros(snapshot.node_count + 1, np.bool_)
        unique[ranked] = ~(ties | np.append(ties[1:], False))
        table.cache.put("unique", unique)
    return unique.take(nodes, mode="clip")


def key_order(snapshot: NodeView, table: NodeTable) -> np.ndarray:
    """Nodes that share a key follow their labels, and those without one come last."""
    ranked, ties = table.sorted_nodes(Budget())
    if ties.any() and snapshot.labels:
        first_labels = np.zeros(snapshot.node_count, np.int32)
        for rank, label in enumerate(sorted(snapshot.labels, reverse=True), 1):
            first_labels[snapshot.nodes([label])] = -rank
        ranked = ranked[np.argsort((np.cumsum(~ties) << 32) + first_labels[ranked], kind="stable")]
    if len(ranked) == snapshot.count_nodes():
        return ranked
    is_left = snapshot.is_live(slice(0, snapshot.node_count))
    is_left[ranked] = False
    return np.concatenate([ranked, np.flatnonzero(is_left)], dtype=np.int32)
