"""Which node a loaded key stands for.

With labels, it is the node that has the key and those labels (all of them, or else any), or else an
unlabelled one with the key. With no labels the key alone decides. Failing those it is a new node, and if
several fit equally well the load is refused.
"""

import numpy as np

from gstore.columns import Column
from gstore.errors import InputError
from gstore.storage.columns import are_of_type
from gstore.storage.keys import describe_ambiguity, other_spelling
from gstore.storage.snapshot import Snapshot
from gstore.storage.state import KEY
from gstore.storage.writer import Writer

KEY_TYPES = ("int", "text")

_COST_OF_LOOKUP = 100  # In nodes that one pass over all keys handles in the same time.


def key_types_in_use(snapshot: Snapshot, labels: tuple[str, ...]) -> set[str]:
    """The types of the keys of those nodes that a load with these labels could match."""
    table = snapshot.state.properties.get(KEY)
    if table is None or not table.count:
        return set()
    nodes = None
    if any(map(snapshot.count_nodes, labels)):
        nodes = np.concatenate([snapshot.nodes([label]) for label in labels])
    elif labels:
        nodes = snapshot.nodes()[~_has_any_label(snapshot, snapshot.nodes(), snapshot.labels)]
    if nodes is None and table.stored_kind in KEY_TYPES and table.count > len(table.delta):
        return {str(table.stored_kind)} | _types_of(Column.of(list(table.delta.values())))
    return _types_of(table.take(snapshot.nodes() if nodes is None else nodes, snapshot.node_count))


def _types_of(keys: Column) -> set[str]:
    values = keys.values if keys.nulls is None else keys.values[~keys.nulls]
    types = set(map(type, values if values.dtype == object else values[:1].tolist()))
    return {name for kind, name in zip((int, str), KEY_TYPES, strict=True) if kind in types}


def _has_any_label(snapshot: Snapshot, nodes: np.ndarray, labels: list[str]) -> np.ndarray:
    found = np.zeros(len(nodes), np.bool_)
    for label in labels:
        found |= snapshot.has_label(nodes, label)
    return found


def _as_type(keys: np.ndarray, key_type: str) -> np.ndarray:
    if (keys.dtype == object) == (key_type == "text"):
        return keys
    converted = list(map(other_spelling, keys.tolist()))
    if None in converted:
        raise InputError(
            f"the key {keys[converted.index(None)]!r:.200} is not an int, as the database's keys are; "
            "pass key_type='text' to load such keys as other nodes"
        )
    return np.array(converted, object if key_type == "text" else np.int64)


def match_keys(
    writer: Writer, keys: np.ndarray, labels: tuple[str, ...], key_type: str | None, listed: list[np.ndarray]
) -> np.ndarray:
    """The node of each distinct key, made if need be. A bare key prefers nodes that the load has `listed`."""
    in_use = {key_type} if key_type else key_types_in_use(writer, labels)
    if len(in_use) == 1:
        keys = _as_type(keys, *in_use)
    places, holders = _holders(writer, keys)
    if len(in_use) > 1:
        twins = np.fromiter(map(other_spelling, keys.tolist()), object, len(keys))
        spelled = np.flatnonzero(~np.equal(twins, np.array(None)))
        twin_places, twin_holders = _holders(
            writer, twins[spelled].astype(np.int64 if keys.dtype == object else object)
        )
        places, holders = np.append(places, spelled[twin_places]), np.append(holders, twin_holders)
    fit = _fit(writer, holders, labels, listed)
    best = np.ones(len(keys), np.int8)
    np.maximum.at(best, places, fit)
    places, holders = places[fit == best[places]], holders[fit == best[places]]
    if len(contested := np.flatnonzero(np.bincount(places) > 1)):
        cause = describe_ambiguity(writer, keys.item(contested[0]), holders[places == contested[0]].tolist())
        raise InputError(f"{cause}; say which is meant with a label{' or key_type' * (len(in_use) > 1)}")
    nodes = np.full(len(keys), -1, np.int32)
    nodes[places] = holders
    new = np.flatnonzero(nodes < 0)
    nodes[new] = writer.add_nodes(len(new)) + np.arange(len(new))
    writer.set_node_values(nodes[new], KEY, Column(keys[new]))
    for label in labels:
        writer.add_label(nodes, label)
    return nodes


def _fit(
    snapshot: Snapshot, nodes: np.ndarray, labels: tuple[str, ...], listed: list[np.ndarray]
) -> np.ndarray:
    """How well each node fits: higher is better, and 0 is not at all."""
    if not labels:
        return np.isin(nodes, np.concatenate(listed)).astype(np.int8) + 1
    held = np.sum([snapshot.has_label(nodes, label) for label in labels], axis=0)
    unlabelled = ~_has_any_label(snapshot, nodes, snapshot.labels)
    return np.select([held == len(labels), held > 0, unlabelled], [3, 2, 1]).astype(np.int8)


def _holders(snapshot: Snapshot, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a place in `keys` and a node that has that key."""
    table = snapshot.state.properties.get(KEY)
    kind = str if keys.dtype == object else int
    if table is None or len(keys) * _COST_OF_LOOKUP < table.count:
        pairs = [
            (place, node)
            for place, key in enumerate(keys.tolist() if table else ())
            for node in snapshot.nodes_with_key(key)
            if type(snapshot.node_value(node, KEY)) is kind
        ]
        places, nodes = np.array(pairs, np.int32).reshape(-1, 2).T
        return places, nodes
    nodes = table.sorted_nodes(snapshot.node_count)
    values = table.take(nodes, snapshot.node_count).values
    usable = np.full(len(nodes), values.dtype == keys.dtype)
    if values.dtype == object:
        usable = are_of_type(values, kind)
    nodes, values = nodes[usable], values[usable].astype(keys.dtype, copy=False)
    starts = np.searchsorted(values, keys)
    counts = np.searchsorted(values, keys, "right") - starts
    places = np.repeat(np.arange(len(keys)), counts)
    return places, nodes[np.arange(len(places)) + (starts - np.cumsum(counts) + counts)[places]]
