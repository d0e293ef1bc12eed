"""Which node a loaded key stands for.

With labels, it is the node that has the key and those labels (all of them, or else any), or else an
unlabelled one with the key. With no labels the key alone decides. Failing those it is a new node, and if
several fit equally well the load is refused.
"""

import numpy as np

from gstore.columns import Column
from gstore.errors import InputError
from gstore.storage.boxed_columns import are_of_type, nulls_of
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
        nodes = _unlabelled_nodes(snapshot)
    if nodes is None and table.stored_kind in KEY_TYPES and table.count > len(table.delta):
        return {str(table.stored_kind)} | _types_of(Column.of(list(table.delta.values())))
    return _types_of(table.take(snapshot.nodes() if nodes is None else nodes, snapshot.node_count))


def _types_of(keys: Column) -> set[str]:
    values = keys.values if keys.nulls is None else keys.values[~keys.nulls]
    types = set(map(type, values if values.dtype == object else values[:1].tolist()))
    return {name for kind, name in zip((int, str), KEY_TYPES, strict=True) if kind in types}


def _unlabelled_nodes(snapshot: Snapshot) -> np.ndarray:
    is_labelled = np.zeros(snapshot.node_count, np.bool_)
    for label in snapshot.labels:
        is_labelled[snapshot.nodes([label])] = True
    return snapshot.nodes()[~is_labelled[snapshot.nodes()]]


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


class KeyMatcher:
    """Matches a load's keys, one set of labels at a time and bare keys last, each at the cost of its keys."""

    def __init__(self, writer: Writer, key_type: str | None) -> None:
        self._writer = writer
        self._key_type = key_type
        self._unlabelled: _Unlabelled | None = None

    def match(self, keys: np.ndarray, labels: tuple[str, ...], listed: list[np.ndarray]) -> np.ndarray:
        """The node of each distinct key, made if need be. A bare key prefers the nodes that are `listed`."""
        writer = self._writer
        in_use = {self._key_type} if self._key_type else self._types_in_use(labels)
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
        fit = self._fit(holders, labels, listed)
        best = np.ones(len(keys), np.int8)
        np.maximum.at(best, places, fit)
        places, holders = places[fit == best[places]], holders[fit == best[places]]
        if len(contested := np.flatnonzero(np.bincount(places) > 1)):
            cause = describe_ambiguity(
                writer, keys.item(contested[0]), holders[places == contested[0]].tolist()
            )
            raise InputError(f"{cause}; say which is meant with a label{' or key_type' * (len(in_use) > 1)}")
        nodes = np.full(len(keys), -1, np.int32)
        nodes[places] = holders
        new = np.flatnonzero(nodes < 0)
        nodes[new] = writer.add_nodes(len(new)) + np.arange(len(new))
        writer.set_node_values(nodes[new], KEY, Column(keys[new]))
        for label in labels:
            writer.add_label(nodes, label)
        if labels and self._unlabelled:
            self._unlabelled.remove(holders)
        return nodes

    def _types_in_use(self, labels: tuple[str, ...]) -> set[str]:
        if not labels or any(map(self._writer.count_nodes, labels)):
            return key_types_in_use(self._writer, labels)
        self._unlabelled = self._unlabelled or _Unlabelled(self._writer)
        return self._unlabelled.key_types()

    def _fit(self, nodes: np.ndarray, labels: tuple[str, ...], listed: list[np.ndarray]) -> np.ndarray:
        """How well each node fits: higher is better, and 0 is not at all."""
        if not labels:
            return np.isin(nodes, np.concatenate(listed)).astype(np.int8) + 1
        held = np.sum([self._writer.has_label(nodes, label) for label in labels], axis=0)
        if (held > 0).all():
            return np.where(held == len(labels), 3, 2).astype(np.int8)
        self._unlabelled = self._unlabelled or _Unlabelled(self._writer)
        return np.select([held == len(labels), held > 0, self._unlabelled.has(nodes)], [3, 2, 1]).astype(
            np.int8
        )


class _Unlabelled:
    """The nodes that have a key and no label. Nodes that are made later must have a label."""

    def __init__(self, snapshot: Snapshot) -> None:
        # Of each node, 1 for an int key, 2 for a text, and else 0. The last stands for all later nodes.
        self._kinds = np.zeros(snapshot.node_count + 1, np.int8)
        nodes = _unlabelled_nodes(snapshot)
        keys = snapshot.node_values(nodes, KEY)
        if keys.values.dtype == object:
            self._kinds[nodes] = are_of_type(keys.values, int) + 2 * are_of_type(keys.values, str)
        elif keys.values.dtype.kind == "i":
            self._kinds[nodes] = ~nulls_of(keys)
        self._counts = np.bincount(self._kinds, minlength=3)

    def key_types(self) -> set[str]:
        return {name for name, count in zip(KEY_TYPES, self._counts[1:], strict=True) if count}

    def has(self, nodes: np.ndarray) -> np.ndarray:
        return self._kinds.take(nodes, mode="clip") > 0

    def remove(self, nodes: np.ndarray) -> None:
        nodes = np.unique(nodes[self.has(nodes)])
        self._counts -= np.bincount(self._kinds[nodes], minlength=3)
        self._kinds[nodes] = 0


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
