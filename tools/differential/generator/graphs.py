"""Random graphs, each with a random way of getting into a database."""

import dataclasses
import itertools
from typing import NamedTuple

from tools.differential.generator.values import COLUMNS, LABELS, OF_SEVERAL_KINDS
from tools.differential.reference.values import UNDIRECTED, Graph

LAYERS = ["R", "S", UNDIRECTED]
_SIZES = [4, 5, 6, 6, 8, 8, 8, 10, 12, 20] * 2 + [70]
_CODECS = ["rows", "rows", "auto", "cliques", "bicliques", "bitmap"]


class NodeRow(NamedTuple):
    labels: tuple
    properties: dict
    loaded: bool


class EdgeRow(NamedTuple):
    """The ends are keys."""

    layer: str
    source: int
    target: int
    properties: dict
    loaded: bool


@dataclasses.dataclass(frozen=True)
class Recipe:
    """A graph. Its rows that are `loaded` go into segments, and the others are written as deltas.

    `form` is that of the loaded data and of parameters: plain "rows", "arrow" tables, or rows of "numpy"
    scalars or of other "objects" that stand for the same values.
    """

    nodes: tuple
    edges: tuple
    indexes: tuple = ()
    form: str = "rows"
    codec: str = "rows"
    compacted: bool = False

    def graph(self):
        graph = Graph()
        nodes = {row.properties["id"]: graph.add_node(row.labels, row.properties) for row in self.nodes}
        for row in self.edges:
            graph.add_edge(row.layer, nodes[row.source], nodes[row.target], row.properties)
        return graph


def random_keys(rng):
    """The properties of one graph. With only some of them, its statements meet the same ones again."""
    chosen = ["small", rng.choice(OF_SEVERAL_KINDS)]
    return ["id", *chosen, *rng.sample(sorted(COLUMNS.keys() - chosen), 6)]


def _properties(rng, keys, count):
    """Each column has nulls or none, and few values or as many as there are."""
    rows = [{} for _ in range(count)]
    for key in keys:
        pool, share_of_nulls = COLUMNS[key][1], rng.choice([0, 0, 0.2, 0.5])
        values = rng.choices(rng.sample(pool, min(len(pool), rng.choice([3, 99]))), k=count)
        values = rng.sample(pool, count) if len(pool) > 2 * count else values
        for row, value in zip(rows, values, strict=True):
            if rng.random() >= share_of_nulls:
                row[key] = value
    return rows


def _pairs(rng, layer, size):
    pairs = [(rng.randrange(size), rng.randrange(size)) for _ in range(rng.randint(size // 2, size + 2))]
    pairs += [pair[::-1] for pair in pairs[: rng.choice([0, 2, 3])]]
    if rng.random() < 0.25:
        block = rng.sample(range(size), min(size, 5))
        pairs += rng.choice([itertools.combinations(block[:4], 2), itertools.product(block[:2], block[2:])])
    pairs = list(dict.fromkeys(tuple(sorted(pair)) if layer == UNDIRECTED else pair for pair in pairs))
    return pairs + pairs[: rng.choice([0, 0, 2])]


def random_recipe(rng, keys):
    size, share_loaded = rng.choice(_SIZES), rng.choice([0, 0.6, 0.6, 1, 1])
    nodes, edges = [], []
    for key, properties in enumerate(_properties(rng, keys[1:], size)):
        labels = tuple(
            label for label, share in zip(LABELS, (0.7, 0.5, 0.2), strict=True) if rng.random() < share
        )
        nodes.append(NodeRow(labels, {"id": key} | properties, rng.random() < share_loaded))
    for layer in LAYERS:
        pairs, is_bare = _pairs(rng, layer, size), rng.random() < 0.2
        for pair, properties in zip(
            pairs, _properties(rng, [] if is_bare else keys[1:], len(pairs)), strict=True
        ):
            properties = properties if is_bare else {"id": len(edges)} | properties
            edges.append(EdgeRow(layer, *pair, properties, rng.random() < share_loaded))
    indexes = [(label, key) for label in LABELS[:2] for key in keys[1:]] if rng.random() < 0.5 else []
    form = rng.choice(["rows", "rows", "arrow", "arrow", "arrow", "numpy", "objects"])
    return Recipe(tuple(nodes), tuple(edges), tuple(indexes), form, rng.choice(_CODECS), rng.random() < 0.1)
