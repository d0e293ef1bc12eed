"""The sniffer tells from a table's first rows its separator, its comments, and where its data begins."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from gstore.formats.context import WHITESPACE, Context, quoted
from gstore.formats.limits import COLUMN_LIMIT, LINE_LIMIT
from gstore.formats.tables.fields import Dialect, records
from gstore.formats.tables.headers import (
    Row,
    Sample,
    filled,
    find_header,
    is_marked_header,
    is_number,
    is_numbering,
)
from gstore.formats.tables.roles import names_roles
from gstore.formats.text import CHUNK_BYTES, Chunk

SAMPLE_ROWS = 100

_SEPARATORS = "\t;|,"  # The rarer in ordinary text, the earlier.
_QUOTED = re.compile(rb'(?<![^\s;|,])"[^"\n]*+"')
_LONG_SEPARATOR = re.compile(r"([:|;~^@$*=+#])\1++|-+>|=>|(?<=\w)--(?=\w)|<SEP>")
_NO_ROWS = re.compile(rb"(?:\s++|[#%][ \t#%].*+)*+")
_NO_SEPARATOR = "\x1f"
_SEPARATOR_LINE = re.compile(rb'"?sep=([\t ;|,:^~])"?\n', re.IGNORECASE)


@dataclass
class TableLayout:
    dialect: Dialect
    names: list[str] | None
    width: int
    padding: int  # Empty cells that end each row.
    first_line: int  # Of the data.
    rows: list[list[str]]  # The first rows of data.


@dataclass
class TextTable:
    """A table whose dialect is known. `first` is the chunk in which it begins, and `rest` are the others."""

    opening: bytes  # The first bytes of the file.
    dialect: Dialect
    first: Chunk
    rest: Iterator[Chunk]
    rows: list[Row]  # The first ones, header and all.

    @property
    def is_all_sampled(self) -> bool:
        return len(self.rows) < SAMPLE_ROWS and len(self.first.data) < CHUNK_BYTES // 2

    def chunks_from(self, line: int) -> Iterator[Chunk]:
        return itertools.chain([self.first.from_line(line)], self.rest)


def open_table(chunks: Iterator[Chunk], context: Context, *, is_csv: bool = False) -> TextTable:
    """Reads up to the first row, and finds the separator."""
    opening, passed, separator = b"", 0, context.separator
    for chunk in chunks:
        opening = opening or chunk.data[:256]
        if declared := _SEPARATOR_LINE.match(chunk.data):
            separator, chunk = separator or declared[1].decode(), chunk.from_line(chunk.line + 1)
        if not _NO_ROWS.fullmatch(chunk.data):
            sample = _opening_lines(chunk)
            mark = (
                separator or _find_long_separator(sample, context) or _find_separator(sample, context, is_csv)
            )
            if is_long := len(mark.encode()) > 1:
                sample, chunk = (_shortened(mark, context, x) for x in (sample, chunk))
            dialect = _dialect(sample, _NO_SEPARATOR if is_long else mark, context)
            dialect = replace(dialect, long_separator=mark) if is_long else dialect
            if next(records(sample, dialect), None):
                rest = (_shortened(mark, context, x) for x in chunks) if is_long else chunks
                table = TextTable(opening, dialect, chunk, rest, _rows(sample, dialect))
                _check_width(table, mark, context)
                return table
        if (passed := passed + len(chunk.data)) > LINE_LIMIT:
            raise context.error(f"the comments above the table pass the limit of {LINE_LIMIT >> 20} MiB")
    raise context.error("the file holds no rows" if opening else "the file is empty")


def _check_width(table: TextTable, separator: str, context: Context) -> None:
    width = _usual_width(table.rows, 1 if context.nodes else 2)[0]
    if width > COLUMN_LIMIT:
        raise context.error(f"there are more columns than the limit of {COLUMN_LIMIT:,}", table.rows[0][0])
    if context.separator is None and width > 1:
        context.guess("separator", separator)


def _shortened(separator: str, context: Context, chunk: Chunk) -> Chunk:
    """Arrow's parser takes separators of one byte."""
    if (at := chunk.data.find(_NO_SEPARATOR.encode())) >= 0:
        cause = f"the control character {_NO_SEPARATOR!r} cannot be read beside the separator {separator!r}"
        raise context.error(cause, chunk.line + chunk.data.count(b"\n", 0, at))
    return chunk._replace(data=chunk.data.replace(separator.encode(), _NO_SEPARATOR.encode()))


def _find_long_separator(chunk: Chunk, context: Context) -> str | None:
    """Marks such as `::` that part all rows alike, where no usual separator does."""
    lines = [cells[0] for _, cells in _rows(Chunk(chunk.data.replace(b'"', b"'"), 1), Dialect(_NO_SEPARATOR))]
    if not lines or not (found := _LONG_SEPARATOR.search(lines[-1])):
        return None
    mark = found[0]
    if len({line.count(mark) for line in lines}) > 1 or any(x.startswith(mark) for x in lines):
        return None
    if mark[0] in _SEPARATORS and (
        context.chooses_columns or any(mark[0] in x.replace(mark, "") for x in lines)
    ):
        return None  # These are empty cells.
    if context.nodes and not lines[-1].partition(mark)[0].isdecimal():
        return None
    if all(line.partition(mark)[0].isdecimal() for line in lines[1:] or lines) and mark * 2 not in lines[-1]:
        return mark
    rivals = [{len(x.split()) - 1 for x in lines}]
    rivals += [{x.replace(mark, "").count(rival) for x in lines} for rival in _SEPARATORS]
    return None if any(0 not in counts for counts in rivals) else mark


def find_layout(table: TextTable, context: Context) -> TableLayout:
    """The header, the width, and where the data begins."""
    chunk, dialect, rows = _opening_lines(table.first), table.dialect, table.rows
    first = next(records(chunk, dialect))
    least = 1 if context.nodes else 2
    if not rows:  # Their quotes are all broken.
        return TableLayout(dialect, None, least, 0, first[0], [])
    width = _usual_width(rows, least)[0] or len(rows[0][1])
    names, start = find_header(Sample(chunk, dialect, rows, width), context)
    if context.header is None:
        context.guess("header", names is not None)
    if names and is_numbering(names):
        names = None
    body = [cells for _, cells in rows[start:]]
    usual = _usual_width(rows[start:], 1)[0]
    used = max((filled(cells[:width]) for cells in body if len(cells) >= width), default=0)
    width = max(used, min(width, least)) if names is None else max(filled(names), min(used, len(names)))
    line, above = rows[start - 1]
    first_line = line + 1 + sum(cell.count("\n") for cell in above) if start else first[0]
    return TableLayout(dialect, names and names[:width], width, max(usual - width, 0), first_line, body)


def _opening_lines(chunk: Chunk) -> Chunk:
    """The leading comments, and enough lines after them."""
    comments = re.match(rb"(?:[ \t]*+(?:[#%](?:[ \t#%].*)?)?\n)*+", chunk.data)
    end = comments.end() if comments else 0
    for _ in range(4 * SAMPLE_ROWS):
        end = chunk.data.find(b"\n", end) + 1 or len(chunk.data)
    return Chunk(chunk.data[:end], chunk.line)


def _rows(chunk: Chunk, dialect: Dialect) -> list[Row]:
    rows = ((line, cells) for line, cells in records(chunk, dialect) if cells is not None)
    return list(itertools.islice(rows, SAMPLE_ROWS))


def _usual_width(rows: list[Row], least: int) -> tuple[int, int]:
    """The most common number of cells, of `least` or more, and how many rows have it.

    In a tie the earlier width wins, so that the later row is the one to blame.
    """
    widths = Counter(len(cells) for _, cells in rows if len(cells) >= least)
    return widths.most_common(1)[0] if widths else (0, 0)


def _find_separator(chunk: Chunk, context: Context, is_csv: bool) -> str:
    """The mark under which most rows have one width. Marks inside quotes have no say."""
    chunk = Chunk(_QUOTED.sub(lambda field: re.sub(rb"[\t;|,]", b"_", field[0]), chunk.data), chunk.line)
    marked_names = next(records(chunk, Dialect(WHITESPACE)), None) is None
    by_blanks = _rows(chunk, Dialect(WHITESPACE, marked_names))
    split = {
        mark: _rows(chunk, Dialect(mark, marked_names)) for mark in _SEPARATORS if mark.encode() in chunk.data
    }
    for mark, rows in split.items():
        if mark != "\t" and any(_is_header_of(cells, context) for _, cells in rows[:1]):
            return mark
    scores = {mark: _usual_width(rows, 2)[1] for mark, rows in split.items()}
    if context.nodes and b'" "' not in chunk.data and _is_one_column(split, by_blanks, is_csv):
        return next((mark for mark in ",\t;|" if not scores.get(mark)), _NO_SEPARATOR)
    best = max(scores, key=lambda mark: scores[mark], default=None)
    if best is None or not scores[best]:
        return WHITESPACE
    prefers_blanks = _blanks_beat_tabs if best == "\t" else _blanks_beat_mark
    return WHITESPACE if prefers_blanks(by_blanks, split[best], best) else best


def _is_header_of(cells: list[str], context: Context) -> bool:
    is_clean = not any(mark in cell for cell in cells for mark in _SEPARATORS)
    return len(cells) > 1 and is_clean and names_roles(cells, context)


def _is_one_column(split: dict[str, list[Row]], by_blanks: list[Row], is_csv: bool) -> bool:
    """Whether a list of nodes is just their names, which may hold spaces."""
    if any(2 * _usual_width(rows, 2)[1] >= len(rows) > 0 for rows in split.values()):
        return False
    ends = (0,) if is_csv else (0, -1)
    numbered = sum(len(cells) > 1 and any(is_number(cells[at]) for at in ends) for _, cells in by_blanks)
    return 2 * numbered < len(by_blanks) and (is_csv or _usual_width(by_blanks, 2)[1] < len(by_blanks))


def _blanks_beat_mark(by_blanks: list[Row], by_mark: list[Row], mark: str) -> bool:
    """They do where the mark is only a decimal comma, or part of a few names."""
    (width, count), rival_count = _usual_width(by_blanks, 2), _usual_width(by_mark, 2)[1]
    marked = sum(
        any(mark in cell and (at < 2 or not is_number(cell)) for at, cell in enumerate(cells))
        for _, cells in by_blanks
        if len(cells) == width
    )
    return count >= rival_count and 2 * marked < count


def _blanks_beat_tabs(by_blanks: list[Row], by_tabs: list[Row], _: str) -> bool:
    """They do where tabs and spaces are used alike, or where runs of tabs only line the columns up."""
    (width, count), (rival_width, rival_count) = _usual_width(by_blanks, 2), _usual_width(by_tabs, 2)
    if count < rival_count:
        return False
    gaps = sum(len(cells) > 2 and bool(cells[0]) and not cells[1] for _, cells in by_tabs)
    indents = sum(not cells[0] for _, cells in by_tabs)
    is_aligned = 2 * max(gaps, indents) > len(by_tabs) or (gaps + indents > 0 and count > rival_count)
    splits_numbers = all(
        len(words := cells[0].split()) > 1 and all(map(is_number, words)) for _, cells in by_tabs
    )
    is_mixed = count > rival_count and (width == rival_width or 2 * rival_count < count)
    return is_aligned or splits_numbers or is_mixed


def _dialect(chunk: Chunk, separator: str, context: Context) -> Dialect:
    """Decides whether a line like `#python,#java` is a comment or a row."""
    plain, marked = Dialect(separator), Dialect(separator, marked_names=True)
    rows, all_rows = _rows(chunk, plain), _rows(chunk, marked)
    if rows and all(is_number(cells[0]) for _, cells in rows[1:] or rows):
        return plain
    width = _usual_width(rows or all_rows, 1)[0]
    row_lines = {line for line, _ in rows}
    comments = [(line, cells) for line, cells in all_rows if line not in row_lines]
    doubtful = [(line, cells) for line, cells in comments if len(cells) == width]
    if any(re.match(r"[#%][^\s#%]", cell) for _, cells in all_rows for cell in cells[1:2]):
        return marked
    if not doubtful:
        # Between blanks a comment is likelier than a name, as it takes only two words to look like a row.
        return plain if separator == WHITESPACE or (comments and width > 1) else marked
    line, cells = doubtful[0]
    if is_marked_header([cells[0].lstrip("#%"), *cells[1:]], separator, context):
        return marked if len(doubtful) > 1 else plain
    is_linked = any(cell in other for cell in cells[1:2] for _, other in rows)
    if separator != WHITESPACE and width > 1 and (is_linked or not rows or doubtful[-1][0] > rows[0][0]):
        context.note(f"line {line} was read as a row, not as a comment, which needs a space after its mark")
        return marked
    note_doubtful_comment(chunk, plain, width, context)
    return plain


def note_doubtful_comment(chunk: Chunk, dialect: Dialect, width: int, context: Context) -> None:
    """Tells of a comment that has the shape of a row, and so might be one whose key begins with a mark."""
    if dialect.marked_names or not (b"#" in chunk.data or b"%" in chunk.data):
        return
    for match in re.finditer(rb"(?m)^[#%][^\s#%].*\n", chunk.data):
        for _, cells in records(Chunk(match[0], 1), Dialect(dialect.separator, marked_names=True)):
            if cells and len(cells) == width and dialect.comment.match(match[0].decode()):
                line = chunk.line + chunk.data.count(b"\n", 0, match.start())
                advice = f"if {quoted(cells[0])} is a name, put it in quotes"
                return context.note(f"line {line} was taken for a comment; {advice}", topic="comment")
