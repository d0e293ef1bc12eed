"""A plain model of a property graph with unique keys, and the comparison of a snapshot with it.

Values are compared by their `repr`, so that 1, 1.0 and True differ and NaN equals itself.
"""

import pickle
from collections import defaultdict

import numpy as np
import pytest

import gstore
from gstore.runtime.budget import Budget


def shown(properties):
    return repr(sorted(properties.items()))


def is_number(value):
    return type(value) in (int, float)


class Model:
    def __init__(self):
        self.labels = {}
        self.properties = {}
        self.directed = {}
        self.edges = {}  # For each layer and pair, the properties of its edges, oldest first.

    def copy(self):
        return pickle.loads(pickle.dumps(self))

    def add_node(self, key):
        self.labels.setdefault(key, set())
        self.properties.setdefault(key, {"id": key})

    def delete_node(self, key):
        del self.labels[key], self.properties[key]
        for pairs in self.edges.values():
            for pair in [pair for pair in pairs if key in pair]:
                del pairs[pair]

    def add_layer(self, layer, directed):
        self.directed.setdefault(layer, directed)
        self.edges.setdefault(layer, defaultdict(list))

    def between(self, layer, source, target):
        return self.edges[layer][
            (source, target) if self.directed[layer] else tuple(sorted((source, target)))
        ]

    def all_edges(self):
        pairs = ((layer, pair, edges) for layer, pairs in self.edges.items() for pair, edges in pairs.items())
        return [(layer, *pair, place) for layer, pair, edges in pairs for place in range(len(edges))]

    def arcs(self, layer):
        arcs = {pair: edges for pair, edges in self.edges[layer].items() if edges}
        return arcs if self.directed[layer] else arcs | {pair[::-1]: edges for pair, edges in arcs.items()}


def assert_agrees(snapshot, model):
    _assert_nodes_agree(snapshot, model)
    assert snapshot.layer_names == sorted(model.edges)
    for layer in model.edges:
        _assert_layer_agrees(snapshot, model, layer)


def _assert_nodes_agree(snapshot, model):
    nodes = snapshot.key_order()
    keys = snapshot.keys(nodes).tolist()
    assert keys == sorted(model.labels)
    assert snapshot.nodes().tolist() == sorted(nodes.tolist())
    assert snapshot.count_nodes() == len(keys)
    assert snapshot.resolve_all(keys).tolist() == nodes.tolist()
    expected = [(tuple(sorted(model.labels[key])), shown(model.properties[key])) for key in keys]
    for found in snapshot.nodes_at(nodes), map(snapshot.node, nodes):
        assert [(node.labels, shown(node.properties)) for node in found] == expected
    assert snapshot.labels == sorted(set().union(*model.labels.values()))
    assert snapshot.node_property_names == sorted(set().union(*model.properties.values()))
    for label in snapshot.labels:
        labelled = [key for key in keys if label in model.labels[key]]
        assert sorted(snapshot.keys(snapshot.nodes([label])).tolist()) == labelled
        assert snapshot.count_nodes(label) == len(labelled)
        for low, high in (1, 1), (0, 2.5), (None, 1), ("a", "a"), ("", None):
            comparable = (lambda v: type(v) is str) if isinstance(low, str) else is_number
            within = [
                key
                for key in labelled
                if comparable(value := model.properties[key].get("p"))
                and (low is None or low <= value)
                and (high is None or value <= high)
            ]
            assert sorted(snapshot.keys(snapshot.seek(label, "p", low, high)).tolist()) == within


def _assert_layer_agrees(snapshot, model, layer):
    arcs = model.arcs(layer)
    assert snapshot.layer(layer).directed == model.directed[layer]
    assert snapshot.edge_count(layer) == sum(map(len, model.edges[layer].values()))
    assert snapshot.has_parallel_edges(layer) == any(len(edges) > 1 for edges in arcs.values())
    everyone = np.arange(snapshot.node_count, dtype=np.int32)
    incoming = snapshot.rows(layer, "in").gather(everyone)
    reversed_pairs = zip(
        snapshot.keys(incoming.items).tolist(), snapshot.keys(incoming.owners()).tolist(), strict=True
    )
    assert sorted(reversed_pairs) == sorted(arcs)
    rows = snapshot.rows(layer).gather(everyone)
    sources, targets = rows.owners(), rows.items
    pairs = list(zip(snapshot.keys(sources).tolist(), snapshot.keys(targets).tolist(), strict=True))
    assert sorted(pairs) == sorted(arcs)
    expected = [edge for pair in pairs for edge in arcs[pair]]

    table = snapshot.edge_table(layer)
    for place, (source, target) in enumerate(zip(sources.tolist(), targets.tolist(), strict=True)):
        if place % 16 == 0 or table.code(source, target) in table.delta:
            ordinals = snapshot.edges_between(layer, source, target)
            found = [snapshot.edge_properties(layer, source, target, ordinal) for ordinal in ordinals]
            assert list(map(shown, found)) == list(map(shown, arcs[pairs[place]]))
    places, ordinals = snapshot.edges(layer, sources, targets)
    ends = (sources, targets) if places is None else (sources[places], targets[places])
    for name in "weight", "p":
        values = snapshot.edge_values(layer, *ends, ordinals, name).to_list()
        assert repr(values) == repr([edge.get(name) for edge in expected])
    assert sum(len(batch[0]) for batch in snapshot.edge_batches(layer, Budget())) == snapshot.edge_count(
        layer
    )

    counts = snapshot.arc_weights(layer, None)
    assert [len(arcs[pair]) for pair in pairs] == ([1] * len(pairs) if counts is None else counts.tolist())
    for name, combine in ("sum", sum), ("min", min):
        if all(is_number(edge.get("weight")) for edge in expected):
            weights = [combine(edge["weight"] for edge in arcs[pair]) for pair in pairs]
            assert snapshot.arc_weights(layer, "weight", name).tolist() == weights
        else:
            with pytest.raises(gstore.InputError, match="weight"):
                snapshot.arc_weights(layer, "weight", name)
