"""CSV and TSV, as in RFC 4180."""

import itertools
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.context import quoted
from gstore.formats.spelling import FORMULA, PLAIN_NUMBER
from gstore.formats.writers.columns import (
    ColumnSummary,
    OutputTable,
    note_changed_types,
    note_columns,
    summarised,
)
from gstore.formats.writers.texts import is_number_or_truth, joined, texts_of, write_texts
from gstore.types.logical import BOOLEAN, STRING
from gstore.vectors.base import Vector
from gstore.vectors.objects import vector_of


def write_csv(file: BinaryIO, table: OutputTable, separator: str, raw: bool, notes: list[str]) -> None:
    """Unless `raw`, text that a spreadsheet would run as a formula gets an apostrophe before it."""
    formulas, example = 0, None

    def cells(vector: Vector) -> pa.Array:
        nonlocal formulas, example
        texts = texts_of(vector)
        if is_number_or_truth(vector):
            return texts.fill_null("")
        if not raw:
            is_number = pc.match_substring_regex(texts, PLAIN_NUMBER)
            is_formula = pc.and_not(pc.match_substring_regex(texts, FORMULA), is_number)
            if is_formula.true_count:
                formulas += is_formula.true_count
                example = example or texts.filter(is_formula)[0].as_py()
                texts = pc.if_else(is_formula, joined(["'", texts]), texts)
        # Quotes also keep blanks at the ends, and keep a row from passing for a comment.
        needs_quotes = pc.match_substring_regex(texts, r'[",;|\t\r\n]|^[ #%/`]| $')
        in_quotes = joined(['"', pc.replace_substring(texts, '"', '""'), '"'])
        return pc.if_else(needs_quotes, in_quotes, texts).fill_null("")

    names = table.names[: table.leading] + _headings(summarised(table, table.leading), table, notes)
    for batch in itertools.chain([[vector_of([name]) for name in names]], table.batches()):
        write_texts(file, joined([joined(list(map(cells, batch)), separator), "\n"]))
    if formulas:
        notes.append(
            f"{formulas:,} cell{'s' * (formulas != 1)} like {quoted(example)} got an apostrophe in front, so "
            "that no spreadsheet runs them; it would load back with them, and raw=True (--raw) leaves it out"
        )


def _headings(columns: list[ColumnSummary], table: OutputTable, notes: list[str]) -> list[str]:
    """Other programs know a column by its name, so a type is added only where a load needs it to go on."""
    note_changed_types(columns, notes, as_text=True)
    note_columns(
        (x for x in columns if "return" in x.marks),
        "carriage returns in {} will load back as line feeds",
        notes,
    )
    numerals = [x for x in columns if STRING in x.types and x.looks_typed]
    are_edges = table.names[0] != "id"
    typed = [
        x
        for x in columns
        if (x in numerals and "comma" in x.marks)
        or (are_edges and x.name.lower() == "weight" and not x.is_numeric)
    ]
    note_columns(typed, "the heading of {} names its type, as it would otherwise be read as numbers", notes)
    note_columns(
        (x for x in numerals if x not in typed),
        "the text in {} may load back as numbers or booleans; Parquet keeps it text",
        notes,
    )
    return [x.name + (":boolean" if x.types == {BOOLEAN} else ":string") * (x in typed) for x in columns]
