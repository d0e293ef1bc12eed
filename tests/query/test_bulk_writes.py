"""A clause that writes many rows at once does what one row after another would."""

import pytest

import gstore

_GRAPH = """
UNWIND range(0, 11) AS i CREATE (:P {id: i, x: i % 3})
WITH count(*) AS _ MATCH (a:P), (b:P {id: (a.id * 5) % 12}) WHERE a.id < 7 CREATE (a)-[:R {w: a.id % 2}]->(b)
"""
_ROWS = "UNWIND range(0, 39) AS i MATCH (a:P {id: i % 5}), (b:P {id: i * 7 % 12})"


def _outcome(text):
    with gstore.open() as db:
        db.query(_GRAPH)
        rows = list(db.query(text))
        nodes = list(db.query("MATCH (n) RETURN id(n), labels(n), properties(n)"))
        return rows, nodes, list(db.query("MATCH (a)-[r]->(b) RETURN id(a), id(b), type(r), properties(r)"))


@pytest.mark.parametrize(
    "clause",
    [
        "MERGE (n:P {id: i % 17}) ON CREATE SET n += {id: i % 17, y: i} ON MATCH SET n += {y: -i}",
        "MERGE (n:P {id: i % 17}) ON CREATE SET n += {id: i % 17 + 1}",
        "MERGE (n:P {id: i % 17}) ON MATCH SET n = {y: i}",
        "MERGE (n:P {id: i % 17}) ON MATCH SET n = {id: i % 17, y: i}",
        "MERGE (n:P {x: i % 2}) ON MATCH SET n += {x: i % 2 = 1}",
        "MERGE (n:P {id: a.x}) ON MATCH SET n.x = n.x + 1",
        "MERGE (n:P {id: a.x}) ON MATCH SET n += {x: i % 7}",
        "MERGE (n:Q {id: i % 9}) ON CREATE SET n.seen = COUNT { (:Q) }",
        "MERGE (n:Q {id: [i % 3, i % 2]}) ON MATCH SET n.last = i",
        "MERGE (n:P {id: i % 14}) ON MATCH SET n.y = i ON CREATE SET n:New",
        "MERGE (a)-[:R]->(n:P {x: i % 4}) ON CREATE SET n.first = i ON MATCH SET n.last = i",
        "MERGE (a)-[r:R {w: i % 2}]-(n {x: i % 3}) ON MATCH SET r.last = i, n.last = i",
        "MERGE (a)<-[:R]-(n:P) ON MATCH SET n.x = n.x + i",
        "MERGE (a)-[n:R {w: i % 2}]-(b) ON MATCH SET n.count = coalesce(n.count, 0) + 1",
        "MERGE (n:P {x: i % 4})-[:R]->(n)",
    ],
)
def test_merge(tune, clause):
    text = f"{_ROWS} {clause} RETURN i, properties(n)"
    at_once = _outcome(text)
    tune(ROWS_WORTH_MERGING_AT_ONCE=10**9, ROWS_WORTH_VECTORS=10**9)
    assert at_once == _outcome(text)


@pytest.mark.parametrize(
    "earlier", ["(m:L) WHERE m.x > 0", "(m:L {x: n.id - 1}), (k:L) WHERE 0 < k.x < n.id"]
)
def test_a_subquery_in_set_sees_the_rows_before(db, earlier):
    db.query("UNWIND range(1, 12) AS i CREATE (:L {id: i, x: 0})")
    found = db.query(f"MATCH (n:L) SET n.x = 1 + COUNT {{ {earlier} }} RETURN n.x")
    assert [x for (x,) in found] == list(range(1, 13))


def test_maps_with_keys_of_their_own(db):
    db.query("UNWIND $rows AS row CREATE (n) SET n += row", {"rows": [{f"k{i}": i} for i in range(50)]})
    assert list(db.query("MATCH (n) RETURN properties(n)")) == [({f"k{i}": i},) for i in range(50)]
