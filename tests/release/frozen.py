"""What the databases of released formats hold, and the program that wrote them.

    python -m tests.release.frozen

writes `format-N/` for the present format N, once, at its release. Neither the files nor the content below may
change after that: every later version has to read the one from the other.
"""

import datetime
import itertools
import lzma
import tempfile
import zlib
from pathlib import Path

import gstore

FOLDER = Path(__file__).parent
CODECS = ["auto", "cliques", "dense", "bicliques", "bitmap", "rows"]

VALUES = {
    "flag": [True, False],
    "count": [0, -7, 2**63 - 1],
    "share": [0.5, -1e300, float("inf")],
    "name": ["", "Zoë", "=1+1"],
    "blob": [b"", b"\x00\xff"],
    "day": [datetime.date(1, 1, 1), datetime.date(2026, 12, 20)],
    "moment": [datetime.datetime(1969, 7, 20, 20, 17, 40, 123456)],
    "zoned": [datetime.datetime(2026, 1, 2, 3, tzinfo=datetime.timezone(datetime.timedelta(hours=-3)))],
    "clock": [datetime.time(23, 59, 59)],
    "lasted": [datetime.timedelta(days=-1, microseconds=5)],
    "items": [[], [1, 2], ["a", "b"]],
    "mixed": [1, "1", 1.5],
}


def _chance(*numbers):
    """A number below 100 that no library's random generator has a say in."""
    return zlib.crc32(repr(numbers).encode()) % 100


def topology(directed):
    """(source, target, weight) with room for every kind of block, loops, runs and far targets."""
    cliques = [range(200, 600, 13), range(200, 500, 26), [200, 213, 226, *range(301, 420, 7)]]
    pairs = {pair for members in cliques for pair in itertools.permutations(members, 2)}
    pairs |= set(itertools.product(range(600, 900, 7), range(901, 1200, 9)))
    pairs |= set(itertools.product(range(600, 700, 7), range(905, 1000, 9)))
    pairs |= {
        pair for pair in itertools.product(range(64), [*range(64), *range(128, 192)]) if _chance(*pair) < 45
    }
    pairs |= {(node, node) for node in range(0, 1200, 97)} | {(node, 5) for node in range(1000, 1200)}
    if not directed:
        pairs = {(min(pair), max(pair)) for pair in pairs}
    return [(source, target, 1 + target % 5) for source, target in sorted(pairs)]


def properties(number):
    """Every type, and now and then none."""
    return {
        name: values[number % len(values)] for name, values in VALUES.items() if _chance(name, number) < 80
    }


def write_codec(db, codec):
    db.load(topology(True), layer="ONE_WAY", codec=codec)
    db.load(topology(False), layer="BOTH_WAYS", codec=codec, directed=False)
    db.query("MATCH ({id: 200})-[e]-({id: 213}) DELETE e")
    db.query(
        """MATCH (a {id: 1})
           CREATE (a)-[:ONE_WAY {weight: 9}]->(b {id: 5000}), (a)-[:BOTH_WAYS {weight: 9}]->(b)"""
    )


def codec_edges(directed):
    return [edge for edge in topology(directed) if set(edge[:2]) != {200, 213}] + [(1, 5000, 9)]


def write_properties(db):
    """The first 40 nodes and their edges lie in columns, and the rest of the changes stay pending."""
    for numbers in (range(40), range(40, 44)):
        rows = [{"id": f"n{number}", "values": properties(number)} for number in numbers]
        db.query(
            """UNWIND $rows AS row CREATE (n:Thing {id: row.id}) SET n += row.values
               WITH n, row MATCH (first {id: 'n0'})
               CREATE (n)-[e:OWNS]->(first), (n)-[:OWNS {twin: true}]->(first) SET e += row.values""",
            {"rows": rows},
        )
        if numbers.start == 0:
            db.query("CREATE (:Keyless:Thing {name: 'nobody'})")
            db.query("CREATE INDEX FOR (n:Thing) ON (n.count)")
            db.compact()
    db.query("MATCH (n {id: 'n1'}) DETACH DELETE n")
    db.query("MATCH (n {id: 'n2'}) SET n:Special, n.name = 'renamed' REMOVE n.count")


def property_nodes():
    nodes = {
        f"n{number}": ({"Thing"}, {"id": f"n{number}"} | properties(number))
        for number in range(44)
        if number != 1
    }
    nodes["n2"][0].add("Special")
    nodes["n2"][1].pop("count", None)
    nodes["n2"][1]["name"] = "renamed"
    return nodes | {None: ({"Keyless", "Thing"}, {"name": "nobody"})}


def large_edges():
    """Enough for a layer to store its first arcs, and the weights of its biclique once."""
    pairs = itertools.product(range(0, 800, 2), range(1, 800, 2))
    return [(source, target, 7 * _chance(target) + target) for source, target in pairs]


def main():
    writers = {codec: lambda db, codec=codec: write_codec(db, codec) for codec in CODECS}
    writers |= {"properties": write_properties, "large": lambda db: db.load(large_edges())}
    for name, write in writers.items():
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch) / "frozen.gstore"
            with gstore.open(path) as db:
                write(db)
                info = db.info()
            print(name, {layer: facts["blocks"] for layer, facts in info["layers"].items()})
            folder = FOLDER / f"format-{info['format']}"
            folder.mkdir(exist_ok=True)
            with (folder / f"{name}.gstore.xz").open("xb") as file:
                file.write(lzma.compress(path.read_bytes()))


if __name__ == "__main__":
    main()
