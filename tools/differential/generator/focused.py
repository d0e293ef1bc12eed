"""Short statements that each try one part of the engine hard.

Long random ones reach each part only seldom.
"""

import dataclasses

from tools.differential import syntax
from tools.differential.generator.scope import Scope
from tools.differential.generator.values import KEY_TYPES, OF_SEVERAL_KINDS
from tools.differential.syntax import Item, Link, Match, NodePattern, PathPattern, Property, Query, Variable

_RESULT_TYPES = ["int", "float", "float", "text", "text", "bool", "bool", "[text]"]


def _returning(*clauses, values, distinct=False):
    items = tuple(Item(value, f"column{place}") for place, value in enumerate(values))
    return Query(((*clauses, syntax.Projection("RETURN", items, distinct=distinct)),))


def _keys_in(scope):
    return [Property("int", Variable(scope.types[x], x), "id") for x in scope.of_type("node", "edge")]


def _all_in(scope):
    others = [Variable(kind, name) for name, kind in scope.types.items() if kind not in ("node", "edge")]
    return _keys_in(scope) + others


class Focused:
    def __init__(self, rng, keys, expressions, patterns, projections):
        self._rng, self._keys = rng, keys
        self._expressions, self._patterns, self._projections = expressions, patterns, projections

    def statement(self):
        kinds = [self._computing, self._seeking, self._counting, self._projecting, self._renaming]
        return self._rng.choice(kinds)()

    def _scan(self, has_edge):
        layers = self._rng.choice([("R",), ("U",), ()])
        links = (Link(NodePattern("n2"), "out", "r1", layers),) * has_edge
        types = {"n1": "node"} | ({"n2": "node", "r1": "edge"} if has_edge else {})
        return Match((PathPattern(NodePattern("n1"), links),)), Scope(types)

    def _computing(self):
        """Many functions of whole columns."""
        scan, scope = self._scan(self._rng.random() < 0.25)
        kinds = self._rng.sample(_RESULT_TYPES, 5) + [self._expressions.any_type(scope) for _ in range(3)]
        values = [self._expressions.of_type(kind, scope, self._rng.choice([1, 1, 2])) for kind in kinds]
        return _returning(scan, values=_keys_in(scope) + values)

    def _seeking(self):
        """Comparisons that an index may serve, with constants or with each value of a column."""
        rng = self._rng
        key = rng.choice(self._keys + [key for key in self._keys if key in OF_SEVERAL_KINDS] * 3)
        clauses, scope = [], Scope({})
        if rng.random() < 0.7:
            kind, values = KEY_TYPES[key], [self._expressions.constant_for(key).value for _ in range(12)]
            clauses = [syntax.Unwind(syntax.Constant(f"[{kind}]", values), name := scope.fresh(kind))]
            scope = Scope({name: kind})
        node = Variable("node", "n1")
        where = self._patterns.comparison(node, scope, key)
        if scope.types and rng.random() < 0.6:
            sides = [Property(kind, node, key), Variable(kind, name)]
            where = syntax.Apply("bool", rng.choice(["=", "<", "<=", ">", ">="]), tuple(rng.sample(sides, 2)))
        if rng.random() < 0.3:
            other = self._patterns.comparison(node, scope, rng.choice([key, *self._keys[:4]]))
            where = syntax.Apply("bool", rng.choice(["AND", "OR"]), (where, other))
        seek = Match((PathPattern(NodePattern("n1", (rng.choice("AB"),))),), where)
        given = [Variable(kind, name) for name, kind in scope.types.items()]
        return _returning(*clauses, seek, values=[*given, Property("int", node, "id")])

    def _counting(self):
        """Asks little of a pattern, so that a plan may count its matches without listing them."""
        rng, clauses, scope = self._rng, [], Scope({})
        if rng.random() < 0.3:
            scan, scope = self._scan(rng.random() < 0.5)
            clauses.append(scan)
        match, scope = self._patterns.shape(scope) if rng.random() < 0.6 else self._patterns.match(scope, 0)
        clauses.append(dataclasses.replace(match, optional=bool(clauses) and rng.random() < 0.4))
        keys = _keys_in(scope)
        values = rng.sample(keys, min(len(keys), rng.choice([0, 1, 1, 2])))
        if values and rng.random() < 0.3:
            return _returning(*clauses, values=values, distinct=True)
        total = syntax.Aggregate("int", "count", ())
        if keys and rng.random() < 0.5:
            key = rng.choice(keys)
            name, operand = rng.choice([("sum", key), ("max", key), ("count", key), ("count", key.subject)])
            total = syntax.Aggregate("int", name, (operand,), rng.random() < 0.3)
        return _returning(*clauses, values=[*values[:-1], total])

    def _projecting(self):
        """A WITH of any kind on many rows, and perhaps a MATCH that must keep its order."""
        scan, scope = self._scan(self._rng.random() < 0.7)
        projection, scope = self._projections.projection("WITH", scope, 1)
        clauses = [scan, projection]
        if projection.order and self._rng.random() < 0.6:
            match, scope = self._patterns.match(scope, 0, optional=self._rng.random() < 0.4)
            clauses.append(match)
        return _returning(*clauses, values=_all_in(scope))

    def _renaming(self):
        """An expression stands before and after its names change their meaning, and so has two values."""
        scan, scope = self._scan(has_edge=True)
        projection, scope = self._projections.renaming(scope)
        return _returning(scan, projection, values=_all_in(scope))
