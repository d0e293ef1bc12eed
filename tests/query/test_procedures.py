"""The registry behind CALL and db.call, through a procedure of the tests' own."""

import numpy as np
import pytest

import gstore
from gstore.query.procedures import options, registry
from gstore.query.procedures.registry import NODE, NODES, VALUE
from gstore.structures.csr import csr_of


@pytest.fixture(autouse=True)
def echo(db):
    @registry.procedure(
        yields={"node": NODE, "before": NODES, "value": VALUE},
        nodes=options.nodes(options.REQUIRED),
        scale=options.number(1, above=0),
        way=options.choice("all", "cut"),
        layer=options.layer_names(),
    )
    def echo(call, *, nodes, scale, way, layer):
        call.complete = way == "all"
        yield [nodes, csr_of([nodes[:place] for place in range(len(nodes))]), np.arange(len(nodes)) * scale]

    db.query("CREATE (a:P {id: 'a'})-[:R]->(b:P {id: 'b'})")
    yield
    del registry._registered["echo"]


def test_python_gets_keys_and_cypher_gets_nodes(db):
    assert list(db.call("echo", nodes=["b", ("P", "a")], scale=2)) == [("b", [], 0.0), ("a", ["b"], 2.0)]
    result = db.query("CALL echo({nodes: ['b', ['P', 'a']]})")
    assert result.columns == ["node", "before", "value"]
    assert [(node["id"], [each["id"] for each in before]) for node, before, _ in result] == [
        ("b", []),
        ("a", ["b"]),
    ]


def test_a_call_composes_with_other_clauses(db):
    text = """
        MATCH (start:P) CALL echo({nodes: [start, 'a']}) YIELD node AS found, value WHERE value > 0
        MATCH (found)-[:R]->(next) SET next.seen = coalesce(next.seen, 0) + 1
        RETURN start.id, next.seen ORDER BY start.id"""
    assert list(db.query(text)) == [("a", 2), ("b", 2)]


def test_a_search_that_was_cut_short_says_so(db):
    for way, complete in [("all", True), ("cut", False)]:
        assert db.call("echo", nodes="a", way=way).complete is complete
        assert (
            db.query("CALL echo({nodes: 'a', way: $way}) YIELD node RETURN count(*)", {"way": way}).complete
            is complete
        )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"nodes": ["a"], "scal": 2}, "did you mean 'scale'"),
        ({}, "needs the option 'nodes'"),
        ({"nodes": ["nobody"]}, "nobody"),
        ({"nodes": ["a"], "scale": 0}, "above 0"),
        ({"nodes": ["a"], "scale": True}, "a number"),
        ({"nodes": ["a"], "scale": float("nan")}, "a number"),
        ({"nodes": ["a"], "way": "some"}, "'all', 'cut'"),
        ({"nodes": ["a"], "layer": "r"}, "did you mean 'R'"),
    ],
)
def test_bad_options_are_refused_alike(db, given, message):
    with pytest.raises(gstore.Error, match=message):
        db.call("echo", **given)
    with pytest.raises(gstore.Error, match=message):
        db.query("CALL echo($given)", {"given": given})
