"""`gstore warmup`: compiles every kernel, by doing each kind of work once on a small graph."""

import itertools
import random
from typing import TYPE_CHECKING

import click

import gstore
from gstore.cli.terminal import say
from gstore.errors import Error
from gstore.runtime import cache

if TYPE_CHECKING:
    from gstore.database import Database

_NODES = 1000


@click.command()
def warmup() -> None:
    """Compile every kernel now, for container images.

    No later command then waits for one.

    Kernels are kept under $NUMBA_CACHE_DIR, $XDG_CACHE_HOME or ~/.cache, for this kind of processor. Set
    NUMBA_CPU_NAME=generic here and at run time if the image is to run on others.

    \b
    Example:
      NUMBA_CACHE_DIR=/opt/kernels gstore warmup
    """
    cache.save("warmup", b"writable")
    if cache.load("warmup") is None:
        raise Error("the kernel cache cannot be written; set NUMBA_CACHE_DIR to a folder that can")
    with gstore.open() as db:
        for step in (
            _loading,
            _columns,
            _changes,
            _cypher,
            _vectors,
            _matching,
            _algebra,
            _searching,
            _communities,
            _mining,
        ):
            say(f"warming up {step.__name__[1:]}")
            step(db)


def _loading(db: "Database") -> None:
    draw = random.Random(0)

    def some(count: int) -> list[int]:
        return draw.sample(range(_NODES), count)

    pairs = [tuple(some(2)) for _ in range(4 * _NODES)]
    pairs += itertools.product(some(50), some(50))
    pairs += (pair for _ in range(4) for pair in itertools.permutations(some(12), 2))
    db.load([(u, v, 1 + v % 7) for u, v in pairs], layer="A")
    db.load([(u, v, 0.5 + v % 7) for u, v in pairs], layer="B", codec="bicliques")
    db.load(pairs, layer="C", directed=False)
    half_full = [pair for pair in itertools.combinations(range(-64, 0), 2) if draw.random() < 0.5]
    db.load(half_full, layer="D", directed=False, codec="bitmap")
    db.load([(u, v) for u, v in pairs if u < v], layer="E", codec="dense")
    db.load([(u, v, v) for u, v in itertools.product(some(200), some(200))], layer="F")
    db.check()


def _columns(_: "Database") -> None:
    """In a database of its own, since the later steps want few nodes."""
    keys = [f"https://example.org/{number % 97}/page/{number}" for number in range(20 * _NODES)]
    with gstore.open() as db:
        db.load_nodes({"id": keys, "kind": keys[:1000] * 20, "title": [key.upper() for key in keys]})
        db.load(list(zip(keys, reversed(keys), strict=True)))
        db.query("MATCH (n {id: $key}) SET n.kind = 'new'", {"key": keys[0]})
        list(db.query("MATCH (a)-->(b) RETURN a, b"))


def _changes(_: "Database") -> None:
    """Runs and patches on top of a layer, and the shared weights of a file of format 1."""
    import numpy as np

    from gstore.compression.codecs import compress
    from gstore.layer.weights import format_1_slots
    from gstore.runtime.budget import Budget
    from gstore.structures.csr import csr_of

    edges = [(u, v, 1) for u, v in itertools.combinations(range(150), 2)]
    with gstore.open() as db:
        db.load(edges, directed=False, codec="rows")
        for duplicates in ("sum", "keep", "keep"):
            db.load(edges[::50], duplicates=duplicates)
        db.matrix(weight="weight").to_scipy()
    format_1_slots(compress(csr_of([[1], []]), True, "rows", Budget()), np.empty(0), Budget())


def _cypher(db: "Database") -> None:
    db.neighbors(0)
    db.has_edge(0, 1)
    list(db.query("MATCH (a)-[e:A]->(b)--(c) RETURN a, c, sum(e.weight) ORDER BY a.id LIMIT 1"))
    list(db.query("MATCH (a)-[:A*1..2]->(b) WHERE a.id < 9 RETURN count(DISTINCT b)"))


def _vectors(_: "Database") -> None:
    """Short vectors are left to NumPy and Python, so these are long."""
    numbers = range(20 * _NODES)
    columns = {
        "id": list(numbers),
        "team": [number % 100 for number in numbers],
        "score": [number / 7 for number in numbers],
        "name": [f"name {number * 7919 % 100_003}" for number in numbers],
        "tags": [[number % 3, number % 5] for number in numbers],
    }
    with gstore.open() as db:
        db.load_nodes(columns)
        for text in (
            "MATCH (n) WHERE n.id % 500 = 0 RETURN n.team, n.name",
            "MATCH (n) RETURN n.team, count(*), sum(n.id), sum(n.score), min(n.score), max(n.name)",
            "MATCH (n) RETURN n.team, min(n.id % 2 = 0), max(n.tags)",
            "MATCH (n) WHERE n.name CONTAINS '12' RETURN n.name ORDER BY n.name",
            "MATCH (n) UNWIND n.tags AS tag RETURN tag, count(DISTINCT n.name), count(DISTINCT n.score)",
        ):
            list(db.query(text))


def _matching(db: "Database") -> None:
    def ring(size: int) -> list[tuple[int, int]]:
        return [(node, (node + 1) % size) for node in range(size)]

    for pattern in (ring(3), ring(4), list(itertools.combinations(range(4), 2))):
        db.count_matches(pattern, layer="C")
    db.count_matches([(0, 1), (1, 2), (0, 2)], layer="E")
    db.count_matches([(0, 1), (1, 2), (0, 2)], layer="A")
    hub = [(0, leaf) for leaf in range(30, 60)]
    large = [ring(30), ring(30) + hub, list(itertools.combinations(range(20), 2))]
    for pattern, layer in itertools.product([ring(3), *large], "AC"):
        list(db.match(pattern, layer=layer, limit=1))
    db.query("MATCH (n) WHERE n.id % 3 = 0 SET n:X")
    db.query("MATCH (n) WHERE n.id % 3 = 1 SET n:Y")
    list(db.query("MATCH DIFFERENT NODES (a:X)--(:Y)--()--(:X)--(:Y)--()--(a) RETURN a LIMIT 1"))


def _algebra(db: "Database") -> None:
    import numpy as np

    for matrix in (db.matrix("A"), db.matrix("A", weight="weight"), db.matrix("B", weight="weight")):
        (matrix @ matrix.T + matrix).compute().to_scipy()
        for dtype, shape in itertools.product(
            (np.int64, np.float64), (matrix.shape[:1], (matrix.shape[0], 2))
        ):
            matrix @ np.ones(shape, dtype)
    for weight, semiring in itertools.product((None, "weight"), ("plus_times", "or_and", "min_plus")):
        list(db.call("matrix_power", layer="B", k=2, sources=[0], weight=weight, semiring=semiring))
    db.neighbors(0, hops=2)
    for weight, layer in ((None, "A"), ("weight", "A"), ("weight", "B")):
        list(db.call("pagerank", layer=layer, weight=weight))
        list(db.call("distances", layer=layer, weight=weight, source=0))
    for strong in (False, True):
        list(db.call("components", strong=strong))
    for name in ("triangles", "cores", "statistics"):
        list(db.call(name))


def _searching(_: "Database") -> None:
    """Only levels as wide as these take all threads, and only rows as long are added up densely."""
    import numpy as np

    width, nodes = 9000, np.arange(600)
    sparse = [pair for node in range(1, width) for pair in ((0, node), (node, width + node))]
    dense = {"source": nodes.repeat(len(nodes)), "target": np.tile(nodes, len(nodes))}
    with gstore.open(threads=2) as db:
        db.load(sparse, layer="A", codec="rows")
        db.load(dense | {"weight": np.ones(len(nodes) ** 2)}, layer="B", codec="rows")
        for layer, weight in (("A", None), ("B", None), ("B", "weight")):
            list(db.call("distances", layer=layer, weight=weight, source=0))
        # Products whose rows fill up need as dense a layer.
        for weight, semiring in itertools.product((None, "weight"), ("plus_times", "or_and", "min_plus")):
            list(db.call("matrix_power", layer="B", k=3, sources=[0], weight=weight, semiring=semiring))


def _communities(db: "Database") -> None:
    for method, weight in itertools.product(("leiden", "label_propagation"), (None, "weight")):
        list(db.call("communities", method=method, layers=["A", "B"], weight=weight))
    list(db.call("communities", method="label_propagation", iterations=1))
    list(db.call("quasi_cliques", time_limit=1))


def _mining(db: "Database") -> None:
    for name, layer in itertools.product(("cliques", "dense_subgraphs", "bicliques"), "AC"):
        list(db.call(name, layer=layer))
