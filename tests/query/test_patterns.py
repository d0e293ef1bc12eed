"""Random patterns on random graphs agree with a naive evaluator, whichever way the planner takes."""

import random
from collections import Counter

import pytest

from tests.query import naive


def rows(db, text):
    return Counter(
        tuple(tuple(value) if isinstance(value, list) else value for value in row) for row in db.query(text)
    )


def check_pattern(db, graph, pattern, rng):
    found, match = list(naive.matches(graph, pattern)), pattern.text()
    columns = [f"n{number}.id" for number in range(len(pattern.labels))]
    columns += [
        f"[r IN {'[]+' * (not link.length)}r{number} | r.k]" for number, link in enumerate(pattern.links)
    ]
    listed = [(*nodes, *(tuple(edge.k for edge in walk) for walk in walks)) for nodes, walks in found]
    a, b = rng.randrange(len(pattern.labels)), rng.randrange(len(pattern.labels))
    per_node = Counter(nodes[a] for nodes, _ in found)
    every_node = range(len(graph.labels))
    expected = {
        f"{match} RETURN {', '.join(columns)}": listed,
        f"{match} RETURN count(*)": [(len(found),)],
        f"{match} RETURN n{a}.id, count(n{b}), sum(n{a}.id)": [
            (key, n, key * n) for key, n in per_node.items()
        ],
        f"{match} RETURN DISTINCT n{a}.id AS a, n{b}.id AS b": {(nodes[a], nodes[b]) for nodes, _ in found},
        f"MATCH (n{a}) OPTIONAL {match} RETURN n{a}.id AS a, n{b}.id AS b": [
            *((nodes[a], nodes[b]) for nodes, _ in found),
            *((key, key if a == b else None) for key in every_node if key not in per_node),
        ],
        f"MATCH (n{a}) RETURN n{a}.id, COUNT {{ {match} }}, EXISTS {{ {match} }}": [
            (key, per_node[key], key in per_node) for key in every_node
        ],
        f"MATCH (n{a})-[:R]->() {match} RETURN count(*)": [
            (sum(per_node[edge.source] for edge in graph.edges if edge.layer == "R"),)
        ],
    }
    for text, wanted in expected.items():
        assert rows(db, text) == Counter(wanted), text
    return len(found)


@pytest.mark.parametrize("parallel", [True, False])
@pytest.mark.parametrize("way", ["edge by edge", "matcher"])
def test_random_patterns_agree_in_every_mode(db, tune, any_batch_size, way, parallel, request):
    rng = random.Random(request.node.name)
    naive.store(db, graph := naive.random_graph(rng, parallel=parallel))
    tune(ROWS_WORTH_THE_MATCHER=0 if way == "matcher" else 1e30)
    for mode in naive.MODES:
        counts = [check_pattern(db, graph, naive.random_pattern(rng, mode), rng) for _ in range(12)]
        assert any(counts)


def check_shortest(db, graph, rng):
    mode = rng.choice(["DIFFERENT EDGES", "DIFFERENT NODES", "REPEATABLE ELEMENTS"])
    length = (
        rng.choice([0, 1, 1, 2]),
        rng.choice([2, 3, 4] if mode == "REPEATABLE ELEMENTS" else [2, 4, None]),
    )
    link = naive.random_link(rng, 0, 1, mode)._replace(length=length)
    condition, holds = rng.choice(
        [
            ("true", lambda edges: True),
            ("length(p) <> 1", lambda edges: len(edges) != 1),
            ("length(p) > 1", lambda edges: len(edges) > 1),
            (
                "any(r IN relationships(p) WHERE r.k % 3 = 0)",
                lambda edges: any(edge.k % 3 == 0 for edge in edges),
            ),
            ("none(n IN nodes(p) WHERE n.id = 2)", None),
        ]
    )
    by_ends = {}
    for nodes, (edges,) in naive.matches(graph, naive.Pattern(mode, ["", ""], [link], [])):
        if holds(edges) if holds else 2 not in {*nodes, *(end for edge in edges for end in edge[2:])}:
            by_ends.setdefault(nodes, []).append(tuple(edge.k for edge in edges))
    shortest = [
        (*ends, walk)
        for ends, walks in by_ends.items()
        for walk in walks
        if len(walk) == min(map(len, walks))
    ]
    text = f"MATCH {mode} p = {{}}({link.text('r')}) WHERE {condition} "
    text += "RETURN n0.id, n1.id, [e IN relationships(p) | e.k]"
    assert rows(db, text.format("allShortestPaths")) == Counter(shortest), text
    one_each = list(rows(db, text.format("shortestPath")).elements())
    assert set(one_each) <= set(shortest), text
    assert sorted(row[:2] for row in one_each) == sorted(by_ends), text
    reached = f"MATCH {mode} p = {link.text('r')} WHERE {condition} RETURN DISTINCT n0.id, n1.id"
    assert rows(db, reached) == Counter(by_ends.keys()), reached


@pytest.mark.parametrize("seed", range(2))
def test_shortest_paths_and_reachability_agree(db, any_batch_size, seed):
    rng = random.Random(seed)
    naive.store(db, graph := naive.random_graph(rng, size=7, edges=8, parallel=bool(seed)))
    for _ in range(20):
        check_shortest(db, graph, rng)
