"""Known answers: small cases that other tools got wrong, and the published counts of real data."""

import csv

import pytest

import gstore


def count(db, pattern):
    listed = len(list(db.query(f"MATCH {pattern} RETURN 1")))
    assert db.query(f"MATCH {pattern} RETURN count(*)").scalar() == listed
    return listed


@pytest.fixture(params=[0, 1e30], ids=["matcher", "edge by edge"])
def either_way(request, tune):
    tune(ROWS_WORTH_THE_MATCHER=request.param)


@pytest.mark.parametrize(
    ("edges", "directed", "counts"),
    [
        ([(5, 5), (5, 6), (6, 7)], True, {"(a)--(b)": 5, "(a)-->(a)": 1}),
        (
            ["ab", "ba", "ab", "bc", "ca", "cc"],
            False,
            {"DIFFERENT NODES (a)--(b)--(c)--(a) WHERE a.id < b.id < c.id": 1},
        ),
        (
            [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3)],
            False,
            {
                "DIFFERENT NODES (a)--(b)--(c)--(d)--(a)": 8,
                "INDUCED (a)--(b)--(c)--(d)--(a)": 0,
                "DIFFERENT NODES (a)--(b)--(c)": 16,
                "INDUCED (a)--(b)--(c)": 4,
            },
        ),
        (
            [(0, 1), (0, 2), (0, 3)],
            True,
            {"(a)--(b)--(c)": 6, "(a)-[r]-(b)-[s]-(c)": 6, "REPEATABLE ELEMENTS (a)--(b)--(c)": 12},
        ),
        (
            [(1, 2), (2, 3), (1, 3), (3, 4), (4, 5), (5, 3)],
            True,
            {"(a)-->(b)-->(c)-->(a)": 3, "(a)-->(b)-->(c)-->(a) WHERE a.id + b.id + c.id = 12": 3},
        ),
    ],
)
def test_small_cases(db, either_way, edges, directed, counts):
    db.load(list(map(tuple, edges)), directed=directed, codec="rows")
    assert {pattern: count(db, pattern) for pattern in counts} == counts


def test_a_pattern_may_be_longer_than_the_stack_is_deep(db):
    db.load([(node, (node + 1) % 400) for node in range(400)], codec="rows")
    chain = "-->".join(f"(n{number})" for number in range(400))
    assert db.query(f"MATCH REPEATABLE ELEMENTS {chain} WHERE n0.id = 5 RETURN n399.id").scalar() == 4
    assert db.query(f"MATCH DIFFERENT NODES {chain}-->(n0) WHERE n0.id = 5 RETURN n399.id").scalar() == 4
    assert db.query("MATCH p = ({id: 0})-[*]->() RETURN max(length(p))").scalar() == 400


def test_a_plan_is_not_reused_where_it_would_be_wrong():
    text = "MATCH (a)-->(b)<--(c) RETURN count(a.id + c.id)"
    with gstore.open() as simple, gstore.open() as parallel:
        simple.query("CREATE (a {id: 1})-[:R]->({id: 2})-[:R]->(a)")
        parallel.query("CREATE (a {id: 1})-[:R]->(b {id: 2}), (a)-[:R]->(b)")
        assert [db.query(text).scalar() for db in (simple, parallel, simple)] == [0, 2, 0]


def test_lsqb_gives_the_published_counts(db, data, either_way):
    with (data / "lsqb/LOAD_MAP.tsv").open() as lines:
        files = list(csv.reader(lines, delimiter="\t"))[1:]
    for file, kind, name in files:
        if kind == "nodes":
            db.load_nodes(data / "lsqb/sfexample" / file, label=name.split(":"))
        else:
            db.load(data / "lsqb/sfexample" / file, layer=name, codec="rows")
    queries = [(data / f"lsqb/queries/q{number}.cypher").read_text() for number in range(1, 10)]
    assert [db.query(query).scalar() for query in queries] == [8, 3, 6, 8, 3, 8, 11, 2, 4]


def test_astro_ph(db, data):
    db.load(data / "graphs/astro-ph.graph.gz")
    answers = {
        "MATCH ({id: 1})--(b) RETURN count(b.id)": 36,
        "MATCH DIFFERENT NODES (a)--(b)--(c)--(a) RETURN count(*)": 4_536_114,
        "MATCH REPEATABLE ELEMENTS ({id: 1})-[*3]-(b) RETURN count(*)": 25_985,
        "MATCH REPEATABLE ELEMENTS ()--()--()--() RETURN count(*)": 613_152_504,
        "CALL matrix_power({k: 3, sources: [1]}) YIELD value RETURN sum(value)": 25_985,
    }
    assert {text: db.query(text).scalar() for text in answers} == answers
