"""Which node a loaded key stands for.

With labels, it is the node that has the key and those labels (all of them, or else any), or else an
unlabelled one with the key. With no labels the key alone decides. Failing those it is a new node, and if
several fit equally well the load is refused.
"""

import numpy as np

from gstore.errors import InputError
from gstore.runtime.budget import Budget
from gstore.storage.keys import describe_ambiguity, key_kinds, other_spelling
from gstore.storage.snapshot import Snapshot
from gstore.storage.spool import take_spilling
from gstore.storage.state import KEY
from gstore.storage.writer import Writer
from gstore.types.logical import STRING
from gstore.vectors.base import Vector
from gstore.vectors.objects import vector_of

KEY_TYPES = ("int", "text")


def key_types_in_use(snapshot: Snapshot, labels: tuple[str, ...]) -> set[str]:
    """The types of the keys of those nodes that a load with these labels could match."""
    table = snapshot.state.properties.get(KEY)
    if table is None or not table.count:
        return set()
    if len(kinds := table.kinds()) == 1 and kinds <= set(KEY_TYPES) and not labels:
        return kinds
    if any(map(snapshot.count_nodes, labels)):
        nodes = np.concatenate([snapshot.nodes([label]) for label in labels])
    else:
        nodes = _unlabelled_nodes(snapshot) if labels else table.nodes()
    if len(kinds) == 1 and kinds <= set(KEY_TYPES):
        return kinds if table.has(nodes, snapshot.node_count).any() else set()
    counts = np.bincount(key_kinds(snapshot.node_values(nodes, KEY)), minlength=3)
    return {name for name, count in zip(KEY_TYPES, counts[1:], strict=True) if count}


def _unlabelled_nodes(snapshot: Snapshot) -> np.ndarray:
    is_labelled = np.zeros(snapshot.node_count, np.bool_)
    for label in snapshot.labels:
        is_labelled[snapshot.nodes([label])] = True
    return snapshot.nodes()[~is_labelled[snapshot.nodes()]]


def _as_type(keys: Vector, key_type: str) -> Vector:
    if (keys.type is STRING) == (key_type == "text") or not len(keys):
        return keys
    converted = list(map(other_spelling, listed := keys.to_list()))
    if None in converted:
        raise InputError(
            f"the key {listed[converted.index(None)]!r:.200} is not an int, as the database's keys are; "
            "pass key_type='text' to load such keys as other nodes"
        )
    return vector_of(converted)


class KeyMatcher:
    """Matches a load's keys, one set of labels at a time and bare keys last, each at the cost of its keys."""

    def __init__(self, writer: Writer, key_type: str | None, budget: Budget) -> None:
        self._writer = writer
        self._budget = budget
        self._key_type = key_type
        self._unlabelled: _Unlabelled | None = None

    def match(self, keys: Vector, labels: tuple[str, ...], listed: list[np.ndarray]) -> np.ndarray:
        """The node of each distinct key, made if need be. A bare key prefers the nodes that are `listed`."""
        writer = self._writer
        in_use = {self._key_type} if self._key_type else self._types_in_use(labels)
        if len(in_use) == 1:
            keys = _as_type(keys, *in_use)
        places, holders = _holders(writer, keys)
        if len(in_use) > 1:
            twin_places, twin_holders = _holders(writer, vector_of(list(map(other_spelling, keys.to_list()))))
            places, holders = np.append(places, twin_places), np.append(holders, twin_holders)
        fit = self._fit(holders, labels, listed)
        best = np.ones(len(keys), np.int8)
        np.maximum.at(best, places, fit)
        places, holders = places[fit == best[places]], holders[fit == best[places]]
        if len(contested := np.flatnonzero(np.bincount(places) > 1)):
            cause = describe_ambiguity(
                writer, keys.take(contested[:1]).to_list()[0], holders[places == contested[0]].tolist()
            )
            raise InputError(f"{cause}; say which is meant with a label{' or key_type' * (len(in_use) > 1)}")
        nodes = np.full(len(keys), -1, np.int32)
        nodes[places] = holders
        new = np.flatnonzero(nodes < 0)
        nodes[new] = writer.add_nodes(len(new)) + np.arange(len(new))
        new_keys = keys if len(new) == len(keys) else take_spilling(keys, new, self._budget)
        writer.set_node_values(nodes[new], KEY, new_keys, self._budget)
        for label in labels:
            writer.set_labels(nodes, label, True)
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
        self._kinds[nodes] = key_kinds(snapshot.node_values(nodes, KEY))
        self._counts = np.bincount(self._kinds, minlength=3)

    def key_types(self) -> set[str]:
        return {name for name, count in zip(KEY_TYPES, self._counts[1:], strict=True) if count}

    def has(self, nodes: np.ndarray) -> np.ndarray:
        return self._kinds.take(nodes, mode="clip") > 0

    def remove(self, nodes: np.ndarray) -> None:
        nodes = np.unique(nodes[self.has(nodes)])
        self._counts -= np.bincount(self._kinds[nodes], minlength=3)
        self._kinds[nodes] = 0


def _holders(snapshot: Snapshot, keys: Vector) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a place in `keys` and a node that has that key.

    A float is no key, though it equals one.
    """
    places, nodes = snapshot.find_nodes(KEY, keys)
    if not len(nodes) or snapshot.state.properties[KEY].kinds() <= set(KEY_TYPES):
        return places, nodes
    is_key = key_kinds(snapshot.node_values(nodes, KEY)) > 0
    return places[is_key], nodes[is_key]
