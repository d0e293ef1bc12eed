"""The size of the whole file beside Parquet, gzip and DuckDB, the load of property graphs, and a first look-
up.
"""

import functools
import gzip
import time

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

import gstore
from tools import people
from tools.measure import THREADS, agree, best_time, data, workspace
from tools.peers import GRAPHS, edges, ladybug_fields


def _loaded(source, **options):
    """The path of a new database of one layer, and what it says of itself."""
    with gstore.open(path := workspace() / "graph.gstore", threads=THREADS) as db:
        db.load(source, **options)
        return path, db.info()


def bench_plain_graphs(report):
    for name, target in {"dblp-2010": 6.2, "astro-ph": 4.8}.items():
        _, info = _loaded(edges(name), directed=GRAPHS[name][1])
        bits = 8 * info["file_bytes"] / info["layers"]["EDGE"]["arcs"]
        report.figure(f"{name}, the whole file", bits, "bits an arc", at_most=target)
    for name, target in {"enron": 545, "cnr-2000": None, "in-2004": None}.items():
        report.figure(
            f"{name}, the whole file", _loaded(edges(name))[1]["file_bytes"] // 1000, "kB", at_most=target
        )


def _urls(numbers):
    """A page for each number. Near numbers share a site, as in a crawl, and a page's name is random."""
    random, size = np.random.default_rng(0), numbers.max() + 1
    syllables = np.array([first + second for first in "bcdfghklmnprstvz" for second in "aeiou"], object)
    sites, pages = (random.choice(syllables, (count, 3)).sum(axis=1) for count in (size // 200 + 1, size))
    urls = [f"https://www.{sites[n // 200]}.org/people/{pages[n]}-{n}.html" for n in range(size)]
    return pa.array(urls).take(numbers)


def _beside_parquet(report, measure, table, target):
    file = workspace() / "edges.parquet"
    ordered = table.sort_by([("source", "ascending"), ("target", "ascending")])
    pyarrow.parquet.write_table(ordered, file, compression="zstd")
    path, info = _loaded(file, directed=False)
    agree(info["layers"]["EDGE"]["edges"], len(table), measure)
    sizes = f"{info['file_bytes'] / 1e6:.2f} MB against {file.stat().st_size / 1e6:.2f} MB"
    report.figure(measure, info["file_bytes"] / file.stat().st_size, "of zstd Parquet", sizes, at_most=target)
    return path


def bench_keys_and_weights(report):
    pairs = edges("dblp-2010")
    weights = np.random.default_rng(0).random(len(pairs)).round(3)
    weighted = pa.table({"source": pairs[:, 0], "target": pairs[:, 1], "weight": weights})
    _beside_parquet(report, "dblp-2010 with weights of three decimals", weighted, 1.0)

    urls = _urls(pairs.T.ravel())
    table = pa.table({"source": urls[: len(pairs)], "target": urls[len(pairs) :]})
    path = _beside_parquet(report, "dblp-2010 with URL keys", table, 1.1)
    times = []
    for row in range(0, len(pairs), len(pairs) // 9):
        source, target = urls[row].as_py(), urls[len(pairs) + row].as_py()
        with gstore.open(path) as db:
            start = time.perf_counter()
            found = db.neighbors(source)
            times.append(time.perf_counter() - start)
        agree(target in found, True, "a neighbour")
    report.figure("dblp-2010, the first `neighbors` of a URL after opening", 1e3 * np.median(times), "ms")


def _air_routes_tables(files):
    """For Ladybug, a table for each label of nodes, and for each kind of edges between two labels."""

    def read(file):
        with gzip.open(file) as stream:
            table = pyarrow.csv.read_csv(
                stream, convert_options=pyarrow.csv.ConvertOptions(strings_can_be_null=True)
            )
        return table.rename_columns([name.lstrip("~").partition(":")[0] for name in table.column_names])

    def save(table, name):
        table = table.select(
            [column for column in table.column_names if table[column].null_count < len(table)]
        )
        pyarrow.parquet.write_table(table, file := folder / f"{name}.parquet")
        return file, ladybug_fields(file)

    folder, (nodes, links), statements = workspace(), map(read, files), []
    for label in nodes["label"].unique().to_pylist():
        file, fields = save(nodes.filter(pc.field("label") == label).drop_columns("label"), label)
        statements += [
            f"CREATE NODE TABLE `{label}`({', '.join(fields)}, PRIMARY KEY (id))",
            f"COPY `{label}` FROM '{file}'",
        ]
    links = links.append_column("origin", nodes["label"].take(pc.index_in(links["from"], nodes["id"])))
    for origin in links["origin"].unique().to_pylist():
        file, fields = save(
            links.filter(pc.field("origin") == origin).select(["from", "to", "id", "dist"]), f"from-{origin}"
        )
        statements += [
            f"CREATE REL TABLE from_{origin}(FROM `{origin}` TO airport, {', '.join(fields[2:])})",
            f"COPY from_{origin} FROM '{file}'",
        ]
    return statements


def _load_air_routes(files):
    with gstore.open(workspace() / "air.gstore", threads=THREADS) as db:
        db.load_nodes(files[0])
        db.load(files[1])
        return db.info()


def _copy_into_ladybug(statements):
    import ladybug

    database = ladybug.Database(str(workspace() / "peer.lbug"), max_num_threads=THREADS)
    connection = ladybug.Connection(database, num_threads=THREADS)
    for statement in statements:
        connection.execute(statement)
    count = connection.execute("MATCH ()-[e]->() RETURN count(*)").get_next()[0]
    database.close()
    return count


def bench_air_routes(report):
    """gstore reads the two gzipped files, and Ladybug the same values from Parquet."""
    files = [data(f"graphs/air-routes-latest-{part}.csv.gz") for part in ("nodes", "edges")]
    theirs, count = best_time(functools.partial(_copy_into_ladybug, _air_routes_tables(files)))
    first, _ = best_time(functools.partial(_load_air_routes, files), 1)
    ours, info = best_time(functools.partial(_load_air_routes, files))
    agree(sum(layer["edges"] for layer in info["layers"].values()), count, "edges")
    gzipped = sum(file.stat().st_size for file in files)
    sizes = f"{info['file_bytes'] / 1e3:.0f} kB against {gzipped / 1e3:.0f} kB"
    report.figure(
        "air-routes, the whole file", info["file_bytes"] / gzipped, "of its gzipped CSV", sizes, at_most=0.7
    )
    report.slowdown("air-routes, loading", ours, "Ladybug", theirs, at_most=1)
    report.slowdown("air-routes, the first load of a process", first, "Ladybug", theirs)


def _load_people(files):
    with gstore.open(workspace() / "people.gstore", threads=THREADS) as db:
        for label in "Person", "Account":
            db.load_nodes(files[label], label=label, key="id")
        ends = {"source": "src", "target": "dst", "source_label": "Person", "target_label": "Person"}
        db.load(files["KNOWS"], layer="KNOWS", **ends)
        return db.info()


def _duckdb_bytes(files):
    import duckdb

    with duckdb.connect(path := workspace() / "people.duckdb", config={"threads": THREADS}) as connection:
        connection.execute("SET enable_progress_bar = false")
        for name, file in files.items():
            connection.execute(f"CREATE TABLE {name} AS FROM '{file}'")
    return path.stat().st_size


def _timed(work):
    """The seconds on the clock and those of all threads together, and the answer."""
    start = time.process_time()
    seconds, answer = best_time(work, 1)
    return seconds, time.process_time() - start, answer


def bench_people(report):
    """1M people with eleven properties, and 10M edges with three. All engines read the same Parquet files."""
    _load_people(people.write_files(workspace(), 30_000))  # Compiles the kernels.
    files, statements = people.write_files(workspace(), 1_000_000), []
    for name, file in files.items():
        fields = ladybug_fields(file)
        columns = ["FROM Person TO Person", *fields[2:]] if name == "KNOWS" else [*fields, "PRIMARY KEY (id)"]
        kind = "REL" if name == "KNOWS" else "NODE"
        statements += [f"CREATE {kind} TABLE {name}({', '.join(columns)})", f"COPY {name} FROM '{file}'"]
    ours, our_work, info = _timed(functools.partial(_load_people, files))
    theirs, their_work, count = _timed(functools.partial(_copy_into_ladybug, statements))
    agree(info["layers"]["KNOWS"]["edges"], count, "edges")
    report.slowdown("1M people, loading", ours, "Ladybug", theirs, at_most=1)
    report.slowdown("1M people, processor time of loading", our_work, "Ladybug", their_work)
    sizes = f"{info['file_bytes'] / 1e6:.0f} MB against {(peer := _duckdb_bytes(files)) / 1e6:.0f} MB"
    report.figure("1M people, the whole file", info["file_bytes"] / peer, "of DuckDB's", sizes, at_most=0.9)
