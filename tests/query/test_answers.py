"""Statements whose answers must not depend on the plan, the size of the graph or an index."""

import datetime
import itertools
import operator

import pytest

import gstore

PAIR = """CREATE (a:P {id: 1, born: date('1990-05-01'), tag: 'old'})
          -[:K]->(b:P {id: 2, born: date('1985-01-01'), tag: 'old'})-[:K]->(a)"""


def values(db, text, **parameters):
    return [value for (value,) in db.query(text, parameters)]


def test_any_property_can_be_read_after_an_unnamed_edge_between_known_nodes(db):
    db.query(PAIR)
    assert sorted(values(db, "MATCH (a)-[:K]->(b)-[:K]->(a) RETURN a.born.year")) == [1985, 1990]
    known = "MATCH (a {id: 1}), (b {id: 2}) WITH a, b MATCH (a)-[:K]->(b)"
    assert values(db, f"{known} RETURN $m.k", m={"k": 5}) == [5]
    db.query(
        "MATCH (a)-[:K]->(b) MATCH (b)-[:K]->(a) WITH a, $m.tag AS t SET a.tag = t", {"m": {"tag": "new"}}
    )
    assert values(db, "MATCH (a) RETURN a.tag") == ["new", "new"]


@pytest.mark.parametrize(
    "degree",
    [
        "COUNT { (a)-->() }",
        "size([(a)-->(x) | x])",
        "COUNT { MATCH (x)-->() WHERE x = a }",
        "size(COLLECT { MATCH (x)-->() WHERE x.id = a.id RETURN 1 })",
        "toInteger(EXISTS { CALL (a) { MATCH (a)-->(x) RETURN x } RETURN x })",
    ],
)
def test_a_subquery_sees_the_new_meaning_of_a_name(db, degree):
    db.query("CREATE ({id: 1})-[:K]->({id: 2})-[:K]->({id: 3})")
    renamed = f"MATCH (a)--(b) WHERE a.id < b.id WITH b AS a, {degree} AS c"
    assert values(db, f"{renamed} WHERE {degree} > 0 RETURN a.id") == [2]
    assert values(db, f"{renamed} ORDER BY {degree}, a.id RETURN a.id") == [3, 2]
    local = (
        f"MATCH (a {{id: 2}})-->(b) WITH a, b, {degree} AS c WHERE all(a IN [b] WHERE {degree} = 0) RETURN c"
    )
    assert values(db, local) == [1]


GUARDED = [
    "MATCH (s:Shop)-[:SOLD]->() WITH s WHERE s.sum / s.n > 5 RETURN s.sum",
    "MATCH (s:Shop)-[:SOLD]->() WHERE s.sum / s.n > 5 RETURN s.sum",
    "MATCH (s:Shop)-[:SOLD]->(i) MATCH (i) WHERE s.sum / s.n > 5 RETURN s.sum",
    "MATCH (s:Shop) OPTIONAL MATCH (s)-[:SOLD]->(i) WHERE s.sum / s.n > 5 WITH s, i MATCH (i) RETURN s.sum",
    "MATCH (s:Shop) WHERE EXISTS { (s)-[:SOLD]->() WHERE s.sum / s.n > 5 } RETURN s.sum",
    "MATCH (s:Shop) WHERE EXISTS { (s)-[:SOLD]->() } AND s.sum / s.n > 5 RETURN s.sum",
    "MATCH (s:Shop) WHERE EXISTS { (s)-[:SOLD]->() } WITH s WHERE s.sum / s.n > 5 RETURN s.sum",
    "MATCH (s:Shop), (i:Item) WHERE (s)-[:SOLD]->(i) AND s.sum / s.n > 5 RETURN s.sum",
    "MATCH (s:Shop)-[:SOLD]->(i) MATCH (j {id: s.sum / s.n}) RETURN s.sum",
    "MATCH (s:Shop)-[:SOLD]->(i) MATCH (j) WHERE j.id IN s.ids RETURN s.sum",
    "MATCH (s:Shop)-[:SOLD]->() WITH s WHERE toUpper(s.name) = 'A' AND s.open RETURN s.sum",
    "MATCH (s:Shop)-[:SOLD]->() WITH s WHERE s.big + 1 > 0 RETURN s.sum",
    "MATCH (s:Shop)-[:SOLD]->() WITH s WHERE s.open RETURN s.sum",
    "MATCH DIFFERENT NODES (s:Shop)-[:SOLD]->() WHERE s.sum / s.n > 5 RETURN 30 * count(*)",
    "MATCH INDUCED (s:Shop)-[:SOLD]->() WHERE s.sum / s.n > 5 RETURN 30 * count(*)",
    "MATCH p = (s:Shop)-[:SOLD*]->() WHERE all(x IN nodes(p) WHERE 6 / coalesce(x.n, 1) > 0) RETURN s.sum",
    "MATCH p = shortestPath((s:Shop)-[:SOLD*]->(:Item)) WHERE s.sum / s.n > 5 RETURN s.sum",
]


@pytest.mark.parametrize("text", GUARDED)
def test_a_condition_fails_only_on_rows_that_the_statement_gives_it(db, any_batch_size, text):
    db.query(
        """CREATE (:Shop {sum: 30, n: 3, ids: [10], name: 'a', open: true, big: 1})-[:SOLD]->(:Item {id: 10}),
                  (:Shop {sum: 0, n: 0, ids: 10, name: 1, open: 'no', big: 9223372036854775807})
           FOREACH (i IN range(1, 9) | CREATE (:Item {id: i}))"""
    )
    assert values(db, text) == [30]
    db.query("MATCH (s:Shop {n: 0}), (i {id: 1}) CREATE (s)-[:SOLD]->(i)")
    with pytest.raises((gstore.QueryError, gstore.LimitError)):
        values(db, text)


@pytest.mark.parametrize(
    "following",
    [
        "MATCH (p)-[:K]-()",
        "MATCH (p)-[:K|L]-(:Hub)",
        "OPTIONAL MATCH (p)-[:K]->()",
        "OPTIONAL MATCH (p)-[:K]->()-[:K]->()",
        "MATCH (p)-[*0..1]->()",
        "MATCH (p)-[*0..2]->(q) WITH DISTINCT p, q",
        "MATCH (p)--(h) MATCH (q:P {score: 1}) MATCH shortestPath((p)-[*0..]-(q))",
        "CALL (p) { MATCH (p)--(q) RETURN q }",
        "WITH collect(p) AS ps UNWIND ps AS p MATCH (p)--()",
    ],
)
@pytest.mark.parametrize("size", [9, 257, 600])
def test_rows_keep_their_order_after_order_by(db, following, size):
    db.query(
        """CREATE (hub:Hub) WITH hub UNWIND range(1, $size) AS i CREATE (p:P {score: i})
           FOREACH (_ IN range(1, i % 2) | CREATE (hub)-[:K]->(p))
           FOREACH (_ IN range(1, 1 - i % 2) | CREATE (p)-[:K]->(hub))""",
        {"size": size},
    )
    text = f"MATCH (p:P) WITH p ORDER BY p.score DESC {following} RETURN p.score"
    scores = values(db, text)
    assert [score for score, _ in itertools.groupby(scores)] == list(range(size, 0, -1))
    assert values(db, f"{text} LIMIT 3") == scores[:3]


def test_ties_go_up_at_no_places(db):
    text = "RETURN [round(-2.5), round(-2.5, 0), round(2.5, 0), round(-2.5, 0, 'HALF_UP'), round(-0.25, 1)]"
    assert db.query(text).scalar() == [-2.0, -2.0, 3.0, -3.0, -0.3]


@pytest.mark.parametrize(
    ("kind", "texts"),
    [
        (datetime.time, ["00:00", "00:30", "12:00", "22:30", "23:30", "23:59:59.999999"]),
        (datetime.datetime, ["0001-01-01T00:00", "2024-01-01T00:30", "9999-12-31T23:59:59.999999"]),
    ],
)
def test_an_index_keeps_the_answers_for_zoned_times(db, kind, texts):
    moments = [kind.fromisoformat(text + zone) for text in texts for zone in ("", "+02:00", "-01:00")]
    db.query("UNWIND range(0, size($all) - 1) AS i CREATE (:T {id: i, at: $all[i]})", {"all": moments})
    db.query("CREATE INDEX FOR (n:T) ON (n.at)")
    zoned = [moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC) for moment in moments]
    tests = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
    for (symbol, test), (given, bound) in itertools.product(tests.items(), zip(moments, zoned, strict=True)):
        found = values(db, f"MATCH (n:T) WHERE n.at {symbol} $at RETURN n.id", at=given)
        assert sorted(found) == [key for key, at in enumerate(zoned) if test(at, bound)], (symbol, given)


@pytest.mark.parametrize("body", ["SET n.v = i", "SET n.v = 5"])
def test_foreach_needs_no_variable_that_it_does_not_name(db, any_batch_size, body):
    db.query("CREATE (), (), (), ()")
    db.query(f"MATCH (n) WITH n, n.v AS unused FOREACH (i IN [1, 2, 3, 4, 5] | {body})")
    assert values(db, "MATCH (n) RETURN n.v") == [5] * 4


def test_negating_the_lowest_integer_fails_only_where_it_is_reached(db):
    text = "RETURN CASE WHEN $reached THEN -(-9223372036854775808) ELSE 1 END"
    assert values(db, text, reached=False) == [1]
    with pytest.raises(gstore.LimitError, match="overflow"):
        values(db, text, reached=True)


def test_a_column_that_arrow_cannot_hold_gets_a_clear_error(db):
    mixed = [datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC), float("nan")]
    with pytest.raises(gstore.InputError, match="no one Arrow type"):
        db.query("UNWIND $mixed AS x RETURN x", {"mixed": mixed}).to_arrow()


def test_what_outlives_a_commit_follows_every_change_that_it_depends_on(db):
    db.query("CREATE (a:P {id: 1})-[:K]->(b:P {id: 2})-[:K]->(:Q {id: 3})")
    for write, degree, reached in [
        ("MATCH (n {id: 3}) SET n.note = 'unrelated'", 1, 2),
        ("MATCH (a {id: 1}), (c {id: 3}) CREATE (a)-[:K]->(c)", 1, 2),
        ("MATCH (n {id: 3}) SET n:P", 2, 2),
        ("CREATE (:Q {id: 4})", 2, 2),
        ("MATCH (a {id: 1}), (d {id: 4}) CREATE (a)-[:L]->(d) SET d:P", 3, 3),
        ("MATCH (n {id: 2}) REMOVE n:P", 2, 3),
        ("MATCH (n {id: 3}) DETACH DELETE n", 1, 2),
    ]:
        db.query(write)
        assert next(iter(db.query("MATCH (a {id: 1})-->(:P) RETURN count(*)")))[0] == degree
        assert next(iter(db.query("MATCH (a {id: 1})-[*]->(b) RETURN count(DISTINCT b)")))[0] == reached


def test_a_subquery_can_be_subscripted_in_an_assignment(db):
    db.query("CREATE (:A {id: 1})-[:K]->(:A {id: 2})-[:K]->(:A {id: 3})")
    db.query("CREATE (n:B {id: 4}) SET n.first = [(a:A)-[:K]->()-[:K]->(c) | c.id][0]")
    assert db.query("MATCH (n:B) RETURN n.first").scalar() == 3
