"""Putting the graph of a recipe into a database."""

import datetime
import decimal
import fractions

import numpy as np
import pyarrow as pa

from tools.differential.comparison import arrow_can_hold
from tools.differential.reference.values import UNDIRECTED

_SCAFFOLD = -99  # The key of a node that is deleted again.


def _numpy_object(value):
    if type(value) is datetime.date or (type(value) is datetime.datetime and value.tzinfo is None):
        return np.datetime64(value)
    makers = {int: np.int64, float: np.float64, bool: np.bool_, datetime.timedelta: np.timedelta64}
    return makers[type(value)](value) if type(value) in makers else value


def _other_object(value):
    if type(value) is float and 0 < abs(value) < 100:
        return decimal.Decimal(repr(value)) if value > 1 else fractions.Fraction(value)
    makers = {bytes: bytearray, str: pa.scalar, datetime.date: pa.scalar}
    return makers[type(value)](value) if type(value) in makers else value


def in_form(value, form):
    """In the forms "numpy" and "objects", another object that gstore must take for `value`."""
    if form not in ("numpy", "objects"):
        return value
    if type(value) is dict:
        return {key: in_form(item, form) for key, item in value.items()}
    if type(value) is not list:
        return _numpy_object(value) if form == "numpy" else _other_object(value)
    if form == "objects" and repr(value) == repr(list(range(len(value)))):
        return range(len(value))
    return tuple(in_form(item, form) for item in value)


def _table(rows, form):
    """The columns that Arrow cannot hold make it rows after all."""
    columns = {
        key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)
    }
    if form != "arrow":
        return [in_form(row, form) for row in rows]
    # An Arrow column has one zone, to which it would convert the others.
    is_exact = {
        key: arrow_can_hold(values) and len({getattr(x, "tzinfo", None) for x in values if x is not None}) < 2
        for key, values in columns.items()
    }
    return pa.table(columns) if all(is_exact.values()) else rows


def _grouped(rows, key):
    groups = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups.items()


def fill(db, recipe):
    """Some indexes are made before the writes, and the others after them."""
    nodes = [row for row in recipe.nodes if row.loaded]
    for labels, rows in _grouped(nodes, lambda row: row.labels):
        db.load_nodes(
            _table([row.properties for row in rows], recipe.form), label=list(labels) or None, key="id"
        )
    _create_indexes(db, recipe.indexes[::2])
    for labels, rows in _grouped([row for row in recipe.nodes if not row.loaded], lambda row: row.labels):
        text = f"UNWIND $rows AS row CREATE (n{''.join(':' + label for label in labels)}) SET n = row"
        db.query(text, {"rows": [in_form(row.properties, recipe.form) for row in rows]})
    _add_edges(db, recipe)
    _create_indexes(db, recipe.indexes[1::2])
    if recipe.compacted:
        db.compact()


def _create_indexes(db, indexes):
    with db.transaction() as tx:
        for label, key in indexes:
            tx.query(f"CREATE INDEX FOR (n:{label}) ON (n.{key})")


def _add_edges(db, recipe):
    def as_rows(edges):
        return [{"source": edge.source, "target": edge.target} | edge.properties for edge in edges]

    loaded = dict(_grouped([edge for edge in recipe.edges if edge.loaded], lambda edge: edge.layer))
    for layer, edges in loaded.items():
        options = {
            "layer": layer,
            "directed": layer != UNDIRECTED,
            "duplicates": "keep",
            "codec": recipe.codec,
        }
        db.load(_table(as_rows(edges), recipe.form), source="source", target="target", **options)
    if UNDIRECTED not in loaded:  # Only a load can make an undirected layer.
        db.load([(_SCAFFOLD, _SCAFFOLD)], layer=UNDIRECTED, directed=False, codec="rows")
        db.query("MATCH (n {id: $key}) DETACH DELETE n", {"key": _SCAFFOLD})
    for layer, edges in _grouped([edge for edge in recipe.edges if not edge.loaded], lambda edge: edge.layer):
        rows = [[edge.source, edge.target, in_form(edge.properties, recipe.form)] for edge in edges]
        ends = "MATCH (a {id: row[0]}), (b {id: row[1]})"
        db.query(f"UNWIND $rows AS row {ends} CREATE (a)-[r:{layer}]->(b) SET r = row[2]", {"rows": rows})
