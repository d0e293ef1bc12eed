"""Quasi-cliques against brute force, known answers, and the definitions where a search is cut short."""

import itertools
import pickle
from fractions import Fraction

import numpy as np
import pytest

import gstore
from gstore.algorithms.communities.quasi.bounded_search import BoundedSearch
from gstore.algorithms.communities.quasi.branch_and_bound import BranchAndBound
from gstore.algorithms.communities.quasi.core import Options, problem_of
from gstore.algorithms.communities.quasi.local_search import LocalSearch
from gstore.algorithms.communities.quasi.roots import RootSearch, first_ceilings
from gstore.algorithms.communities.quasi.rules import fraction_meant, is_redundant, rules_of
from gstore.algorithms.communities.quasi.search import find_quasi_cliques
from gstore.algorithms.communities.quasi.seed_ranking import rank_seeds
from gstore.algorithms.communities.quasi.selection import Selection
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import run_tasks
from gstore.structures.csr import csr_of, empty_csr
from tests.communities.oracles import Row, brute_force, check_rows, dense_sets, planted_multiplex, random_case
from tests.graphs import CODECS, changed_layer_of, layer_of

DEFAULTS = Options(Fraction(1, 2), 8, 2, Fraction(1, 4))


def clique(members):
    return set(map(frozenset, itertools.combinations(members, 2)))


def random_multiplex(size, density, layers=2):
    rng = np.random.default_rng(0)
    return {
        f"L{layer}": {edge for edge in clique(range(size)) if rng.random() < density}
        for layer in range(layers)
    }


def layers_of(multiplex, size, make=layer_of, codec="rows"):
    for _, edges in sorted(multiplex.items()):
        matrix = np.zeros((size, size), bool)
        for u, v in edges:
            matrix[u, v] = matrix[v, u] = True
        yield make(matrix, False, codec)


def problem_for(multiplex, size, options):
    return problem_of(list(layers_of(multiplex, size)), np.arange(size, dtype=np.int32), options, Budget())


def rows_of(members, descriptions):
    return [
        Row(tuple(members.at(index).tolist()), tuple(f"L{layer}" for layer in layers), density, quality)
        for index, (layers, density, quality) in enumerate(descriptions)
    ]


def selected_rows(problem, selection):
    ranking = selection.ranking()
    members = selection.members(np.array(ranking, int))
    return rows_of(members._replace(items=problem.nodes[members.items]), map(selection.describe, ranking))


def database_of(multiplex, **options):
    db = gstore.open(**options)
    for name, edges in multiplex.items():
        db.load(sorted(map(sorted, edges)), layer=name, directed=False)
    return db


def as_yielded(rows):
    return [
        (list(row.members), list(row.layers), float(row.density), float(row.quality), True) for row in rows
    ]


@pytest.mark.parametrize("seed", range(120))
def test_agrees_with_brute_force_on_every_codec_and_after_writes(seed):
    multiplex, options = random_case(seed)
    codec = list(CODECS)[seed % len(CODECS)]
    layers = list(layers_of(multiplex, 12, changed_layer_of if seed % 5 == 0 else layer_of, codec))
    budget = Budget(threads=1 + seed % 4 // 2 * 2)
    answer = find_quasi_cliques(layers, np.arange(12, dtype=np.int32), Options(**options), 20, budget)
    assert rows_of(answer.members, answer.descriptions) == brute_force(multiplex, **options)
    assert answer.complete and answer.proven == answer.members.size


@pytest.mark.parametrize("seed", range(200, 240))
def test_what_others_have_selected_does_not_mislead_branch_and_bound(seed):
    multiplex, options = random_case(seed)
    clusters = dense_sets(multiplex, options["gamma"], options["min_size"], options["min_layers"])
    problem = problem_for(multiplex, 12, Options(**options))
    if problem is None:
        assert not clusters
        return
    rng, selection = np.random.default_rng(seed), Selection(problem, Budget())
    exact = BranchAndBound(problem, selection, Budget())
    promising = rank_seeds(problem.core, np.inf, Budget())
    others = [
        LocalSearch(problem, selection, empty_csr(), promising, Budget()),
        BoundedSearch(problem, selection, Budget()),
    ]
    while not exact.finished:
        some = [clusters[index] for index in rng.permutation(len(clusters))[:5]]
        selection.offer(csr_of([np.searchsorted(problem.nodes, members) for members in some]))
        others[rng.integers(2)].run_round(np.inf if rng.random() < 0.1 else 0)
        exact.run_round(0)  # One step.
    assert exact.complete
    assert selected_rows(problem, selection) == brute_force(multiplex, **options)


def test_the_exact_search_works_from_a_pickled_copy():
    multiplex, options = random_multiplex(11, 0.6), DEFAULTS._replace(min_size=5)
    problem = problem_for(multiplex, 11, options)
    job = pickle.loads(pickle.dumps(RootSearch(problem, Selection(problem, Budget()).results, 10**6, 0.0)))
    task = np.arange(len(problem.nodes)), first_ceilings(problem)
    best = min(found.cluster for found in run_tasks(job, [task], Budget(), "") if found.cluster)
    assert tuple(problem.nodes[list(best.members)]) == brute_force(multiplex, *options)[0].members


def test_without_memory_for_the_exact_search_nothing_is_called_proven():
    multiplex = random_multiplex(11, 0.7)
    problem = problem_for(multiplex, 11, DEFAULTS)
    exact = BranchAndBound(problem, Selection(problem, Budget()), Budget(memory=100))
    while not exact.finished:
        exact.run_round(np.inf)
    assert not exact.complete and exact.proven_count == 0


def test_windows_of_several_words_give_the_same_answer():
    """A large biclique stays in the core and fills the windows, but at this gamma holds no cluster."""
    multiplex, options = random_multiplex(10, 0.7), Options(Fraction(2, 3), 5, 2, Fraction(1, 4))
    expected = brute_force(multiplex, *options)
    order = np.random.default_rng(1).permutation(150)
    for edges in multiplex.values():
        edges |= {frozenset((u, v)) for u in range(10, 80) for v in range(80, 150)}
        edges |= {frozenset((node, 10 + 7 * node)) for node in range(10)}
    nodes = order.astype(np.int32)
    moved = {
        name: {frozenset(order[list(edge)].tolist()) for edge in edges} for name, edges in multiplex.items()
    }
    answer = find_quasi_cliques(list(layers_of(moved, 150)), nodes, options, 20, Budget())
    members = answer.members._replace(items=np.argsort(order)[answer.members.items])
    assert expected and rows_of(members, answer.descriptions) == expected


def test_the_procedure_sorts_by_keys_and_takes_layers_as_simple_and_undirected():
    multiplex = {
        name: {frozenset(f"n{9 - u}" for u in edge) for edge in edges}
        for name, edges in random_multiplex(11, 0.6, 3).items()
    }
    expected = as_yielded(brute_force(multiplex, Fraction(3, 5), 4, 2, Fraction(1, 3)))
    with gstore.open() as db:
        for name, edges in reversed(multiplex.items()):
            arcs = [*map(tuple, edges), ("n1", "n1")]
            db.load(arcs + [arc[::-1] for arc in arcs[:5]] + arcs[:9], layer=name, duplicates="keep")
        result = db.call("quasi_cliques", gamma=0.6, min_size=4, redundancy=1 / 3)
        assert result.columns == ["members", "layers", "density", "quality", "exact"]
        assert len(expected) > 2 and list(result) == expected and result.complete
        through_cypher = db.query(
            "CALL quasi_cliques({gamma: 0.6, min_size: 4, min_layers: 1, layers: ['L1']}) "
            "YIELD members, quality RETURN [member IN members | member.id], quality"
        )
        alone = brute_force({"L1": multiplex["L1"]}, Fraction(3, 5), 4, 1)
        assert list(through_cypher) == [(list(row.members), float(row.quality)) for row in alone]


def test_large_overlapping_cliques_and_many_layers_are_proven():
    edges = clique(range(150)) | clique(range(148, 170))
    with database_of({"A": edges, "B": edges}) as db:
        rows = list(db.call("quasi_cliques", gamma=0.9))
    assert [(row[0], row[3], row[4]) for row in rows] == [
        (list(range(150)), 300, True),
        (list(range(148, 170)), 44, True),
    ]
    with database_of({f"L{layer:02}": clique(range(9)) for layer in range(70)}) as db:
        [(members, layers, *rest)] = db.call("quasi_cliques", min_layers=35)
    assert (members, len(layers), rest) == (list(range(9)), 70, [1, 630, True])


@pytest.mark.parametrize(
    "options", [{"min_size": 10}, {"min_size": 2**62}, {"min_layers": 3}, {"layer": "A"}]
)
def test_no_cluster_is_a_complete_answer(options):
    with database_of({"A": clique(range(9)), "B": clique(range(9))}) as db:
        result = db.call("quasi_cliques", **options)
        assert list(result) == [] and result.complete


def test_an_empty_database_has_no_cluster():
    with gstore.open() as db:
        assert list(db.call("quasi_cliques")) == []


def test_a_search_cut_short_gives_true_clusters_and_marks_only_the_proven():
    multiplex = {name: edges | clique(range(200, 240)) for name, edges in random_multiplex(120, 0.35).items()}
    with database_of(multiplex) as db:
        result = db.call("quasi_cliques", time_limit=1.5)
        rows = list(result)
        assert not result.complete and len(rows) > 5
        assert rows[0][0] == list(range(200, 240)) and not any(row[4] for row in rows[1:])
        check_rows(multiplex, rows)
        with pytest.raises(gstore.LimitError, match=r"time limit of 0\.2 s"):
            list(db.query("CALL quasi_cliques({time_limit: 20})", timeout=0.2))


@pytest.mark.parametrize("time_limit", [1e-9, 0.5])
def test_nothing_found_and_nothing_proven_is_an_error(time_limit):
    with database_of(random_multiplex(200, 0.3)) as db, pytest.raises(gstore.LimitError, match="time limit"):
        list(db.call("quasi_cliques", min_size=50, time_limit=time_limit))


def test_a_core_over_the_memory_budget_is_refused():
    layers = list(layers_of(random_multiplex(100, 0.5), 100))
    with pytest.raises(gstore.LimitError, match="dense core"):
        find_quasi_cliques(layers, np.arange(100, dtype=np.int32), DEFAULTS, 60, Budget(memory=100_000))


def test_planted_clusters_are_recovered():
    layers, planted = planted_multiplex(nodes=3000, clusters=12)
    with gstore.open() as db:
        for name, edges in layers.items():
            db.load(edges, layer=name, directed=False, codec="rows")
        found = [set(row[0]) for row in db.call("quasi_cliques")]
    assert all(any(members == other for other in found) for members in planted)


@pytest.mark.parametrize(
    ("name", "qualities", "sizes"),
    [
        ("arabidopsis_genetic_multiplex.edges.gz", [80 / 7, 64 / 7], [8, 8]),
        ("pierreauger_multiplex.edges", [24, 20.9, 9], [12, 11, 9]),
        ("EUAirTransportation_multiplex.edges", [], []),
        ("london_transport_multiplex.edges", [], []),
        (
            "celegans_connectome_multiplex.edges",
            [100 / 9, 11, *[72 / 7] * 2, *[64 / 7] * 4, 9, 9],
            [10, 11, 8, 8, 8, 8, 8, 8, 9, 9],
        ),
    ],
)
def test_the_networks_of_the_thesis(data, name, qualities, sizes):
    with gstore.open() as db:
        db.load(data / "multiplex" / name)
        result = db.call("quasi_cliques")
        rows = list(result)
    assert result.complete and all(row[4] for row in rows)
    assert [row[3] for row in rows] == qualities
    assert [len(row[0]) for row in rows] == sizes


@pytest.mark.parametrize(
    "options",
    [
        {"gamma": 0.49},
        {"gamma": 1.01},
        {"min_size": 1},
        {"min_layers": 0},
        {"redundancy": 0},
        {"time_limit": 0},
    ],
)
def test_bad_options_are_refused(options):
    with gstore.open() as db, pytest.raises(gstore.InputError, match=next(iter(options))):
        db.call("quasi_cliques", **options)


@pytest.mark.parametrize("text", ["3/5", "5/6", "2/3", "1", "0.123456789"])
def test_floats_stand_for_the_fractions_they_were_written_as(text):
    assert fraction_meant(float(Fraction(text))) == Fraction(text)


@kernel
def _is_redundant(rules, shared, edges):
    return is_redundant(rules, shared, edges, len(edges))


def test_overlaps_are_compared_exactly():
    rng = np.random.default_rng(0)
    primes = [999_999_937, 999_999_929, 999_999_893]
    cases = [
        ([1, 1, 4], [10, 5, 20], Fraction(1, 6)),
        ([prime // 2 for prime in primes], primes, Fraction(1, 2)),
    ]
    # Two fractions whose sum is 1 / (p * q) off a whole number, which no float can tell.
    for sign in (1, -1):
        p, q = primes[:2]
        cases.append(([sign * pow(q, -1, p) % p, sign * pow(p, -1, q) % q], [p, q], Fraction(1, 2)))
    for _ in range(2000):
        edges = rng.integers(1, 9, rng.integers(1, 5))
        cases.append(
            (rng.integers(edges + 1).tolist(), edges.tolist(), Fraction(int(rng.integers(1, 13)), 12))
        )
    for shared, edges, limit in cases:
        rules = rules_of(Fraction(1, 2), 2, 1, limit, 1)
        expected = sum(map(Fraction, shared, edges)) >= limit * len(edges)
        assert _is_redundant(rules, np.array(shared), np.array(edges)) == expected
