"""Binding WITH and RETURN, and so the rules on what can be seen after grouping."""

from gstore.query.expressions.functions import RANDOM
from gstore.query.problem import Problem
from gstore.query.semantics import bound, types
from gstore.query.semantics.expressions import Binder, has_aggregate, unshadowed
from gstore.query.semantics.scope import Scope
from gstore.query.slots import Slot, slot_of
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall, Variable

_NOT_A_KEY = "is used beside an aggregate, so it or its property must also be an item of its own"
_GROUPED_AWAY = "is no longer there after DISTINCT or an aggregate; make it an item to use it here"


class ProjectionBinder:
    def __init__(self, scope: Scope, clause: tree.Projection) -> None:
        self._before = scope
        self._clause = clause
        self._columns: dict[str, Slot] = {}
        self._projected: dict[Expression, Slot] = {}
        self._aggregated: dict[Expression, Slot] = {}
        self._keys: list[bound.Named] = []
        self._aggregates: list[tuple[Slot, FunctionCall]] = []
        self._items: list[bound.Named] = []

    def bind(self) -> tuple[bound.Projection, Scope]:
        """The projection, and the scope after it."""
        clause, items = self._clause, self._listed_items()
        aggregating = [item for item in items if has_aggregate(item.expression)]
        grouped = clause.distinct or bool(aggregating)
        survivors = {} if grouped else dict(self._before.own)
        for item in items:
            if not has_aggregate(item.expression):
                self._add_plain(item, grouped, survivors)
        if aggregating:
            hidden = dict.fromkeys(self._before.own, _NOT_A_KEY)
            binder = Binder(self._before.with_own(survivors), self._plain_keys(), self._add_aggregate, hidden)
            for item in aggregating:
                expression, found = binder.typed(item.expression)
                self._columns[item.name] = self._compute(self._items, item.name, expression, found)
        columns = {item.name: self._columns[item.name] for item in items}
        outputs = [self._before.use(slot) for slot in columns.values()]
        after = self._before.with_own(survivors | columns)
        order = [(self._binder_for(key, after).bind(key), descends) for key, descends in clause.order]
        where = clause.where and self._binder_for(clause.where, after, released=True).condition(clause.where)
        keys = self._keys if grouped else None
        skip, limit = self._count(clause.skip), self._count(clause.limit)
        projection = bound.Projection(keys, self._aggregates, self._items, outputs, order, skip, limit, where)
        return projection, self._before.with_own(columns)

    def _listed_items(self) -> list[tree.Item]:
        clause = self._clause
        starred = sorted(self._before.own) if clause.star else []
        if clause.star and clause.final and not self._before.visible():
            raise Problem("RETURN * needs a variable to return", clause.at)
        items = [tree.Item(clause.at, Variable(clause.at, name), name, True) for name in starred]
        named = set()
        for item in clause.items:
            if item.name in named or (clause.final and item.name in starred):
                raise Problem(f"two columns are called {item.name!r}; rename one with AS", item.at)
            if not (item.aliased or clause.final):
                raise Problem("an expression in WITH needs a name; add AS and one", item.at)
            named.add(item.name)
        return [item for item in items if item.name not in named] + list(clause.items)

    def _add_plain(self, item: tree.Item, grouped: bool, survivors: dict[str, Slot]) -> None:
        expression, found = Binder(self._before).typed(item.expression)
        if isinstance(item.expression, Variable) and isinstance(expression, Variable):
            # A variable passes through under the name it has, so that a subquery can still find it.
            slot = survivors[item.expression.name] = slot_of(expression)
            if grouped and (slot, expression) not in self._keys:
                self._keys.append((slot, expression))
            if item.name != item.expression.name:
                slot = self._compute(self._items, item.name, expression, found)
        else:
            slot = self._compute(self._keys if grouped else self._items, item.name, expression, found)
            calls = [part.name for part in tree.parts(item.expression) if isinstance(part, FunctionCall)]
            if not item.aliased or RANDOM.isdisjoint(calls):  # Each rand() is a draw of its own.
                self._projected[item.expression] = slot
        self._columns[item.name] = slot

    def _compute(self, into: list[bound.Named], name: str, expression: Expression, found: types.Type) -> Slot:
        slot = self._before.names.fresh(name, found)
        into.append((slot, expression))
        if isinstance(expression, Variable) and expression.name in self._before.names.certain:
            self._before.names.certain.add(slot)
        return slot

    def _plain_keys(self) -> dict[Expression, Slot]:
        """The only keys that may stand beside an aggregate are variables and their properties."""
        return {key: slot for key, slot in self._projected.items() if tree.is_plain(key)}

    def _add_aggregate(self, call: FunctionCall) -> Slot:
        if call not in self._aggregated:
            random_calls = self._before.names.random_calls
            aggregate, found = Binder(self._before).arguments(call)
            if self._before.names.random_calls > random_calls:
                raise Problem("an aggregate cannot take rand(); compute it in a WITH before", call.at)
            self._aggregated[call] = self._before.names.fresh(None, found)
            self._aggregates.append((self._aggregated[call], aggregate))
        return self._aggregated[call]

    def _find_aggregate(self, call: FunctionCall) -> Slot:
        if call not in self._aggregated:
            raise Problem(f"this {call.name}() can only be used here if it is also among the items", call.at)
        return self._aggregated[call]

    def _binder_for(self, expression: Expression, after: Scope, released: bool = False) -> Binder:
        """For ORDER BY and WHERE, which see the columns, and without grouping all that came before."""
        renamed = {name for name, slot in self._columns.items() if self._before.find(name) != slot}
        projected = self._plain_keys() if has_aggregate(expression) else self._projected
        hidden = dict.fromkeys(self._before.own, _GROUPED_AWAY)
        return Binder(after, unshadowed(projected, renamed), self._find_aggregate, hidden, released)

    def _count(self, expression: Expression | None) -> Expression | None:
        if expression is None:
            return None
        hidden = dict.fromkeys([*self._before.visible(), *self._columns], "cannot be used in SKIP or LIMIT")
        count, _ = Binder(Scope(self._before.names), hidden=hidden).expecting(
            expression, [int], "SKIP or LIMIT"
        )
        if isinstance(count, tree.Literal) and count.kind is int and count.value < 0:
            raise Problem("SKIP and LIMIT take no negative number", count.at)
        return count
