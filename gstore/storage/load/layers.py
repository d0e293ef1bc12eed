"""Adding a load's rows to one layer.

Rows are sorted together with the layer's old edges, merged by the rule for duplicates, and compressed anew.
If they are few beside the layer, only the old edges of their own pairs take part, and the outcome goes
into its delta like that of any other write.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gstore.errors import InputError
from gstore.runtime.budget import Budget
from gstore.storage.edges.building import WEIGHT, chunks_of
from gstore.storage.edges.merging import is_worth_building
from gstore.storage.edges.table import EdgeTable
from gstore.storage.load.duplicates import identical_rows, summed_rows
from gstore.storage.small_layers import joined, may_stay_uncompressed, uncompressed_table
from gstore.storage.sorting import EdgeChunk, SortedEdges, gather, kept_chunk, sorted_runs
from gstore.storage.spool import Spool
from gstore.storage.table import merge_threshold
from gstore.storage.writer import Writer
from gstore.structures.pairs import ends_of
from gstore.structures.sorting import rising_distinct
from gstore.types.logical import FLOAT, INTEGER
from gstore.vectors.primitive import integers

_BYTES_PER_ROW = 256  # Of writing to a delta, which does not spill.


class LayerLoad:
    def __init__(
        self, writer: Writer, name: str, settings: dict[str, Any], duplicates: str, budget: Budget
    ) -> None:
        self.name = name
        self.settings = settings
        self.chunks: list[EdgeChunk] = []
        self.notes: list[str] = []
        self._writer = writer
        self._duplicates = duplicates
        self._budget = budget

    @property
    def rows(self) -> int:
        return sum(chunk.size for chunk in self.chunks)

    @property
    def _table(self) -> EdgeTable:
        return self._writer.state.layers.get(self.name) or EdgeTable.empty()

    def is_small(self, among_many: bool) -> bool:
        """Whether the rows go into the delta of a layer that has edges already."""
        table = self._writer.state.layers.get(self.name)
        if table is None or not table.edge_count or self.settings != table.settings:
            return False
        if among_many and may_stay_uncompressed(self.settings) and self.rows <= merge_threshold(0) // 2:
            return True
        fits = self._budget.fits(_BYTES_PER_ROW * self.rows)
        return fits and not is_worth_building(table, self._writer.node_count, self.rows)

    def may_stay_uncompressed(self) -> bool:
        table = self._writer.state.layers.get(self.name)
        return may_stay_uncompressed(self.settings) and not (table and table.edge_count)

    def all_edges(self) -> SortedEdges:
        old, node_count = (
            chunks_of(self._table, self._writer.node_count, self._budget),
            self._writer.node_count,
        )
        runs = self._merged_runs(old, trace=self._table.has_parallel_edges)
        return gather((run.without(dropped) for run, dropped, _ in runs), node_count, self._budget)

    def write_uncompressed(self) -> None:
        """For a layer that has no edges yet."""
        directed = self.settings["directed"]
        codes, columns = joined(self.chunks, directed)
        if self._duplicates == "sum" or (
            self._duplicates != "keep" and len(set(codes.tolist())) < len(codes)
        ):
            codes, columns = joined([chunk for chunk, _ in self._few_merged([])], directed)
        self._writer.set_table("layers", self.name, uncompressed_table(codes, columns, directed))

    def write_delta(self) -> None:
        if not self.rows:
            return
        old, ordinals = self._edges_of_loaded_pairs()
        for chunk, origins in self._few_merged([old]):
            sources, targets = chunk.ends(slice(None))
            new, kept = (origins >= old.size).nonzero()[0], (origins < old.size).nonzero()[0]
            columns = {name: column.take(new) for name, column in chunk.columns.items()}
            self._writer.create_edges(self.name, sources[new], targets[new], columns)
            for name, column in chunk.columns.items() if self._duplicates == "sum" else ():
                edges = sources[kept], targets[kept], ordinals[origins[kept]]
                self._writer.set_edge_values(self.name, *edges, name, column.take(kept))

    def _few_merged(self, old: list[EdgeChunk]) -> Iterator[tuple[EdgeChunk, np.ndarray]]:
        """The edges that remain, and their origins. It takes no time for nodes that the rows do not name."""
        if not self.chunks:
            return
        nodes = rising_distinct(
            np.concatenate([end for chunk in self.chunks for end in chunk.ends(slice(None))])
        )
        for run, dropped, origins in self._merged_runs(old, True, nodes):
            sources, targets = run.ends(slice(0, len(dropped)))
            wanted = ~dropped & (self.settings["directed"] | (sources <= targets))
            columns = {name: column.take(wanted) for name, column in run.columns.items()}
            ends = nodes[sources[wanted]], nodes[targets[wanted]]
            yield kept_chunk(*ends, columns, Spool(self._budget)), origins[wanted]

    def _edges_of_loaded_pairs(self) -> tuple[EdgeChunk, np.ndarray]:
        table = self._table
        sources, targets = map(
            np.concatenate, zip(*(chunk.ends(slice(None)) for chunk in self.chunks), strict=True)
        )
        sources, targets = ends_of(rising_distinct(table.stored.codes(sources, targets)))
        rows, ordinals = table.between(sources, targets)
        sources, targets = sources[rows], targets[rows]
        columns = table.values(sources, targets, ordinals, sorted(table.property_names))
        return kept_chunk(sources, targets, columns, Spool(self._budget)), ordinals

    def _merged_runs(
        self, old: list[EdgeChunk], trace: bool, nodes: np.ndarray | None = None
    ) -> Iterator[tuple[SortedEdges, np.ndarray, np.ndarray]]:
        """Sorted edges, the items to drop, and each item's place among `old` and the new rows.

        Given `nodes`, which rise and include all ends, the sorted edges name them by their places.
        """
        new, summed = self.chunks, self._summed_names() if self._duplicates == "sum" else []
        counting = self._duplicates == "sum" and not summed
        if counting:
            new = [
                p._replace(columns=p.columns | {WEIGHT: integers(np.broadcast_to(1, p.size))}) for p in new
            ]
        directed, budget = self.settings["directed"], self._budget
        chunks, node_count = old + new, self._writer.node_count
        if nodes is not None:
            chunks, node_count = [chunk.mapped(nodes.searchsorted) for chunk in chunks], len(nodes)
        for run, origins in sorted_runs(chunks, node_count, directed, budget, trace):
            # Without origins the old edges are distinct, so whatever repeats may as well be the new row.
            is_new = origins >= sum(chunk.size for chunk in old) if len(origins) else True
            repeats = run.repeats(budget)
            dropped = np.zeros(len(repeats), np.bool_)
            if self._duplicates == "identical":
                dropped = identical_rows(run, repeats, is_new, budget)
            elif self._duplicates == "sum":
                run, dropped, lossy = summed_rows(
                    run, repeats, is_new, summed or [WEIGHT], int(counting), budget
                )
                self.notes += [
                    f"summed rows differed in {name!r}, and kept the first value" for name in lossy
                ]
            elif self._duplicates == "error" and len(items := np.flatnonzero(repeats & is_new)):
                ends = np.concatenate(run.ends(slice(items[0], items[0] + 1)))
                source, target = self._writer.keys(ends if nodes is None else nodes[ends]).tolist()
                raise InputError(
                    f"the edge from {source!r} to {target!r} comes more than once in {self.name!r}"
                )
            yield run, dropped, origins

    def _summed_names(self) -> list[str]:
        """The weight, or else every column of numbers. With neither, rows are counted."""
        kinds = [(name, column.type) for chunk in self.chunks for name, column in chunk.columns.items()]
        return (
            [WEIGHT]
            if WEIGHT in dict(kinds)
            else sorted({name for name, kind in kinds if kind in (INTEGER, FLOAT)})
        )
