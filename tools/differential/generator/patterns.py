"""Random MATCH clauses, with the kinds of conditions that a planner turns into seeks, joins and bounds."""

import dataclasses
import functools
import itertools

from tools.differential import syntax
from tools.differential.generator.graphs import LAYERS
from tools.differential.generator.values import KEY_TYPES, value_of_key
from tools.differential.syntax import (
    Apply,
    Constant,
    Entry,
    Link,
    NodePattern,
    PathPattern,
    Property,
    Variable,
)

_MODES = [None] * 12 + [
    "DIFFERENT EDGES",
    "DIFFERENT NODES",
    "DIFFERENT NODES",
    "INDUCED",
    "REPEATABLE ELEMENTS",
]
_LAYER_CHOICES = [(), (), *[(layer,) for layer in LAYERS] * 3, ("R", "U"), ("R", "S"), ("S", "T")]
_LENGTHS = [(0, 1), (1, 2), (1, 2), (0, 2), (2, 2), (1, 3), (2, 3), (0, 0), (1, None), (0, None)]
_ORDERINGS = ["<", "<=", ">", ">="]


def _test(name, *operands):
    return Apply("bool", name, operands)


def _joined(name, conditions):
    return functools.reduce(functools.partial(_test, name), conditions)


class Patterns:
    def __init__(self, rng, keys, expressions):
        self._rng, self._keys, self._expressions = rng, keys, expressions
        self._step_numbers = itertools.count(1)

    def _chance(self, share):
        return self._rng.random() < share

    def match(self, scope, depth, optional=False):
        """The clause, and the scope after it."""
        rng, mode, new = self._rng, self._rng.choice(_MODES), {}
        if mode != "INDUCED" and self._chance(0.07):
            paths = [self._shortest(scope, new, mode)]
        else:
            sizes = [0, 0, 1, 1, 1, 2, 2, 3] if not scope.types else [0, 1, 1, 1, 1, 2]
            paths = [self._path(scope, new, mode, rng.choice(sizes))]
            paths += [
                self._path(scope, new, mode, rng.choice([0, 1]))
                for _ in range(rng.choice([0] * 9 + [1, 1, 2]))
            ]
        after = scope.adding({name: kind for name, kind in new.items() if kind})
        paths = tuple(self._with_tests(path, after, depth) for path in paths)
        where = self.condition(after, depth) if self._chance(0.45) else None
        return syntax.Match(paths, where, mode, optional), after

    def shape(self, scope):
        """A connected pattern of up to four nodes, often with cycles: work for the subgraph matcher."""
        rng, mode, new = self._rng, self._rng.choice(_MODES[-8:]), {}
        names = scope.of_type("node")[:1]
        names += [self._declare("node", scope, new, 1) for _ in range(rng.randint(2, 4) - len(names))]
        pairs = [(rng.choice(names[:place]), names[place]) for place in range(1, len(names))]
        pairs += [rng.choices(names, k=2) for _ in range(rng.choice([0, 1, 1, 2]))]
        layers, paths = rng.choice(_LAYER_CHOICES), []
        for left, right in pairs:
            layers = rng.choice(_LAYER_CHOICES) if self._chance(0.2) else layers
            link = Link(
                NodePattern(right, self._labels(0.1)), rng.choice(["out", "in", "both", "both"]), None, layers
            )
            paths.append(PathPattern(NodePattern(left), (link,)))
        after = scope.adding(new)
        return syntax.Match(
            tuple(paths), self.condition(after, 0) if self._chance(0.4) else None, mode
        ), after

    def short_match(self, scope, depth, names_nothing):
        """A single path, as a condition or a comprehension takes it."""
        new = {}
        path = self._path(scope, None if names_nothing else new, None, self._rng.choice([1, 1, 1, 2]))
        after = scope.adding({name: kind for name, kind in new.items() if kind})
        where = self.condition(after, depth) if not names_nothing and self._chance(0.4) else None
        return syntax.Match((path,), where), after

    def _declare(self, kind, scope, new, share):
        """`new` has the variables of this clause, with None for the type of those that it only reuses."""
        if new is None or not self._chance(share):
            return None
        new[name := scope.fresh(kind, new)] = kind
        return name

    def _node(self, scope, new, share_known):
        known = scope.of_type("node") + [name for name, kind in (new or {}).items() if kind == "node"]
        if known and self._chance(share_known):
            return NodePattern(self._rng.choice(known), self._labels(0.1))
        return NodePattern(
            self._declare("node", scope, new, 0.8), self._labels(0.3), any_label=self._chance(0.3)
        )

    def _labels(self, share):
        return (
            self._rng.choice([("A",), ("A",), ("A",), ("B",), ("B",), ("A", "B"), ("C", "B")])
            if self._chance(share)
            else ()
        )

    def _link(self, scope, new, mode, end, lengths):
        rng, layers = self._rng, self._rng.choice(_LAYER_CHOICES)
        length, direction = rng.choice(lengths) if lengths else None, rng.choice(["out", "out", "in", "both"])
        if length and length[1] is None and (mode == "REPEATABLE ELEMENTS" or len(layers) != 1):
            length = (length[0], 3)
        kind = "[edge]" if length else "edge"
        known = [name for name in scope.of_type(kind) if new is not None and name not in new]
        if known and self._chance(0.12):
            new[name := rng.choice(known)] = None
            return Link(end, direction, name, (), length)
        return Link(end, direction, self._declare(kind, scope, new, 0.4), layers, length)

    def _path(self, scope, new, mode, size):
        start, links = self._node(scope, new, 0.85 if size else 0.1), []
        for place in range(size):
            end = self._node(scope, new, 0.35 if place == size - 1 and size > 1 else 0.15)
            links.append(
                self._link(
                    scope, new, mode, end, _LENGTHS if mode != "INDUCED" and self._chance(0.17) else None
                )
            )
        return PathPattern(start, tuple(links), self._declare("path", scope, new, 0.15))

    def _shortest(self, scope, new, mode):
        start, end = self._node(scope, new, 0.7), self._node(scope, new, 0.2)
        link = self._link(scope.adding({}), None, mode, end, _LENGTHS)
        function = self._rng.choice(["shortestPath", "allShortestPaths"])
        return PathPattern(start, (link,), self._declare("path", scope, new, 0.9), function)

    def _with_tests(self, path, scope, depth):
        def tested(pattern, kind):
            if self._chance(0.1):
                key = self._rng.choice(["id", "small", self._rng.choice(self._keys)])
                return dataclasses.replace(
                    pattern, properties=(Entry(key, self._sought(key, scope, pattern.variable)),)
                )
            if not self._chance(0.04):
                return pattern
            if getattr(pattern, "length", None):
                # Within its brackets the variable is one edge and outside a list, so nothing else uses it.
                if pattern.variable is not None:
                    return pattern
                pattern = dataclasses.replace(pattern, variable=f"step{next(self._step_numbers)}")
            if pattern.variable is None:
                return pattern
            return dataclasses.replace(
                pattern, where=self.comparison(Variable(kind, pattern.variable), scope)
            )

        links = [
            dataclasses.replace(tested(link, "edge"), end=tested(link.end, "node")) for link in path.links
        ]
        return dataclasses.replace(path, start=tested(path.start, "node"), links=tuple(links))

    def _sought(self, key, scope, subject):
        """A value to compare a property with: a constant, or one that comes from other variables."""
        if self._chance(0.5):
            return self._expressions.constant_for(key)
        return self._expressions.of_type(KEY_TYPES[key], scope.without({subject}), int(self._chance(0.3)))

    def comparison(self, subject, scope, key=None):
        rng, key = self._rng, key or self._rng.choice(self._keys)
        found, form = (
            Property(KEY_TYPES[key], subject, key),
            rng.choice(["=", "=", "<>", "IN", "between", *_ORDERINGS]),
        )
        if form == "IN":
            values = [value_of_key(rng, key) for _ in range(rng.randint(1, 5))] + [None] * self._chance(0.1)
            return _test(form, found, self._expressions.constant(f"[{found.type}]", values))
        if form == "between":
            return _test(
                form, self._expressions.constant_for(key), found, self._sought(key, scope, subject.name)
            )
        if found.type == "text" and self._chance(0.3):
            return _test("STARTS WITH", found, self._expressions.constant("text", value_of_key(rng, key)[:1]))
        return _test(form, *rng.sample([found, self._sought(key, scope, subject.name)], 2))

    def condition(self, scope, depth):
        return _joined(
            "AND", [self._conjunct(scope, depth) for _ in range(self._rng.choice([1, 1, 1, 2, 2, 3]))]
        )

    def _conjunct(self, scope, depth):
        rng, expressions = self._rng, self._expressions
        elements = [Variable(scope.types[name], name) for name in scope.of_type("node", "edge")]
        if scope.extras and self._chance(0.6):
            extra = rng.choice(scope.extras)
            return _test(
                rng.choice(["<>", *_ORDERINGS]),
                extra,
                expressions.leaf(extra.type, scope._replace(extras=())),
            )
        if scope.of_type("path") and self._chance(0.4):
            return self._on_path(Variable("path", rng.choice(scope.of_type("path"))), scope)
        if not elements or self._chance(0.25):
            return expressions.of_type("bool", scope, depth + 1)
        one, other = rng.sample(elements, 2) if elements[1:] else elements * 2

        def of(subject, key):
            return Property(KEY_TYPES[key], subject, key)

        def keyed(subject):
            return _test(
                "=",
                of(subject, key := rng.choice(["id", "small", rng.choice(self._keys)])),
                self._sought(key, scope, subject.name),
            )

        match rng.choice(["compare"] * 4 + ["join", "join", "or", "or", "apart", "divide", "pattern"]):
            case "join":
                keys = rng.sample(self._keys, rng.choice([1, 1, 2, 3]))
                return _joined("AND", [_test("=", of(one, key), of(other, key)) for key in keys])
            case "or":
                sides = [
                    rng.choice([[one], [one], [other], [one, other]]) for _ in range(rng.choice([2, 2, 3]))
                ]
                return _joined("OR", [_joined("AND", map(keyed, side)) for side in sides])
            case "apart":
                key = rng.choice(["id", rng.choice(self._keys)])
                return rng.choice([_test("<>", one, other), _test("<", of(one, key), of(other, key))])
            case "divide":  # It fails on some elements, which the pattern may well leave out.
                divisor = rng.choice(
                    [of(one, "small"), Apply("int", "-", (of(one, "id"), expressions.constant_for("id")))]
                )
                return _test("<>", Apply("int", "/", (Constant("int", 6), divisor)), Constant("int", 2))
            case "pattern":
                query = syntax.Query(((self.short_match(scope, 0, names_nothing=True)[0],),))
                found = syntax.Subquery("bool", "EXISTS", query, short=True)
                return _test("NOT", found) if self._chance(0.4) else found
        return self.comparison(one, scope)

    def _on_path(self, path, scope):
        rng = self._rng
        if self._chance(0.4):
            length = Apply("int", "length", (path,))
            return _test(
                rng.choice(["=", "<>", *_ORDERINGS]),
                length,
                self._expressions.constant("int", rng.randint(1, 2)),
            )
        kind, function = rng.choice([("node", "nodes"), ("edge", "relationships")])
        step, source = Variable(kind, scope.fresh(kind)), Apply(f"[{kind}]", function, (path,))
        test = self.comparison(step, scope.adding({step.name: kind}))
        return syntax.Iteration("bool", rng.choice(["all", "all", "none", "any"]), step.name, source, test)
