"""A pipeline gives the same rows in the same order, and the same sums of floats, on any number of threads."""

import pytest

import gstore
from gstore.query.execution import pipelines


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("threads") / "graph.gstore"
    with gstore.open(path) as db:
        db.query(
            """UNWIND range(0, 1999) AS i CREATE (:N {id: i, name: 'n' + i % 37, x: sin(i) * 10 ^ (i % 13),
               late: CASE WHEN i > 1900 THEN null ELSE i % 7 END})"""
        )
        db.query(
            "MATCH (a) UNWIND [1, 7, 0] AS k MATCH (b {id: a.id * k % 2000}) CREATE (a)-[:R {w: a.x}]->(b)"
        )
    return path


@pytest.mark.parametrize(
    "text",
    [
        "MATCH (a)-[r]->(b) WHERE b.x > 0 RETURN a.id, b.name, r.w",
        "MATCH (a)-[r]->(b) RETURN sum(r.w), avg(b.x), stDev(a.x), max(b.name)",
        "MATCH (a)-[r]->(b) RETURN a.late, sum(r.w), avg(b.x), min(a.name)",
        "MATCH (a)-->(b) RETURN b.name, collect(a.late), count(DISTINCT a.name)",
        "MATCH (a)-->(b) RETURN DISTINCT a.late, b.name",
        "MATCH (a)-->(b) RETURN a.id, b.id ORDER BY a.late DESC, b.name LIMIT 400",
        "MATCH (a), (b) WHERE a.name = b.name AND a.late = b.late RETURN a.late, sum(a.x * b.x)",
        "MATCH (a) OPTIONAL MATCH (a)-->(b {late: 3}) RETURN b.id, COUNT { (a)<--() }, toUpper(a.name)",
    ],
)
def test_threads_change_nothing(path, tune, monkeypatch, text):
    tune(BATCH_ROWS=128, ROWS_WORTH_THREADS=0, SAMPLED_ROWS=16, _TASKS_PER_ROUND=9, _SLACK_ROWS=0)
    tasks, run_tasks = [], pipelines.run_tasks

    def counted(job, pieces, *others, **options):
        tasks.extend(pieces)
        return run_tasks(job, pieces, *others, **options)

    monkeypatch.setattr(pipelines, "run_tasks", counted)
    answers = []
    for threads in (1, 2, 4):
        with gstore.open(path, threads=threads) as db:
            answers.append(list(db.query(text)))
    assert answers[0] == answers[1] == answers[2] != []
    assert len(tasks) > 30
