"""Which variables a part of a statement can see, and what the whole statement has declared and used."""

from collections.abc import Callable, Mapping

from gstore.query.semantics import bound
from gstore.query.slots import Slot, Type
from gstore.query.syntax import tree


class Names:
    """The record of one statement. `uses` lists each use of a variable, in the order of evaluation."""

    def __init__(self, bind_subquery: Callable[[tree.Subquery, "Scope"], bound.Query]) -> None:
        self.bind_subquery = bind_subquery
        self.uses: list[Slot] = []
        self.parameters: dict[str, int] = {}  # With the place of each one's first use.
        self.certain: set[Slot] = set()  # Variables that surely hold a node that exists.
        self.random_calls = 0
        self._taken: set[str] = set()

    def fresh(self, wanted: str | None, declared: Type) -> Slot:
        name = (wanted or "").lstrip("\ud800")
        while not name or name in self._taken:
            name = f"{name}#{len(self._taken)}"
        self._taken.add(name)
        return Slot(name, declared)


class Scope:
    """WITH replaces a scope's `own` variables. Those `inherited` from around a subquery stay in sight."""

    def __init__(
        self, names: Names, own: Mapping[str, Slot] = {}, inherited: Mapping[str, Slot] = {}
    ) -> None:
        self.names = names
        self.own = dict(own)
        self.inherited = inherited

    def find(self, name: str | None) -> Slot | None:
        return None if name is None else self.own.get(name) or self.inherited.get(name)

    def visible(self) -> dict[str, Slot]:
        return {**self.inherited, **self.own}

    def use(self, slot: Slot) -> Slot:
        self.names.uses.append(slot)
        return slot

    def declare(self, name: str | None, declared: Type) -> Slot:
        slot = self.names.fresh(name, declared)
        if name is not None:
            self.own[name] = slot
        return slot

    def with_own(self, own: Mapping[str, Slot]) -> "Scope":
        return Scope(self.names, own, self.inherited)

    def nested(self) -> "Scope":
        return Scope(self.names, {}, self.visible())
