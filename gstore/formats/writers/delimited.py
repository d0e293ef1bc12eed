"""CSV and TSV, as in RFC 4180."""

import itertools
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from gstore.columns import Column
from gstore.formats.spelling import FORMULA, PLAIN_NUMBER
from gstore.formats.writers.columns import OutputTable, joined, texts_of, write_texts


def write_csv(file: BinaryIO, table: OutputTable, separator: str, raw: bool) -> None:
    """Unless `raw`, text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def cells(column: Column) -> pa.Array:
        texts = texts_of(column)
        if column.values.dtype != object:
            return texts.fill_null("")
        if not raw:
            is_number = pc.match_substring_regex(texts, PLAIN_NUMBER)
            is_formula = pc.and_not(pc.match_substring_regex(texts, FORMULA), is_number)
            texts = pc.if_else(is_formula, joined(["'", texts]), texts)
        # Quotes also keep blanks at the ends, and keep a row from passing for a comment.
        needs_quotes = pc.match_substring_regex(texts, r'[",;|\t\r\n]|^[ #%/`]| $')
        in_quotes = joined(['"', pc.replace_substring(texts, '"', '""'), '"'])
        return pc.if_else(needs_quotes, in_quotes, texts).fill_null("")

    header = [Column.of([name]) for name in table.names]
    for batch in itertools.chain([header], table.batches()):
        write_texts(file, joined([joined(list(map(cells, batch)), separator), "\n"]))
