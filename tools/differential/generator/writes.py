"""Random clauses that change the graph."""

from tools.differential import syntax
from tools.differential.generator.graphs import LAYERS
from tools.differential.generator.values import KEY_TYPES, LABELS, item_type
from tools.differential.syntax import Assignment, Link, NodePattern, PathPattern, Variable


class Writes:
    """Each method gives a clause and the scope after it. `expressions` makes no subqueries."""

    def __init__(self, rng, keys, expressions, reading_expressions):
        self._rng, self._keys, self._expressions, self._reading = rng, keys, expressions, reading_expressions

    def _chance(self, share):
        return self._rng.random() < share

    def clause(self, scope, may_delete=True):
        forms = [self._create, self._create, self._merge, self._merge, self._merge, self._foreach]
        if scope.of_type("node", "edge"):
            forms += [self._set] * 5 + [self._remove] + [self._delete] * 3 * may_delete
        return self._rng.choice(forms)(scope)

    def _path(self, scope, new, directions):
        rng = self._rng

        def declare(kind, share):
            if not self._chance(share):
                return None
            new[name := scope.fresh(kind, new)] = kind
            return name

        def properties(counts):
            return self._expressions.entries(scope, rng.choice([0, 0, 1]), rng.choice(counts))

        def node(share_known):
            if scope.of_type("node") and self._chance(share_known):
                return NodePattern(rng.choice(scope.of_type("node")))
            return NodePattern(
                declare("node", 0.8), tuple(rng.sample(LABELS, rng.randint(0, 2))), properties([0, 1, 1, 2])
            )

        size = rng.choice([0, 1, 1, 2] if scope.of_type("node") else [0, 0, 0, 1])
        start = node(0.8 if size else 0)
        links = tuple(
            Link(
                node(0.6),
                rng.choice(directions),
                declare("edge", 0.6),
                (rng.choice([*LAYERS, "T"]),),
                None,
                properties([0, 0, 1, 2]),
            )
            for _ in range(size)
        )
        return PathPattern(start, links, declare("path", 0.1))

    def _create(self, scope):
        new = {}
        paths = tuple(self._path(scope, new, ["out", "in"]) for _ in range(self._rng.choice([1, 1, 1, 2])))
        return syntax.Create(paths), scope.adding(new)

    def _merge(self, scope):
        new = {}
        path = self._path(scope, new, ["out", "out", "in", "both"])
        after = scope.adding(new)
        actions = [
            self._assignments(after) if after.of_type("node", "edge") and self._chance(0.35) else ()
            for _ in range(2)
        ]
        return syntax.Merge(path, *actions), after

    def _assignments(self, scope):
        return tuple(self._assignment(scope) for _ in range(self._rng.choice([1, 1, 2, 3])))

    def _assignment(self, scope):
        rng, target = self._rng, self._rng.choice(scope.of_type("node", "edge"))
        kind = rng.choice(
            ["property"] * 7 + ["+=", "+=", "="] + ["label"] * 2 * (scope.types[target] == "node")
        )
        if kind == "label":
            return Assignment(kind, target, rng.choice([*LABELS, "D"]))
        if kind != "property":
            source = rng.choice(["map", "map", scope.types[target]])
            return Assignment(kind, target, None, self._reading.of_type(source, scope, rng.randint(0, 1)))
        key = rng.choice(self._keys)
        own = syntax.Property(KEY_TYPES[key], Variable(scope.types[target], target), key)
        return Assignment(
            kind,
            target,
            key,
            self._reading.of_type(own.type, scope._replace(extras=(own,)), rng.randint(0, 2))
            if self._chance(0.3)
            else self._reading.of_type(own.type, scope, rng.randint(0, 1)),
        )

    def _set(self, scope):
        return syntax.Set("SET", self._assignments(scope)), scope

    def _remove(self, scope):
        target = self._rng.choice(scope.of_type("node", "edge"))
        if scope.types[target] == "node" and self._chance(0.5):
            return syntax.Set("REMOVE", (Assignment("label", target, self._rng.choice(LABELS)),)), scope
        return syntax.Set("REMOVE", (Assignment("property", target, self._rng.choice(self._keys)),)), scope

    def _delete(self, scope):
        names = scope.of_type("node", "edge", "path", "[node]", "[edge]")
        targets = tuple(
            Variable(scope.types[x], x)
            for x in self._rng.sample(names, min(len(names), self._rng.choice([1, 1, 2])))
        )
        detach = self._chance(0.2 if all("edge" in each.type for each in targets) else 0.85)
        # Most uses of what is deleted fail, so it mostly goes out of sight.
        gone = {each.name for each in targets if self._chance(0.8)}
        return syntax.Delete(targets, detach), scope.without(gone)

    def _foreach(self, scope):
        kind = self._rng.choice(["[int]", "[map]", *scope.types.values()])
        kind = kind if kind.startswith("[") else f"[{kind}]"
        source, name = self._reading.of_type(kind, scope, 1), scope.fresh(item_type(kind))
        first, inner = self.clause(scope.adding({name: item_type(kind)}))
        rest = [self.clause(inner, may_delete=False)[0]] if self._chance(0.3) else []
        return syntax.Foreach(name, source, (first, *rest)), scope
