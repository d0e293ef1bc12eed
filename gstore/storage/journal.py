"""A snapshot whose tables can be changed, and a journal of those changes.

It works in memory, on its own copy of each table that it touches; nothing reaches the file until the store
commits it. The journal serves both to undo a failed statement and to tell the store what to log.
"""

import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gstore.errors import InputError
from gstore.storage.encoding import storable
from gstore.storage.snapshot import Snapshot
from gstore.storage.state import State
from gstore.storage.table import ABSENT, Table
from gstore.structures.cache import Cache

DELETED_NODE = "a deleted node cannot be changed, or be the end of an edge"


class Undo(NamedTuple):
    """An entry and the totals of its table, as they were before a change."""

    family: str
    name: str
    key: Any
    entry: Any
    totals: tuple[int, ...]


class Replaced(NamedTuple):
    """The table that a name had, if any, before it got another or none."""

    family: str
    name: str
    table: Table | None


class JournaledSnapshot(Snapshot):
    """A State in the `journal` is the one that `replace_state` replaced."""

    def __init__(self, base: Snapshot) -> None:
        super().__init__(base.state.copy(), base.check_open)
        self.journal: list[Undo | Replaced | State] = []
        self.has_ended = False
        self.is_torn = False  # Stays true if Ctrl-C cuts an undoing short.
        self._owned: set[tuple[str, str]] = set()
        self._lent: weakref.ref[Snapshot] | None = None

    def frozen(self) -> Snapshot:
        """The present state, for a reader that may outlast the next write. Only then is anything copied."""
        snapshot = self._lent() if self._lent else None
        if snapshot is None:
            snapshot = Snapshot(self.state.copy(), self.check_open)
            snapshot.cache = self.cache
            self._lent = weakref.ref(snapshot)
        return snapshot

    def roll_back(self, journal_length: int, node_count: int) -> None:
        self.is_torn = True
        self._before_change()
        while len(self.journal) > journal_length:
            self._undo(self.journal.pop())
        self.state.node_count = node_count
        self.is_torn = False

    def _undo(self, step: Undo | Replaced | State) -> None:
        if isinstance(step, State):
            self.state = step
            self._owned.clear()
            return
        if isinstance(step, Replaced):
            self._place_table(*step)
            return
        table = self._own(step.family, step.name)
        if step.entry is not ABSENT or step.key in table.delta:
            table.assign(step.key, step.entry)
        table.totals = step.totals

    def _before_change(self) -> None:
        if self._lent is not None:
            if self._lent() is not None:
                self._owned.clear()
            self._lent = None
        self.cache = Cache()
        self._rows_read = 0

    def _own(self, family: str, name: str) -> Table:
        tables = self.state.family(family)
        if (family, name) not in self._owned:
            tables[name] = tables[name].copy()
            self._owned.add((family, name))
        return tables[name]

    def _assign(
        self, family: str, name: str, key: Any, entry: Any, totals: tuple[int, ...] | None = None
    ) -> None:
        self._before_change()
        table = self._own(family, name)
        self.journal.append(Undo(family, name, key, table.delta.get(key, ABSENT), table.totals))
        table.assign(key, entry)
        table.totals = totals or table.totals

    def set_table(self, family: str, name: str, table: Table | None) -> None:
        """Adds, replaces or removes one table."""
        name = checked_name(name)
        self._before_change()
        self.journal.append(Replaced(family, name, self.state.family(family).get(name)))
        self._place_table(family, name, table)

    def _place_table(self, family: str, name: str, table: Table | None) -> None:
        self._owned.discard((family, name))
        if table is None:
            self.state.family(family).pop(name, None)
        else:
            self.state.family(family)[name] = table

    def replace_state(self, state: State) -> None:
        """For a change to the indexes or to the numbering. `state` must be no snapshot's."""
        self._before_change()
        self.journal.append(self.state)
        self._owned.clear()
        self.state = state

    def changed_tables(self) -> list[tuple[str, str, Table]]:
        """Those whose delta this writer may have added to."""
        steps = (step for step in self.journal if not isinstance(step, State))
        names = dict.fromkeys((step.family, step.name) for step in steps)
        return [(*name, table) for name in names if (table := self.state.family(name[0]).get(name[1]))]

    def _require_live(self, nodes: np.ndarray) -> None:
        if self._deleted.count and not self.is_live(nodes).all():
            raise InputError("a deleted node cannot be changed")

    def _live(self, node: int) -> int:
        if not self.has_node(int(node)):
            raise InputError(DELETED_NODE)
        return int(node)


def checked_name(name: Any) -> str:
    if type(name) is str:
        return name
    if not isinstance(name, str):
        raise InputError(f"the name of a label, layer or property must be text, not {name!r:.80}")
    return str.__str__(name)


def storable_properties(properties: Mapping[str, Any]) -> dict[str, Any]:
    return {checked_name(name): storable(value) for name, value in properties.items() if value is not None}
