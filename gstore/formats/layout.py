"""Finds out from its first rows how a table was saved: the separator, a title, the header, where data begins.

Nothing that could be data is dropped without a note, and a first row that could well be either an edge or
a header is refused.
"""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from gstore.formats.context import COLUMN_LIMIT, WHITESPACE, Context, quoted
from gstore.formats.fields import Dialect, records
from gstore.formats.roles import names_roles, words_of
from gstore.formats.text import Chunk

SAMPLE_ROWS = 100

_SEPARATORS = "\t;|,"  # The rarer in ordinary text, the earlier.
_HEADER_SEARCH_ROWS = 20
_NUMBER = re.compile(r"[+\u2212-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_SEPARATOR_LINE = re.compile(rb'"?sep=([\t ;|,:^~])"?\n', re.IGNORECASE)
_COLUMN_WORDS = set(
    """id ids key name node nodes vertex source target src dst from to weight label type value user person friend
    follower followee followed following parent child author coauthor gene protein interactor citing cited head
    tail relation origin destination sender receiver recipient employee manager actor movie item character city
    title category group date time score rating count description country age""".split()  # noqa: SIM905
)

Row = tuple[int, list[str]]


@dataclass
class Layout:
    dialect: Dialect
    names: list[str] | None
    width: int
    padding: int  # Empty cells that end each row.
    first_line: int  # Of the data.
    rows: list[list[str]]  # The first rows of data.


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def find_layout(chunk: Chunk, context: Context, *, is_csv: bool) -> Layout | None:
    """The layout of the table that begins in `chunk`, or None if that holds only comments and blank lines."""
    separator = context.separator
    if declared := _SEPARATOR_LINE.match(chunk.data):
        separator, chunk = separator or declared[1].decode(), chunk.from_line(chunk.line + 1)
    chunk = _sample(chunk)
    separator = separator or _find_separator(chunk, context, is_csv)
    dialect = _dialect(chunk, separator, context)
    rows = _rows(chunk, dialect)
    if not rows:
        broken = [line for line, _ in records(chunk, dialect)]
        return Layout(dialect, None, 1 if context.nodes else 2, 0, broken[0], []) if broken else None
    if context.separator is None:
        context.guess("separator", separator)
    width = _usual_width(rows, 1 if context.nodes else 2)[0] or len(rows[0][1])
    if width > COLUMN_LIMIT:
        raise context.error(f"{width:,} columns are over the limit of {COLUMN_LIMIT:,}", rows[0][0])
    names, start = _find_header(chunk, rows, width, dialect, context)
    if context.header is None:
        context.guess("header", names is not None)
    body = [cells for _, cells in rows[start:]]
    cells_per_row = width = max(width if names is None else _filled(names), 1)
    if body and all(len(cells) == len(body[0]) for cells in body):
        cells_per_row = max(width, len(body[0]))
    if names is None:
        width = max((_filled(cells[:width]) for cells in body), default=width)
    first_line = _first_line(chunk, dialect, rows, start)
    return Layout(dialect, names and names[:width], width, cells_per_row - width, first_line, body)


def _sample(chunk: Chunk) -> Chunk:
    """The leading comments and enough lines after them."""
    comments = re.match(rb"(?:[ \t]*+(?:[#%][ \t#%].*)?\n)*+", chunk.data)
    end = comments.end() if comments else 0
    for _ in range(4 * SAMPLE_ROWS):
        end = chunk.data.find(b"\n", end) + 1 or len(chunk.data)
    return Chunk(chunk.data[:end], chunk.line)


def _rows(chunk: Chunk, dialect: Dialect) -> list[Row]:
    rows = ((line, cells) for line, cells in records(chunk, dialect) if cells is not None)
    return list(itertools.islice(rows, SAMPLE_ROWS))


def _first_line(chunk: Chunk, dialect: Dialect, rows: list[Row], start: int) -> int:
    """The line after the header or title. Rows with broken quotes are not in `rows`, and must not be lost."""
    above = rows[start - 1] if start else None
    if above is None:
        return next(records(chunk, dialect))[0]
    return above[0] + 1 + sum(cell.count("\n") for cell in above[1])


def _filled(cells: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _usual_width(rows: list[Row], least: int) -> tuple[int, int]:
    """The most common number of cells, of `least` or more, and how many rows have it."""
    widths = Counter(len(cells) for _, cells in rows if len(cells) >= least)
    return widths.most_common(1)[0] if widths else (0, 0)


def _find_separator(chunk: Chunk, context: Context, is_csv: bool) -> str:
    marked_names = not _rows(chunk, Dialect(WHITESPACE))
    split = {
        separator: _rows(chunk, Dialect(separator, marked_names))
        for separator in _SEPARATORS + WHITESPACE
        if separator.encode() in chunk.data or separator == WHITESPACE
    }
    by_blanks = split.pop(WHITESPACE)
    if context.nodes and (by_blanks or split) and not _has_columns(split, by_blanks, is_csv):
        return next((mark for mark in ",\t;|" if _usual_width(split.get(mark, []), 2)[1] == 0), "\x1f")
    for separator, rows in split.items():
        if any(len(cells) > 1 and names_roles(cells, context) for _, cells in rows[:1]):
            return separator
    scores = {separator: _usual_width(rows, 2)[1] for separator, rows in split.items()}
    best = max(scores, key=lambda separator: scores[separator], default=None)
    if best is None or not scores[best]:
        return WHITESPACE if _usual_width(by_blanks, 2)[1] or not is_csv else ","
    return WHITESPACE if _blanks_are_better(by_blanks, split[best], best) else best


def _has_columns(split: dict[str, list[Row]], by_blanks: list[Row], is_csv: bool) -> bool:
    """Whether a list of nodes is more than one column of names, which may hold spaces."""
    if any(2 * _usual_width(rows, 2)[1] >= len(rows) > 0 for rows in split.values()):
        return True
    count = _usual_width(by_blanks, 2)[1]
    are_numbered = 2 * sum(is_number(cells[0]) and len(cells) > 1 for _, cells in by_blanks) >= len(by_blanks)
    return are_numbered or (count == len(by_blanks) and not is_csv)


def _blanks_are_better(by_blanks: list[Row], rows: list[Row], separator: str) -> bool:
    width, count = _usual_width(by_blanks, 2)
    rival_width, rival_count = _usual_width(rows, 2)
    usual = [cells for _, cells in by_blanks if len(cells) == width]
    if count < rival_count:
        return False
    if separator != "\t":
        # The mark may be a decimal comma, or part of a few names.
        marked = sum(
            any(separator in cell and (at < 2 or not is_number(cell)) for at, cell in enumerate(cells))
            for cells in usual
        )
        return 2 * marked < min(count, 2 * rival_count) or 2 * rival_count < count
    if all(is_number(cell) for cells in usual[1:] or usual for cell in cells[:2]):
        has_gaps = any(not cell for _, cells in rows for cell in cells[2:]) and all(
            all(cells[:2]) for _, cells in rows
        )
        has_words = any(not is_number(cell) for cells in usual[1:] for cell in cells)
        if not has_gaps and not (has_words and rival_width > 2):
            return count > rival_count or width != rival_width
    first_tabbed = next(line for line, cells in rows if len(cells) > 1)
    is_aligned = (
        any(len(cells) > 2 and cells[0] and not cells[1] for _, cells in rows) and width < rival_width
    )
    return is_aligned or (width == rival_width and count > rival_count and by_blanks[-1][0] >= first_tabbed)


def _dialect(chunk: Chunk, separator: str, context: Context) -> Dialect:
    """Decides whether a line like `#python,#java` is a comment or a row."""
    plain, marked = Dialect(separator), Dialect(separator, marked_names=True)
    rows, all_rows = _rows(chunk, plain), _rows(chunk, marked)
    if rows and all(is_number(cells[0]) for _, cells in rows[1:] or rows):
        return plain
    width = _usual_width(rows or all_rows, 1)[0]
    candidates = [
        (line, cells) for line, cells in all_rows if cells[0].startswith(("#", "%")) and len(cells) == width
    ]
    has_marked_names = any(re.match(r"[#%][^\s#%]", cell) for _, cells in all_rows for cell in cells[1:2])
    if has_marked_names or (
        separator != WHITESPACE and not (candidates and names_roles(_unmarked(candidates[0][1]), context))
    ):
        return marked
    if candidates and not names_roles(_unmarked(candidates[0][1]), context):
        line, cells = candidates[0]
        context.note(
            f"line {line} was taken for a comment; if {quoted(cells[0])} is a name, put it in quotes"
        )
    return plain


def _unmarked(cells: list[str]) -> list[str]:
    return [cells[0].lstrip("#% "), *cells[1:]]


def _find_header(
    chunk: Chunk, rows: list[Row], width: int, dialect: Dialect, context: Context
) -> tuple[list[str] | None, int]:
    """The names of the columns, and the position in `rows` of the first row of data."""
    if context.header is False:
        return None, 0
    named = (
        at
        for at, (_, cells) in enumerate(rows[:_HEADER_SEARCH_ROWS])
        if _is_named_header(cells, width, context)
    )
    at = next(named, None)
    if at is not None and _can_be_title(rows, at, width):
        return rows[at][1], _pass_title(rows, at, context) + 1
    if at is not None and dialect.separator != WHITESPACE and not context.nodes:
        cause = (
            "this looks like the header, but rows of data are above it; remove them, or give header as false"
        )
        raise context.error(cause, rows[at][0])
    at = _title_length(rows, width)
    body = [cells for _, cells in rows[at + 1 :] if len(cells) == width]
    if names := _commented_header(chunk, rows[0][0], width, dialect, context):
        return names, 0
    if context.header or _is_header(rows[at], body, context):
        return rows[at][1], _pass_title(rows, at, context) + 1
    is_set_off = at and (rows[at][0] > rows[at - 1][0] + 1 or all(map(is_number, rows[at][1][:2])))
    return None, _pass_title(rows, at, context) if is_set_off else 0


def _is_named_header(cells: list[str], width: int, context: Context) -> bool:
    # A title in a file of blanks may hold "from" and "to" as well.
    return names_roles(cells, context) and (
        _filled(cells) <= width <= len(cells) or len(cells[0]) < 1 or _is_terse(cells)
    )


def _is_terse(cells: list[str]) -> bool:
    return all(set(words_of(cell)) & _COLUMN_WORDS or not cell or cell[0] in ":~" for cell in cells)


def _can_be_title(rows: list[Row], at: int, width: int) -> bool:
    """Whether the rows above a header are no data: they are set off from it, or unlike the rows below."""
    if at == 0 or rows[at][0] > rows[at - 1][0] + 1:
        return True
    below = [cells for _, cells in rows[at + 1 :] if len(cells) == width]
    numeric = [index for index in range(width) if below and all(is_number(cells[index]) for cells in below)]
    return not any(
        len(cells) == width
        and all(cells[:2])
        and not cells[0].endswith(":")
        and all(is_number(cells[i]) for i in numeric)
        for _, cells in rows[:at]
    )


def _title_length(rows: list[Row], width: int) -> int:
    """The number of leading rows that are words, and do not have the shape of the table."""
    numbered = all(is_number(cells[0]) for _, cells in rows[len(rows) // 2 + 1 :] or rows[-1:])
    for at, (line, cells) in enumerate(rows[: min(_HEADER_SEARCH_ROWS, len(rows) - 1)]):
        is_set_off = numbered and rows[at + 1][0] > line + 1 and not is_number(rows[at + 1][1][0])
        fits = _filled(cells) <= width <= len(cells) and _filled(cells) >= min(width, 2)
        if is_number(cells[0]) or (fits and not is_set_off):
            return at
    return min(_HEADER_SEARCH_ROWS, len(rows) - 1)


def _pass_title(rows: list[Row], at: int, context: Context) -> int:
    if at:
        first, last = rows[0][0], rows[at - 1][0]
        lines = f"line {first} was" if first == last else f"lines {first} to {last} were"
        context.note(f"{lines} taken for a title: {quoted(' '.join(rows[0][1]).strip())}")
    return at


def _commented_header(
    chunk: Chunk, before: int, width: int, dialect: Dialect, context: Context
) -> list[str] | None:
    """Names from the last comment above the data, where the columns would otherwise be misread or nameless."""
    comments = [
        text for _, text in itertools.takewhile(lambda item: item[0] < before, chunk.lines()) if text.strip()
    ]
    text = comments[-1].strip() if comments else ""
    if not text.startswith(("#", "%")):
        return None
    for candidate in (text.lstrip("#% \t"), text):
        for _, cells in records(Chunk(f"_{candidate}\n".encode(), 1), dialect):
            cells = [cells[0][1:], *cells[1:]] if cells else []
            if len(cells) == width and names_roles(cells, context):
                are_wanted = any(
                    isinstance(x, str) for x in (context.source, context.target, context.weight, context.key)
                )
                is_plain = width <= 3 and text[1:2] in " \t" and not context.nodes and _in_usual_order(cells)
                return None if is_plain and not are_wanted and not context.header else cells
    return None


def _in_usual_order(names: list[str]) -> bool:
    return bool({"source", "src", "from"} & set(words_of(names[0])))


def _shape(cell: str) -> str:
    """What kind of word a cell is: YAL001C and YBR12W have one shape, and Gene has another."""
    shape = re.sub(r"[^\W\dA-Z_]+", "a", re.sub(r"[A-Z]+", "A", re.sub(r"\d+", "0", cell)))
    return shape[:3]


def _is_header(row: Row, body: list[list[str]], context: Context) -> bool:
    """Whether a first row without telling names is a header all the same."""
    line, cells = row
    ends = cells[: 1 if context.nodes else 2]
    uses = Counter(cell for other in body for cell in other[: len(ends)])
    if any(is_number(cell) for cell in cells[:3]) or any(uses[cell] for cell in ends if cell):
        return False
    columns = [[cell for cell in column if cell] for column in zip(*body, strict=True)]
    numeric = [
        at for at, column in enumerate(columns) if column and 2 * sum(map(is_number, column)) > len(column)
    ]
    if any(
        at < len(cells) and cells[at].lower() not in ("", "na", "n/a", "nan", "null", "inf") for at in numeric
    ):
        return True
    if not all(ends):
        return len(cells) > 2 and all(cells[1:])
    shapes = [set(map(_shape, column)) for column in columns]
    is_unlike = [_shape(cell) not in known for cell, known in zip(ends, shapes, strict=False)]
    if all(set(words_of(cell)) & _COLUMN_WORDS for cell in ends):
        stem = words_of(ends[0])[:1]
        return not any(words_of(cell)[:1] == stem for cell in uses)
    if len(body) >= 2 and all(is_unlike) and all(len(known) == 1 for known in shapes[: len(ends)]):
        return True
    is_wordy = all(len(cell) > 2 and re.fullmatch(r"[^\W\d][^\d]*[12]?", cell) for cell in ends)
    linked = sum(any(uses[cell] > 1 for cell in other[:2]) for other in body)
    if is_wordy and not context.nodes and len(body) >= 2 and linked == len(body):
        cause = f"cannot tell whether {', '.join(map(quoted, ends))} is a header or an edge; give header as true or false"
        raise context.error(cause, line)
    if is_wordy:
        context.note(
            f"line {line} ({', '.join(map(quoted, ends))}) was read as data; if it is names, give header"
        )
    return False
