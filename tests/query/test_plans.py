"""Each pass spares rows, and work grows with the rows and not with their square. PROFILE counts them."""

import pytest

import gstore
from tools.differential import knobs

SIZE = 1200
_EACH = "UNWIND range(0, $n - 1) AS i"
_HUB = f"MATCH (h:N {{id: 0}}) {_EACH}"
_GRAPH = [
    f"{_EACH} CREATE (:N {{id: i, a: i % 35, b: i / 35, c: i % 35, d: i / 35, name: 'n' + i, team: 'g'}})",
    f"{_EACH} MATCH (a {{id: i}}), (b {{id: i + 1}}) CREATE (a)-[:NEXT {{u: 'u' + i}}]->(b)",
    f"{_HUB} MATCH (b {{id: i}}) CREATE (h)-[:HUB {{u: i}}]->(b), (h)-[:LOOP {{u: i}}]->(h)",
    "CREATE INDEX FOR (n:N) ON (n.c)",
    "CREATE INDEX FOR (n:N) ON (n.d)",
    "CREATE INDEX FOR (n:E) ON (n.name)",
]


@pytest.fixture(scope="module")
def graph():
    with gstore.open() as db:
        for text in _GRAPH:
            db.query(text, {"n": SIZE})
        yield db


@pytest.fixture
def tx(graph):
    transaction = graph.transaction()
    yield transaction
    transaction.rollback()


def work(db, text):
    return sum(rows for _, _, _, rows, _ in db.query(f"PROFILE {text}", {"n": SIZE}))


_JOIN = "x.a = y.a AND x.b = y.b"
_INDEXED_JOIN = "x.c = y.c AND x.d = y.d"
_EITHER_WAY = "a.id = i AND b.id = i + 2 OR a.id = i + 2 AND b.id = i"


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        (f"{_EACH} MATCH ()-[r:NEXT {{u: 'u' + i}}]->() RETURN count(*)", SIZE - 1),
        (f"{_HUB} MATCH (h)-[:HUB {{u: i}}]->(b) RETURN sum(b.id - i + 1)", SIZE),
        (f"{_HUB} MATCH (h)-[:HUB]->({{id: i}}) RETURN count(*)", SIZE),
        (f"{_HUB} MATCH (h)-[:HUB]->({{name: 'n' + i}}) RETURN count(*)", SIZE),
        (f"{_EACH} RETURN sum(size([(a)-[:NEXT]->()-[:NEXT]->(b) WHERE {_EITHER_WAY} | 1]))", SIZE - 2),
        (f"{_EACH} MATCH (x:N) WHERE x.name = 'n' + i OR x.id = i + 1 RETURN count(*)", 2 * SIZE - 1),
        (f"MATCH (x:N), (y:N) WHERE {_JOIN} RETURN count(*)", SIZE),
        (f"MATCH (x:N), (y:N) WHERE {_INDEXED_JOIN} RETURN count(*)", SIZE),
        (f"MATCH (x:N) OPTIONAL MATCH (y:N) WHERE {_JOIN} RETURN count(y)", SIZE),
        (f"MATCH (x:N) WHERE EXISTS {{ (y:N) WHERE {_INDEXED_JOIN} }} RETURN count(*)", SIZE),
        ("MATCH (x:N) RETURN sum(COUNT { (y:N) WHERE toUpper(x.name) = toUpper(y.name) })", SIZE),
        ("MATCH (a) CALL (a) { MATCH (a)-[:NEXT]->(b) RETURN max(b.id) AS m } RETURN count(m)", SIZE - 1),
        ("MATCH (a:N) CALL () { MATCH (b:N) RETURN max(b.id) AS m } RETURN sum(m)", SIZE * (SIZE - 1)),
        ("MATCH (a:N) WHERE a.id IN COLLECT { MATCH (b:N) RETURN 2 * b.id } RETURN count(*)", SIZE // 2),
        ("MATCH p = shortestPath((a:N {a: 1})-[:NEXT*]->(b)) WHERE length(p) = 2 RETURN count(*)", 35),
    ],
)
def test_reading_is_linear(graph, text, answer):
    assert graph.query(text, {"n": SIZE}).scalar() == answer
    assert work(graph, text) < (2 if "shortestPath" in text else 16) * SIZE


def test_a_limit_in_a_subquery_stops_a_seek_that_finds_many(graph):
    text = "MATCH (a:N) CALL (a) { MATCH (b {team: a.team}) RETURN b LIMIT 1 } RETURN count(*)"
    assert work(graph, text) < 100 * SIZE


@pytest.mark.parametrize(
    ("text", "nodes", "edges"),
    [
        (f"{_EACH} MERGE (:E {{team: 'g', name: 'n' + i}})", SIZE, 0),
        (f"{_EACH} MERGE (:N {{team: 'g', name: 'n' + i}})", 0, 0),
        (f"{_EACH} MERGE (:E {{name: [i, 1]}})", SIZE, 0),
        (
            f"{_EACH} WITH {{name: i, x: i}} AS row MERGE (e:E {{name: row.name}}) ON CREATE SET e += row",
            SIZE,
            0,
        ),
        (f"{_HUB} MERGE (h)-[:LOOP {{u: i + 5}}]->(h)", 0, 5),
        (f"{_HUB} MERGE (h)-[:HUB]->(:E {{tag: i / 2}})", SIZE // 2, SIZE // 2),
        ("MATCH (h {id: 0}) FOREACH (i IN range(1, 99) | MERGE (h)-[:HUB]->(:E {id: -i}))", 99, 99),
    ],
)
def test_merging_is_linear(tx, text, nodes, edges):
    assert work(tx, text) < 15 * SIZE
    assert work(tx, text) < 15 * SIZE
    counts = list(tx.query("RETURN COUNT { () }, COUNT { ()-->() }"))
    assert counts == [(SIZE + nodes, 3 * SIZE - 1 + edges)]


_SPARING = {
    "push_filters": "MATCH (a:N) WITH a WHERE a.id = 3 RETURN a.name",
    "factor_disjunctions": "MATCH (a)-->(b) WHERE a.id = 1 AND b.a = 2 OR a.id = 3 AND b.a = 4 RETURN b.id",
    "top_k": "MATCH (a:N) RETURN a.id ORDER BY a.name LIMIT 2",
    "count_without_listing": "MATCH ({id: 0})-[:HUB]->() RETURN count(*)",
    "order_joins": "MATCH (a)-[:NEXT]->({id: 7}) RETURN a.id",
    "place_filters": "MATCH (a {name: 'n5'})-[:NEXT]->()-[:NEXT]->(b) RETURN b.id",
    "seek_nodes": "MATCH (a {id: 5}) RETURN a.name",
    "hash_joins": "UNWIND range(1, 20) AS i MATCH ()-[:NEXT {u: 'u' + i}]->(b) RETURN b.id",
}


@pytest.mark.parametrize(("name", "text"), _SPARING.items())
def test_a_pass_spares_rows(graph, name, text):
    rows, least = list(graph.query(text)), work(graph, text)
    with knobs.Knobs(skipped_passes=(name,)).applied():
        assert list(graph.query(text)) == rows != []
        assert work(graph, text) > 1.9 * least


def test_the_other_passes_have_tests_of_their_own():
    assert set(knobs.optional_passes()) - _SPARING.keys() == {"decorrelate", "form_pipelines"}


def test_a_subquery_runs_once_for_a_batch(graph, monkeypatch):
    from gstore.query.execution.operators import Executable

    runs, run = [], Executable.run
    monkeypatch.setattr(Executable, "run", lambda *given: runs.append(1) or run(*given))
    text = "MATCH (a {a: 0}) CALL (a) { MATCH (a)-->(b) RETURN b ORDER BY b.id DESC LIMIT 2 } RETURN b.id"
    rows = list(graph.query(text))
    assert len(runs) < 5
    with knobs.Knobs(skipped_passes=("decorrelate",)).applied():
        assert list(graph.query(text)) == rows
    assert len(runs) > 35
    assert rows[:3] == [(SIZE - 1,), (SIZE - 2,), (36,)]


def test_a_subquery_without_imports_still_draws_for_each_row(graph):
    text = "MATCH (:N) WITH COLLECT { RETURN rand() } AS x RETURN count(DISTINCT x)"
    assert graph.query("MATCH (:N) CALL () { RETURN rand() AS x } RETURN count(DISTINCT x)").scalar() == SIZE
    assert graph.query(text).scalar() == SIZE


@pytest.mark.parametrize(("returned", "label"), [("a.id + b.id", "Target"), ("a.id + b.id + e.w", "Source")])
def test_edges_whose_properties_are_read_are_followed_from_their_sources(tx, returned, label):
    tx.query("UNWIND range(1, 20) AS i CREATE (:Source)-[:R {w: i}]->(:Target), (:Source)")
    first, *_ = tx.query(f"EXPLAIN MATCH (b:Target)<-[e:R]-(a:Source) RETURN {returned}")
    assert label in str(first)
