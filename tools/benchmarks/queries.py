"""Cypher beside Ladybug, per call from Python: lookups, two hops and analytic queries.

Ladybug gets prepared statements, and an undirected graph as both directions of each edge, which it reads
faster than an undirected pattern. Both sides fetch every row.
"""

import functools
import gzip
import statistics

import numpy as np
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

import gstore
from tools import peers
from tools.measure import THREADS, agree, best_time, data, workspace

_GRAPHS = ["dblp-2010", "cnr-2000"]
_CALLS = 1000

# The same text runs on both. Each order is total, so that the answers can be compared row by row.
AIR_ROUTES = {
    "filter by code": "MATCH (a:airport) WHERE a.code = 'AUS' RETURN a.city, a.runways",
    "filter by two ranges": (
        "MATCH (a:airport) WHERE a.runways >= 4 AND a.elev < 500 RETURN a.code ORDER BY a.code"
    ),
    "filter by text": "MATCH (a:airport) WHERE a.city STARTS WITH 'San' RETURN count(*)",
    "group by country": (
        "MATCH (a:airport) RETURN a.country AS country, count(*) AS n, max(a.longest) AS longest "
        "ORDER BY n DESC, country LIMIT 10"
    ),
    "top airports by height": "MATCH (a:airport) RETURN a.code, a.elev ORDER BY a.elev DESC, a.code LIMIT 10",
    "top airports by routes": (
        "MATCH (a:airport)-[:route]->(:airport) RETURN a.code AS code, count(*) AS n "
        "ORDER BY n DESC, code LIMIT 10"
    ),
    "top routes by distance": (
        "MATCH (a:airport)-[r:route]->(b:airport) RETURN a.code, b.code, r.dist "
        "ORDER BY r.dist DESC, a.code, b.code LIMIT 10"
    ),
    "filter routes": (
        "MATCH (a:airport)-[r:route]->(b:airport) WHERE a.country = 'US' AND r.dist > 4000 RETURN count(*)"
    ),
    "group routes by two countries": (
        "MATCH (a:airport)-[r:route]->(b:airport) WHERE a.country <> b.country "
        "RETURN a.country AS here, b.country AS there, count(*) AS n, sum(r.dist) AS miles "
        "ORDER BY n DESC, here, there LIMIT 10"
    ),
    "group two hops": (
        "MATCH (:airport {code: 'AUS'})-[:route]->(:airport)-[:route]->(c:airport) "
        "RETURN c.country AS country, count(DISTINCT c.code) AS n ORDER BY n DESC, country LIMIT 10"
    ),
}


@functools.cache
def _both(name):
    file, directed = peers.GRAPHS[name]
    db = gstore.open(workspace() / "graph.gstore", threads=THREADS)
    db.load(data(file), layer="E", directed=directed)
    pairs = peers.edges(name)
    peer = peers.load_ladybug(*peers.parquet_files(pairs if directed else np.vstack([pairs, pairs[:, ::-1]])))
    return db, peer, np.random.default_rng(1).choice(np.unique(pairs), _CALLS).tolist()


def _per_call(call, keys):
    seconds, answers = best_time(lambda: [call(key) for key in keys])
    return seconds / len(keys), answers


def bench_one_hop(report):
    for name in _GRAPHS:
        db, peer, keys = _both(name)
        one_hop = peers.prepared(peer, "MATCH (a:N {id: $key})-[:E]->(b:N) RETURN b.id")
        theirs, expected = _per_call(lambda key, ask=one_hop: ask({"key": key}), keys)
        text = "MATCH (a {id: $key})-[:E]->(b) RETURN b.id"
        for what, call, target in [
            ("db.neighbors", db.neighbors, 15),
            ("one hop in Cypher", lambda key, db=db, text=text: list(db.query(text, {"key": key})), 4),
        ]:
            ours, found = _per_call(call, keys)
            for our_rows, their_rows in zip(found, expected, strict=True):
                agree(np.sort(np.ravel(our_rows)), np.sort(np.ravel(their_rows)), what)
            report.speedup(f"{what}, {name}", ours, "Ladybug", theirs, at_least=target)


def bench_two_hops(report):
    """Ladybug may use an edge twice. That changes nothing here but whether the start is among the ends."""
    text = "MATCH (a{0} {{id: $key}})-[:E]->({0})-[:E]->(c{0}) WHERE c.id <> $key RETURN count(DISTINCT c.id)"
    for name in _GRAPHS:
        db, peer, keys = _both(name)
        two_hops = peers.prepared(peer, text.format(":N"))
        theirs, expected = _per_call(lambda key, ask=two_hops: ask({"key": key})[0][0], keys[:300])
        ours, found = _per_call(
            lambda key, db=db: db.query(text.format(""), {"key": key}).scalar(), keys[:300]
        )
        agree(found, expected, "distinct nodes two hops away")
        report.speedup(f"distinct two-hop count, {name}", ours, "Ladybug", theirs, at_least=3)


def air_routes_in_ladybug(nodes_file, edges_file):
    import ladybug

    def read(file):
        with gzip.open(file) as stream:
            table = pyarrow.csv.read_csv(stream)
        return table.rename_columns([name.lstrip("~").partition(":")[0] for name in table.column_names])

    folder, nodes, edges = workspace(), read(nodes_file), read(edges_file)
    columns = {"id": "INT64", "code": "STRING", "city": "STRING", "country": "STRING"}
    columns |= dict.fromkeys(["runways", "longest", "elev"], "INT64")
    airports = nodes.filter(pyarrow.compute.field("label") == "airport").select(list(columns))
    routes = edges.filter(pyarrow.compute.field("label") == "route").select(["from", "to", "dist"])
    peer = ladybug.Connection(
        ladybug.Database(str(folder / "air.lbug"), max_num_threads=THREADS), num_threads=THREADS
    )
    fields = ", ".join(map(" ".join, columns.items()))
    peer.execute(f"CREATE NODE TABLE airport({fields}, PRIMARY KEY (id))")
    peer.execute("CREATE REL TABLE route(FROM airport TO airport, dist INT64)")
    for name, table in [("airport", airports), ("route", routes)]:
        pyarrow.parquet.write_table(table, folder / f"{name}.parquet")
        peer.execute(f"COPY {name} FROM '{folder / name}.parquet'")
    return peer


def bench_air_routes(report):
    files = [data(f"graphs/air-routes-latest-{part}.csv.gz") for part in ("nodes", "edges")]
    peer, ratios = air_routes_in_ladybug(*files), []
    with gstore.open(threads=THREADS) as db:
        db.load_nodes(files[0])
        db.load(files[1])
        for what, text in AIR_ROUTES.items():
            theirs, expected = best_time(peers.prepared(peer, text), repeats=30)
            ours, found = best_time(lambda text=text: list(db.query(text)), repeats=30)
            agree(found == list(map(tuple, expected)), True, f"{what}: {found} and {expected}")
            report.speedup(f"air-routes: {what}", ours, "Ladybug", theirs)
            ratios.append(theirs / ours)
    report.figure(
        "air-routes: geometric mean", statistics.geometric_mean(ratios), "times as fast", at_least=1
    )
