"""gstore, Ladybug and DuckDB behind one interface. `limit` is the seconds that one query may take."""

import warnings

import duckdb
import ladybug

import gstore
from tools.measure import THREADS
from tools.peers import ladybug_fields

_LABELS = ("Person", "Account")


class Gstore:
    name, file, threads = "gstore", "graph.gstore", THREADS

    def __init__(self, path, limit=None):
        self._db = gstore.open(path, threads=self.threads, timeout=limit, memory="6GB")

    @staticmethod
    def wording(case):
        return case.cypher

    def load(self, files):
        for label in _LABELS:
            self._db.load_nodes(files[label], label=label, key="id")
        ends = {"source": "src", "target": "dst", "source_label": "Person", "target_label": "Person"}
        self._db.load(files["KNOWS"], layer="KNOWS", **ends)

    def run(self, text, parameters, arrow=False):
        result = self._db.query(text, parameters)
        return result.to_arrow() if arrow else list(result)

    def close(self):
        self._db.close()


class GstoreOnOneThread(Gstore):
    name, threads = "one thread", 1


class Ladybug:
    name, file = "Ladybug", "graph.lbug"

    def __init__(self, path, limit=None):
        self._db = ladybug.Database(str(path), max_num_threads=THREADS, buffer_pool_size=5 << 30)
        self._connection, self._prepared = ladybug.Connection(self._db, num_threads=THREADS), {}
        if limit:
            self._connection.set_query_timeout(int(limit * 1000))

    @staticmethod
    def wording(case):
        return (case.ladybug or case.cypher).replace("toLower(", "lower(").replace("toUpper(", "upper(")

    def load(self, files):
        for name, file in files.items():
            fields = ladybug_fields(file)
            if name in _LABELS:
                table = f"NODE TABLE {name}({', '.join(fields)}, PRIMARY KEY (id))"
            else:
                table = f"REL TABLE {name}(FROM Person TO Person, {', '.join(fields[2:])})"
            self._connection.execute(f"CREATE {table}")
            self._connection.execute(f"COPY {name} FROM '{file}'")

    def run(self, text, parameters, arrow=False):
        if text not in self._prepared:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self._prepared[text] = self._connection.prepare(text, parameters)
        result = self._connection.execute(self._prepared[text], parameters)
        return result.get_as_arrow() if arrow else result.get_all()

    def close(self):
        self._prepared.clear()
        self._connection.close()
        self._db.close()


class DuckDB:
    name, file = "DuckDB", "graph.duckdb"

    def __init__(self, path, limit=None):
        self._db = duckdb.connect(str(path), config={"threads": THREADS, "memory_limit": "5GB"})

    @staticmethod
    def wording(case):
        return case.sql

    def load(self, files):
        for name, file in files.items():
            self._db.execute(f"CREATE TABLE {name} AS FROM '{file}'")

    def run(self, text, parameters, arrow=False):
        return self._db.sql(text).to_arrow_table() if arrow else self._db.execute(text, parameters).fetchall()

    def close(self):
        self._db.close()
