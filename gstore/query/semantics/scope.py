"""Which variables a part of a statement can see, and what the whole statement has declared and used."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from gstore.query.semantics.types import Type


class Symbol(NamedTuple):
    """`name` is unique in the statement."""

    name: str
    type: Type


class Names:
    """The record of one statement. `uses` lists each use of a variable, in the order of evaluation."""

    def __init__(self, bind_subquery: Callable[[Any, "Scope"], Any]) -> None:
        self.bind_subquery = bind_subquery
        self.uses: list[str] = []
        self.parameters: dict[str, int] = {}  # With the place of each one's first use.
        self.certain: set[str] = set()  # Variables that surely hold a node that exists.
        self.random_calls = 0
        self._taken: set[str] = set()

    def fresh(self, wanted: str | None = None) -> str:
        name = (wanted or "").lstrip("\ud800")
        while not name or name in self._taken:
            name = f"{name}#{len(self._taken)}"
        self._taken.add(name)
        return name


class Scope:
    """WITH replaces a scope's `own` variables. Those `inherited` from around a subquery stay in sight."""

    def __init__(
        self, names: Names, own: Mapping[str, Symbol] = {}, inherited: Mapping[str, Symbol] = {}
    ) -> None:
        self.names = names
        self.own = dict(own)
        self.inherited = inherited

    def find(self, name: str | None) -> Symbol | None:
        return None if name is None else self.own.get(name) or self.inherited.get(name)

    def visible(self) -> dict[str, Symbol]:
        return {**self.inherited, **self.own}

    def use(self, symbol: Symbol) -> str:
        self.names.uses.append(symbol.name)
        return symbol.name

    def declare(self, name: str | None, declared: Type) -> str:
        symbol = Symbol(self.names.fresh(name), declared)
        if name is not None:
            self.own[name] = symbol
        return symbol.name

    def with_own(self, own: Mapping[str, Symbol]) -> "Scope":
        return Scope(self.names, own, self.inherited)

    def nested(self) -> "Scope":
        return Scope(self.names, {}, self.visible())
