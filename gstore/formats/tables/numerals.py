"""Numbers as people write them: with a decimal point or comma, and maybe with marks between thousands."""

import functools
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.tables.keys import EXACT_FLOATS, canonical_integers, cast_or_none
from gstore.formats.tables.rows import mask_of, text_buffers

MISSING = ["", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n", "-"]
MAY_BE_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")

_THIN_MARKS = "\xa0\u202f\u2009'\u2019"
_NOT_FINITE = "(?i:nan|inf|infinity)"
_LOOKS_LIKE_A_CODE = r"^-?0[0-9]|^\+[0-9]{7,}$"  # Postal codes and telephone numbers.


def _pattern(decimal: str, thousands: str) -> str:
    whole = f"(?:[1-9][0-9]{{0,2}}(?:[{thousands}{_THIN_MARKS}][0-9]{{3}})+|[0-9]+)"
    return f"^[+-]?(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?|{_NOT_FINITE})$"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Plain(NamedTuple):
    """Numbers, the decimal mark if they are floats, and whether it is surely none between thousands."""

    numbers: pa.Array
    mark: str | None = None
    is_sure: bool = False


def plain_numbers(strings: pa.Array) -> Plain | None:
    """The quick way, for a column that is all numbers with at most one kind of mark."""
    if strings.null_count == len(strings):
        return Plain(pa.nulls(len(strings)))
    if (integers := canonical_integers(strings)) is not None:
        return Plain(integers)
    cells = [cell for cell in strings.slice(0, 32).to_pylist() if cell]
    mark = "," if any("," in cell for cell in cells) else "."
    offsets, data = text_buffers(strings)
    if mark == ",":
        if np.any(data == ord(".")):
            return None
        pointed = np.where(data == ord(","), np.uint8(ord(".")), data)
        buffers = [*strings.buffers()[:2], pa.py_buffer(pointed)]
        strings = pa.Array.from_buffers(pa.string(), len(strings), buffers, offset=strings.offset)
    floats = cast_or_none(strings, pa.float64())
    if floats is None or not all(abs(bound) < EXACT_FLOATS for bound in pc.min_max(floats).as_py().values()):
        return None
    starts = offsets[:-1] + (data.take(offsets[:-1], mode="clip") == ord("-"))
    first, second = data.take(starts, mode="clip"), data.take(starts + 1, mode="clip")
    is_padded = (first == ord("0")) & (second >= ord("0")) & (second <= ord("9")) & (starts + 1 < offsets[1:])
    if np.any(is_padded | (first == ord("+"))):
        return None
    return Plain(floats, mark, any(mark in cell and not MAY_BE_THOUSANDS.fullmatch(cell) for cell in cells))


class Numerals:
    """The careful way: a column of strings, looked at as numbers under either decimal mark."""

    def __init__(self, strings: pa.Array) -> None:
        text = pc.replace_substring(pc.utf8_trim_whitespace(strings), "\u2212", "-")
        is_marker = pc.is_in(pc.ascii_lower(text), pa.array(MISSING))
        self.text = pc.if_else(is_marker, None, text)
        self.markers = mask_of(is_marker)
        self.present = mask_of(self.text.is_valid())

    def matches(self, pattern: str) -> np.ndarray:
        return mask_of(pc.match_substring_regex(self.text, pattern))

    @functools.cached_property
    def fits(self) -> dict[str, np.ndarray]:
        """For each decimal mark, the cells that are numbers with it."""
        return {mark: self.matches(pattern) for mark, pattern in PATTERNS.items()}

    @functools.cached_property
    def evident_mark(self) -> str | None:
        """The decimal mark under which more cells are numbers, if it is seen in use."""
        points, commas = self.fits["."], self.fits[","]
        if np.sum(commas & self.matches(",") & ~points) > np.sum(points & ~commas):
            return ","
        return "." if np.any(points & ~commas) else None

    def codes(self) -> np.ndarray:
        """The cells that would lose something as numbers."""
        return self.matches(_LOOKS_LIKE_A_CODE)

    def numbers(self, mark: str) -> tuple[pa.Array, np.ndarray]:
        """Integers if all are, else floats, with null for other cells; and the cells that lost digits."""
        text = pc.if_else(self.fits[mark], self.text, None)
        text = pc.replace_substring_regex(text, f"^[+]|[{',' if mark == '.' else '.'}{_THIN_MARKS}]", "")
        text = pc.replace_substring(text, ",", ".")
        if (integers := cast_or_none(text, pa.int64())) is not None:
            return integers, np.zeros(len(text), np.bool_)
        floats = text.cast(pa.float64())
        is_large = mask_of(pc.greater_equal(pc.abs(floats), float(EXACT_FLOATS)))
        is_whole = mask_of(pc.match_substring_regex(text, "^-?[0-9]+$"))
        overflows = mask_of(pc.is_inf(floats)) & self.matches("[0-9]")
        return floats, (is_large & is_whole) | overflows
