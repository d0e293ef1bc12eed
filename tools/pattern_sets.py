"""The outside suites for subgraph matching, as NetworkX graphs with their published answers."""

import csv
import functools
import gzip
import tarfile
from typing import NamedTuple

import networkx as nx
import numpy as np


class SolnonPair(NamedTuple):
    """`found` is None where no solver has decided the pair. Graphs are read on demand by `solnon_graph`."""

    name: str
    pattern: str
    target: str
    found: bool | None
    glasgow_seconds: float


@functools.cache
def _members(archive):
    with tarfile.open(archive) as tar:
        return {
            member.name.removeprefix("./"): tar.extractfile(member).read()
            for member in tar
            if member.isfile()
        }


def _labelled_graph(text):
    graph = nx.Graph()
    for kind, first, second, *_ in map(str.split, text.decode().splitlines()):
        if kind == "v":
            graph.add_node(int(first), label=f"L{second}")
        elif kind == "e":
            graph.add_edge(int(first), int(second))
    return graph


def hprd(folder):
    """The protein graph, and each pattern with its number of mappings."""
    files = _members(folder / "queries.tar.gz")
    counts = [line.split(":") for line in (folder / "expected_output.res").read_text().split()]
    graph = _labelled_graph(gzip.decompress((folder / "HPRD.graph.gz").read_bytes()))
    return graph, [(_labelled_graph(files[f"{name}.graph"]), int(count)) for name, count in counts]


def solnon_pairs(folder):
    with (folder / "answers.tsv").open() as table:
        return [
            SolnonPair(
                row["instance"],
                row["pattern"],
                row["target"],
                {"sat": True, "unsat": False}.get(row["answer"]),
                float(row["glasgow2015_ms"]) / 1000,
            )
            for row in csv.DictReader(table, delimiter="\t")
        ]


@functools.cache
def solnon_graph(folder, name):
    numbers = map(int, _members(folder / f"{name.split('/')[0]}.tar.gz")[name].split())
    graph = nx.empty_graph(next(numbers))
    for node in range(len(graph)):
        graph.add_edges_from([(node, next(numbers)) for _ in range(next(numbers))])
    return graph


def is_mapping(pattern, graph, row):
    """Whether a row of `db.match` holds different nodes, joined as the pattern's are."""
    image = dict(zip(pattern, row, strict=True))
    return len(set(row)) == len(row) and all(graph.has_edge(image[a], image[b]) for a, b in pattern.edges)


def walk_patterns(matrix, labels, count, seed=0):
    """Patterns of 16 to 32 nodes from random walks on a symmetric SciPy matrix, each with at least one match.

    Every other one is sparse and keeps only the edges walked. The rest have all edges among their nodes.
    """
    random, patterns = np.random.default_rng(seed), []
    while len(patterns) < count:
        size, node, walked = random.integers(16, 33), int(random.integers(matrix.shape[0])), nx.Graph()
        for _ in range(100 * size):
            walked.add_edge(
                node,
                node := int(random.choice(matrix.indices[matrix.indptr[node] : matrix.indptr[node + 1]])),
            )
            if len(walked) == size:
                nodes = np.array(walked)
                if len(patterns) % 2:
                    walked.add_edges_from(nodes[np.transpose(matrix[nodes][:, nodes].nonzero())].tolist())
                nx.set_node_attributes(walked, {node: f"L{labels[node]}" for node in walked}, "label")
                patterns.append(nx.convert_node_labels_to_integers(walked))
                break
    return patterns
