"""Published answers: the Graphalytics validation cases, and figures of real graphs."""

import csv
import math

import pyarrow as pa
import pytest

import gstore


def lines(file):
    return [line.split() for line in file.read_text().splitlines() if line.strip()]


def load_case(db, folder, case):
    name = case["input"].removesuffix(".v + .e")
    if name != case["input"]:
        nodes = [int(node) for (node,) in lines(folder / f"{name}.v")]
        edges = [(int(u), int(v), float(weight)) for u, v, weight in lines(folder / f"{name}.e")]
    else:
        rows = [list(map(int, row)) for row in lines(folder / name)]
        nodes, edges = [row[0] for row in rows], [(row[0], v) for row in rows for v in row[1:]]
    db.load(edges, directed=case["directed"] == "True")
    db.load_nodes(pa.table({"id": nodes}), key="id")


def groups(labels):
    return {frozenset(node for node in labels if labels[node] == label) for label in labels.values()}


@pytest.mark.parametrize("algorithm", ["bfs", "pr", "wcc", "lcc", "sssp"])
def test_graphalytics(data, algorithm):
    folder = data / "graphalytics"
    table = csv.DictReader((folder / "CASES.tsv").read_text().splitlines(), delimiter="\t")
    cases = [case for case in table if case["algorithm"] == algorithm]
    assert len(cases) == 4
    for case in cases:
        expected = {int(node): float(value) for node, value in lines(folder / case["expected"])}
        given = dict(pair.split("=") for pair in case["parameters"].split() if pair != "-")
        options = {name: float(value) if "." in value else int(value) for name, value in given.items()}
        with gstore.open() as db:
            load_case(db, folder, case)
            if algorithm == "pr":
                assert dict(db.call("pagerank", **options)) == pytest.approx(expected, rel=1e-4)
            elif algorithm == "wcc":
                assert groups(dict(db.call("components"))) == groups(expected)
            elif algorithm == "lcc":
                found = {node: clustering for node, _, clustering in db.call("triangles")}
                assert found == pytest.approx(expected, abs=1e-6)
            else:
                reached = {node: far for node, far in expected.items() if far not in (math.inf, 2.0**63)}
                found = db.call("distances", weight="weight" if algorithm == "sssp" else None, **options)
                assert dict(found) == pytest.approx(reached)


@pytest.mark.parametrize(
    ("file", "directed", "sum_of_cube", "nonzeros_of_square"),
    [
        ("astro-ph.graph.gz", False, 613_152_504, 3_576_032),
        ("facebook_combined.txt.gz", False, 2_157_760_302, 2_896_485),
        ("enron.tsv.xz", True, 1_011_349_645, 10_512_507),
    ],
)
def test_powers_of_real_graphs(data, file, directed, sum_of_cube, nonzeros_of_square):
    with gstore.open() as db:
        db.load(data / "graphs" / file, directed=directed)
        assert (db.matrix() ** 3).sum() == sum_of_cube
        assert (db.matrix() ** 2).to_scipy().nnz == nonzeros_of_square


def test_astro_ph(data):
    with gstore.open() as db:
        db.load(data / "graphs/astro-ph.graph.gz")
        assert sum(value for _, _, value in db.call("matrix_power", k=3, sources=[1])) == 25_985
        (row,) = db.call("statistics")
    assert row[:5] == (16_706, 121_251, 360, 56, 756_019)
    assert row[5:] == pytest.approx((0.665, 0.426), abs=1e-3)
