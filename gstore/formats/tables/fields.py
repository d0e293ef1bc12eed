"""Splits chunks of delimited text into columns of strings.

`records` defines the syntax. A regular chunk, which nearly every one is, goes through Arrow's parser instead
and gives the same cells. Blanks around a cell are dropped unless they are quoted, an empty cell is null, and
rows without any content are passed over.
"""

import functools
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from gstore.formats.context import WHITESPACE, Context
from gstore.formats.limits import FIELD_LIMIT, FIELD_TOO_LONG
from gstore.formats.tables.rows import RowBatch, mask_of, text_buffers, whole
from gstore.formats.text import Chunk, count_lines
from gstore.structures.bitset import bitset_of

_QUOTE, _NEWLINE, _SPACE, _TAB, _ZERO, _MINUS = b'"\n \t0-'
_MAY_BE_COMMENT = re.compile(rb"\n[ \t]*(?:[#%]|// |```)")
# What a spreadsheet saves for a formula that failed. It begins a row, and not a comment.
_FAILED_FORMULA = r"#(?:N/A|NV|[A-Z][A-Z/0]+[!?])[\t,;|]"
UNCLOSED = "a quote is not closed, or a quote inside a quoted field is not doubled"


@dataclass(frozen=True)
class Dialect:
    """With `marked_names`, a line that begins like `#name` is a row, and a comment needs a space.

    `separator` is one byte. Where the file's own is longer, that is `long_separator`, and has been replaced.
    """

    separator: str
    marked_names: bool = False
    long_separator: str | None = None

    @functools.cached_property
    def blanks(self) -> str:
        return " " if self.separator == "\t" else " \t"

    @functools.cached_property
    def comment(self) -> re.Pattern[str]:
        mark = r"[#%]+(?: |$)|%%|##" if self.marked_names else "[#%]"
        return re.compile(rf"^[{self.blanks}]*(?!{_FAILED_FORMULA})(?:{mark}|// |```).*", re.MULTILINE)

    @functools.cached_property
    def field(self) -> re.Pattern[str]:
        """One field and what ends it: quoted, or else plain, where it may begin with a quoted word."""
        if self.separator == WHITESPACE:
            plain = r'(?:"[^"\s]*(?<!\\)"|[^"\s]|[^\S \t\n])[^ \t\n]*'
            return re.compile(rf'[ \t]*+(?:"((?:[^"\n]|"")*+)"|({plain}))([ \t]*(?:[ \t]\# .*)?\n|[ \t])')
        end, pad = re.escape(self.separator) + r"\n", f"[{self.blanks}]*+"
        plain = rf'(?:"[^"{end}]*(?<!\\)"|(?!"))[^{end}]*'
        return re.compile(rf'{pad}(?:"((?:[^"]++|"")*+)"{pad}|({plain}))([{end}])')

    @functools.cached_property
    def escaped_field(self) -> re.Pattern[str]:
        """The same, where a backslash escapes a quote, as MySQL and many scripts write it."""
        end, pad = re.escape(self.separator) + r"\n", f"[{self.blanks}]*+"
        after = "" if self.separator == WHITESPACE else pad
        return re.compile(rf'{pad}(?:"((?:[^"\\]++|\\[\s\S])*+)"{after}|((?!")[^{end}]*))([{end}])')


def records(chunk: Chunk, dialect: Dialect) -> Iterator[tuple[int, list[str] | None]]:
    """The line and the cells of each row, with None for a row whose quotes are broken."""
    text, start, line = "" if chunk.data.isspace() else chunk.data.decode(), 0, chunk.line
    while start < len(text):
        end = text.index("\n", start) + 1
        row = text[start : end - 1]
        if not dialect.comment.match(row):
            if '"' in row:
                found = _quoted_cells(text, start, dialect)
                if found is None and '\\"' in row:
                    found = _quoted_cells(text, start, dialect, escaped=True)
                cells, end = found or (None, end)
                if cells and dialect.long_separator:
                    cells = [cell.replace(dialect.separator, dialect.long_separator) for cell in cells]
            else:
                cells = _plain_cells(row, dialect)
            if cells is None or any(cells):
                yield line, cells
        line += text.count("\n", start, end)
        start = end


def _plain_cells(row: str, dialect: Dialect) -> list[str]:
    if dialect.separator == WHITESPACE:
        return [cell for cell in re.split(r"[ \t]# ", row)[0].replace("\t", " ").split(" ") if cell]
    return [cell.strip(dialect.blanks) for cell in row.split(dialect.separator)]


def _quoted_cells(
    text: str, position: int, dialect: Dialect, *, escaped: bool = False
) -> tuple[list[str], int] | None:
    cells, field = [], dialect.escaped_field if escaped else dialect.field
    while match := field.match(text, position):
        in_quotes, plain, end = match.groups()
        if in_quotes is None:
            cells.append(plain.rstrip(dialect.blanks))
        else:
            cells.append(re.sub(r'\\(["\\])', r"\1", in_quotes) if escaped else in_quotes.replace('""', '"'))
        position = match.end()
        if end.endswith("\n"):
            return cells, position
    return None


def whole_records(chunks: Iterable[Chunk], dialect: Dialect, context: Context) -> Iterator[Chunk]:
    """Moves the borders of chunks, so that none ends inside a quoted field."""
    held: Chunk | None = None
    for chunk in chunks:
        if held is not None:
            codes = np.frombuffer(chunk.data, np.uint8)
            newlines = np.flatnonzero(codes == _NEWLINE)
            closed = newlines[_is_quoted(newlines, np.flatnonzero(codes == _QUOTE))]
            end = closed[0] + 1 if len(closed) else len(codes)
            held = Chunk(held.data + chunk.data[:end], held.line)
            if not len(closed):
                if len(held.data) - (opening := _open_quote(held.data, dialect) or 0) > FIELD_LIMIT:
                    line = held.line + count_lines(held.data[:opening])
                    raise context.error(f"a quote is not closed, or {FIELD_TOO_LONG}", line)
                continue
            yield held
            held, chunk = None, Chunk(chunk.data[end:], chunk.line + count_lines(chunk.data[:end]))
        if dialect.separator != WHITESPACE and _open_quote(chunk.data, dialect) is not None:
            held = chunk
        elif chunk.data:
            yield chunk
    if held is not None:
        yield held


def _open_quote(data: bytes, dialect: Dialect) -> int | None:
    """Where a quoted field begins that is still open at the end of `data`."""
    end = data.rfind(b'"') + 1
    while end:
        start = end - 1
        while start and data[start - 1] == _QUOTE:
            start -= 1
        if (end - start) % 2:
            before = data[max(start - 64, 0) : start].rstrip(dialect.blanks.encode())[-1:]
            begins_field = before in (b"", b"\n", dialect.separator.encode())
            return start if begins_field and data.count(b'"') % 2 else None
        end = data.rfind(b'"', 0, start) + 1
    return None


def split_chunk(
    chunk: Chunk, dialect: Dialect, width: int, padding: int = 0, integers: Collection[int] = ()
) -> RowBatch:
    """The rows of `width` cells; others become faults. Rows may end in empty cells, usually `padding`.

    The columns in `integers` may come as int64, if each of their cells is spelled just as its integer prints.
    """
    if chunk.data.isspace():
        return _split_any(chunk, dialect, width)
    is_long = len(chunk.data) > FIELD_LIMIT
    batch = _split_regular(chunk, dialect, width, padding, () if is_long else integers)
    if batch is None:
        batch = _split_any(chunk, dialect, width)
    if is_long and len(batch):
        longest = np.max([np.diff(text_buffers(column)[0]) for column in batch.columns], axis=0)
        batch.drop(longest > FIELD_LIMIT, lambda _: FIELD_TOO_LONG)
    return batch


def _split_any(chunk: Chunk, dialect: Dialect, width: int) -> RowBatch:
    rows, lines, faults = [], [], []
    for line, cells in records(chunk, dialect):
        if cells is None:
            faults.append((line, UNCLOSED))
        elif len(cells) >= width and not any(cells[width:]):
            rows.append([cell or None for cell in cells[:width]])
            lines.append(line)
        elif len(cells) > 1 or not cells[0].startswith(("#", "%")):
            found = f"found {len(cells)}: {', '.join(map(_brief, cells[:6]))}{', ...' * (len(cells) > 6)}"
            faults.append((line, f"expected {width} field{'s' * (width != 1)}, but {found}"))
    columns = [pa.array(cells, pa.string()) for cells in (zip(*rows, strict=True) if rows else [()] * width)]
    return RowBatch(columns, np.array(lines, np.int64), faults)


def _brief(cell: str) -> str:
    return repr(cell if len(cell) <= 24 else cell[:21] + "...")


def _split_regular(
    chunk: Chunk, dialect: Dialect, width: int, padding: int, integers: Collection[int]
) -> RowBatch | None:
    data, has_quotes = chunk.data, b'"' in chunk.data
    if any(mark in data for mark in b"#%/`") and _MAY_BE_COMMENT.search(b"\n" + data):
        text, comments = dialect.comment.subn("", data.decode())
        if comments and has_quotes:
            return None
        data = text.encode()
    if dialect.separator == WHITESPACE and b"#" in data and (b" # " in data or b"\t# " in data):
        return None
    data = _without_loose_blanks(data, dialect)
    if (has_quotes and not _quotes_are_regular(data, dialect)) or data.startswith(b"\xef\xbb\xbf"):
        return None
    columns = None
    if integers and not has_quotes and _integers_are_plain(data, dialect):
        columns = _parse(data, dialect.separator, width + padding, has_quotes, integers)
    columns = columns or _parse(data, dialect.separator, width + padding, has_quotes)
    if columns is None or any(column.null_count < len(column) for column in columns[width:]):
        return None
    if has_quotes and dialect.long_separator:
        columns = [pc.replace_substring(x, dialect.separator, dialect.long_separator) for x in columns]
    batch = RowBatch(columns[:width], _row_lines(chunk._replace(data=data), len(columns[0])))
    if all(column.null_count for column in batch.columns):
        batch.keep(np.any([mask_of(column.is_valid()) for column in batch.columns], axis=0))
    return batch


def _parse(
    data: bytes, separator: str, width: int, has_quotes: bool, integers: Collection[int] = ()
) -> list[pa.Array] | None:
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=separator, quote_char='"' if has_quotes else False, newlines_in_values=has_quotes
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types={
                    name: pa.int64() if at in integers else pa.string() for at, name in enumerate(names)
                },
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return [whole(column) for column in table.columns]


def _is_quoted(positions: np.ndarray, quotes: np.ndarray) -> np.ndarray:
    return np.searchsorted(quotes, positions) % 2 == 1


def _without_loose_blanks(data: bytes, dialect: Dialect) -> bytes:
    """Drops unquoted blanks around cells, and makes each separating run of blanks one space."""
    by_blanks = dialect.separator == WHITESPACE
    has_tabs = "\t" in dialect.blanks and b"\t" in data
    if not has_tabs and b" " not in data:
        return data
    codes = np.frombuffer(data, np.uint8)
    if by_blanks and not has_tabs:  # A quicker look, since most edge lists come this way.
        is_low = codes <= _SPACE
        if not is_low[0] and not np.any(is_low[1:] & is_low[:-1]):
            return data
    blank = (codes == _SPACE) | (codes == _TAB) if has_tabs else codes == _SPACE
    border = (codes == _NEWLINE) | (blank if by_blanks else codes == ord(dialect.separator))
    is_loose = blank[0] or np.any(blank[1:] & border[:-1]) or np.any(blank[:-1] & border[1:])
    if not is_loose and not (by_blanks and has_tabs):
        return data
    positions = np.flatnonzero(blank)
    if b'"' in data:
        positions = positions[~_is_quoted(positions, np.flatnonzero(codes == _QUOTE))]
    if not len(positions):
        return data
    begins_run = np.diff(positions, prepend=-2) != 1
    firsts, lasts = positions[begins_run], positions[np.roll(begins_run, -1)]
    # A run at the very start looks back at the chunk's last byte, which is a line feed too.
    dropped = (border[firsts - 1] | border[lasts + 1])[np.cumsum(begins_run) - 1]
    if by_blanks:
        codes = codes.copy()
        codes[positions] = _SPACE
        dropped |= ~begins_run
    kept = np.ones(len(codes), np.bool_)
    kept[positions[dropped]] = False
    return codes[kept].tobytes()


def _integers_are_plain(data: bytes, dialect: Dialect) -> bool:
    """Whether no cell is like 007, 0x7, -0 or +7, whose spelling Arrow's integers would lose."""
    if b"+" in data:
        return False
    codes = np.frombuffer(b"\n" + data, np.uint8)
    before, separator = codes[:-1], ord(dialect.separator)
    leads = before <= _MINUS  # With the line feed, and the usual separators.
    if separator > _MINUS:
        leads |= before == separator
    zeros = np.flatnonzero(leads & (codes[1:] == _ZERO)) + 1
    after = codes[zeros + 1]
    ends_cell = (after == separator) | (after == _NEWLINE)
    return bool(np.where(ends_cell, codes[zeros - 1] != _MINUS, after < _ZERO).all())


def _quotes_are_regular(data: bytes, dialect: Dialect) -> bool:
    """Whether each quote opens a field, closes one, or is doubled inside one.

    This works on a bit for each byte, since a list of the quotes' places can be larger than the text.
    """
    codes = np.frombuffer(data, np.uint8)
    quotes, newlines, separators = (
        bitset_of(codes == code).view(np.uint64) for code in (_QUOTE, _NEWLINE, ord(dialect.separator))
    )
    inside = quotes.copy()  # From each opening quote up to the closing one: the parity of the quotes so far.
    for shift in (1, 2, 4, 8, 16, 32):
        inside ^= inside << shift
    inside[1:] ^= -(np.bitwise_xor.accumulate(inside[:-1]) >> 63)
    # Only a border or a quote may lie outside a quote.
    others = ~(quotes | newlines | separators)
    after_other, before_other = others << 1, others >> 1 | np.roll(others, -1) << 63
    after_other[1:] |= others[:-1] >> 63
    if inside[-1] >> 63 or np.any(quotes & (inside & after_other | ~inside & before_other)):
        return False
    return dialect.separator != WHITESPACE or not np.any(inside & newlines)


def _row_lines(chunk: Chunk, rows: int) -> np.ndarray | range:
    if (chunk.line_count or count_lines(chunk.data)) == rows:
        return range(chunk.line, chunk.line + rows)
    codes = np.frombuffer(chunk.data, np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(codes == _NEWLINE)[:-1] + 1])
    begins_row = (codes[starts] != _NEWLINE) & ~_is_quoted(starts, np.flatnonzero(codes == _QUOTE))
    return chunk.line + np.flatnonzero(begins_row)
