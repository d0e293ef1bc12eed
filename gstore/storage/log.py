"""States as log records, and back.

A checkpoint describes a whole state: its catalog of tables and segments, and all deltas. Each later
record holds the entries that one commit changed.
"""

from collections.abc import Callable, Iterable
from typing import Any

from gstore.storage.encoding import pack, unpack
from gstore.storage.segments import Segment
from gstore.storage.state import FAMILIES, State
from gstore.storage.writer import Undo


def checkpoint_record(state: State, number_of: Callable[[Segment], int]) -> bytes:
    tables = [
        {
            "family": family,
            "name": name,
            "settings": table.settings,
            "segments": {role: (number_of(s), s.size, s.description) for role, s in table.segments.items()},
            "totals": table.totals,
            "changes": table.delta,
        }
        for family, name, table in state.tables()
    ]
    return pack(
        {
            "nodes": state.node_count,
            "numbering": state.numbering,
            "indexes": sorted(state.indexes),
            "tables": tables,
        }
    )


def read_checkpoint(record: bytes, segment_of: Callable[[int, int, bytes], Segment]) -> State:
    catalog = unpack(record)
    state = State(catalog["nodes"], catalog["numbering"], frozenset(catalog["indexes"]))
    for described in catalog["tables"]:
        segments = {role: segment_of(*segment) for role, segment in described["segments"].items()}
        table = FAMILIES[described["family"]](described["settings"], segments, described["totals"])
        table.replay(described["changes"], described["totals"])
        state.family(described["family"])[described["name"]] = table
    return state


def change_record(state: State, journal: Iterable[Undo]) -> bytes:
    changed: dict[tuple[str, str], dict[Any, Any]] = {}
    for family, name, key, _, _ in journal:
        changed.setdefault((family, name), {})[key] = state.family(family)[name].delta[key]
    tables = [
        (family, name, state.family(family)[name].totals, entries)
        for (family, name), entries in changed.items()
    ]
    return pack((state.node_count, tables))


def replay(state: State, records: Iterable[bytes]) -> State:
    """The state after some commits. `state` stays as it is."""
    state, copied = state.copy(), set()
    for record in records:
        state.node_count, tables = unpack(record)
        for family, name, totals, entries in tables:
            if (family, name) not in copied:
                state.family(family)[name] = state.family(family)[name].copy()
                copied.add((family, name))
            state.family(family)[name].replay(entries, totals)
    return state
