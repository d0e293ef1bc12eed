"""Random histories of writes, loads, merges, compaction and reopening, beside a plain model."""

import contextlib
import datetime
import itertools
import os
import shutil
import tempfile

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import gstore
from gstore.storage import files, table
from gstore.storage.edges.incidence import ordinal_array, position_array
from gstore.storage.rebuilding import merge
from gstore.storage.records import Head
from gstore.storage.snapshot import Snapshot
from gstore.storage.state import State
from gstore.storage.store import read_state
from gstore.vectors.objects import vector_of
from tests.graphs import CODECS
from tests.storage.model import Model, assert_agrees, incident_edges, lower_edge_thresholds

KEYS = st.integers(-2, 21)
PICKS = st.integers(0, 10_000)
LAYERS = st.sampled_from(["D", "U"])
LABELS = st.sampled_from(["A", "B"])
WEIGHTS = st.sampled_from([1, 2, 3, 0.5])
VALUES = st.sampled_from(
    [None, 1, 2, 1.0, -(2**63), float("nan"), True, "a", "", b"a", [1, ["b"]], datetime.date(2020, 2, 29)]
)
PROPERTIES = st.fixed_dictionaries({"weight": WEIGHTS}, optional={"p": VALUES}) | st.just({})


def present(properties):
    return {name: value for name, value in properties.items() if value is not None}


class History(RuleBasedStateMachine):
    codec = "auto"

    def __init__(self):
        super().__init__()
        self.folder = tempfile.mkdtemp()
        self.path = os.path.join(self.folder, "history.gstore")
        self.db = self.graph = gstore.open(self.path)
        self.model = Model()
        self.committed = None  # The model outside the open transaction, if there is one.
        self.held = None
        self.followed = Head(), State()

    def teardown(self):
        try:
            self.db.check()
        finally:
            self.db.close()
            shutil.rmtree(self.folder)

    def pick(self, items, pick):
        return sorted(items)[pick % len(items)]

    @initialize(weighted=st.booleans())
    def load_blocks(self, weighted):
        blocks = [*itertools.permutations(range(9), 2), *itertools.product(range(7, 13), range(13, 20))]
        for layer in "D", "U":
            self.load(
                layer, [(*pair, pair[1] % 3 if layer == "D" else 1) for pair in blocks], weighted, "identical"
            )

    @rule(
        layer=LAYERS,
        rows=st.lists(st.tuples(KEYS, KEYS, st.integers(1, 2)), min_size=1, max_size=12),
        weighted=st.booleans(),
        duplicates=st.sampled_from(["identical", "keep", "sum", "error"]),
    )
    def load(self, layer, rows, weighted, duplicates):
        model, merged, repeated = self.model.copy(), 0, False
        model.add_layer(layer, layer == "D")
        for source, target, weight in rows:
            model.add_node(source), model.add_node(target)
            edges = model.between(layer, source, target)
            row = {"weight": weight} if weighted else {"weight": 1} if duplicates == "sum" else {}
            repeated |= bool(edges)
            if edges and duplicates == "sum":
                edges[0]["weight"] = edges[0].get("weight", 0 if weighted else 1) + row["weight"]
                merged += 1
            elif duplicates == "identical" and row in edges:
                merged += 1
            else:
                edges.append(row)
        data = [row if weighted else row[:2] for row in rows]
        options = {
            "layer": layer,
            "directed": model.directed[layer],
            "codec": self.codec,
            "duplicates": duplicates,
        }
        if duplicates == "error" and repeated:
            with pytest.raises(gstore.InputError, match="more than once"):
                self.graph.load(data, **options)
            return
        report = self.graph.load(data, **options)
        new_nodes = len(model.labels) - len(self.model.labels)
        assert (report.nodes, report.edges, report.merged) == (new_nodes, len(rows) - merged, merged)
        self.model = model

    @rule(rows=st.lists(st.tuples(KEYS, st.none() | st.integers(0, 3)), min_size=1, max_size=30))
    def load_nodes(self, rows):
        keys, values = zip(*rows, strict=True)
        self.graph.load_nodes(pa.table({"id": keys, "p": pa.array(values, pa.int64())}))
        for key, value in rows:
            self.model.add_node(key)
            self.model.properties[key] |= present({"p": value})

    @rule(key=KEYS, labels=st.sets(LABELS), value=VALUES)
    def create_or_change_node(self, key, labels, value):
        with self.graph._writing() as writer:
            if key in self.model.labels:
                writer.set_node_property(writer.resolve(key), "p", value)
                for label in "A", "B":
                    writer.set_label(writer.resolve(key), label, label in labels)
            else:
                writer.create_node(labels, {"id": key, "p": value})
        self.model.labels[key], self.model.properties[key] = labels, present({"id": key, "p": value})

    @precondition(lambda self: self.model.labels)
    @rule(pick=PICKS, detach=st.booleans())
    def delete_node(self, pick, detach):
        key = self.pick(self.model.labels, pick)
        edges = sum(key in edge[1:3] for edge in self.model.all_edges())
        refused = edges and not detach
        expectation = (
            pytest.raises(gstore.InputError, match="DETACH") if refused else contextlib.nullcontext()
        )
        with expectation, self.graph._writing() as writer:
            assert writer.delete_node(writer.resolve(key), detach) == edges
            self.model.delete_node(key)

    @precondition(lambda self: self.model.labels)
    @rule(layer=LAYERS, ends=st.tuples(PICKS, PICKS), properties=PROPERTIES)
    def create_edge(self, layer, ends, properties):
        keys = [self.pick(self.model.labels, end) for end in ends]
        with self.graph._writing() as writer:
            writer.create_edge(layer, *map(writer.resolve, keys), properties)
        self.model.add_layer(layer, True)
        self.model.between(layer, *keys).append(present(properties))

    @precondition(lambda self: self.model.all_edges())
    @rule(
        pick=PICKS, change=st.none() | st.tuples(st.just("weight"), WEIGHTS) | st.tuples(st.just("p"), VALUES)
    )
    def delete_or_change_edge(self, pick, change):
        layer, *keys, place = self.pick(self.model.all_edges(), pick)
        edges = self.model.between(layer, *keys)
        with self.graph._writing() as writer:
            ends = list(map(writer.resolve, keys))
            ordinal = writer.edges_between(layer, *ends)[place]
            if change is None:
                writer.delete_edge(layer, *ends, ordinal)
                del edges[place]
            else:
                writer.set_edge_property(layer, *ends, ordinal, *change)
                edges[place] = present(edges[place] | dict([change]))

    @precondition(lambda self: self.model.labels)
    @rule(
        layer=LAYERS,
        rows=st.lists(st.tuples(st.integers(0, 9), st.integers(0, 30), PROPERTIES), min_size=1, max_size=30),
    )
    def create_edges(self, layer, rows):
        ends = [[self.pick(self.model.labels, end) for end in row[:2]] for row in rows]
        columns = {name: vector_of([row[2].get(name) for row in rows]) for name in ("weight", "p")}
        with self.graph._writing() as writer:
            sources, targets = map(writer.resolve_all, zip(*ends, strict=True))
            ordinals = writer.create_edges(layer, sources, targets, columns)
            assert repr(writer.edge_values(layer, sources, targets, ordinals, "p").to_list()) == repr(
                columns["p"].to_list()
            )
        self.model.add_layer(layer, True)
        for keys, row in zip(ends, rows, strict=True):
            self.model.between(layer, *keys).append(present(row[2]))

    def matched(self, writer, layer, direction, picks):
        """As a query finds edges: in pieces, with their positions, and each with its dict in the model."""
        nodes = writer.resolve_all(self.pick(self.model.labels, pick) for pick in picks)
        pieces = []
        for piece in incident_edges(writer, layer, direction, nodes):
            dicts = []
            for *ends, ordinal in np.broadcast(*piece[:3]):
                edges = self.model.between(layer, *writer.keys(np.array(ends)).tolist())
                dicts.append(edges[writer.edges_between(layer, *ends).index(ordinal)])
            pieces.append((piece, dicts))
        return pieces

    @precondition(lambda self: self.model.all_edges())
    @rule(
        pick=PICKS,
        direction=st.sampled_from(["out", "in"]),
        picks=st.lists(PICKS, min_size=1, max_size=12),
        changes=st.lists(
            st.tuples(st.just("weight"), st.lists(WEIGHTS, min_size=1, max_size=3))
            | st.tuples(st.just("p"), st.lists(VALUES, min_size=1, max_size=3)),
            max_size=2,
        ),
        deleted=st.integers(0, 3),
    )
    def change_and_delete_edges(self, pick, direction, picks, changes, deleted):
        """Positions that were read before the first write serve for all."""
        layer = self.pick(self.model.all_edges(), pick)[0]
        with self.graph._writing() as writer:
            pieces = self.matched(writer, layer, direction, picks)
            for (name, choices), ((*edges, positions), dicts) in itertools.product(changes, pieces):
                values = list(itertools.islice(itertools.cycle(choices), len(dicts)))
                writer.set_edge_values(layer, *edges, name, vector_of(values), positions)
                for properties, value in zip(dicts, values, strict=True):
                    properties[name] = value
                    if value is None:
                        del properties[name]
                found = writer.edge_values(layer, *edges, name, positions).to_list()
                assert repr(found) == repr([properties.get(name) for properties in dicts])
            count, gone = 0, set()
            for (sources, targets, ordinals, positions), dicts in pieces if deleted else ():
                rows = np.arange(0, len(dicts), deleted)
                arrays = (
                    sources,
                    targets,
                    ordinal_array(ordinals, len(dicts)),
                    position_array(positions, len(dicts)),
                )
                count += writer.delete_edges(layer, *(array[rows] for array in arrays))
                gone.update(map(id, dicts[::deleted]))
            assert count == len(gone)
        for edges in self.model.edges[layer].values():
            edges[:] = [edge for edge in edges if id(edge) not in gone]

    @precondition(lambda self: self.model.labels)
    @rule(picks=st.lists(PICKS, min_size=1, max_size=4))
    def detach_nodes(self, picks):
        keys = [self.pick(self.model.labels, pick) for pick in picks]
        count = sum(bool(set(edge[1:3]) & set(keys)) for edge in self.model.all_edges())
        with self.graph._writing() as writer:
            assert writer.delete_incident_edges(writer.resolve_all(keys), True) == count
        for pairs in self.model.edges.values():
            for pair in [pair for pair in pairs if set(pair) & set(keys)]:
                del pairs[pair]

    @precondition(lambda self: self.model.labels)
    @rule(pick=PICKS, peek=st.booleans())
    def fail_a_statement(self, pick, peek):
        with pytest.raises(gstore.InputError, match="map"), self.graph._writing() as writer:
            node = writer.create_node(["A", "C"], {"id": 99, "q": 1})
            writer.create_edge("D", node, node, {"weight": "heavy"})
            frozen = writer.frozen() if peek else None
            writer.delete_node(writer.resolve(self.pick(self.model.labels, pick)), True)
            loops = np.full(20, node, np.int32)
            ordinals = writer.create_edges("U", loops, loops, {"p": vector_of([1] * 20)})
            writer.set_edge_values("U", loops, loops, ordinals, "weight", vector_of(["heavy"] * 20))
            writer.delete_incident_edges(writer.nodes()[::2], True)
            writer.layers()
            writer.set_node_property(node, "p", {})
        assert frozen is None or frozen.count_nodes() == len(self.model.labels) + 1

    @rule(label=LABELS)
    def toggle_index(self, label):
        with self.graph._writing() as writer:
            (writer.drop_index if (label, "p") in writer.indexes else writer.create_index)(label, "p")

    @precondition(lambda self: self.model.edges)
    @rule(pick=st.integers(0, 7))
    def sometimes_drop_a_layer(self, pick):
        if pick < 2:
            layer = self.pick(self.model.edges, pick)
            self.graph.drop_layer(layer)
            del self.model.edges[layer], self.model.directed[layer]

    @rule(pick=PICKS)
    def merge_a_table(self, pick):
        with self.graph._writing() as writer:
            family, name = self.pick([entry[:2] for entry in writer.state.tables()] or [(None, None)], pick)
            if family:
                merge(writer, family, name, self.db._budget())

    @rule(commit=st.booleans())
    def begin_or_end_a_transaction(self, commit):
        if self.committed is None:
            self.graph, self.committed = self.db.transaction(), self.model.copy()
            return
        assert_agrees(self.db._snapshot(), self.committed)
        self.graph.commit() if commit else self.graph.rollback()
        self.graph, self.model, self.committed = self.db, self.model if commit else self.committed, None

    @rule()
    def hold_a_snapshot(self):
        if self.held:
            assert_agrees(*self.held)
        self.held = self.graph._snapshot(), self.model.copy()

    @rule()
    def catch_up_as_another_process_would(self):
        self.db._snapshot()
        _, head, state = read_state(self.db._store._environment, *self.followed)
        assert_agrees(Snapshot(state, lambda: None), self.committed or self.model)
        self.followed = head, state

    @precondition(lambda self: self.committed is None)
    @rule(how=st.sampled_from(["compact", "reopen", "restore"]))
    def start_afresh(self, how):
        self.db.check()
        self.followed = Head(), State()
        if how == "compact":
            self.db.compact()
            return
        if how == "restore":
            self.path += "+"
            self.db.backup(self.path)
        self.db.close()
        self.db = self.graph = gstore.open(self.path)
        self.held = None

    @invariant()
    def agrees(self):
        assert_agrees(self.graph._snapshot(), self.model)


@pytest.mark.parametrize("codec", CODECS)
def test_histories_agree_with_the_model(codec, monkeypatch):
    monkeypatch.setattr(History, "codec", codec)
    # Small enough for merges and checkpoints to happen by themselves, at other moments for each codec.
    monkeypatch.setattr(table, "_FEWEST_TO_MERGE", 6 + 8 * CODECS.index(codec))
    monkeypatch.setattr(files, "_LEAST_LOG_ALLOWANCE", 0)
    lower_edge_thresholds(monkeypatch, CODECS.index(codec))
    examples = int(os.environ.get("GSTORE_HISTORIES", 6))
    run_state_machine_as_test(History, settings=settings(max_examples=examples, stateful_step_count=40))
