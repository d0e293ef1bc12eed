"""One layer's edges: those in its segments, and its delta, read as one.

A pair of nodes is named by its `code`. There are two kinds of entry:

    code             (stored, issued, live): how many of its edges are in the segments, how many ordinals have
                     been given out, and how many edges there are now
    (code, ordinal)  all properties of a new or changed edge, or None for a deleted one

Every entry of the second kind comes with one of the first. The totals are the edges, the pairs that have any,
and whether any edge in the delta has an ordinal above 0.
"""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from gstore.layer.layer import Layer
from gstore.runtime.budget import Budget
from gstore.storage.edges.arc_delta import ArcDelta, matches
from gstore.storage.edges.base import PROPERTY, StoredEdges, arc_batches
from gstore.storage.encoding import thawed_vector
from gstore.storage.segments import Segment
from gstore.storage.table import ABSENT, Table
from gstore.structures.csr import offsets_of
from gstore.structures.pairs import LOW_HALF, pair_codes
from gstore.vectors.base import Vector
from gstore.vectors.combining import overlay
from gstore.vectors.primitive import null_vector

_FEW = 64

EdgeBatch = tuple[np.ndarray, np.ndarray, dict[str, Vector]]


def new_settings(directed: bool, codec: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {"directed": directed, "codec": codec, "options": dict(options), "edges": 0}


class EdgeTable(Table):
    def __init__(
        self, settings: dict[str, Any], segments: dict[str, Segment], totals: tuple[int, ...]
    ) -> None:
        super().__init__(settings, segments, totals)
        self.directed: bool = settings["directed"]
        self.stored = StoredEdges(segments, self.directed)
        # This may name a property whose last value was removed since the last merge.
        self.property_names = set(self.stored.property_names)
        self._layer: Layer | None = None
        # The changed arcs as last sorted, and the codes changed since. One tuple, since readers race to sort.
        self._sorting: tuple[ArcDelta, list[int]] = (ArcDelta(), [])

    @staticmethod
    def empty(directed: bool = True, codec: str = "auto", options: Mapping[str, Any] = {}) -> "EdgeTable":
        return EdgeTable(new_settings(directed, codec, options), {}, (0, 0, False))

    @property
    def edge_count(self) -> int:
        return self.totals[0]

    @property
    def has_parallel_edges(self) -> bool:
        return self.totals[0] > self.totals[1]

    @property
    def stored_size(self) -> int:
        return self.settings["edges"]

    def copy(self) -> Self:
        twin = super().copy()
        arcs, unsorted = self._sorting
        twin._sorting = (arcs, unsorted.copy())
        twin.property_names = self.property_names.copy()
        return twin

    def _forget_derived(self) -> None:
        self.cache.clear()
        self._layer = None

    def assign(self, key: Any, entry: Any) -> None:
        super().assign(key, entry)
        self._note(key, entry)

    def replay(self, entries: Mapping[Any, Any], totals: tuple[int, ...]) -> None:
        super().replay(entries, totals)
        for key, entry in entries.items():
            self._note(key, entry)

    def _note(self, key: Any, entry: Any) -> None:
        if type(key) is int:
            self._sorting[1].append(key)
        elif type(entry) is dict:
            self.property_names.update(entry)

    def _topics(self, key: Any, entry: Any) -> Iterable[Hashable]:
        return (key >> 32, key & LOW_HALF) if type(key) is int else ()

    # The topology

    def layer(self, node_count: int) -> Layer:
        layer = self._layer
        if layer is None or layer.node_count != node_count:
            _, added, removed = self.arc_delta()
            layer = self._layer = self.stored.layer.with_changes(node_count, added, removed)
        return layer

    def arc_delta(self) -> ArcDelta:
        """Sorts only what has changed since the last call, and merges that in."""
        arcs, unsorted = self._sorting
        if not unsorted:
            return arcs
        recent = list(set(unsorted))
        arcs = arcs.updated(recent, [self.delta.get(code, (0, 0, 0)) for code in recent], self.directed)
        self._sorting = (arcs, [])
        return arcs

    # One pair at a time

    def code(self, source: int, target: int) -> int:
        if self.directed or source <= target:
            return int(source) << 32 | int(target)
        return int(target) << 32 | int(source)

    def pair(self, code: int) -> tuple[int, int, int]:
        """The pair's entry, or what it would be."""
        if entry := self.delta.get(code):
            return entry
        count = self.stored.count(code >> 32, code & LOW_HALF)
        return count, count, count

    def ordinals(self, code: int) -> list[int]:
        _, issued, live = self.pair(code)
        if live in (0, issued):
            return list(range(live))
        return [ordinal for ordinal in range(issued) if self.delta.get((code, ordinal), ABSENT) is not None]

    def has_edge(self, code: int, ordinal: int) -> bool:
        return 0 <= ordinal < self.pair(code)[1] and self.delta.get((code, ordinal), ABSENT) is not None

    def properties(self, code: int, ordinal: int) -> dict[str, Any]:
        """Do not change the dict: it may be the entry itself."""
        entry = self.delta.get((code, ordinal), ABSENT)
        if entry is not ABSENT:
            return entry or {}
        names = self.stored.property_names
        numbers = self.stored.numbers(code >> 32, code & LOW_HALF) if names else ()
        columns = {name: self.stored.column(PROPERTY + name) for name in names if ordinal < len(numbers)}
        values = {name: column.get(numbers[ordinal]) for name, column in columns.items() if column}
        return {name: value for name, value in values.items() if value is not None}

    def codes_at(self, node: int) -> list[int]:
        """The pairs that have edges at `node`."""
        codes = {code for code in self.hinted(node) if code in self.delta}
        if node < self.stored.layer.node_count:
            codes.update(self.code(node, target) for target in self.stored.rows().row(node).tolist())
            if self.directed:
                codes.update(self.code(source, node) for source in self.stored.rows("in").row(node).tolist())
        return sorted(code for code in codes if code not in self.delta or self.delta[code][2])

    # Many edges at a time

    def _changed_among(self, sources: np.ndarray, targets: np.ndarray) -> tuple[list[int], list[int]]:
        """The rows whose pair has an entry, and the codes of those pairs."""
        if not self.delta:
            return [], []
        if not self.directed:
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        codes = pair_codes(sources, targets)
        if len(codes) <= _FEW:
            rows = [row for row, code in enumerate(codes.tolist()) if code in self.delta]
        else:
            rows = matches(codes, self.arc_delta().touched)[0].tolist()
        return rows, codes[rows].tolist()

    def edges(self, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        if not self.stored.has_parallel_edges and not self.totals[2]:
            return None, np.zeros(len(sources), np.int64)
        counts = np.ones(len(sources), np.int64)
        if self.stored.has_parallel_edges:
            counts = self.stored.spans(sources, targets)[1]
        changed, codes = self._changed_among(sources, targets)
        changed_ordinals = list(map(self.ordinals, codes))
        counts[changed] = list(map(len, changed_ordinals))
        offsets = offsets_of(counts)
        rows = np.repeat(np.arange(len(sources)), counts)
        ordinals = np.arange(len(rows)) - offsets[rows]
        for row, live in zip(changed, changed_ordinals, strict=True):
            ordinals[offsets[row] : offsets[row + 1]] = live
        return None if (counts == 1).all() else rows, ordinals

    def values(
        self, sources: np.ndarray, targets: np.ndarray, ordinals: np.ndarray, names: Iterable[str]
    ) -> dict[str, Vector]:
        stored = {name: self.stored.column(PROPERTY + name) for name in names}
        if not stored:
            return {}
        if any(stored.values()):
            first, counts = self.stored.spans(sources, targets)
            beyond = 2 * self.stored_size  # No column has a row there, so it reads as null.
            is_stored = ordinals < counts
            numbers = first + ordinals if is_stored.all() else np.where(is_stored, first + ordinals, beyond)
        changed, codes = self._changed_among(sources, targets)
        found = zip(changed, zip(codes, ordinals[changed].tolist(), strict=True), strict=True)
        entries = {row: self.delta[key] or {} for row, key in found if key in self.delta}
        changed_rows, by_name = np.array(list(entries), np.int64), _by_name(list(entries.values()), stored)
        columns = {}
        for name, source in stored.items():
            column = source.take(numbers, beyond + 1) if source else null_vector(len(sources))
            if entries and (source or name in by_name):
                column = overlay(column, changed_rows, by_name.get(name) or null_vector(len(entries)))
            columns[name] = column
        return columns

    def edges_of_arcs(
        self, sources: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The source, target and ordinal of every edge of the given arcs."""
        rows, ordinals = self.edges(sources, targets)
        return (sources, targets, ordinals) if rows is None else (sources[rows], targets[rows], ordinals)

    def batches(self, node_count: int, budget: Budget) -> Iterator[EdgeBatch]:
        """Every edge once, with its properties, in bounded pieces. Undirected ones have source <= target."""
        if not self.edge_count:
            return
        for sources, targets in arc_batches(self.layer(node_count), "out", budget):
            if not self.directed:
                upper = sources <= targets
                sources, targets = sources[upper], targets[upper]
            sources, targets, ordinals = self.edges_of_arcs(sources, targets)
            yield sources, targets, self.values(sources, targets, ordinals, sorted(self.property_names))


def _by_name(entries: list[dict[str, Any]], names: Collection[str]) -> dict[str, Vector]:
    """A column for each of `names` that some entry has. Python does not visit the nulls of sparse ones."""
    if len(names) <= _FEW:
        return {name: thawed_vector([entry.get(name) for entry in entries]) for name in names}
    rows: dict[str, list[int]] = {}
    for row, entry in enumerate(entries):
        for name in entry:
            rows.setdefault(name, []).append(row)
    nulls = null_vector(len(entries))
    return {
        name: overlay(nulls, np.array(rows[name]), thawed_vector([entries[row][name] for row in rows[name]]))
        for name in names
        if name in rows
    }
