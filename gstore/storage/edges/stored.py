"""The immutable edges of a layer: its base, and the runs and patches that have come since, oldest first.

A created edge takes the next free position after those of the base, and its properties are patches like any
other. No edge changes its ordinal or its position until the base is built again.
"""

import bisect
import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gstore.layer.changes import ArcChanges
from gstore.runtime.budget import Budget
from gstore.storage.columns.layout import size_of
from gstore.storage.edges.base import PROPERTY, BaseEdges, is_grouped_by_target, rows_of
from gstore.storage.edges.incidence import (
    BY_EITHER,
    BY_SOURCE,
    BY_TARGET,
    DELETED,
    UNKNOWN,
    IncidentEdges,
    Ordinals,
    Positions,
    ordinal_array,
    position_array,
    ranks_within,
)
from gstore.storage.edges.patches import Patch
from gstore.storage.edges.runs import EdgeRun
from gstore.storage.segments import Segment
from gstore.structures.cache import Cache, fits
from gstore.structures.csr import offsets_of
from gstore.structures.pairs import LOW_HALF, pair_codes
from gstore.vectors.base import Index, Vector
from gstore.vectors.combining import concatenate, overlay
from gstore.vectors.primitive import PrimitiveVector, null_vector

if TYPE_CHECKING:
    from gstore.layer.rows import Rows

RUN, PATCH = "run:", "patch:"

_NO_ENTRY = -3  # In the place of a position, for an edge that no run names.
_BYTES_PER_ENTRY = 6  # About what a run will take in a segment.
_COST_OF_CALL, _SCANS_BEFORE_CACHING, _BYTES_PER_NUMBER = 1000, 1.5, 32
_SPARSE = 1024  # Patches of fewer than one in so many edges take little time to apply.
_LEAST_LONGEST_MERGE = 1 << 16
_GROWTH = 4  # Each run or patch is at least this many times as long as the next.

Level = TypeVar("Level", EdgeRun, Patch)


class StoredEdges:
    """A run or a patch is a segment once it has been committed, and is then read on first use."""

    def __init__(
        self,
        base: BaseEdges,
        runs: Sequence[EdgeRun | Segment] = (),
        patches: Mapping[str, Sequence[Patch | Segment]] = {},
    ) -> None:
        self.base, self._runs, self._patches = base, runs, patches
        self.directed = base.directed
        self.property_names = sorted({*base.property_names, *patches})
        self._cache = Cache()
        # The work that the cache would have spared: by the name of a property, and under None on runs.
        self._spent: Counter[str | None] = Counter()

    @staticmethod
    def read(segments: Mapping[str, Segment], settings: Mapping[str, Any]) -> "StoredEdges":
        """The catalog lists runs and patches in their order."""
        base, runs, patches = {}, [], dict[str, list[Segment]]()
        for role, segment in segments.items():
            if role.startswith(RUN):
                runs.append(segment)
            elif role.startswith(PATCH):
                patches.setdefault(role.split(":", 2)[2], []).append(segment)
            else:
                base[role] = segment
        return StoredEdges(BaseEdges(base, settings), runs, patches)

    @functools.cached_property
    def segments(self) -> dict[str, Segment]:
        """Encodes the runs and patches that are new."""
        levels: dict[str, EdgeRun | Patch | Segment] = {}
        for at, run in enumerate(self._runs):
            levels[f"{RUN}{at}"] = (
                run if self.property_names or isinstance(run, Segment) else run.renumbered()
            )
        for name, patches in self._patches.items():
            levels |= {f"{PATCH}{at}:{name}": patch for at, patch in enumerate(patches)}
        return self.base.segments | {
            role: level if isinstance(level, Segment) else level.segment() for role, level in levels.items()
        }

    @functools.cached_property
    def runs(self) -> list[EdgeRun]:
        return [_opened(run, EdgeRun) for run in self._runs]

    def patches(self, name: str) -> list[Patch]:
        return [_opened(patch, Patch) for patch in self._patches.get(name, ())]

    def property_bytes(self) -> dict[str, int]:
        """Of each property's column and committed patches."""
        levels = {
            name: [self.base.segments.get(PROPERTY + name), *self._patches.get(name, ())]
            for name in self.property_names
        }
        return {name: sum(s.size for s in some if isinstance(s, Segment)) for name, some in levels.items()}

    @property
    def entries(self) -> int:
        """Of all runs."""
        return sum(run.header["entries"] if isinstance(run, Segment) else len(run) for run in self._runs)

    @property
    def run_bytes(self) -> int:
        return sum(
            run.size if isinstance(run, Segment) else _BYTES_PER_ENTRY * len(run) for run in self._runs
        )

    @property
    def stop(self) -> int:
        """The first free position."""
        return self.runs[-1].stop if self._runs else self.base.size

    @property
    def newly_patched(self) -> list[str]:
        """The properties that have changed since the last commit."""
        return [name for name, patches in self._patches.items() if isinstance(patches[-1], Patch)]

    @property
    def changes(self) -> list[ArcChanges]:
        return [run.changes for run in self.runs]

    def rows(self, direction: str) -> "Rows":
        if not self._runs:
            return self.base.rows(direction)
        direction = direction if self.directed else "out"
        if (rows := self._cache[direction]) is None:
            layer = self.base.layer
            rows = self._cache.put(direction, rows_of(layer.after(layer.node_count, self.changes), direction))
        return rows

    # Later versions

    def extended(self, run: EdgeRun | None, patches: Mapping[str, Patch] = {}) -> "StoredEdges":
        longer = {name: (*self._patches.get(name, ()), patch) for name, patch in patches.items()}
        return StoredEdges(self.base, (*self._runs, run) if run else self._runs, {**self._patches, **longer})

    def merged(self) -> "StoredEdges":
        """With few runs and patches, as in a log-structured merge tree.

        No merge rewrites more than a part of a large layer. Patches stay shorter than runs, since they take
        longer to encode and cost a reader less.
        """
        longest_run, longest_patch = (max(self.stop // share, _LEAST_LONGEST_MERGE) for share in (10, 40))
        patches = {name: _merged(self._patches[name], Patch, longest_patch) for name in self.newly_patched}
        return StoredEdges(self.base, _merged(self._runs, EdgeRun, longest_run), {**self._patches, **patches})

    def with_base(self, segments: dict[str, Segment], unpatched: Iterable[str] = ()) -> "StoredEdges":
        patches = {name: self._patches[name] for name in self._patches.keys() - set(unpatched)}
        return StoredEdges(BaseEdges(segments, self.base.settings), self._runs, dict(sorted(patches.items())))

    # One pair at a time

    def counts_of(self, code: int) -> tuple[int, int]:
        """How many ordinals a pair has been given, and how many edges it has."""
        issued = live = self.base.count(code >> 32, code & LOW_HALF)
        for run in self.runs:
            if entries := run.entries_of(code):
                ordinals, positions = (a[entries.start : entries.stop] for a in (run.ordinals, run.positions))
                # Each entry with an earlier ordinal deletes an edge, and each with a position creates one.
                live += int(np.count_nonzero(positions >= 0)) - int(ordinals.searchsorted(issued))
                issued = max(issued, ordinals.item(-1) + 1)
        return issued, live

    def _entry(self, code: int, ordinal: int) -> int:
        """The position in an edge's latest entry."""
        for run in reversed(self.runs):
            entries = run.entries_of(code)
            at = bisect.bisect_left(run.ordinals.data, ordinal, entries.start, entries.stop)
            if at < entries.stop and run.ordinals.item(at) == ordinal:
                return run.positions.item(at)
        return _NO_ENTRY

    def has_deleted(self, code: int, ordinal: int) -> bool:
        return self._entry(code, ordinal) == DELETED

    def deleted_ordinals(self, code: int) -> set[int]:
        deleted = set()
        for run in self.runs:
            entries = run.entries_of(code)
            rows = slice(entries.start, entries.stop)
            deleted.update(run.ordinals[rows][run.positions[rows] == DELETED].tolist())
        return deleted

    def properties(self, code: int, ordinal: int) -> dict[str, Any]:
        position = self._entry(code, ordinal)
        if position == _NO_ENTRY and self.has_base_values():
            positions = self.base.positions(code >> 32, code & LOW_HALF)
            position = positions[ordinal] if ordinal < len(positions) else UNKNOWN
        values = ((name, self._value(name, position)) for name in self.property_names if position >= 0)
        return {name: value for name, value in values if value is not None}

    def _value(self, name: str, position: int) -> Any:
        for patch in reversed(self.patches(name)):
            if (place := patch.place_of(position)) is not None:
                return patch.get(place)
        column = self.base.column(name)
        return column.get(position) if column else None

    def has_base_values(self, names: Iterable[str] | None = None) -> bool:
        """If not, no position in the base is needed, which spares counting its arcs."""
        base = self.base
        return any(
            name in base.property_names or any(patch.first < base.size for patch in self.patches(name))
            for name in (self.property_names if names is None else names)
        )

    # Many edges at a time. On an undirected layer, their ends may come in either order.

    def codes(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        if self.directed:
            return pair_codes(sources, targets)
        return pair_codes(np.minimum(sources, targets), np.maximum(sources, targets))

    def _entries(self, sources: np.ndarray, targets: np.ndarray, ordinals: np.ndarray) -> np.ndarray:
        """`_entry` for many."""
        positions = np.full(len(sources), _NO_ENTRY)
        if self._runs:
            codes = self.codes(sources, targets)
            for run in self.runs:
                run.locate(codes, ordinals, positions)
        return positions

    def has(
        self, sources: np.ndarray, targets: np.ndarray, ordinals: Ordinals, positions: Positions = None
    ) -> np.ndarray:
        """An edge that has a position was once there, so the base is not asked about it."""
        ordinals = ordinal_array(ordinals, len(sources))
        entries = self._entries(sources, targets, ordinals)
        present = entries != DELETED
        rows = ((entries == _NO_ENTRY) & (position_array(positions, len(sources)) < 0)).nonzero()[0]
        if len(rows):
            ordinals = ordinals[rows]
            present[rows] = (ordinals >= 0) & (ordinals < self.base.counts(sources[rows], targets[rows]))
        return present

    def locate(
        self,
        sources: np.ndarray,
        targets: np.ndarray,
        ordinals: Ordinals,
        known: Positions = None,
        in_base: bool = True,
    ) -> Index:
        """The `known` positions, with those that a search finds. The rest are negative."""
        if isinstance(known, slice) or (known is not None and known.min(initial=0) >= 0):
            return known
        if known is not None:
            rows, positions = (known < 0).nonzero()[0], known.copy()
            ordinals = ordinals[rows] if isinstance(ordinals, np.ndarray) else ordinals
            positions[rows] = self.locate(sources[rows], targets[rows], ordinals, None, in_base)
            return positions
        ordinals = ordinal_array(ordinals, len(sources))
        positions = self._entries(sources, targets, ordinals)
        if in_base:
            unseen = (positions == _NO_ENTRY).nonzero()[0] if self._runs else slice(None)
            (first, counts), ordinals = self.base.spans(sources[unseen], targets[unseen]), ordinals[unseen]
            positions[unseen] = np.where(ordinals < counts, first + ordinals, UNKNOWN)
        return positions

    def between(self, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every edge of each pair: the pair's row, and the edge's ordinal."""
        counts = self.base.counts(sources, targets)
        if not (self._runs or self.base.has_parallel_edges):
            rows = counts.nonzero()[0]
            return rows, np.zeros(len(rows), np.int64)
        if self._runs and is_grouped_by_target(sources, targets):
            way, codes = BY_TARGET if self.directed else BY_EITHER, pair_codes(targets, sources)
        else:
            way, codes = BY_SOURCE, self.codes(sources, targets)
        named, is_candidate = self._ranges(way, codes), counts > 0
        for _, ranges in named:
            is_candidate |= ranges[:, 0] < ranges[:, 1]
        rows = is_candidate.nonzero()[0]
        named = [(run, ranges[rows]) for run, ranges in named]
        offsets, _, ordinals, _ = self._edges_of_pairs(way, codes[rows], counts[rows], named)
        return np.repeat(rows, np.diff(offsets)), ordinal_array(ordinals, offsets[-1])

    def counts(self, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`counts_of` for many."""
        issued, named = self.base.counts(codes >> 32, codes & LOW_HALF), self._ranges(BY_SOURCE, codes)
        live = np.diff(self._edges_of_pairs(BY_SOURCE, codes, issued, named).offsets)
        for run, (starts, stops) in ((run, ranges.T) for run, ranges in named):
            np.maximum(issued, run.ordinals[stops - 1] + 1, out=issued, where=starts < stops)
        return issued, live

    def _ranges(self, way: str, codes: np.ndarray) -> list[tuple[EdgeRun, np.ndarray]]:
        """The runs that name any of the pairs, each with the range of its entries for each pair."""
        return [(run, ranges) for run in self.runs if (ranges := run.ranges(way, codes, 0)) is not None]

    def _edges_of_pairs(
        self, way: str, codes: np.ndarray, base_counts: np.ndarray, named: list[tuple[EdgeRun, np.ndarray]]
    ) -> IncidentEdges:
        offsets = offsets_of(base_counts)
        ordinals = ranks_within(offsets) if self.base.has_parallel_edges else 0
        edges = IncidentEdges(offsets, np.repeat(codes.astype(np.int32), base_counts), ordinals, None)
        for run, ranges in named:
            edges = run.applied(way, ranges, edges)
        return edges

    def incident(
        self, way: str, nodes: np.ndarray, budget: Budget, with_positions: bool
    ) -> Iterator[IncidentEdges]:
        if with_positions and not self.base.property_names:
            with_positions = self.has_base_values() or not self.base.size
        pieces = self.base.incident(way, nodes, budget, with_positions)
        for run in self._runs_to_expand(len(nodes)) if self._runs else ():
            pieces = run.incident(way, nodes, pieces)
        return pieces

    def _runs_to_expand(self, nodes: int) -> list[EdgeRun]:
        """Each takes a pass over the edges.

        Once that has cost as much as merging all, the cache holds one.
        """
        runs = self.runs
        if len(runs) == 1:
            return runs
        if cached := self._cache["runs"]:
            return cached
        self._spent[None] += (_COST_OF_CALL // 4 + nodes) * (len(runs) - 1)
        if self._spent[None] <= 2 * self.entries + _COST_OF_CALL:
            return runs
        self._spent[None] = 0
        if not fits(sum(run.nbytes for run in runs)):
            return runs
        merged = functools.reduce(lambda newer, older: older.followed_by(newer), reversed(runs))
        return self._cache.put("runs", [merged])

    def values(
        self,
        sources: np.ndarray,
        targets: np.ndarray,
        ordinals: Ordinals,
        names: Sequence[str],
        positions: Positions = None,
    ) -> dict[str, Vector]:
        """An edge that is not found has nulls."""
        if isinstance(positions, slice) or (positions is not None and positions.min(initial=0) >= 0):
            return {name: self.values_at(name, positions) for name in names}
        found = self.locate(sources, targets, ordinals, positions, self.has_base_values(names))
        if isinstance(found, np.ndarray):
            found[found < 0] = self.stop
        return {name: self.values_at(name, found) for name in names}

    def values_at(self, name: str, positions: Index) -> Vector:
        """A column of numbers that is read over and over has its patches applied once, and is cached."""
        if name not in self._patches:
            column = self.base.column(name)
            return column.take(positions) if column else null_vector(size_of(positions))
        whole = self._cache["values", name]
        if whole is not None and (isinstance(positions, slice) or positions.max(initial=0) < len(whole)):
            return whole.take(positions)
        values = self._patched(name, positions)
        self._spent[name] += _COST_OF_CALL + len(values)
        if self._spent[name] > _SCANS_BEFORE_CACHING * (self.stop + _COST_OF_CALL) and whole is None:
            self._spent[name] = 0
            is_dense = _SPARSE * sum(map(len, self.patches(name))) > self.stop
            if is_dense and isinstance(values, PrimitiveVector) and fits(_BYTES_PER_NUMBER * self.stop):
                whole = self._patched(name, slice(0, self.stop))
                if isinstance(whole, PrimitiveVector):
                    self._cache.put(("values", name), whole)
        return values

    def _patched(self, name: str, positions: Index) -> Vector:
        size, rows, parts = size_of(positions), list[np.ndarray](), list[Vector]()
        for patch in self.patches(name):
            some, places = patch.matches(positions)
            if len(some) == size:
                rows, parts = [], []
            if len(some):
                rows.append(some)
                parts.append(patch.values.take(places))
        column = None if rows and len(rows[0]) == size else self.base.column(name)
        if not rows:
            return column.take(positions) if column else null_vector(size)
        patched = np.concatenate(rows)
        if column and isinstance(positions, np.ndarray):
            # Those of created edges lie past the column's end, which would make it slower to read.
            positions = positions.copy()
            positions[patched] = column.size - 1
        return overlay(column.take(positions) if column else null_vector(size), patched, concatenate(parts))


def _opened(level: Level | Segment, kind: type[Level]) -> Level:
    return level.opened(kind.read) if isinstance(level, Segment) else level


def _merged(levels: Sequence[Level | Segment], kind: type[Level], longest: int) -> list[Level | Segment]:
    merged = list(levels)
    while len(merged) > 1:
        older, newer = _opened(merged[-2], kind), _opened(merged[-1], kind)
        if len(older) > _GROWTH * len(newer) or len(older) + len(newer) > longest:
            break
        merged[-2:] = [older.followed_by(newer)]
    return merged
