"""States as log records, and back.

A checkpoint describes a whole state: its catalog of tables and segments, and all deltas. Each later
record holds the entries that one commit changed, and describes the tables that it added.
"""

from collections.abc import Callable, Iterable
from typing import Any

from gstore.runtime.collector import collector_paused
from gstore.storage.encoding import pack, unpack
from gstore.storage.journal import Replaced, Undo
from gstore.storage.segments import Segment
from gstore.storage.state import FAMILIES, State
from gstore.storage.table import Table

_MOST_ADDED_TABLES = 64  # With more, a record would probably be too long, and made in vain.

NumberOf = Callable[[Segment], int]
SegmentOf = Callable[[int, int, bytes], Segment]


def _described(family: str, name: str, table: Table, number_of: NumberOf) -> dict[str, Any]:
    return {
        "family": family,
        "name": name,
        "settings": table.settings,
        "segments": {role: (number_of(s), s.size, s.description) for role, s in table.segments.items()},
        "totals": table.totals,
        "changes": table.delta,
    }


def _add_tables(state: State, tables: Iterable[dict[str, Any]], segment_of: SegmentOf) -> None:
    for described in tables:
        segments = {role: segment_of(*segment) for role, segment in described["segments"].items()}
        table = FAMILIES[described["family"]](described["settings"], segments, described["totals"])
        table.replay(described["changes"], described["totals"])
        state.family(described["family"])[described["name"]] = table


@collector_paused()
def checkpoint_record(state: State, number_of: NumberOf) -> bytes:
    tables = [_described(*table, number_of) for table in state.tables()]
    return pack(
        {
            "nodes": state.node_count,
            "numbering": state.numbering,
            "indexes": sorted(state.indexes),
            "tables": tables,
        }
    )


@collector_paused()
def read_checkpoint(record: bytes, segment_of: SegmentOf) -> State:
    catalog = unpack(record)
    state = State(catalog["nodes"], catalog["numbering"], frozenset(catalog["indexes"]))
    _add_tables(state, catalog["tables"], segment_of)
    return state


def change_record(state: State, journal: list[Undo | Replaced | State], number_of: NumberOf) -> bytes | None:
    """None if the commit replaces or removes anything that was there, which takes a checkpoint."""
    added: dict[tuple[str, str], None] = {}
    for step in journal:
        if isinstance(step, Replaced) and step.table is None:
            added[step.family, step.name] = None
        elif isinstance(step, State) or (isinstance(step, Replaced) and step[:2] not in added):
            return None
    if len(added) > _MOST_ADDED_TABLES:
        return None
    changed: dict[tuple[str, str], dict[Any, Any]] = {}
    for family, name, key, _, _ in (
        step for step in journal if isinstance(step, Undo) and step[:2] not in added
    ):
        changed.setdefault((family, name), {})[key] = state.family(family)[name].delta[key]
    tables = [
        (family, name, state.family(family)[name].totals, entries)
        for (family, name), entries in changed.items()
    ]
    new = [
        _described(*name, table, number_of) for name in added if (table := state.family(name[0]).get(name[1]))
    ]
    return pack((state.node_count, tables, *new))


def replay(state: State, records: Iterable[bytes], segment_of: SegmentOf) -> State:
    """The state after some commits. `state` stays as it is."""
    state, copied = state.copy(), set()
    for record in records:
        state.node_count, tables, *added = unpack(record)
        _add_tables(state, added, segment_of)
        for family, name, totals, entries in tables:
            if (family, name) not in copied:
                state.family(family)[name] = state.family(family)[name].copy()
                copied.add((family, name))
            state.family(family)[name].replay(entries, totals)
    return state
