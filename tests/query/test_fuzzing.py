"""Seeded random statements raise only gstore.Error, and vectors give what plain values give."""

import random

import pytest

import gstore
from tests.query import generator

_GRAPH = """CREATE (a:A {id: 1, v: 1})-[:R {k: 0}]->(b:A:B {id: 2, v: 2})-[:R {k: 1}]->(c:B {id: 3}),
    (c)-[:S {k: 2}]->(a), (a)-[:R {k: 3}]->(b), (b)-[:S {k: 4}]->(b),
    (c)-[:U {k: 5}]->({id: 4, v: 0}), (:A {id: 5, v: 1})"""

_COLUMNS = [
    ["0", "1", "-1", "7", "2", "null"],
    ["1", "9223372036854775807", "-9223372036854775808", "9007199254740993"],
    ["0.0", "-0.0", "1.0", "2.5", "-1e308", "(0.0/0.0)", "(1.0/0.0)", "9007199254740992.0", "null"],
    ["true", "false", "null"],
    ["''", "'a'", "'ab'", "'1'", "null"],
    ["[]", "[1]", "[2.5, 1, 7]", "[1, null]", "null"],
    ["a", "b", "null"],
    ["r", "null"],
    ["p", "nodes(p)", "relationships(p)"],
    generator.LITERALS,
]


def outcome(db, text):
    try:
        return [repr(row) for row in db.query(text, {"p": 1})]
    except gstore.Error as error:
        return error


def check_vectors_against_values(db, rng):
    """The same expression on several rows at once, and on each by itself, where no array is involved."""
    pools = rng.choices(_COLUMNS, k=2)
    pools[1] = rng.choice([pools[0], pools[1]])
    rows = [f"[{rng.choice(pools[0])}, {rng.choice(pools[1])}]" for _ in range(4)]
    start, result = "MATCH p = (a {id: 1})-[r]->(b)", generator.expression(rng, ["x", "y"], rng.randint(1, 2))
    end = f"WITH row[0] AS x, row[1] AS y RETURN {result}"
    alone = [outcome(db, f"{start} WITH head([{row}, 0]) AS row {end}") for row in rows]
    fine = [(row, answer) for row, answer in zip(rows, alone, strict=True) if isinstance(answer, list)]
    text = f"{start} UNWIND [{', '.join(row for row, _ in fine)}] + head([[], 0]) AS row {end}"
    if fine:
        assert outcome(db, text) == [answer for _, (answer,) in fine], text
    if len(fine) < len(rows):
        assert isinstance(outcome(db, f"{start} UNWIND [{', '.join(rows)}] AS row {end}"), gstore.Error), (
            result
        )
    return len(fine) > 1


def test_vectors_give_what_plain_values_give(db):
    db.query("CREATE (:A {id: 1, v: 2})-[:R {v: 'x'}]->({id: 2})")
    rng = random.Random(1)
    assert sum(check_vectors_against_values(db, rng) for _ in range(500)) > 150


def _from_the_grammar(rng):
    clauses = [generator.derived(rng) for _ in range(rng.choice([1, 1, 1, 2]))]
    return " ".join(["MATCH (a)-[r]->(b)", *clauses, *["RETURN *"] * (not clauses[-1].startswith("RETURN"))])


def _over_the_graph(rng):
    value, other = (
        generator.expression(rng, ["a", "r", "a.v", "b.id", "r.k", "p", "c"], rng.randrange(3))
        for _ in range(2)
    )
    aggregate = rng.choice(["count", "collect", "sum", "avg", "min", "max", "stDev"])
    ending = rng.choice(
        [
            f"RETURN {value} ORDER BY {other}",
            f"RETURN DISTINCT {value}",
            f"RETURN {value} AS key, {aggregate}({rng.choice(['', 'DISTINCT '])}{other})",
            f"MATCH (n) WHERE n.id {rng.choice(generator.OPERATORS)} {value} RETURN n",
            f"SET a.w = {value}, r += {other} RETURN a, r",
            f"UNWIND {value} AS x DETACH DELETE x RETURN {other}",
            f"MERGE (n {{v: {value}}}) RETURN n",
        ]
    )
    return f"MATCH p = (a)-[r]->(b) OPTIONAL MATCH (b)-[:S]->(c) {ending}"


@pytest.mark.parametrize("make", [_from_the_grammar, _over_the_graph, generator.mutated])
def test_random_statements_raise_only_gstore_errors(db, make):
    rng = random.Random(2)
    db.query(_GRAPH)
    ran = 0
    for _ in range(600):
        tx, text = db.transaction(), make(rng)
        try:
            ran += isinstance(outcome(tx, text), list)
        except Exception as error:
            raise AssertionError(text) from error
        finally:
            tx.rollback()
    assert ran > 30


@pytest.mark.parametrize("text", generator.GOOD_STATEMENTS)
def test_the_statements_to_mutate_are_good_ones(db, text):
    db.query(_GRAPH)
    assert isinstance(outcome(db, text), list)
