"""From a layer's delta, whose entries `table` describes, to a run and patches."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gstore.storage.edges.incidence import DELETED, UNKNOWN, position_array
from gstore.storage.edges.patches import Patch
from gstore.storage.edges.runs import EdgeRun
from gstore.storage.edges.stored import StoredEdges
from gstore.storage.encoding import thawed_vector
from gstore.storage.table import ABSENT
from gstore.structures.pairs import ends_of


def run_of(stored: StoredEdges, delta: Mapping[Any, Any], codes: Iterable[int] | None = None) -> EdgeRun:
    """The edges that the delta created or deleted, in some pairs or in all. None has a position yet."""
    entries: list[int] = []
    for code in sorted([key for key in delta if type(key) is int] if codes is None else codes):
        first, issued, live, kept = delta[code]
        if issued == first + 1 and live == kept + 1:  # By far the most common.
            entries += code, first, UNKNOWN, not kept
            continue
        arc, has_deleted = bool(live) - bool(kept), live < kept + issued - first
        for ordinal in range(0 if has_deleted else first, issued):
            is_deleted = has_deleted and delta.get((code, ordinal), ABSENT) is None
            if is_deleted or ordinal >= first:
                entries += code, ordinal, DELETED if is_deleted else UNKNOWN, arc
                arc = 0
    run_codes, ordinals, positions, arcs = np.array(entries, np.int64).reshape(-1, 4).T.copy()
    return EdgeRun(run_codes, ordinals, positions, arcs.astype(np.int8), stored.directed, stored.stop)


def flushed(stored: StoredEdges, delta: Mapping[Any, Any]) -> StoredEdges:
    run = run_of(stored, delta)
    created = (run.positions == UNKNOWN).nonzero()[0]
    run.stop += len(created)
    run.positions[created] = np.arange(stored.stop, run.stop)
    longer = stored.extended(run)
    return longer.extended(None, _patches(longer, delta, stored.stop))


def _patches(stored: StoredEdges, delta: Mapping[Any, Any], first_created: int) -> dict[str, Patch]:
    keys = [key for key, entry in delta.items() if type(entry) is dict]
    if not keys:
        return {}
    codes, ordinals = np.array(keys, np.int64).T
    positions = position_array(stored.locate(*ends_of(codes), ordinals), len(keys))
    rows: dict[str, list[int]] = {}
    old_names = set(stored.property_names)
    for row, (key, position) in enumerate(zip(keys, positions.tolist(), strict=True)):
        # An entry has all of an edge's properties, so an older edge has lost those that it lacks.
        for name in delta[key] if position >= first_created else old_names.union(delta[key]):
            rows.setdefault(name, []).append(row)
    return {
        name: Patch.of(positions[some], thawed_vector([delta[keys[row]].get(name) for row in some]))
        for name, some in sorted(rows.items())
    }
