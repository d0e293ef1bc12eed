"""Random WITH and RETURN clauses."""

from tools.differential import syntax
from tools.differential.generator.scope import Scope
from tools.differential.generator.values import has_elements
from tools.differential.syntax import Item, Property, SortKey, Variable


class Projections:
    def __init__(self, rng, expressions, patterns):
        self._rng, self._expressions, self._patterns = rng, expressions, patterns

    def _chance(self, share):
        return self._rng.random() < share

    def projection(self, word, scope, depth, columns=None, taken=(), is_result=False):
        """The clause, and the scope after it. `columns` gives names and types that the items must have.

        New names avoid those that are `taken`. What `is_result` is used no further, and so may be vaguer.
        """
        groups, distinct = self._chance(0.3), self._chance(0.15)
        star = word == "WITH" and bool(scope.own()) and not groups and self._chance(0.25)
        if columns is not None:
            items = [Item(self._value_of(kind, scope, depth, groups), name) for name, kind in columns.items()]
        else:
            values = self._values(scope, depth, groups, passes_on=word == "WITH" and not star)
            if is_result and not (groups or distinct) and self._chance(0.05):
                values.append(self._expressions.approximate(scope))
            items = self._named(values, scope, taken)
        own = {name: scope.types[name] for name in scope.own() if star} | {
            x.name: x.value.type for x in items
        }
        inherited = {name: kind for name, kind in scope.types.items() if name in scope.inherited}
        after = Scope(inherited | own, scope.inherited, scope.reserved)
        groups = any(
            type(part) is syntax.Aggregate for part in syntax.walk(tuple(items), into_subqueries=False)
        )
        visible = (
            after._replace(reserved=scope.reserved | set(scope.types))
            if groups or distinct
            else scope.adding(own)
        )
        repeated = self._repeatable(items, scope, is_grouped=groups or distinct)
        skip, limit = (self._count(share) for share in (0.07, 0.2))
        order = ()
        if self._chance(0.9 if skip or limit else 0.3):
            order = self._order(visible, own, repeated, depth, is_total=bool(skip or limit) and not is_result)
        where = None
        if word == "WITH" and self._chance(0.8 if syntax.Subquery in map(type, repeated) else 0.3):
            where = self._patterns.condition(
                visible._replace(extras=() if groups or distinct else repeated), depth
            )
        return syntax.Projection(word, tuple(items), star, distinct, order, skip, limit, where), after

    def renaming(self, scope):
        """A WITH whose variables trade names, and whose WHERE or ORDER BY repeats its other items."""
        rng, expressions, items, after = self._rng, self._expressions, [], scope
        for kind in dict.fromkeys(scope.types.values()):
            names = scope.of_type(kind)
            items += map(Item, (Variable(kind, name) for name in names), names[1:] + names[:1])
        values = [expressions.subquery(rng.choice(["int", "int", "bool"]), scope, 0)]
        values += [expressions.of_type(rng.choice(["int", "bool", "text"]), scope, 1)] * self._chance(0.5)
        for value in values:
            # No variable within the expressions has such a name.
            items.append(Item(value, name := f"item{len(items)}"))
            after = after.adding({name: value.type})
        again = rng.choice(items[len(scope.types) :])
        if self._chance(0.3):
            order = (SortKey(again.value, self._chance(0.4)),)
            return syntax.Projection("WITH", tuple(items), order=order), after
        sides = (again.value, Variable(again.value.type, again.name))
        where = syntax.Apply("bool", rng.choice(["=", "<>", "<", ">="]), sides)
        return syntax.Projection("WITH", tuple(items), where=where), after

    def _count(self, share):
        return (
            self._expressions.constant("int", self._rng.choice([0, 1, 1, 2, 2, 3, 3, 5, 9]))
            if self._chance(share)
            else None
        )

    def _value_of(self, kind, scope, depth, groups):
        aggregates = (self._expressions.aggregate(scope, depth) for _ in range(8 * groups))
        return next((each for each in aggregates if each.type == kind), None) or self._expressions.of_type(
            kind, scope, depth
        )

    def _values(self, scope, depth, groups, passes_on):
        rng, expressions = self._rng, self._expressions
        share = (0.75 if passes_on else 0.15) * (0.4 if groups else 1)
        values = [Variable(kind, name) for name, kind in scope.types.items() if self._chance(share)]
        for _ in range(rng.choice([0, 1, 1, 2] if groups or values else [1, 2, 3, 4])):
            values.append(
                expressions.of_type(expressions.any_type(scope), scope, rng.choice([0, depth, depth]))
            )
        if scope.of_type("node") and self._chance(0.25 if passes_on else 0.1):
            values.append(expressions.subquery(rng.choice(["int", "int", "bool", "[int]"]), scope, depth - 1))
        for _ in range(rng.choice([1, 1, 2, 3]) * groups):
            value = expressions.aggregate(scope, rng.choice([0, 0, depth]))
            if self._chance(0.15):
                beside = Scope({}, reserved=scope.reserved | set(scope.types), extras=(value,))
                value = expressions.of_type(value.type, beside, 1)
            values.append(value)
        return values

    def _named(self, values, scope, taken):
        """Variables mostly keep their names. Others may take over the name of a variable of their type."""
        rng, items, share_kept = self._rng, {}, self._rng.choice([0.9, 0.9, 0])
        for value in values:
            names = [name for name in scope.of_type(value.type) if name not in scope.inherited]
            name = rng.choice(names) if names and self._chance(0.5 if share_kept else 1) else None
            if type(value) is Variable and value.name in names and self._chance(share_kept):
                name = value.name
            if name is None or name in items or name in taken:
                name = scope.fresh(value.type, [*items, *taken])
            items[name] = Item(value, name)
        return list(items.values())

    def _repeatable(self, items, scope, is_grouped):
        """The items' expressions that ORDER BY and WHERE may spell out again."""
        renamed = {item.name for item in items if str(item.value) != item.name}
        # After grouping it must mean what it meant. Elsewhere only its own variables must stay new.
        clashing = renamed if is_grouped else renamed - scope.types.keys()

        def names(value):
            return {
                getattr(part, field, None) for part in syntax.walk(value) for field in ("name", "variable")
            }

        values = [item.value for item in items if clashing.isdisjoint(names(item.value))]
        values += [value for value in values if type(value) is syntax.Subquery] * 5
        return tuple(value for value in values if type(value) not in (Variable, syntax.Constant))

    def _order(self, scope, own, repeated, depth, is_total):
        """Cypher leaves the order of nodes and edges open, so they are sorted by their keys."""
        rng, expressions = self._rng, self._expressions
        columns = [Variable(kind, name) for name, kind in own.items()]
        columns = [Property("int", each, "id") if each.type in ("node", "edge") else each for each in columns]
        columns = [each for each in columns if not has_elements(each.type)]
        keys = []
        for _ in range(rng.choice([1, 1, 2, 3])):
            options = [each for each in (*columns, *repeated, *repeated) if not has_elements(each.type)]
            if options and self._chance(0.6):
                keys.append(rng.choice(options))
            else:
                keys.append(
                    expressions.of_type(
                        expressions.any_type(scope, elements=False), scope, rng.choice([0, depth])
                    )
                )
        return tuple(SortKey(key, self._chance(0.4)) for key in keys + columns * is_total)
