"""A plain model of a property graph with unique keys, and the comparison of a snapshot with it.

Values are compared by their `repr`, so that 1, 1.0 and True differ and NaN equals itself.
"""

import pickle
from collections import defaultdict

import numpy as np
import pytest

import gstore
from gstore.runtime.budget import Budget
from gstore.storage.edges import base, building, incidence, merging, patches, stored
from gstore.storage.edges import table as edge_table


def shown(properties):
    return repr(sorted(properties.items()))


def is_number(value):
    return type(value) in (int, float)


def lower_edge_thresholds(monkeypatch, variant):
    """So that a graph of a few hundred edges takes the paths of a large one, in one of several mixes."""
    monkeypatch.setattr(building, "FEW_ARCS", 150 * (variant % 3))
    monkeypatch.setattr(building, "_FEW_BYTES", 0)
    monkeypatch.setattr(merging, "_SMALL_LAYER", 1000 if variant == 2 else 0)
    monkeypatch.setattr(stored, "_LEAST_LONGEST_MERGE", 1000 * (variant % 2))
    if variant % 3 != 1:
        monkeypatch.setattr(incidence, "PIECE_EDGES", 60)
        monkeypatch.setattr(edge_table, "_SEVERAL", 30)
        monkeypatch.setattr(patches, "_FEW_POSITIONS", 5)
    if variant % 2:
        monkeypatch.setattr(base, "_COST_OF_CALL", 0)
        monkeypatch.setattr(base, "_COST_OF_SEARCH", 0)
        monkeypatch.setattr(edge_table, "_COST_OF_RUN", 0)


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
    for node in {
        0,
        snapshot.node_count - 1,
        *(code >> 32 for code in list(table.delta)[-4:] if type(code) is int),
    }:
        both = np.union1d(rows.at(node), incoming.at(node))
        for direction, row in ("out", rows.at(node)), ("in", incoming.at(node)), ("both", both):
            assert snapshot.neighbors(layer, direction, node).tolist() == row.tolist()
            assert direction == "both" or table.row(node, direction).tolist() == row.tolist()
    edges = _assert_pairs_agree(snapshot, layer, list(zip(sources, targets, strict=True)), arcs, pairs)
    _assert_incident_edges_agree(snapshot, layer, dict(zip(edges, expected, strict=True)))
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


def _assert_pairs_agree(snapshot, layer, numbered_pairs, arcs, pairs):
    """Asks about every pair of nodes. Gives the edges as (source, target, ordinal), in row order."""
    sources, targets = np.indices((snapshot.node_count,) * 2, np.int32).reshape(2, -1)
    rows, ordinals = snapshot.edges_between_all(layer, sources, targets)
    edges = list(zip(sources[rows].tolist(), targets[rows].tolist(), ordinals.tolist(), strict=True))
    assert edges == sorted(set(edges))
    assert [edge[:2] for edge in edges] == [
        numbered for numbered, pair in zip(numbered_pairs, pairs, strict=True) for _ in arcs[pair]
    ]
    turned_rows, turned_ordinals = snapshot.edges_between_all(layer, targets, sources)
    turned = zip(
        targets[turned_rows].tolist(), sources[turned_rows].tolist(), turned_ordinals.tolist(), strict=True
    )
    assert sorted(turned) == edges
    for ordinal in range(ordinals.max(initial=0) + 2):
        found = snapshot.has_edges(layer, sources, targets, ordinal).nonzero()[0]
        assert found.tolist() == rows[ordinals == ordinal].tolist()
    return edges


def incident_edges(snapshot, layer, direction, nodes):
    """Each piece as sources, targets, ordinals and positions."""
    nodes, done = np.array(nodes, np.int32), 0
    for offsets, ends, ordinals, positions in snapshot.incident_edges(
        layer, direction, nodes, Budget(), True
    ):
        assert (offsets[0], offsets[-1], ends.dtype) == (0, len(ends), np.int32)
        own = np.repeat(nodes[done : (done := done + len(offsets) - 1)], np.diff(offsets))
        yield *((ends, own) if direction == "in" else (own, ends)), ordinals, positions
    assert done == len(nodes)


def _assert_incident_edges_agree(snapshot, layer, edges):
    directed, everyone = snapshot.layer(layer).directed, list(range(snapshot.node_count))
    shuffled = np.random.default_rng(len(edges)).integers(len(everyone), size=len(everyone) + 3).tolist()
    for direction in ("out", "in") if directed else ("out", "once"):
        at = defaultdict(list)
        for edge in edges:
            if direction != "once" or edge[0] <= edge[1]:
                at[edge[direction == "in"]].append(edge)
        for nodes in shuffled[:1], everyone, shuffled:
            found = []
            for sources, targets, ordinals, positions in incident_edges(snapshot, layer, direction, nodes):
                listed = np.broadcast_to(ordinals, len(sources)).tolist()
                found += (some := list(zip(sources.tolist(), targets.tolist(), listed, strict=True)))
                for name, known in ("weight", positions), ("p", positions if nodes is everyone else None):
                    values = snapshot.edge_values(layer, sources, targets, ordinals, name, known).to_list()
                    assert repr(values) == repr([edges[edge].get(name) for edge in some])
            assert found == [edge for node in nodes for edge in at[node]]
