"""The heavy operators on a real cluster of two executor processes, beside the same on threads."""

import _thread
import itertools
import math
import os
import shutil
import signal
import threading
import time
from pathlib import Path

import networkx as nx
import pytest

import gstore
from tools.cluster import local_cluster, wait_until

pytest.importorskip("pyspark", reason="pyspark is not installed; it comes with the extra `spark`")
pytestmark = pytest.mark.skipif(
    not (shutil.which("java") or os.environ.get("JAVA_HOME")) or not Path("/proc/self/stat").exists(),
    reason="these tests need Java 17 or later, on Linux",
)

GRAPH = nx.powerlaw_cluster_graph(3000, 6, 0.7, seed=1)
CYCLE = [(0, 1), (1, 2), (2, 3), (3, 0)]
OPERATORS = {
    "counting": lambda db: db.count_matches(CYCLE, layer="A"),
    "counting cliques": lambda db: db.count_matches(itertools.combinations(range(4), 2), layer="A"),
    "listing": lambda db: sorted(db.match(CYCLE, layer="A", distinct=False)),
    "cypher": lambda db: db.query("MATCH DIFFERENT NODES (a)--(b)--(c)--(a) RETURN count(*)").scalar(),
    "cliques": lambda db: list(db.call("cliques", layer="A")),
    "matrix power": lambda db: db.call("matrix_power", k=2, layer="A").to_arrow(),
    "quasi-cliques": lambda db: list(db.call("quasi_cliques", gamma=0.9, min_size=6, time_limit=600)),
}


@pytest.fixture(scope="module")
def spark():
    with local_cluster() as session:
        yield session


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("spark") / "graph.gstore"
    with gstore.open(path) as db:
        db.load(GRAPH, layer="A")
        planted = [
            pair for first in (1000, 2000) for pair in itertools.combinations(range(first, first + 7), 2)
        ]
        db.load(planted, layer="B", directed=False)
        # These stay pending, so they have to travel beside the stored layer.
        db.query("MATCH (a)-[:B]-(b) WHERE a.id < b.id MERGE (a)-[:A]-(b)")
        db.query("MATCH ({id: 0})-[e:A]-(b) WHERE b.id < 20 DELETE e")
    return path


class Jobs:
    """Spark's own account of the jobs that gstore starts."""

    def __init__(self, spark):
        self._context = spark.sparkContext
        self._tracker = self._context.statusTracker()

    def started(self):
        return self._context._jsc.sc().dagScheduler().numTotalJobs()

    def running(self):
        return self._tracker.getActiveJobsIds()


def own_executors():
    """The executor processes that descend from this one."""
    parents, executors = {}, []
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            parents[int(folder.name)] = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
            if b"CoarseGrainedExecutorBackend" in (folder / "cmdline").read_bytes():
                executors.append(int(folder.name))
        except OSError:
            continue

    def is_own(pid):
        return pid == os.getpid() or (pid in parents and is_own(parents[pid]))

    return list(filter(is_own, executors))


@pytest.mark.parametrize("name", OPERATORS)
def test_spark_gives_the_answers_of_threads(spark, path, name):
    with gstore.open(path) as local, gstore.open(path, spark=spark) as remote:
        expected, before = OPERATORS[name](local), Jobs(spark).started()
        assert OPERATORS[name](remote) == expected
        assert expected and Jobs(spark).started() > before


@pytest.mark.parametrize("name", ["counting", "cliques", "matrix power", "quasi-cliques"])
def test_an_executor_may_die_in_the_middle_of_a_job(spark, path, name):
    wait_until(lambda: len(own_executors()) == 2)
    victim, jobs, killed_during = own_executors()[0], Jobs(spark), []

    def kill():
        wait_until(jobs.running)
        # Stopped, the executor cannot finish what it was given, or is about to be.
        os.kill(victim, signal.SIGSTOP)
        killed_during.append(jobs.running())
        os.kill(victim, signal.SIGKILL)

    with gstore.open(path) as local, gstore.open(path, spark=spark) as remote:
        expected = OPERATORS[name](local)
        killer = threading.Thread(target=kill)
        killer.start()
        answers = [OPERATORS[name](remote)]
        killer.join()
    assert answers == [expected]
    assert killed_during and victim not in own_executors()


def test_one_long_task_is_split_and_a_long_stream_resumes(spark):
    parts = 11
    with gstore.open(spark=spark) as db:
        db.load(
            [(u, v) for u, v in itertools.combinations(range(3 * parts), 2) if u // 3 != v // 3],
            directed=False,
        )
        assert len({tuple(members) for (members,) in db.call("cliques")}) == 3**parts
    with gstore.open(spark=spark) as db:
        db.load(nx.complete_graph(24))
        assert len(db.match(nx.path_graph(5)).to_arrow()) == math.perm(24, 5)


def test_limits_timeouts_and_ctrl_c_cancel_the_job(spark):
    jobs, paths = Jobs(spark), nx.path_graph(9)
    with gstore.open(spark=spark) as db:
        db.load(nx.gnp_random_graph(300, 0.5, seed=0))
        assert len(list(db.match(paths, limit=5))) == 5
        wait_until(lambda: not jobs.running(), 20)

        with pytest.raises(gstore.LimitError, match="time limit"):
            db.count_matches(paths, timeout=1)
        wait_until(lambda: not jobs.running(), 20)

        threading.Thread(target=lambda: (wait_until(jobs.running), _thread.interrupt_main())).start()
        with pytest.raises(KeyboardInterrupt):
            db.count_matches(paths)
        wait_until(lambda: not jobs.running(), 20)
        started = jobs.started()
        time.sleep(0.5)
        assert jobs.started() == started
        assert db.count_matches([(0, 1)]) == 2 * db.info()["layers"]["EDGE"]["edges"]


def test_a_layer_is_broadcast_once(spark, path, monkeypatch):
    sent, broadcast = [], spark.sparkContext.broadcast
    monkeypatch.setattr(
        spark.sparkContext, "broadcast", lambda value: sent.append(type(value).__name__) or broadcast(value)
    )
    with gstore.open(path, spark=spark) as db:
        for name in ("counting", "cliques"):
            OPERATORS[name](db)
    assert sent.count("Layer") == 1


def test_dataframes_go_in_and_come_out(spark):
    frame = spark.createDataFrame(
        [("a", "b", 1.5), ("b", "c", None)], "source string, target string, weight double"
    )
    with gstore.open(spark=spark) as db:
        db.load(frame.repartition(3))
        result = db.query("MATCH (u)-[e]->(v) RETURN u.id AS source, v.id AS target, e.weight AS weight")
        assert sorted(result.to_spark().collect()) == frame.collect()


def test_what_is_no_session_is_refused():
    with pytest.raises(gstore.InputError, match="SparkSession"):
        gstore.open(spark="local[2]")
