"""The peers' side of a benchmark: data sets read without gstore, and Ladybug in its best ordinary set-up."""

import functools
import gzip
import lzma
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import scipy.sparse

from tools.measure import THREADS, data, workspace

# The file of each graph, and whether it is directed.
GRAPHS = {
    "astro-ph": ("graphs/astro-ph.graph.gz", False),
    "dblp-2010": ("graphs/dblp-2010.tsv.xz", False),
    "facebook_combined": ("graphs/facebook_combined.txt.gz", False),
    "cnr-2000": ("graphs/cnr-2000.tsv.xz", True),
    "in-2004": ("graphs/in-2004.tsv.xz", True),
    "enron": ("graphs/enron.tsv.xz", True),
}
_LADYBUG_TYPES = {"int64": "INT64", "double": "DOUBLE", "string": "STRING", "date32[day]": "DATE"}
_LADYBUG_TYPES |= {"timestamp[us]": "TIMESTAMP", "list<element: string>": "STRING[]"}


@functools.cache
def edges(name):
    """A graph's distinct edges as rows of two keys. An undirected edge comes once, from low key to high."""
    file, directed = GRAPHS[name]
    with (lzma if file.endswith(".xz") else gzip).open(data(file)) as stream:
        if ".graph" in file:
            rows = stream.read().splitlines()[1:]
            pairs = np.array([(u, int(v)) for u, row in enumerate(rows, 1) for v in row.split()])
        else:
            table = pyarrow.csv.read_csv(
                stream,
                pyarrow.csv.ReadOptions(column_names=["source", "target"]),
                pyarrow.csv.ParseOptions(delimiter="\t" if ".tsv" in file else " "),
            )
            pairs = np.column_stack([column.to_numpy() for column in table.columns])
    if directed:
        return pairs
    codes = np.unique(pairs.min(axis=1) << 32 | pairs.max(axis=1))
    return np.column_stack([codes >> 32, codes & 0xFFFFFFFF])


def adjacency(name, dtype=np.float64):
    """The keys that have edges, in rising order, and the graph over them as a SciPy CSR array."""
    keys, numbers = np.unique(edges(name), return_inverse=True)
    ends = numbers.astype(np.int32).reshape(-1, 2).T
    matrix = scipy.sparse.csr_array((np.ones(ends.shape[1], np.bool_), tuple(ends)), (len(keys), len(keys)))
    return keys, (matrix if GRAPHS[name][1] else matrix + matrix.T).astype(dtype)


def parquet_files(pairs):
    """Files of nodes and of edges, in the format that Ladybug loads fastest."""
    folder = workspace()
    pyarrow.parquet.write_table(pa.table({"id": np.unique(pairs)}), folder / "nodes.parquet")
    pyarrow.parquet.write_table(
        pa.table({"source": pairs[:, 0], "target": pairs[:, 1]}), folder / "edges.parquet"
    )
    return folder / "nodes.parquet", folder / "edges.parquet"


def ladybug_fields(file):
    """The columns of a Parquet file, as Ladybug declares them."""
    return [
        f"`{field.name}` {_LADYBUG_TYPES[str(field.type)]}" for field in pyarrow.parquet.read_schema(file)
    ]


def load_ladybug(nodes_file, edges_file, path=None):
    """A connection to a new Ladybug database of nodes `N(id)` and edges `E`."""
    import ladybug

    database = ladybug.Database(str(path or workspace() / "peer.lbug"), max_num_threads=THREADS)
    connection = ladybug.Connection(database, num_threads=THREADS)
    connection.execute("CREATE NODE TABLE N(id INT64 PRIMARY KEY)")
    connection.execute("CREATE REL TABLE E(FROM N TO N)")
    connection.execute(f"COPY N FROM '{nodes_file}'")
    connection.execute(f"COPY E FROM '{edges_file}'")
    return connection


def prepared(connection, text):
    """A function from parameters to all rows. Ladybug is faster so, though it warns against it."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        statement = connection.prepare(text)
    return lambda parameters=None: connection.execute(statement, parameters or {}).get_all()
