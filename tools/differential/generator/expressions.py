"""Random expressions of a wanted type. A few take a value of any type from a mixed column, and may fail."""

from tools.differential import syntax
from tools.differential.generator import values
from tools.differential.generator.signatures import CLOCK_COMPONENTS, CONSTANTS, DAY_COMPONENTS, SIGNATURES
from tools.differential.generator.values import KEY_TYPES, has_elements, is_list, item_type
from tools.differential.syntax import Apply, Constant, Entry, Property, Variable

_KEYED = ("node", "edge", "map")


def _fits(kind, wanted):
    if wanted == "any":
        return values.base_type(kind) in values.SCALARS
    return kind == wanted or (wanted == "number" and kind in ("int", "float"))


class Expressions:
    """`keys` are the graph's properties. `subquery` makes one of a kind, a type, a scope and a depth."""

    def __init__(self, rng, keys, subquery):
        self._rng, self._keys, self.subquery = rng, keys, subquery

    def _chance(self, share):
        return self._rng.random() < share

    def any_type(self, scope, elements=True):
        """Mostly one of which there are values at hand."""
        rng = self._rng
        if scope.types and self._chance(0.25):
            kind = rng.choice(list(scope.types.values()))
        elif self._chance(0.7):
            kind = KEY_TYPES[rng.choice(self._keys)]
        else:
            kind = rng.choice(
                ["int", "float", "bool", "bool", "text", "text", "map", "[text]", "date", "datetime"]
            )
        kind = f"[{kind}]" if self._chance(0.08) and not is_list(kind) else kind
        return "int" if has_elements(kind) and not elements else kind

    def constant(self, kind, value):
        return Constant(kind, value, self._chance(0.25))

    def constant_for(self, key):
        return self.constant(KEY_TYPES[key], values.value_of_key(self._rng, key))

    def leaf(self, kind, scope):
        rng = self._rng
        options = [Variable(found, name) for name, found in scope.types.items() if _fits(found, kind)] * 2
        options += [extra for extra in scope.extras if _fits(extra.type, kind)] * 6
        keys = [key for key in self._keys if _fits(KEY_TYPES[key], kind)]
        if "mixed" in self._keys and (self._chance(0.5) if kind == "any" else self._chance(0.01)):
            keys = ["mixed"] if _fits(kind, "any") else []
        if keys:
            options += [
                Property(kind, Variable(scope.types[x], x), rng.choice(keys)) for x in scope.of_type(*_KEYED)
            ]
        if options and (has_elements(kind) or self._chance(0.85)):
            return rng.choice(options)
        if is_list(kind) and (has_elements(kind) or self._chance(0.3)):
            return Apply(
                kind, "list", tuple(self.leaf(item_type(kind), scope) for _ in range(rng.randint(1, 3)))
            )
        if has_elements(kind) or self._chance(0.03):
            return self.constant(kind, None)
        if kind in ("map", "any") and self._chance(0.7):
            return Constant(kind, values.value_of_type(rng, kind, self._keys), True)
        return self.constant(kind, values.value_of_type(rng, kind, self._keys))

    def of_type(self, kind, scope, depth):
        """One of constants alone tries little, so it is drawn again."""
        expression = self._drawn(kind, scope, depth)
        if depth > 0 and scope.types and Variable not in map(type, syntax.walk(expression)):
            return self._drawn(kind, scope, depth)
        return expression

    def _drawn(self, kind, scope, depth):
        if depth <= 0 or self._chance(0.2):
            return self.leaf(kind, scope)
        if kind == "any":
            if self._chance(0.5):
                return self._applied(kind, SIGNATURES["T"], kind, scope, depth)
            kind = self._rng.choice(values.SCALARS[:-1])
        if kind == "number" and self._chance(0.5):
            kind = self._rng.choice(["int", "float"])
        if self._chance(0.3) and (special := self._special(kind, scope, depth - 1)):
            return special
        if is_list(kind) and self._chance(0.5 if kind in SIGNATURES else 0.8):
            return self._applied(kind, SIGNATURES["[T]"], item_type(kind), scope, depth)
        is_specific = kind in SIGNATURES and self._chance(0.8)
        return self._applied(kind, SIGNATURES[kind if is_specific else "T"], kind, scope, depth)

    def approximate(self, scope):
        """A float of which only the first digits are certain, so that nothing else can be made of it."""
        return self._applied("float", SIGNATURES["approximate"], "float", scope, 1)

    def _applied(self, kind, signatures, generic, scope, depth):
        name, operands = self._rng.choice(signatures)
        if any(each in ("node", "edge", "path") and not scope.of_type(each) for each in operands):
            return self.leaf(kind, scope)
        other = self.any_type(scope)

        def operand(wanted):
            if wanted in CONSTANTS:
                return self.constant(CONSTANTS[wanted][0], self._rng.choice(CONSTANTS[wanted][1]))
            return self.of_type(wanted.replace("T", generic).replace("U", other), scope, depth - 1)

        return Apply(kind, name, tuple(map(operand, operands)))

    def _special(self, kind, scope, depth):
        """One of the forms that are more than a function of their operands, or None."""
        forms = [self._property, self._reduce]
        if is_list(kind):
            forms += [self._iteration, self._iteration, self.subquery]
        forms += {
            "bool": [self._iteration, self._iteration, self._has_label, self.subquery, self.subquery],
            "int": [self._component, self._component, self._component, self.subquery, self.subquery],
            "map": [self.map] * 8,
            "date": [self._moment],
            "datetime": [self._moment],
        }.get(kind, [])
        return self._rng.choice(forms)(kind, scope, depth)

    def _property(self, kind, scope, depth):
        if not (keys := [key for key in self._keys if KEY_TYPES[key] == kind]):
            return None
        subject = self.of_type(
            self._rng.choice([each for each in _KEYED if each == "map" or scope.of_type(each)]), scope, depth
        )
        if self._chance(0.25):
            return Apply(kind, "subscript", (subject, self.constant("text", self._rng.choice(keys))))
        return Property(kind, subject, self._rng.choice(keys))

    def _component(self, kind, scope, depth):
        subject, names = self._rng.choice(
            [("date", DAY_COMPONENTS), ("datetime", DAY_COMPONENTS + CLOCK_COMPONENTS)]
        )
        moment = self.of_type(subject, scope, depth)
        # A mixed column has dates in place of datetimes, which lack some components.
        is_mixed = any(getattr(part, "key", None) == "mixed" for part in syntax.walk(moment))
        return None if is_mixed else Property(kind, moment, self._rng.choice(names))

    def _moment(self, kind, scope, depth):
        if self._chance(0.3):
            return Apply(
                kind,
                kind,
                (Apply("text", "toString", (self.constant_for("born" if kind == "date" else "zoned"),)),),
            )
        fields = {"year": Constant("int", 2024), "month": Constant("int", 2), "day": Constant("int", 29)}
        if kind == "datetime":
            fields = self._rng.choice([fields | {"hour": Constant("int", 0)}, {"epochMillis": None}])
        fields[self._rng.choice(list(fields))] = Apply(
            "int", "coalesce", (self.leaf("int", scope), Constant("int", 1))
        )
        return Apply(kind, kind, (syntax.Map("fields", tuple(map(Entry, fields, fields.values()))),))

    def _has_label(self, kind, scope, depth):
        return syntax.HasLabel(kind, self.of_type("node", scope, depth), self._rng.choice(values.LABELS))

    def entries(self, scope, depth, count):
        keys = self._rng.sample(self._keys, count)
        return tuple(Entry(key, self.of_type(KEY_TYPES[key], scope, depth)) for key in keys)

    def map(self, kind, scope, depth):
        entries, subjects = self.entries(scope, depth, self._rng.randint(0, 3)), scope.of_type(*_KEYED)
        if not subjects or self._chance(0.5):
            return syntax.Map(kind, entries)
        entries = [Entry(entry.key, None) if self._chance(0.6) else entry for entry in entries]
        name = self._rng.choice(subjects)
        return syntax.Map(
            kind, (*entries, *[Entry("*", None)] * self._chance(0.3)), Variable(scope.types[name], name)
        )

    def _local(self, kind, scope):
        """A variable for the items of a list. It may hide another."""
        return self._rng.choice([*scope.of_type(kind)[:1], scope.fresh(kind), scope.fresh(kind)])

    def _source(self, scope, depth):
        lists = [kind for kind in scope.types.values() if is_list(kind)] + ["[node]", "[edge]"] * bool(
            scope.of_type("path")
        )
        kind = self._rng.choice(lists) if lists and self._chance(0.6) else self.any_type(scope)
        kind = kind if is_list(kind) else f"[{kind}]"
        if kind in ("[node]", "[edge]") and scope.of_type("path") and self._chance(0.6):
            return item_type(kind), self._applied(kind, SIGNATURES[kind], kind, scope, 1)
        return item_type(kind), self.of_type(kind, scope, depth)

    def _iteration(self, kind, scope, depth):
        item, source = self._source(scope, depth)
        inner = scope.adding({(name := self._local(item, scope)): item})
        inner = inner._replace(extras=(Variable(item, name),))
        if kind == "bool":
            quantifier = self._rng.choice(["all", "any", "none", "single"])
            return syntax.Iteration(kind, quantifier, name, source, self.of_type("bool", inner, depth + 1))
        where = self.of_type("bool", inner, max(depth, 1)) if self._chance(0.5) else None
        return syntax.Iteration(
            kind, "list", name, source, where, self.of_type(item_type(kind), inner, depth)
        )

    def _reduce(self, kind, scope, depth):
        if kind not in ("int", "float", "text", "[int]") or self._chance(0.5):
            return None
        item, source = self._source(scope, depth)
        inner = scope.adding({(name := self._local(item, scope)): item})
        total = Variable(kind, inner.fresh(kind))
        step = Apply(kind, "+", (total, self.of_type(kind, inner.adding({total.name: kind}), depth)))
        return syntax.Reduce(kind, total.name, self.leaf(kind, scope), name, source, step)

    def aggregate(self, scope, depth):
        rng, distinct = self._rng, self._chance(0.25)
        name = rng.choice(["count"] * 4 + ["collect", "sum", "min", "max"] * 2 + ["avg", "other"])
        if name == "count" and self._chance(0.5):
            return syntax.Aggregate("int", name, ())
        if name in ("count", "collect", "min", "max"):
            kind = self.any_type(scope, elements=name in ("count", "collect"))
            result = {"count": "int", "collect": f"[{kind}]"}.get(name, kind)
            return syntax.Aggregate(result, name, (self.of_type(kind, scope, depth),), distinct)
        name = (
            rng.choice(["stDev", "stDevP", "percentileCont", "percentileDisc"]) if name == "other" else name
        )
        kind = rng.choice(["int", "int", "float", "number"])
        share = [Constant("float", rng.choice([0.0, 0.25, 0.5, 1.0]))] * name.startswith("percentile")
        # The sum of no floats is the integer 0.
        result = "float" if name not in ("sum", "percentileDisc") else "int" if kind == "int" else "number"
        return syntax.Aggregate(result, name, (self.of_type(kind, scope, depth), *share), distinct)
