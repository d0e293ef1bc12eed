"""Gives the text of property columns its type: what the header declares, or else what all cells agree on.

A column is numbers or booleans only if no cell loses by it, so `007` and a date stay text. Types are decided
over a window of many batches, which for most files is all of them, and then hold for the rest.
"""

import datetime
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.context import Context, quoted
from gstore.formats.tables.keys import EXACT_FLOATS
from gstore.formats.tables.numerals import Numerals, Plain, plain_numbers
from gstore.formats.tables.roles import Property, Roles
from gstore.formats.tables.rows import RowBatch, mask_of

WINDOW_BYTES = 256 << 20

_NUMERIC = ("int", "float", "number")
_TRUTHS = {"true": True, "false": False}
_DECLARED_TRUTHS = _TRUTHS | {"1": True, "0": False, "yes": True, "no": False}
_EXPECTED = {
    "int": "an integer of 64 bits",
    "float": "a number",
    "number": "a number",
    "bool": "true or false",
    "date": "a date like 2024-01-31",
    "datetime": "a time like 2024-01-31T12:00:00",
    "time": "a time like 12:00:00",
}

# A typed column, and the mask of the cells that did not fit.
Typed = tuple[pa.Array, np.ndarray]
# For each column that may be numbers, what `plain_numbers` made of it in one batch.
Quick = dict[int, Plain | None]


def quick_numbers(batch: RowBatch, roles: Roles) -> Quick:
    """The part of the typing that needs no other batch, and so can run on any thread."""
    return {
        index: plain_numbers(batch.columns[index])
        for index, wanted in roles.properties.items()
        if wanted.kind in (None, *_NUMERIC) and not wanted.is_list and index not in roles.keys
    }


class CellTyper:
    """Types the property columns of one table."""

    def __init__(self, roles: Roles, context: Context, separator: str = " ") -> None:
        self._roles = roles
        self._context = context
        self._separator = separator
        self._decimal = context.decimal
        self._found: dict[int, str] = {}  # The kinds that earlier windows decided on.

    def batches(self, parts: Iterable[tuple[RowBatch, Quick]]) -> Iterator[RowBatch]:
        """Takes batches with their `quick_numbers`."""
        window, size = [], 0
        limit = min(WINDOW_BYTES, self._context.budget.memory // 8) if self._roles.properties else 0
        for batch, quick in parts:
            window.append((batch, quick))
            size += sum(column.nbytes for column in batch.columns) if limit else 0
            if size >= limit or (batch.faults and self._context.on_error == "fail"):
                yield from self._type_window(window)
                window, size = [], 0
        yield from self._type_window(window)

    def _type_window(self, window: list[tuple[RowBatch, Quick]]) -> list[RowBatch]:
        batches = [batch for batch, _ in window]
        if not batches or not self._roles.properties:
            return batches
        indexes = [index for index in self._roles.properties if index not in self._roles.keys]
        quick = {index: [numbers.get(index) for _, numbers in window] for index in indexes}
        doubtful = {
            index: self._numerals(index, batches)
            for index in indexes
            if not self._will_do(index, quick[index])
        }
        self._learn_decimal(doubtful, quick)
        misfits = []
        for index in indexes:
            self._context.budget.check()
            if index not in doubtful and self._will_do(index, quick[index]):
                self._take_quick(index, batches, quick[index])
                continue
            strings = pa.concat_arrays([batch.columns[index] for batch in batches])
            lines = np.concatenate([batch.line_numbers() for batch in batches])
            typed, bad = self._type_column(index, strings, doubtful.get(index), lines)
            misfits.append((index, strings, bad))
            start = 0
            for batch in batches:
                batch.columns[index] = typed.slice(start, len(batch))
                start += len(batch)
        self._drop_misfits(batches, misfits)
        return batches

    def _kind(self, index: int) -> str | None:
        return self._roles.properties[index].kind or self._found.get(index)

    def _will_do(self, index: int, quick: list[Any]) -> bool:
        """Whether the quick numbers of all batches are the column's final values."""
        if self._kind(index) not in (None, *_NUMERIC) or any(plain is None for plain in quick):
            return False
        marks = {plain.mark for plain in quick} - {None}
        if not marks:
            return True
        # Where fields are parted by semicolons, points may well stand between thousands.
        usual = self._decimal or ("." if self._separator != ";" else None)
        is_sure = self._context.decimal is None and any(plain.is_sure for plain in quick)
        if self._kind(index) == "int" or len(marks) > 1 or not (is_sure or usual in marks):
            return False
        integers = [plain.numbers for plain in quick if plain.numbers.type == pa.int64()]
        return all(abs(bound) < EXACT_FLOATS for x in integers for bound in pc.min_max(x).as_py().values())

    def _take_quick(self, index: int, batches: list[RowBatch], quick: list[Any]) -> None:
        mark = next((plain.mark for plain in quick if plain.mark), None)
        if mark and self._context.decimal is None and (mark == "," or self._separator == ";"):
            self._context.guess("decimal", mark)
        are_floats = mark or self._kind(index) == "float"
        for batch, (numbers, *_) in zip(batches, quick, strict=True):
            batch.columns[index] = numbers.cast(pa.float64(), safe=False) if are_floats else numbers
            if numbers.type != pa.null():
                self._found[index] = "number"

    def _numerals(self, index: int, batches: list[RowBatch]) -> Numerals | None:
        """The column as numerals, unless its first cells already show that it is something else."""
        kind = self._kind(index)
        if kind not in (None, *_NUMERIC) or self._roles.properties[index].is_list:
            return None
        strings = pa.concat_arrays([batch.columns[index] for batch in batches])
        if kind is None and len(strings) > 1000:
            first = Numerals(strings.drop_null().slice(0, 100))
            if np.sum(first.fits["."] | first.fits[","]) < first.present.sum() / 2:
                return None
        return Numerals(strings)

    def _learn_decimal(self, doubtful: dict[int, Numerals | None], quick: dict[int, list[Any]]) -> None:
        """Takes the file's decimal mark from the columns that leave no doubt of theirs, if they agree."""
        if self._decimal is not None:
            return
        columns = [numerals for numerals in doubtful.values() if numerals is not None]
        marks = {
            x.evident_mark for x in columns if x.evident_mark and x.fits[x.evident_mark][x.present].all()
        }
        for index in quick.keys() - doubtful.keys():
            marks |= {plain.mark for plain in quick[index] if plain.is_sure}
        if len(marks) == 1:
            self._decimal = marks.pop()

    def _type_column(
        self, index: int, strings: pa.Array, numerals: Numerals | None, lines: np.ndarray
    ) -> Typed:
        wanted, kind = self._roles.properties[index], self._kind(index)
        if wanted.is_list:
            return self._lists(wanted, strings, lines)
        if kind in _NUMERIC:
            return self._numbers(wanted, numerals or Numerals(strings), lines)
        if kind is not None:
            return _declared(strings, kind)
        if index not in self._found and numerals is None and not _is_truth(strings.drop_null().slice(0, 1)):
            typed = strings
        else:
            typed = self._inferred(wanted, strings, numerals or Numerals(strings), lines)
        self._found[index] = {pa.string(): "text", pa.bool_(): "bool"}.get(typed.type, "number")
        return typed, np.zeros(len(strings), np.bool_)

    def _inferred(
        self, wanted: Property, strings: pa.Array, numerals: Numerals, lines: np.ndarray
    ) -> pa.Array:
        present = numerals.present
        if present.any() and _is_truth(numerals.text.drop_null()):
            return _declared(numerals.text, "bool")[0]
        is_numeral = numerals.fits["."] | numerals.fits[","]
        if np.sum(is_numeral & numerals.matches("[0-9]")) == 0 or is_numeral.sum() < present.sum() / 2:
            return strings
        bad = (present & ~is_numeral) | numerals.codes()
        if not bad.any():
            mark = self._mark(wanted, numerals, lines)
            numbers, lossy = numerals.numbers(mark)
            bad = (present & ~numerals.fits[mark]) | lossy
            if not bad.any():
                self._report_numbers(wanted, numerals, mark)
                return numbers
        row = int(np.argmax(bad))
        cell = f"{self._context.place(lines[row])} has {quoted(strings[row].as_py())}"
        self._context.note(f"{quoted(wanted.name)} is stored as text, because {cell}")
        return strings

    def _numbers(self, wanted: Property, numerals: Numerals, lines: np.ndarray) -> Typed:
        mark = self._mark(wanted, numerals, lines)
        if wanted.kind == "int":
            numerals.text = pc.replace_substring_regex(numerals.text, f"[{mark}]0*$", "")
            numerals.fits[mark] &= ~numerals.matches(f"[{mark}a-zA-Z]") & numerals.matches("[0-9]")
        numbers, lossy = numerals.numbers(mark)
        if wanted.kind == "int" and numbers.type != pa.int64():
            numerals.fits[mark] &= mask_of(pc.less(pc.abs(numbers), 2.0**63))
            numbers, lossy = numerals.numbers(mark)
        self._report_numbers(wanted, numerals, mark)
        bad = numerals.present & ~numerals.fits[mark]
        if wanted.kind is None:
            bad |= lossy | numerals.codes()
        return numbers.cast(pa.float64(), safe=False) if wanted.kind == "float" else numbers, bad

    def _mark(self, wanted: Property, numerals: Numerals, lines: np.ndarray) -> str:
        """The decimal mark of a column. `1,234` alone does not show it, and is refused."""
        if mark := self._context.decimal or numerals.evident_mark or self._decimal:
            return mark
        either = numerals.fits["."] & numerals.fits[","]
        unclear = either & numerals.matches(",")
        if self._separator == ";" and np.any(either & ~numerals.matches("[.]")):
            unclear |= either & numerals.matches("[.]")
        if unclear.any() and wanted.kind != "int":
            row = int(np.argmax(unclear))
            cell = f"{quoted(numerals.text[row].as_py())} in {quoted(wanted.name)}"
            cause = f"{cell} may hold thousands or a fraction; give decimal as '.' or ','"
            raise self._context.error(cause, lines[row])
        return "."

    def _report_numbers(self, wanted: Property, numerals: Numerals, mark: str) -> None:
        if (
            self._context.decimal is None
            and numerals.matches("," if self._separator != ";" else "[.,]").any()
        ):
            self._context.guess("decimal", mark)
        if count := int(numerals.markers.sum()):
            cells = f"{count:,} cell{'s' * (count != 1)}"
            self._context.note(f"{quoted(wanted.name)} has no value in {cells} marked NA, null or the like")

    def _lists(self, wanted: Property, strings: pa.Array, lines: np.ndarray) -> Typed:
        lists = pc.split_pattern(strings, ";")
        owners = pc.list_parent_indices(lists).to_numpy()
        if wanted.kind in _NUMERIC:
            items, bad_items = self._numbers(wanted, Numerals(lists.values), lines[owners])
        else:
            items, bad_items = _declared(lists.values, wanted.kind or "text")
        bad = np.zeros(len(strings), np.bool_)
        bad[owners[bad_items]] = True
        return pa.ListArray.from_arrays(lists.offsets, items, mask=strings.is_null()), bad

    def _drop_misfits(self, batches: list[RowBatch], misfits: list[tuple[int, pa.Array, np.ndarray]]) -> None:
        if not any(bad.any() for _, _, bad in misfits):
            return
        is_bad, start = np.any([bad for _, _, bad in misfits], axis=0), 0

        def cause(row: int) -> str:
            index, strings, _ = next(misfit for misfit in misfits if misfit[2][start + row])
            name = self._roles.properties[index].name
            cell = f"{quoted(strings[start + row].as_py())} in {quoted(name)}"
            problem = f"{cell} is not {_EXPECTED[self._kind(index) or 'number']}"
            if self._roles.properties[index].kind is None:
                return f"{problem}, unlike the cells far above; to keep text, head the column {name}:string"
            return problem

        for batch in batches:
            rows = len(batch)
            batch.drop(is_bad[start : start + rows], cause)
            start += rows


def _is_truth(strings: pa.Array) -> bool:
    return bool(pc.all(pc.is_in(pc.ascii_lower(strings), pa.array(list(_TRUTHS)))).as_py())


def _date(text: str) -> datetime.date:
    return datetime.date.fromisoformat(text) if len(text) <= 10 else datetime.datetime.fromisoformat(text)


_PARSERS: dict[str, Callable[[str], Any]] = {
    "bool": lambda text: _DECLARED_TRUTHS[text.lower()],
    "date": _date,
    # Neo4j names the zone in brackets after its offset.
    "datetime": lambda text: datetime.datetime.fromisoformat(re.sub(r"(?<=[+-]\d\d:\d\d)\[.*\]$", "", text)),
    "time": datetime.time.fromisoformat,
}


def _declared(strings: pa.Array, kind: str) -> Typed:
    """Text, booleans, dates and times. Each distinct cell is parsed once."""
    if kind == "text":
        return strings, np.zeros(len(strings), np.bool_)
    encoded = strings.dictionary_encode()
    values: list[Any] = []
    for text in encoded.dictionary.to_pylist():
        try:
            values.append(_PARSERS[kind](text.strip()))
        except (KeyError, ValueError):
            values.append(None)
    moments = [value for value in values if isinstance(value, datetime.datetime)]
    if moments:  # Neptune's dates may have a time of day, and then all get one.
        values = [
            datetime.datetime.combine(x, datetime.time()) if type(x) is datetime.date else x for x in values
        ]
    zone = "UTC" if any(moment.tzinfo for moment in moments) else None
    typed = pa.array(values, pa.timestamp("us", zone) if moments else None).take(encoded.indices)
    return typed, mask_of(strings.is_valid()) & mask_of(typed.is_null())
