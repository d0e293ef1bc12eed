"""`db.match` and `db.count_matches`, as users call them."""

import _thread
import itertools
import threading

import networkx as nx
import numpy as np
import pytest
from networkx.algorithms import isomorphism

import gstore
from gstore.algorithms.generators.planted_pairs import planted_pair, table_sizes
from gstore.algorithms.matching import join, regions, solver
from tools import pattern_sets

TRIANGLE = [(0, 1), (1, 2), (2, 0)]
SQUARE = [(0, 1), (1, 2), (2, 3), (3, 0)]


@pytest.fixture
def db():
    with gstore.open() as database:
        yield database


def test_duplicates_and_loops_make_no_triangles(db):
    db.load([tuple(pair) for pair in ["ab", "ba", "ab", "bc", "ca", "cc"]], directed=False)
    assert db.count_matches(TRIANGLE, distinct=True) == 1
    assert sorted(db.match(TRIANGLE)) == list(itertools.permutations("abc"))
    assert list(db.match([("x", "x")])) == [("c",)]


def test_induced_or_not(db):
    db.load([(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)], directed=False)
    assert [db.count_matches(SQUARE, induced=induced) for induced in (False, True)] == [8, 0]
    assert [db.count_matches(SQUARE[:2], induced=induced) for induced in (False, True)] == [16, 4]


def test_pairs_follow_direction_and_an_undirected_graph_does_not(db):
    db.load([(1, 2), (2, 3), (1, 3), (3, 4), (4, 5), (5, 3)])
    result = db.match([("a", "b"), ("b", "c"), ("c", "a")])
    assert result.columns == ["a", "b", "c"]
    assert sorted(result) == [(3, 4, 5), (4, 5, 3), (5, 3, 4)]
    assert db.count_matches(np.array(TRIANGLE), distinct=True) == 1
    assert db.count_matches(nx.DiGraph(TRIANGLE)) == 3
    assert db.count_matches(nx.Graph(TRIANGLE)) == 12


def test_layers(db):
    db.load([(1, 2), (2, 3)], layer="A")
    db.load([(3, 1), (1, 2)], layer="B")
    assert [db.count_matches(TRIANGLE, layer=layer) for layer in (None, "A", ["A", "B"])] == [3, 0, 3]
    assert list(db.match(nx.DiGraph([(0, 1, {"layer": "B"}), (1, 2, {"layer": "A"})]))) in (
        [(1, 2, 3), (3, 1, 2)],
        [(3, 1, 2), (1, 2, 3)],
    )
    assert list(db.match(nx.MultiDiGraph([(0, 1, {"layer": "A"}), (0, 1, {"layer": "B"})]))) == [(1, 2)]
    assert db.count_matches([(0, 1), (1, 2)], layer="A", induced=True) == 1
    assert db.count_matches([(0, 1), (1, 2)], induced=True) == 0


@pytest.mark.parametrize("induced", [False, True])
@pytest.mark.parametrize("directed", [False, True])
def test_labelled_patterns_against_networkx(db, directed, induced):
    graph = nx.gnp_random_graph(22, 0.25, seed=1, directed=directed)
    nx.set_node_attributes(graph, {node: "ABC"[node % 3] for node in graph}, "label")
    db.load(graph)
    matcher = isomorphism.DiGraphMatcher if directed else isomorphism.GraphMatcher
    for size in (3, 5, 7, 9):
        pattern = graph.subgraph(list(nx.bfs_tree(graph, size))[:size]).copy()
        search = matcher(graph, pattern, node_match=dict.__eq__)
        images = search.subgraph_isomorphisms_iter() if induced else search.subgraph_monomorphisms_iter()
        expected = sorted(
            tuple({b: a for a, b in image.items()}[node] for node in pattern) for image in images
        )
        assert sorted(db.match(pattern, induced=induced)) == expected
        assert db.count_matches(pattern, induced=induced) == len(expected) > 0


def test_a_label_or_loop_that_every_node_has_still_breaks_symmetry(db):
    db.load([(1, 2), (1, 1), (2, 2)], directed=False, source_label="P", target_label="P")
    half_labelled = nx.Graph([(0, 1)])
    half_labelled.nodes[0]["label"] = "P"
    for pattern in (half_labelled, [(0, 1), (0, 0)]):
        assert sorted(db.match(pattern, distinct=True)) == [(1, 2), (2, 1)]
        assert db.count_matches(pattern, distinct=True) == 2
    half_labelled.nodes[1]["label"] = "Unknown"
    assert db.count_matches(half_labelled) == 0


def test_deleted_nodes_and_later_writes(db):
    db.load(nx.complete_graph(5))
    edge_and_node = nx.Graph([(0, 1)])
    edge_and_node.add_node(2)
    assert db.count_matches(TRIANGLE) == db.count_matches(edge_and_node) == 60
    db.query("MATCH (n {id: 4}) DETACH DELETE n")
    assert db.count_matches(TRIANGLE) == db.count_matches(edge_and_node) == 24
    assert sorted(db.match(edge_and_node)) == list(itertools.permutations(range(4), 3))
    with db.transaction() as tx:
        tx.query("MATCH ({id: 0})-[e]-({id: 1}) DELETE e")
        assert tx.count_matches(TRIANGLE) == 12


def test_an_empty_database_has_no_matches(db):
    assert db.count_matches(TRIANGLE) == db.count_matches(nx.empty_graph(1)) == 0
    assert list(db.match(TRIANGLE)) == []


def test_limit_stops_a_search_that_would_never_end(db):
    db.load(nx.complete_graph(60))
    for pattern in (nx.path_graph(5), nx.path_graph(12), nx.star_graph(40)):
        for limit, distinct in itertools.product([0, 1, 1000], [False, True]):
            rows = list(db.match(pattern, limit=limit, distinct=distinct, timeout=30))
            assert len(set(rows)) == limit == db.count_matches(pattern, limit=limit, distinct=distinct)
    assert db.count_matches(TRIANGLE, limit=10**12) == 60 * 59 * 58


@pytest.mark.parametrize("pattern", [nx.path_graph(5), nx.cycle_graph(12), nx.complete_graph(14)])
def test_a_spent_budget_is_no_answer(db, pattern):
    db.load(nx.gnp_random_graph(300, 0.7, seed=1))
    with pytest.raises(gstore.LimitError, match="time limit"):
        db.count_matches(pattern, timeout=0.02)
    with pytest.raises(gstore.LimitError, match="time limit"):
        list(db.match(nx.complete_graph(40), timeout=0.02))


def test_ctrl_c_stops_a_search_and_the_next_one_works(db):
    db.load(nx.complete_graph(60))
    assert db.count_matches(nx.path_graph(8), limit=10**4) == 10**4
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        sum(1 for _ in db.match(nx.path_graph(8), timeout=60))
    assert db.count_matches(TRIANGLE) == 60 * 59 * 58


@pytest.mark.parametrize(
    ("pattern", "options", "message"),
    [
        ([], {}, "no nodes"),
        ("ab", {}, "list of pairs"),
        (7, {}, "list of pairs"),
        ([(0, 1, 2)], {}, "pair of node names"),
        ([0, 1], {}, "pair of node names"),
        ([([0], 1)], {}, "pair of node names"),
        ([(1, "1")], {}, "column '1'"),
        (TRIANGLE, {"limit": -1}, "limit"),
        (TRIANGLE, {"limit": 1.5}, "limit"),
        (TRIANGLE, {"induced": "no"}, "induced"),
        (TRIANGLE, {"layer": "EDGES"}, "did you mean 'EDGE'"),
        (nx.Graph([(0, 1, {"layer": "X"})]), {}, "no layer 'X'"),
    ],
)
def test_bad_arguments_are_refused_at_once(db, pattern, options, message):
    db.load([(1, 2)])
    with pytest.raises(gstore.InputError, match=message):
        db.match(pattern, **options)


def test_the_largest_pattern(db):
    db.load(nx.cycle_graph(1000))
    assert db.count_matches(nx.path_graph(1000), limit=3) == 3
    for pattern in (nx.path_graph(1001), zip(itertools.count(), itertools.count(1))):
        with pytest.raises(gstore.LimitError, match="1,000 nodes"):
            db.count_matches(pattern)


def test_a_long_cycle_in_a_large_sparse_graph(db):
    graph, pattern = nx.powerlaw_cluster_graph(9000, 3, 0.8, seed=1), nx.cycle_graph(40)
    db.load(graph, codec="rows")
    rows = set(db.match(pattern, limit=50, timeout=60))
    assert len(rows) == 50
    assert all(pattern_sets.is_mapping(pattern, graph, row) for row in rows)


@pytest.mark.parametrize("distinct", [False, True])
def test_regions_neither_lose_nor_repeat_matches(db, monkeypatch, distinct):
    db.load(nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 9)))
    expected = sorted(map(sorted, db.match(nx.cycle_graph(8), distinct=distinct)))
    regions_solved = []
    monkeypatch.setattr(solver, "_MOST_CANDIDATES", 70)
    joined = sorted(db.match(nx.cycle_graph(8), distinct=distinct))
    monkeypatch.setattr(join, "SLICE_STEPS", 30)
    monkeypatch.setattr(regions, "_SLICES_PER_TURN", 1)
    monkeypatch.setattr(regions, "_LEAST_NODES", 30)
    monkeypatch.setattr(
        regions, "solver_mappings", lambda *given: regions_solved.append(1) or solver.solver_mappings(*given)
    )
    rows = list(db.match(nx.cycle_graph(8), distinct=distinct))
    assert regions_solved
    assert sorted(rows) == joined
    assert sorted(map(sorted, rows)) == expected


def test_planted_pairs_follow_the_thesis():
    sizes = list(table_sizes())
    assert len(sizes) == 108
    assert {(5, 4, 28, 199), (15, 59, 33, 482), (25, 162, 38, 370), (40, 409, 50, 854)} < set(sizes)
    for pattern_nodes, pattern_edges, nodes, edges in sizes:
        pair = planted_pair(pattern_nodes, pattern_edges, nodes, edges, seed=1)
        pattern, graph = nx.Graph(pair.pattern.tolist()), nx.Graph(pair.graph.tolist())
        assert (len(pattern), pattern.size(), len(graph), graph.size()) == (
            pattern_nodes,
            pattern_edges,
            nodes,
            edges,
        )
        assert nx.is_connected(pattern) and nx.is_connected(graph) and not nx.number_of_selfloops(graph)
        planted = nx.Graph(pair.image[pair.pattern].tolist())
        assert nx.utils.edges_equal(planted.edges, graph.subgraph(planted).edges)
    with pytest.raises(gstore.InputError, match="edges must be between 5 and 9"):
        planted_pair(5, 4, 6, 10)


def test_planted_patterns_are_found(db):
    for number, sizes in enumerate(list(table_sizes())[4::9]):
        pair = planted_pair(*sizes)
        db.load(pair.graph, layer=f"L{number}", directed=False, codec="rows")
        pattern = nx.Graph(pair.pattern.tolist())
        (row,) = db.match(pattern, layer=f"L{number}", limit=1, timeout=60)
        assert pattern_sets.is_mapping(pattern, nx.Graph(pair.graph.tolist()), row)


def test_hprd_counts(db, data):
    graph, patterns = pattern_sets.hprd(data / "patterns/hprd")
    db.load(graph, codec="rows")
    assert [db.count_matches(pattern) for pattern, _ in patterns] == [count for _, count in patterns]


def test_a_sample_of_solnons_pairs(data):
    folder = data / "patterns/solnon"
    for pair in [pair for pair in pattern_sets.solnon_pairs(folder) if pair.glasgow_seconds < 0.1][::15]:
        pattern, graph = (pattern_sets.solnon_graph(folder, name) for name in (pair.pattern, pair.target))
        with gstore.open() as db:
            db.load(graph, codec="rows")
            rows = list(db.match(pattern, limit=1, timeout=60))
        assert [pattern_sets.is_mapping(pattern, graph, row) for row in rows] == [True] * pair.found, (
            pair.name
        )


@pytest.mark.parametrize("mode", ["", "DIFFERENT NODES", "INDUCED"])
def test_cypher_finds_a_large_pattern_in_every_mode(db, mode):
    db.load(graph := nx.gnp_random_graph(50, 0.5, seed=1))
    pattern = nx.petersen_graph()
    edges, keys = (
        ", ".join(f"(n{a})--(n{b})" for a, b in pattern.edges),
        ", ".join(f"n{a}.id" for a in pattern),
    )
    (row,) = db.query(f"MATCH {mode} {edges} RETURN {keys} LIMIT 1", timeout=20)
    assert (
        len({frozenset((row[a], row[b])) for a, b in pattern.edges if graph.has_edge(row[a], row[b])}) == 15
    )


@pytest.mark.parametrize(
    ("edges", "match", "rows"),
    [
        ([(5, 5), (5, 6), (6, 7)], "(a)--(b)", 5),
        ([(5, 5), (5, 6), (6, 7)], "(a)-->(a)", 1),
        ([(0, 1), (0, 2), (0, 3)], "(a)--(b)--(c)", 6),
        ([(0, 1), (0, 2), (0, 3)], "(a)-[e]-(b)-[f]-(c)", 6),
        ([(0, 1), (0, 2), (0, 3)], "REPEATABLE ELEMENTS (a)--(b)--(c)", 12),
        ([(1, 2), (2, 3), (1, 3), (3, 4), (4, 5), (5, 3)], "(a)-->(b)-->(c)-->(a)", 3),
    ],
)
def test_cypher_counts_the_rows_that_it_lists(db, edges, match, rows):
    db.load(edges)
    assert db.query(f"MATCH {match} RETURN count(*)").scalar() == rows
    assert len(list(db.query(f"MATCH {match} RETURN *"))) == rows


def test_permuting_twins_obeys_the_time_limit(db):
    db.load(nx.star_graph(30))
    with pytest.raises(gstore.LimitError, match="time limit"):
        db.count_matches(nx.star_graph(30), limit=10**8, timeout=0.05)
