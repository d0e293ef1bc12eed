"""Lines of any number of words between blanks, as METIS and Pajek have them, split without a Python loop."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.context import Context, quoted
from gstore.formats.tables.keys import cast_or_none
from gstore.formats.tables.rows import mask_of
from gstore.formats.text import Chunk, count_lines


class Words(NamedTuple):
    """`owners` holds, for each word, the position of its line in `lines`. Comment lines are left out."""

    lines: np.ndarray
    words: pa.Array
    owners: np.ndarray

    def counts(self) -> np.ndarray:
        return np.bincount(self.owners, minlength=len(self.lines))

    def places(self) -> np.ndarray:
        """For each word, its position in its line."""
        counts = self.counts()
        return np.arange(len(self.owners)) - (np.cumsum(counts) - counts)[self.owners]

    def where(self, mask: np.ndarray) -> "Words":
        """The words that `mask` marks, on the same lines."""
        return Words(self.lines, self.words.filter(mask), self.owners[mask])

    def numbers(self, context: Context) -> np.ndarray:
        """Integers if all are, and else floats."""
        if (integers := cast_or_none(self.words, pa.int64())) is not None:
            return integers.to_numpy()
        fits = mask_of(
            pc.match_substring_regex(self.words, r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$")
        )
        self._check(fits, "a number", context)
        return self.words.cast(pa.float64()).to_numpy()

    def _check(self, fits: np.ndarray, expected: str, context: Context) -> None:
        if not fits.all():
            at = int(np.argmin(fits))
            raise context.error(
                f"{quoted(self.words[at].as_py())} is not {expected}", self.lines[self.owners[at]]
            )

    def integers(self, context: Context) -> np.ndarray:
        self._check(mask_of(pc.match_substring_regex(self.words, "^-?[0-9]{1,18}$")), "an integer", context)
        return self.words.cast(pa.int64()).to_numpy()


def split_words(chunk: Chunk, *, by_tabs: bool = False, comment: str = "^[%#]") -> Words:
    if chunk.data.isspace():
        lines = chunk.line + np.arange(count_lines(chunk.data))
        return Words(lines, pa.array([], pa.string()), np.empty(0, np.int64))
    texts = pc.ascii_trim_whitespace(pc.split_pattern(pa.array([chunk.data.decode()]), "\n").values[:-1])
    is_row = ~mask_of(pc.match_substring_regex(texts, comment))
    texts = texts.filter(pa.array(is_row))
    lists = pc.split_pattern(texts, "\t") if by_tabs else pc.ascii_split_whitespace(texts)
    words, owners = pc.ascii_trim_whitespace(lists.flatten()), pc.list_parent_indices(lists).to_numpy()
    is_word = pc.not_equal(words, "")
    return Words(chunk.line + np.flatnonzero(is_row), words.filter(is_word), owners[mask_of(is_word)])
