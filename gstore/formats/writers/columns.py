"""What writers share: the table that they are given, and what a first pass finds in its columns."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.context import listing
from gstore.formats.tables.numerals import MISSING, PATTERNS
from gstore.formats.writers.texts import arrow_of
from gstore.types.logical import BOOLEAN, FLOAT, INTEGER, NULL, STRING, TYPES, LogicalType
from gstore.vectors.base import Vector
from gstore.vectors.objects import vector_of

# The types that text formats can tell apart.
PLAIN_TYPES = frozenset({BOOLEAN, INTEGER, FLOAT, STRING})

_MARKS = {"empty": "^$", "return": "\r", "comma": ",", "colon first": "^:"}
_LOOKS_TYPED = "|".join([*PATTERNS.values(), "(?i:^(true|false)$)"])


class OutputTable(NamedTuple):
    """The first `leading` columns identify a row, and the others are properties.

    `batches` gives the rows afresh, since most formats need the types before the values.
    """

    names: list[str]
    leading: int
    batches: Callable[[], Iterator[list[Vector]]]


@dataclass(eq=False)
class ColumnSummary:
    name: str
    types: set[LogicalType] = field(default_factory=set)
    arrow_types: set[pa.DataType] = field(default_factory=set)
    looks_typed: bool = True  # Whether all its text reads as numbers or booleans.
    marks: set[str] = field(default_factory=set)  # The keys of _MARKS that some text matches.

    @property
    def arrow_type(self) -> pa.DataType:
        """The type that holds all values, or else text."""
        try:
            schemas = [pa.schema([("", kind)]) for kind in self.arrow_types or [pa.string()]]
            return pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except pa.ArrowException:
            return pa.string()

    @property
    def is_numeric(self) -> bool:
        return self.types <= {INTEGER, FLOAT}

    def add(self, vector: Vector) -> None:
        if vector.is_all_null():
            return
        types = {vector.type} if vector.type else {TYPES[kind] for kind in set(map(type, vector.to_list()))}
        self.types |= (types := types - {NULL})
        try:
            is_mixed = len(types) > 1 and types != {INTEGER, FLOAT}
            self.arrow_types.add(pa.string() if is_mixed or STRING in types else arrow_of(vector).type)
        except pa.ArrowException:
            self.arrow_types.add(pa.string())
        if STRING in types:
            items = vector if vector.type else vector_of([x for x in vector.to_list() if type(x) is str])
            self._add_texts(arrow_of(items).drop_null())

    def _add_texts(self, texts: pa.Array) -> None:
        if self.looks_typed:
            words = pc.utf8_trim_whitespace(texts)
            words = words.filter(pc.invert(pc.is_in(pc.ascii_lower(words), pa.array(MISSING))))
            self.looks_typed = pc.match_substring_regex(words, _LOOKS_TYPED).true_count == len(words)
        self.marks |= {
            mark for mark, pattern in _MARKS.items() if pc.match_substring_regex(texts, pattern).true_count
        }


def summarised(table: OutputTable, first: int = 0) -> list[ColumnSummary]:
    """The columns from `first` on, after a pass over all rows."""
    summaries = list(map(ColumnSummary, table.names[first:]))
    for batch in table.batches() if summaries else ():
        for summary, vector in zip(summaries, batch[first:], strict=True):
            summary.add(vector)
    return summaries


def note_columns(columns: Iterable[ColumnSummary], what: str, notes: list[str]) -> None:
    """`what` has a {} for the names."""
    if names := [column.name for column in columns]:
        notes.append(what.format(listing(names)))


def note_changed_types(columns: list[ColumnSummary], notes: list[str], *, as_text: bool) -> None:
    """A format that is written `as_text` has only the plain types, and no empty text."""
    mixed = (x for x in columns if x.arrow_type == pa.string() and x.types - {STRING})
    note_columns(mixed, "the values of {} have no one type, and were written as text", notes)
    widened = (x for x in columns if x.types == {INTEGER, FLOAT})
    note_columns(widened, "the integers among the floats of {} will load back as floats", notes)
    if as_text:
        spelled = (x for x in columns if x.arrow_type != pa.string() and x.types - PLAIN_TYPES)
        note_columns(
            spelled, "the values of {} were written as text; Parquet or a dump keeps their type", notes
        )
        note_columns(
            (x for x in columns if "empty" in x.marks), "empty text in {} will load back as no value", notes
        )
