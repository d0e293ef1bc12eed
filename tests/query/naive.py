"""Random property graphs and patterns, and a naive evaluator that shares no code with the engine.

A node's key is its number. Each edge has a number of its own as the property `k`.
"""

import itertools
from typing import NamedTuple

import pyarrow

MODES = ["DIFFERENT EDGES", "DIFFERENT NODES", "INDUCED", "REPEATABLE ELEMENTS"]
LAYERS = {"R": True, "S": True, "U": False}  # Whether each is directed.


class Edge(NamedTuple):
    k: int
    layer: str
    source: int
    target: int


class Graph(NamedTuple):
    labels: list[set[str]]
    values: list[int | None]
    edges: list[Edge]

    def steps(self, node, link):
        """Each edge that a link can take from a node, with its far end."""
        for edge in self.edges:
            if edge.layer in (link.layers or LAYERS) and edge.k % link.every == 0:
                either = link.direction == "both" or not LAYERS[edge.layer]
                if edge.source == node and (either or link.direction == "out"):
                    yield edge, edge.target
                elif edge.target == node and (either or link.direction == "in"):
                    yield edge, edge.source

    def walks(self, node, link, may_repeat):
        """Each as its edges and its nodes."""
        least, most = link.length or (1, 1)
        level = [((), (node,))]
        for length in itertools.count():
            if not level or length > (len(self.edges) if most is None else most):
                return
            if length >= least:
                yield from level
            level = [
                ((*edges, edge), (*nodes, end))
                for edges, nodes in level
                for edge, end in self.steps(nodes[-1], link)
                if may_repeat or edge not in edges
            ]


class Link(NamedTuple):
    left: int
    right: int
    layers: tuple[str, ...]
    direction: str
    length: tuple[int, int | None] | None = None
    every: int = 1  # Only edges whose k is a multiple of this.

    def text(self, name):
        length = (
            f"*{self.length[0]}..{'' if self.length[1] is None else self.length[1]}" if self.length else ""
        )
        where = f" WHERE {name}.k % {self.every} = 0" if self.every > 1 else ""
        body = f"-[{name}{':' * bool(self.layers)}{'|'.join(self.layers)}{length}{where}]-"
        arrow = {"in": f"<{body}", "out": f"{body}>", "both": body}[self.direction]
        return f"(n{self.left}){arrow}(n{self.right})"


class Pattern(NamedTuple):
    """Each of `conditions` is Cypher, with the same as a function of the graph and the nodes."""

    mode: str
    labels: list[str]
    links: list[Link]
    conditions: list

    def text(self):
        nodes = [f"(n{number}{':' * bool(label)}{label})" for number, label in enumerate(self.labels)]
        links = [link.text(f"r{number}") for number, link in enumerate(self.links)]
        where = " AND ".join(text for text, _ in self.conditions)
        return f"MATCH {self.mode} {', '.join(links + nodes)}{' WHERE ' * bool(where)}{where}"


def random_graph(rng, size=6, edges=11, parallel=True):
    labels = [{label for label in "AB" if rng.random() < 0.6} for _ in range(size)]
    ends = [(rng.choice("RRSU"), rng.randrange(size), rng.randrange(size)) for _ in range(edges)]
    ends = [(layer, *(pair if LAYERS[layer] else sorted(pair))) for layer, *pair in ends]
    ends = ends + ends[:2] if parallel else list(dict.fromkeys(ends))
    values = [rng.choice([0, 1, 1, 2, None]) for _ in range(size)]
    return Graph(labels, values, [Edge(k, *edge) for k, edge in enumerate(ends)])


def store(db, graph):
    """Loads half of each layer and writes the rest, with some edges and a node that are deleted again."""
    with db.transaction() as tx:
        for key, (labels, value) in enumerate(zip(graph.labels, graph.values, strict=True)):
            tx.query(
                f"CREATE ({''.join(':' + label for label in labels)} {{id: $id, v: $v}})",
                {"id": key, "v": value},
            )
        for layer, directed in LAYERS.items():
            edges = [edge for edge in graph.edges if edge.layer == layer]
            loaded, written = edges[: len(edges) // 2], edges[len(edges) // 2 :]
            rows = [(edge.source, edge.target, edge.k) for edge in loaded] + [(0, 99, -1)]
            columns = dict(zip(["source", "target", "k"], map(list, zip(*rows, strict=True)), strict=True))
            tx.load(pyarrow.table(columns), layer=layer, directed=directed, codec="rows")
            for edge in written:
                tx.query(
                    f"MATCH (a {{id: $source}}), (b {{id: $target}}) CREATE (a)-[:{layer} {{k: $k}}]->(b)",
                    edge._asdict(),
                )
        tx.query("MATCH (n {id: 99}) DETACH DELETE n")


def random_link(rng, left, right, mode, lengths=True):
    length = (
        rng.choice([(0, 1), (1, 2), (0, 2), (2, 2), (1, 3)])
        if lengths and mode != "INDUCED" and rng.random() < 0.2
        else None
    )
    layers = rng.choice([(), (), ("R",), ("R",), ("S",), ("U",), ("R", "U"), ("R", "Missing")])
    return Link(
        left, right, layers, rng.choice(["out", "in", "both", "both"]), length, rng.choice([1] * 7 + [2])
    )


def random_pattern(rng, mode):
    size = rng.randint(1, 4)
    pairs = [(rng.randrange(node), node) for node in range(1, size) if rng.random() < 0.9]
    pairs += [(rng.randrange(size), rng.randrange(size)) for _ in range(rng.choice([0, 0, 1, 1, 2]))]
    a, b, key = rng.randrange(size), rng.randrange(size), rng.randrange(6)
    conditions = [
        (f"n{a}.id = {key}", lambda graph, nodes: nodes[a] == key),
        (f"n{b}.id IN [1, 2, {key}]", lambda graph, nodes: nodes[b] in (1, 2, key)),
        (f"n{a}.id < n{b}.id", lambda graph, nodes: nodes[a] < nodes[b]),
        (f"n{a} <> n{b}", lambda graph, nodes: nodes[a] != nodes[b]),
        (f"n{b}.v = 1", lambda graph, nodes: graph.values[nodes[b]] == 1),
        (f"n{a}.v = n{b}.id", lambda graph, nodes: graph.values[nodes[a]] == nodes[b]),
        (
            f"n{a}.v > n{b}.v",
            lambda graph, nodes: (
                None not in (pair := [graph.values[nodes[end]] for end in (a, b)]) and pair[0] > pair[1]
            ),
        ),
    ]
    links = [random_link(rng, *pair, mode) for pair in pairs]
    labels = [rng.choice(["", "", "", "A", "B"]) for _ in range(size)]
    return Pattern(mode, labels, links, rng.sample(conditions, rng.choice([0, 0, 1, 2])))


def matches(graph, pattern):
    """Every row: the pattern's nodes, and for each link its edges."""
    may_repeat, injective = (
        pattern.mode == "REPEATABLE ELEMENTS",
        pattern.mode in ("DIFFERENT NODES", "INDUCED"),
    )
    walks = [{} for _ in pattern.links]
    for link, by_ends in zip(pattern.links, walks, strict=True):
        for node in range(len(graph.labels)):
            for walk in graph.walks(node, link, may_repeat):
                by_ends.setdefault((node, walk[1][-1]), []).append(walk)
    candidates = [
        [node for node, has in enumerate(graph.labels) if not label or label in has]
        for label in pattern.labels
    ]
    for nodes in itertools.product(*candidates):
        if not all(holds(graph, nodes) for _, holds in pattern.conditions):
            continue
        if pattern.mode == "INDUCED" and not _is_induced(graph, pattern, nodes):
            continue
        choices = [
            by_ends.get((nodes[link.left], nodes[link.right]), [])
            for link, by_ends in zip(pattern.links, walks, strict=True)
        ]
        for chosen in itertools.product(*choices):
            edges = [edge for walk, _ in chosen for edge in walk]
            visited = [*nodes, *(node for _, walk in chosen for node in walk[1:-1])]
            if (may_repeat or len(set(edges)) == len(edges)) and (
                not injective or len(set(visited)) == len(visited)
            ):
                yield nodes, [walk for walk, _ in chosen]


def _is_induced(graph, pattern, nodes):
    layers = {layer for link in pattern.links for layer in link.layers or LAYERS}
    stood_for = {
        edge
        for link in pattern.links
        for edge, end in graph.steps(nodes[link.left], link._replace(every=1))
        if end == nodes[link.right]
    }
    return all(
        edge in stood_for
        for edge in graph.edges
        if edge.layer in layers and {edge.source, edge.target} <= set(nodes)
    )
