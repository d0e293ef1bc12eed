"""The matches of a pattern: every way to walk it from left to right, tested once it is whole."""

import itertools
from typing import NamedTuple

from tools.differential import syntax
from tools.differential.reference.expressions import avoidable, truth
from tools.differential.reference.functions import call
from tools.differential.reference.values import UNDIRECTED, Path, definite, equals, one_of

_INJECTIVE = ("DIFFERENT NODES", "INDUCED")


class Walked(NamedTuple):
    """A match in the making. Each of `nodes` is (pattern, node), and each of `links` is (link, path)."""

    row: dict
    nodes: tuple = ()
    links: tuple = ()


def steps(node, link):
    """Each edge that a link can take from a node, with its far end."""
    for edge in node.edges:
        if not link.layers or edge.layer in link.layers:
            either = link.direction == "both" or edge.layer == UNDIRECTED
            if edge.source is node and (either or link.direction == "out"):
                yield edge, edge.target
            elif edge.target is node and (either or link.direction == "in"):
                yield edge, edge.source


class Matcher:
    def __init__(self, graph, evaluator, clause):
        self._graph, self._evaluator, self._clause = graph, evaluator, clause

    def rows(self, row):
        found = [Walked(row)]
        for path in self._clause.paths:
            found = [longer for walked in found for longer in self._path(path, walked)]
        with avoidable():
            found = [walked for walked in found if self._suits_mode(walked) and self._passes(walked)]
        if shortest := self._clause.paths[0].shortest:
            return _shortest(found, shortest == "shortestPath")
        return [walked.row for walked in found]

    def _path(self, pattern, before):
        name = pattern.start.variable
        starts = [definite(before.row[name])] if name in before.row else self._graph.nodes
        found = [placed for node in starts if (placed := self._place(pattern.start, node, before))]
        for link in pattern.links:
            found = [longer for walked in found for longer in self._follow(link, walked)]
        for walked in found:
            if pattern.variable:
                parts = [path for _, path in walked.links[len(before.links) :]]
                nodes = (
                    walked.nodes[len(before.nodes)][1],
                    *(node for part in parts for node in part.nodes[1:]),
                )
                path = Path(nodes, tuple(edge for part in parts for edge in part.edges))
                walked = walked._replace(row=walked.row | {pattern.variable: path})
            yield walked

    def _place(self, pattern, node, walked):
        self._evaluator.step()
        if node is None or node.deleted or definite(walked.row.get(pattern.variable, node)) is not node:
            return None
        if pattern.labels and not (any if pattern.any_label else all)(
            map(node.labels.__contains__, pattern.labels)
        ):
            return None
        for entry in pattern.properties:  # Constants cannot fail, so testing them now only saves time.
            if type(entry.value) is syntax.Constant and not equals(
                node.properties.get(entry.key), entry.value.value
            ):
                return None
        row = walked.row | {pattern.variable: node} if pattern.variable else walked.row
        return Walked(row, (*walked.nodes, (pattern, node)), walked.links)

    def _follow(self, link, walked):
        for path in self._walks(link, walked):
            value = list(path.edges) if link.length else path.edges[0]
            if link.variable in walked.row and not equals(walked.row[link.variable], value):
                continue
            row = walked.row | {link.variable: value} if link.variable else walked.row
            longer = Walked(row, walked.nodes, (*walked.links, (link, path)))
            if placed := self._place(link.end, path.nodes[-1], longer):
                yield placed

    def _walks(self, link, walked):
        may_repeat = self._clause.mode == "REPEATABLE ELEMENTS"
        used = {edge for _, path in walked.links for edge in path.edges}
        (least, most), level = link.length or (1, 1), [Path((walked.nodes[-1][1],), ())]
        for length in itertools.count():
            if length >= least:
                yield from level
            if not level or length == most:
                return
            level = [
                Path((*path.nodes, end), (*path.edges, edge))
                for path in level
                for edge, end in steps(path.nodes[-1], link)
                if may_repeat or not (edge in used or edge in path.edges)
            ]
            for _ in level:
                self._evaluator.step()

    def _suits_mode(self, walked):
        if self._clause.mode not in _INJECTIVE:
            return True
        placed = {pattern.variable or place: node for place, (pattern, node) in enumerate(walked.nodes)}
        nodes = [*placed.values(), *(node for _, path in walked.links for node in path.nodes[1:-1])]
        if len(set(nodes)) < len(nodes) or self._clause.mode != "INDUCED":
            return len(set(nodes)) == len(nodes)
        # A link also stands for the edges that are parallel to its own.
        covered = {
            edge
            for link, path in walked.links
            for edge, end in steps(path.nodes[0], link)
            if end is path.nodes[1]
        }
        return all(
            edge in covered
            for link, _ in walked.links
            for node in nodes
            for edge, end in steps(node, syntax.Link(link.end, "both", layers=link.layers))
            if end in nodes
        )

    def _passes(self, walked):
        """Makes every test, since Cypher gives them no order in which one could guard another."""
        tested = [
            (pattern, node, walked.row)
            for pattern, node in walked.nodes
            if pattern.properties or pattern.where
        ]
        for link, path in walked.links:
            if link.properties or link.where:
                for edge in path.edges:
                    tested.append((link, edge, walked.row | ({link.variable: edge} if link.variable else {})))
        results = [self._evaluator.holds(self._clause.where, walked.row)]
        for pattern, element, row in tested:
            results.append(self._evaluator.holds(pattern.where, row))
            for entry in pattern.properties:
                wanted = self._evaluator.value(entry.value, row)
                results.append(truth(call("=", element.properties.get(entry.key), wanted)))
        return all(results)


def _shortest(found, only_one):
    by_ends = {}
    for walked in found:
        ((_, path),) = walked.links
        by_ends.setdefault((path.nodes[0], path.nodes[-1]), {}).setdefault(len(path.edges), []).append(
            walked.row
        )
    best = [by_length[min(by_length)] for by_length in by_ends.values()]
    if only_one:
        return [{name: one_of([row[name] for row in rows]) for name in rows[0]} for rows in best]
    return [row for rows in best for row in rows]
