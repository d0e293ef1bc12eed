"""Time, memory, Ctrl-C and the stated limits stop a query with a clear error, and do no harm."""

import itertools
import signal
import threading
import tracemalloc

import pytest

import gstore
from gstore.query.limits import MOST_CHARACTERS, MOST_NESTING, MOST_OPERATORS_IN_A_ROW
from gstore.runtime import clock
from gstore.vectors.strings import StringVector

_EIGHT_NODES = "MATCH DIFFERENT NODES (a)--(b)--(c)--(d)--(e)--(f)--(g)--(h) RETURN a.id, h.id"


@pytest.fixture(scope="module")
def complete_graph(tmp_path_factory):
    path = tmp_path_factory.mktemp("limits") / "complete.gstore"
    with gstore.open(path) as db:
        db.load(list(itertools.combinations(range(60), 2)), directed=False, codec="rows")
    return path


@pytest.mark.parametrize(
    "text",
    [
        _EIGHT_NODES,
        "MATCH (a)-[*]-(b) RETURN count(*)",
        "MATCH (a), (b), (c), (d), (e), (f) WHERE a.id + b.id + c.id + d.id + e.id + f.id < 0 RETURN a",
        "MATCH p = shortestPath(({id: 0})-[*]-({id: 1})) WHERE length(p) % 1 = 1 RETURN p",
        "UNWIND range(1, 1000000000000000) AS i RETURN max(i)",
        "UNWIND range(1, 1000000000000000) AS i RETURN i ORDER BY i DESC LIMIT 1",
        "WITH range(1, 9999) AS l RETURN any(a IN l WHERE any(b IN l WHERE any(c IN l WHERE a + b + c < 0)))",
        "WITH range(1, 9999) AS l RETURN reduce(s = 0, a IN l | reduce(t = s, b IN l | t + a))",
        "WITH range(1, 20000) AS l UNWIND l AS x RETURN count(l[..x] + 0.5 < l), count([x] IN l)",
        *[
            f"WITH reduce(l = [0.5], i IN range(1, 21) | [l, l]) AS l RETURN {use}"
            for use in ["l = l", "l < l", "l IN [l]", "count(DISTINCT {k: l})", "nullIf({k: l}, {k: l})"]
        ],
        "MATCH (a) WHERE EXISTS { (a)-[*2..]-(b) WHERE b.id < 0 } RETURN a",
        "FOREACH (i IN range(1, 9999) | FOREACH (j IN range(1, 9999) | MERGE (n {id: 0}) SET n.x = j))",
    ],
)
def test_a_spent_time_limit_is_an_error_and_no_answer(complete_graph, text):
    with gstore.open(complete_graph) as db:
        started = clock.now()
        with pytest.raises(gstore.LimitError, match="time limit"):
            for _ in db.query(text, timeout=0.05):
                pass
        assert clock.now() - started < 2  # With room for a first import of numba.
        assert list(db.query("MATCH (n) RETURN count(n), count(n.x)")) == [(60, 0)]


def test_ctrl_c_stops_a_query_and_the_next_one_works(complete_graph):
    with gstore.open(complete_graph, timeout=60) as db:
        result = db.query(_EIGHT_NODES)
        threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt):
            for _ in result:
                pass
        assert db.query("MATCH ({id: 0})--(b) RETURN count(b)").scalar() == 59


@pytest.mark.parametrize(
    "text",
    [
        "RETURN range(1, 1000000000000)",
        "RETURN reduce(s = 'x', i IN range(1, 99) | s + s)",
        "RETURN reduce(l = [1], i IN range(1, 99) | [l, l])",
        "RETURN reduce(s = 'xx', i IN range(1, 99) | replace(s, 'x', s))",
        "UNWIND range(1, 30000) AS i RETURN size(range(i, 30000))",
        "UNWIND range(1, 1000000000000) AS i RETURN collect(i)",
        "UNWIND range(1, 1000000000000) AS i RETURN i ORDER BY -i",
        "UNWIND range(1, 1000000000000) AS i RETURN count(DISTINCT i)",
        "UNWIND range(1, 1000000000000) AS i RETURN toString(i), count(*)",
        "UNWIND range(1, 1000000000000) AS i CREATE ({id: i})",
        "CREATE (n) WITH n UNWIND range(1, 1000000000000) AS i RETURN i",
        "MATCH (a {id: 0}) RETURN [p = (a)-[*]-() | p]",
    ],
)
def test_the_memory_budget_refuses_what_would_pass_it(complete_graph, text):
    with (
        gstore.open(complete_graph, memory="10MB", timeout=60) as db,
        pytest.raises(gstore.LimitError, match="memory"),
    ):
        list(db.query(text))


def test_rows_stream_in_bounded_memory(complete_graph):
    with gstore.open(complete_graph, memory="10MB") as db:
        text = (
            "MATCH (a)--(b)--(c)--(d) WHERE a.id < $below WITH d.id + b.id AS x WHERE x >= 0 RETURN count(*)"
        )
        db.query(text, {"below": 1})
        tracemalloc.start()
        count = db.query(text, {"below": 60}).scalar()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert count == 60 * 59 * 58 * 58
    assert peak < 4 * count


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("RETURN 1" + " " * MOST_CHARACTERS, "characters"),
        ("RETURN " + "(" * 50_000 + "1" + ")" * 50_000, "nest"),
        ("RETURN " + "NOT " * 50_000 + "true", "nest"),
        ("RETURN 1" + " + 1" * 50_000, "nest"),
        ("RETURN " + "EXISTS { RETURN " * MOST_NESTING + "1" + " }" * MOST_NESTING, "nest"),
        ("WITH 1 AS x " + "WITH x + 1 AS x " * (MOST_OPERATORS_IN_A_ROW + 1) + "RETURN x", "in a row"),
        ("RETURN reduce(l = [], i IN range(1, 5000) | [l])", "nests"),
    ],
    ids=lambda value: value[:20],
)
def test_statements_past_a_limit_are_refused(db, text, message):
    with pytest.raises(gstore.LimitError, match=message):
        db.query(text)


def test_statements_within_the_limits_run(db):
    db.query("UNWIND range(0, 2999) AS i CREATE ({id: i, half: i / 2})")
    for test in ["n.id = {0}", "n.half * 2 = {0} - n.id % 2", "(n.id >= {0} AND n.id <= {0})"]:
        alternatives = " OR ".join(map(test.format, range(2000)))
        assert db.query(f"MATCH (n) WHERE {alternatives} RETURN count(*)").scalar() == 2000
    depth = MOST_NESTING - 4
    assert db.query("RETURN 0" + " + 1" * depth).scalar() == depth
    assert db.query("WITH 7 AS x RETURN " + "[" * 60 + "x" + "]" * 60 + "[0]" * 60).scalar() == 7
    steps = MOST_OPERATORS_IN_A_ROW - 2
    assert db.query("WITH 0 AS x " + "WITH x + 1 AS x " * steps + "RETURN x").scalar() == steps
    db.query(" ".join(f"MERGE (n{i}:Chain {{id: {-i - 1}}}) MERGE (n{i})-[:TO]->(n0)" for i in range(300)))
    assert db.query("MATCH (:Chain)-[:TO]->({id: -1}) RETURN count(*)").scalar() == 300


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        (
            "UNWIND range(1, 200) AS i WITH $t + i AS t UNWIND [0] + range(1, 300) AS j RETURN max(size(t))",
            5003,
        ),
        ("UNWIND range(1, 70000) AS i RETURN size(collect($t))", 70000),
        ("UNWIND range(1, 60000) AS i RETURN max(size([$t, toString(i)][i % 2]))", 5000),
    ],
)
def test_a_long_string_is_not_copied_for_each_row(db, monkeypatch, text, answer):
    sizes, take = [0], StringVector.take

    def measured(vector, rows):
        sizes.append((taken := take(vector, rows)).nbytes)
        return taken

    monkeypatch.setattr(StringVector, "take", measured)
    assert db.query(text, {"t": "x" * 5000}).scalar() == answer
    assert max(sizes) < 20e6


def test_the_rows_of_a_writing_subquery_count_against_memory():
    with gstore.open(memory="20MB") as db, pytest.raises(gstore.LimitError, match="subquery that writes"):
        db.query("CALL () { CREATE () WITH 1 AS a UNWIND range(1, 30000000) AS i RETURN i } RETURN count(*)")


def test_a_seek_that_suddenly_finds_many_nodes_takes_fewer_rows():
    with gstore.open(memory="20MB") as db:
        db.query("CREATE INDEX FOR (n:N) ON (n.g)")
        db.query("UNWIND range(1, 3000) AS i CREATE (:N {g: 1})")
        text = "UNWIND range(1, 2000) AS i MATCH (n:N {g: sign(i - 32)}) RETURN count(*)"
        assert db.query(text).scalar() == 1968 * 3000
        tracemalloc.start()
        db.query(text)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6
