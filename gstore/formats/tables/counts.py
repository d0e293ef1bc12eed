"""The counts that many programs put above a list of edges: `n`, `n m`, `n n m`, or `n` and `m` on two lines.

Such a line is known by agreeing with the edges. The first rows can only make that likely, so the line is held
back until the last row has been counted.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context
from gstore.formats.tables.batching import numbered_nodes
from gstore.formats.tables.headers import Row
from gstore.formats.tables.sniffer import TextTable

_NUMBER = re.compile(r"0|[1-9][0-9]{0,17}")
_FEWEST_EDGES = 10  # With fewer, a first edge may agree with the others by chance.


@dataclass
class CountLines:
    """`numbers` are those of `rows`. The other fields describe the edges that have been seen."""

    rows: list[Row]
    numbers: list[int]
    is_like_an_edge: bool
    edges: int = 0
    lowest: int = 2**63
    highest: int = -1  # Stays so if the keys are text.

    def count(self, sources: pa.Array, targets: pa.Array) -> None:
        self.edges += len(sources)
        for keys in (sources, targets) if len(sources) and sources.type == targets.type == pa.int64() else ():
            bounds = pc.min_max(keys).as_py()
            self.lowest, self.highest = min(self.lowest, bounds["min"]), max(self.highest, bounds["max"])

    def may_agree(self) -> bool:
        """With the first edges."""
        if len(self.numbers) == 1:
            return self.numbers[0] >= min(self.highest, self.edges)
        return self.numbers[0] >= self.highest and 2 * self.numbers[-1] >= self.edges

    def agree(self) -> bool:
        """With all edges. Undirected ones may be listed or counted twice."""
        if len(self.numbers) == 1:
            return self.numbers[0] == self.edges or bool(self.nodes())
        counts = [self.edges] if self.is_like_an_edge else [self.edges, self.edges / 2, self.edges * 2]
        return self.numbers[-1] in counts and self.numbers[0] >= self.highest

    def nodes(self) -> range:
        """The keys of the declared nodes, if the edges show whether they count from 0 or from 1."""
        declared = self.numbers[0]
        if self.highest < 0 or self.lowest < 0:
            return range(0)
        if len(self.numbers) == 1:
            is_exact = declared != self.edges and declared in (self.highest, self.highest + 1)
            if not is_exact:
                return range(0)
        if self.lowest == 0:
            return range(declared if self.highest < declared else 0)
        return range(1, declared + 1) if self.highest == declared or len(self.numbers) == 3 else range(0)


def find_count_lines(table: TextTable) -> CountLines | None:
    rows = [(line, " ".join(cells).split()) for line, cells in table.rows[:2]]
    rows = rows if [len(cells) for _, cells in rows] == [1, 1] else rows[:1]
    cells = [cell for _, row in rows for cell in row]
    body = [row for _, row in table.rows[len(rows) :]]
    if not (body and 0 < len(cells) <= 3 and all(map(_NUMBER.fullmatch, cells))):
        return None
    if min(map(len, body)) < 2 or (len(cells) == 3 and cells[0] != cells[1]):
        return None
    counts = CountLines(rows, list(map(int, cells)), len(table.rows[0][1]) == len(body[0]))
    sample = CountLines(rows, counts.numbers, counts.is_like_an_edge)
    ends = [[row[at] for row in body] for at in (0, 1)]
    are_numbers = all(_NUMBER.fullmatch(cell) for column in ends for cell in column)
    sample.count(*(pa.array(column).cast(pa.int64() if are_numbers else pa.string()) for column in ends))
    if counts.is_like_an_edge and (counts.numbers[-1] < _FEWEST_EDGES or not are_numbers):
        return None
    return counts if (sample.agree() if table.is_all_sampled else sample.may_agree()) else None


def declared_nodes(counts: CountLines, context: Context) -> Iterator[GraphBatch]:
    if counts.agree() and (keys := counts.nodes()) and not context.ends_apart:
        context.require_nodes(len(keys), counts.rows[0][0])
        yield from numbered_nodes(keys.start, len(keys), context)


def note_if_like_counts(table: TextTable, context: Context) -> None:
    """In a small file, a first edge may agree with the others by chance."""
    rows = [cells for _, cells in table.rows]
    if (
        table.is_all_sampled
        and len(rows) > 3
        and all(re.fullmatch("[0-9]{1,18}", x) for row in rows for x in row[:2])
    ):
        highest = max(int(cell) for row in rows[1:] for cell in row[:2])
        if (
            rows[0][-1] == str(len(rows) - 1)
            and len(set(rows[0][:-1])) == 1
            and int(rows[0][0]) - highest in (0, 1)
        ):
            advice = "if it counts the nodes and edges, give header=True (--header)"
            context.note(f"line {table.rows[0][0]} was read as an edge; {advice}")
