"""Excel workbooks, through python-calamine. One sheet is read, by the rules of a table of text.

The cells are spelled out, so that titles, headers and matrices are found as in CSV. A column whose cells are
all text, dates or times then keeps that type.
"""

import datetime
import functools
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from gstore.errors import suggestion
from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, listing, quoted
from gstore.formats.limits import check_expansion
from gstore.formats.readers.delimited import read_table
from gstore.formats.source import DAMAGE, Source
from gstore.formats.spelling import cell_text
from gstore.formats.tables.roles import Roles, ends_by_name, names_roles
from gstore.formats.tables.sniffer import TableLayout, open_table
from gstore.formats.text import CHUNK_BYTES, Chunk

_REFERENCE = re.compile(rb"""\sr\s*=\s*["']\$?([A-Za-z]{0,8})\$?([0-9]{1,12})""")
_SHARED_USE = re.compile(rb"""\st\s*=\s*["']s["'][^<>]*>\s*<(?:\w+:)?v>([0-9]{1,12})""")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si\b")
_DECLARED_TEXTS = re.compile(rb"""uniqueCount\s*=\s*["']([0-9]{1,30})""")
_BYTES_PER_CELL = 96
_HEADER_ROWS = 20
_KINDS: list[tuple[set[type], str]] = [
    ({str}, "text"),
    ({datetime.date}, "date"),
    ({datetime.date, datetime.datetime}, "datetime"),
    ({datetime.time}, "time"),
]

Rows = list[list[Any]]


def read_xlsx(source: Source, context: Context) -> Iterator[GraphBatch]:
    calamine = context.library("python_calamine", "xlsx")
    content = source.seekable()
    try:
        _check_size(content, context)
        content.seek(0)
        with calamine.CalamineWorkbook.from_filelike(content) as book:
            rows = _chosen_sheet(book, calamine, context)
    except BaseException as error:
        # A panic in Rust arrives as an exception that no module exports.
        is_damage = isinstance(
            error, (*DAMAGE, calamine.CalamineError, RuntimeError, ValueError, OverflowError)
        )
        if not is_damage and type(error).__name__ != "PanicException":
            raise
        raise context.error(f"this is not an xlsx workbook, or is damaged ({error})") from None
    context.separator = "\t"
    if any(type(cell) is float and not cell.is_integer() for row in rows for cell in row):
        context.decimal = context.decimal or "."  # Else only numbers that were typed as text have a mark.
    table = open_table(_chunks(rows, context.decimal or "."), context, is_csv=True)
    return read_table(table, context, functools.partial(_declare, rows))


def _check_size(content: Any, context: Context) -> None:
    """calamine fills the rectangle that a sheet's cells span, and ends the process if that does not fit."""
    name, budget = context.account.name or "the workbook", context.budget
    with zipfile.ZipFile(content) as archive:
        members = [
            x
            for x in archive.infolist()
            if not x.filename.lower().startswith(("xl/media/", "xl/embeddings/"))
        ]
        if not any(member.filename.lower().endswith("workbook.xml") for member in members):
            raise zipfile.BadZipFile("it has no workbook.xml")
        unpacked = sum(member.file_size for member in members)
        check_expansion(sum(member.compress_size for member in members), unpacked, name, budget)
        budget.require(8 * unpacked, f"unpacking {name}")
        lengths: list[int] = []
        for member in sorted(members, key=lambda x: "sharedstrings" not in x.filename.lower()):
            budget.check()
            xml = archive.read(member)
            lengths = lengths or list(map(len, _SHARED_TEXT.split(xml)[1:]))
            size = 32 * sum(map(int, _DECLARED_TEXTS.findall(xml)))
            size += 3 * sum(lengths[at] for at in map(int, _SHARED_USE.findall(xml)) if at < len(lengths))
            if b"sheetData" in xml:
                size += _BYTES_PER_CELL * _cells_spanned(xml)
            budget.require(size, f"holding a sheet of {name}")


def _cells_spanned(xml: bytes) -> int:
    """Cells that have only a style hold no value, and take no room."""
    letters, rows = set(), 0
    for reference in _REFERENCE.finditer(re.sub(rb"<(?:\w+:)?(?:c|row)\s[^<>]*/>", b"", xml)):
        letters.add(reference[1].upper())
        rows = max(rows, int(reference[2]))
    return rows * max(
        (functools.reduce(lambda n, x: 26 * n + x - 64, word, 0) for word in letters), default=0
    )


def _chosen_sheet(book: Any, calamine: Any, context: Context) -> Rows:
    sheets = [x for x in book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if context.sheet is not None:
        chosen = _given_sheet(names, context)
    else:
        visible = [x.name for x in sheets if x.visible == calamine.SheetVisibleEnum.Visible] or names
        tops = (
            {name: _top_rows(book, name) for name in names} if len(names) > 1 else dict.fromkeys(names, True)
        )
        if not (candidates := [name for name in visible if tops[name]]):
            raise context.error("the workbook holds no rows")
        chosen = (
            candidates[0] if len(candidates) == 1 else min(candidates, key=lambda x: _rank(tops[x], context))
        )
        if others := [name for name in names if name != chosen and tops[name]]:
            context.guess("sheet", chosen)
            context.note(
                f"the sheet {quoted(chosen)} was read, and not {listing(others)}; give sheet to load another"
            )
    sheet = book.get_sheet_by_name(chosen)
    rows = sheet.to_python()
    return [[""] * sheet.width] * sheet.start[0] + rows if rows else []  # So that lines are the sheet's rows.


def _given_sheet(names: list[str], context: Context) -> str:
    wanted = str(context.sheet)
    if isinstance(context.sheet, str) and (found := [x for x in names if x.casefold() == wanted.casefold()]):
        return found[0]
    if not wanted.isdecimal() or len(wanted) > 9 or int(wanted) >= len(names):
        raise context.error(f"there is no sheet {quoted(context.sheet)}{suggestion(wanted, names)}")
    return names[int(wanted)]


def _top_rows(book: Any, name: str) -> Any:
    rows = book.get_sheet_by_name(name).to_python(nrows=_HEADER_ROWS)
    return [list(map(str, row)) for row in rows if any(cell != "" for cell in row)]


def _rank(top: Any, context: Context) -> tuple[bool, bool]:
    """Best is a sheet whose header names the ends, or a key and no ends. Worst is one of remarks."""
    has_ends = context.nodes and any(map(ends_by_name, top))
    return has_ends or not any(names_roles(row, context) for row in top), max(map(len, top)) < 2


def _chunks(rows: Rows, decimal: str) -> Iterator[Chunk]:
    """The rows as tab-separated text."""
    lines, size, first = [], 0, 1
    for row in rows:
        lines.append("\t".join(_spelled(cell, decimal) for cell in row) + "\n")
        if (size := size + len(lines[-1])) >= CHUNK_BYTES:
            yield (chunk := Chunk("".join(lines).encode(), first))
            lines, size, first = [], 0, first + chunk.data.count(b"\n")
    if lines:
        yield Chunk("".join(lines).encode(), first)


def _spelled(cell: Any, decimal: str) -> str:
    if type(cell) is float:  # A workbook has no integers.
        return str(int(cell)) if cell.is_integer() and abs(cell) < 2**53 else repr(cell).replace(".", decimal)
    text = (cell_text(cell) or "").strip(" ").replace("\r\n", "\n").replace("\r", "\n")
    return '"' + text.replace('"', '""') + '"' if type(cell) is str and text else text


def _declare(rows: Rows, layout: TableLayout, roles: Roles) -> None:
    for index, wanted in roles.properties.items():
        cells = (row[index] for row in itertools.islice(rows, layout.first_line - 1, None))
        types = {type(cell) for cell in cells if cell != ""}
        if wanted.kind is None and types:
            wanted.kind = next((kind for allowed, kind in _KINDS if types <= allowed), None)
