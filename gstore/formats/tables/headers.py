"""Tells the rows above a table from its data: a title, a header, a second row of the header.

Nothing that could be data is dropped without a note, and a first row that could well be either an edge or
a header is refused.
"""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from gstore.formats.context import WHITESPACE, Context, quoted
from gstore.formats.tables.fields import Dialect, records
from gstore.formats.tables.numerals import MISSING
from gstore.formats.tables.roles import are_twin_names, names_roles, words_of
from gstore.formats.text import Chunk

_SEARCH_ROWS = 20
_SAY_HEADER, _SAY_NONE = "header=True (--header)", "header=False (--no-header)"
_NUMBER = re.compile(r"[+\u2212-]?(\d[\d.,\xa0\u202f]*|[.,]\d+)([eE][+-]?\d+)?")
_DAY = r"\d{4}-\d\d-\d\d|\d{4}/\d\d?/\d\d?|\d\d?[./]\d\d?[./]\d{4}|\d\d?/\d\d?/\d\d"
TIME = re.compile(rf"({_DAY})([T ]\d.*)?|\d\d?:\d\d:\d\d")
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")
_RULE = re.compile(r":?[-=+]{2,}:?")  # Under the header of Markdown, and of what SQL clients print.
_COLUMN_WORD = re.compile(
    "id|key|name|node|vertex|source|target|src|dst|from|to|weight|label|type|value|user|person|friend|follower"
    "|followee|followed|following|parent|child|author|coauthor|gene|protein|interactor|citing|cited|head|tail"
    "|relation|origin|destination|sender|receiver|recipient|employee|manager|actor|movie|item|character|city"
    "|title|category|group|date|time|score|rating|count|description|country|age"
)

Row = tuple[int, list[str]]


class Sample(NamedTuple):
    """The first rows of a table, most of which have `width` cells."""

    chunk: Chunk
    dialect: Dialect
    rows: list[Row]
    width: int

    def below(self, at: int) -> list[list[str]]:
        return [cells for _, cells in self.rows[at + 1 :] if len(cells) == self.width]

    def follows_gap(self, at: int) -> bool:
        return self.rows[at][0] > self.rows[at - 1][0] + 1

    def fits(self, cells: list[str]) -> bool:
        """Whether a row has the table's shape, but for empty cells at the end of either."""
        used = max(map(filled, self.below(0)), default=self.width)
        return min(self.width, used, 2) <= filled(cells) <= self.width and len(cells) >= min(self.width, used)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_total(cell: str) -> bool:
    return cell.lower().rstrip(":") in _TOTALS


def is_numbering(names: list[str]) -> bool:
    """Whether names are 0, 1, 2 and so on, which pandas writes for columns that have none."""
    return names == [str(index) for index in range(len(names))]


def filled(cells: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def find_header(sample: Sample, context: Context) -> tuple[list[str] | None, int]:
    """The names of the columns, and the position in the sample of the first row of data."""
    if context.header is False:
        return None, 0
    rows = sample.rows
    if _lacks_name_of_index(sample, context):
        return ["", *rows[0][1]], 1
    at = _named_header(sample, context)
    if at is None:
        if names := _commented_header(sample, context):
            return names, 0
        at = _title_length(sample)
        if not context.header and not _is_header(sample, at, context):
            is_set_off = at and (sample.follows_gap(at) or all(map(is_number, rows[at][1][:2])))
            return None, note_title(rows, at, context) if is_set_off else 0
    note_title(rows, at, context)
    if at + 1 < len(rows) and all(map(_RULE.fullmatch, filter(None, rows[at + 1][1]))):
        return rows[at][1], at + 2
    if len(below := sample.below(at + 1)) > 1 and _is_all_words_over_numbers(rows[at + 1][1], below, context):
        context.reject([(rows[at + 1][0], "this looks like a second row of the header; remove it")])
        return rows[at][1], at + 2
    return rows[at][1], at + 1


def _lacks_name_of_index(sample: Sample, context: Context) -> bool:
    """Whether each row begins with a name or number that the header has no cell for, as R writes tables."""
    header, body = sample.rows[0][1], sample.below(0)
    if len(header) != sample.width - 1 or not 0 < len(body) == len(sample.rows) - 1:
        return False
    if any(map(is_number, header)) or not all(header) or not any(cells[-1] for cells in body):
        return False
    index = [cells[0] for cells in body]
    if all(sample.chunk.from_line(line).data.startswith(b'"') for line, _ in sample.rows[:2]):
        return len(set(index)) == len(index) and (context.nodes or all(map(str.isdecimal, index)))
    counts_rows = len(index) > 2 and index == [str(row + 1) for row in range(len(index))]
    return counts_rows and (names_roles(header, context) or all(map(_is_column_name, header[:2])))


def _named_header(sample: Sample, context: Context) -> int | None:
    """The position of a row whose names say which columns are the keys."""
    for at, (line, cells) in enumerate(sample.rows[:_SEARCH_ROWS]):
        # Between blanks, a title may have the words "from" and "to" as well.
        is_terse = all(_is_column_name(cell) or cell[:1] in ":~" for cell in cells)
        is_header_like = sample.fits(cells) or is_terse or sample.dialect.separator != WHITESPACE
        if (
            not is_header_like
            or not names_roles(cells, context)
            or (context.nodes and not sample.fits(cells))
        ):
            continue
        if (
            at == 0
            or sample.follows_gap(at)
            or not any(_could_be_data(above, sample, at) for _, above in sample.rows[:at])
        ):
            return at
        are_common_words = sample.dialect.separator == WHITESPACE and "source" not in map(str.lower, cells)
        if not are_common_words and not context.nodes:
            cause = f"this looks like the header, but data is above it; remove that, or give {_SAY_NONE}"
            raise context.error(cause, line)
    return None


def _is_column_name(cell: str) -> bool:
    return any(map(_COLUMN_WORD.fullmatch, words_of(cell))) or re.fullmatch("V[0-9]", cell) is not None


def is_marked_header(cells: list[str], separator: str, context: Context) -> bool:
    """Whether the cells of a comment, without its mark, name the columns."""
    is_like_names = separator != WHITESPACE and len(cells) > 2 and all(map(_is_column_name, cells[:2]))
    return names_roles(cells, context) or (is_like_names and not any(map(is_number, cells)))


def _numeric_columns(body: list[list[str]]) -> list[int]:
    columns = ([cell for cell in column if cell] for column in zip(*body, strict=True))
    return [at for at, column in enumerate(columns) if 2 * sum(map(is_number, column)) > len(column)]


def _could_be_data(cells: list[str], sample: Sample, header_at: int) -> bool:
    if len(cells) != sample.width or not all(cells[:2]) or cells[0].endswith(":"):
        return False
    if filled(cells) > max(filled(row) for _, row in sample.rows[header_at:]):
        return False
    return all(is_number(cells[at]) or not cells[at] for at in _numeric_columns(sample.below(header_at)))


def _is_all_words_over_numbers(cells: list[str], body: list[list[str]], context: Context) -> bool:
    """Whether a row has no number at all, where the keys below it are all numbers, as a row of units has."""
    keys = [cell for row in body for cell in row[: 1 if context.nodes else 2]]
    is_wordy = len(cells) > 1 and not any(map(is_number, cells))
    return is_wordy and len(_numeric_columns(body)) > 1 and all(map(is_number, keys)) and not context.key_type


def _title_length(sample: Sample) -> int:
    """The number of leading rows that are words, and are not shaped like the table or are set off from it."""
    rows = sample.rows
    last = min(_SEARCH_ROWS, len(rows) - 1)
    for at, (_, cells) in enumerate(rows[:last]):
        if is_number(cells[0]):
            return at
        if sample.fits(cells):
            numeric = _numeric_columns(sample.below(at + 1))
            header_follows = any(_is_word(rows[at + 1][1], index) for index in numeric)
            is_apart = sample.follows_gap(at + 1) or not all(cells[1 : filled(rows[at + 1][1])])
            if not (header_follows and is_apart and not any(_is_numeral(cells, index) for index in numeric)):
                return at
    return last


def _is_word(cells: list[str], at: int) -> bool:
    return at < len(cells) and not is_number(cells[at]) and cells[at].lower() not in (*MISSING, "nan", "inf")


def _is_numeral(cells: list[str], at: int) -> bool:
    return at < len(cells) and is_number(cells[at]) and not cells[0].endswith(":")


def note_title(rows: list[Row], at: int, context: Context) -> int:
    """Tells that the rows before `at` are passed over, and returns that."""
    if at:
        first, last = rows[0][0], rows[at - 1][0]
        lines = f"line {first} was" if first == last else f"lines {first} to {last} were"
        context.note(f"{lines} taken for a title: {quoted(' '.join(rows[0][1]).strip())}")
    return at


def _commented_header(sample: Sample, context: Context) -> list[str] | None:
    """Names from the last comment above the data, where the columns would else be misread or nameless."""
    above = itertools.takewhile(lambda item: item[0] < sample.rows[0][0], sample.chunk.lines())
    comment = next(reversed([text.strip() for _, text in above if text.strip()]), "")
    if not comment.startswith(("#", "%")):
        return None
    for text in (comment.lstrip("#% \t"), "index" + comment[1:]):  # The mark may itself head a column.
        for _, cells in records(Chunk(f"{text}\n".encode(), 1), sample.dialect):
            if (
                cells
                and len(cells) == sample.width
                and is_marked_header(cells, sample.dialect.separator, context)
            ):
                are_wanted = (
                    context.header
                    or context.nodes
                    or any(map(context.names_column, ("source", "target", "weight")))
                )
                starts_with_source = bool({"source", "src", "from"} & set(words_of(cells[0])))
                is_a_remark = sample.width <= 3 and comment[1] in " \t" and starts_with_source
                return None if is_a_remark and not are_wanted else cells
    return None


def _shape(cell: str) -> str:
    """What kind of word a cell is: YAL001C and YBR12W have one shape, and Gene has another."""
    return re.sub(r"[^\W\dA-Z_]+", "a", re.sub(r"[A-Z]+", "A", re.sub(r"\d+", "0", cell)))[:2]


def _is_header(sample: Sample, at: int, context: Context) -> bool:
    """Whether a first row without telling names is a header all the same."""
    (line, cells), body = sample.rows[at], sample.below(at)
    ends = cells[: 1 if context.nodes else 2]
    uses = Counter(cell for other in body for cell in other[: len(ends)])
    has_index = not cells[0] and len(cells) > len(ends) and all(other[0] for other in body)
    if has_index and (is_numbering(cells[1:]) or all(_is_word(cells, at) for at in range(1, len(cells)))):
        return True  # Pandas gives its index no name.
    if is_numbering(cells) and len(cells) > 1 and body and not any(map(is_number, uses)):
        return True
    if any(map(is_number, cells[:3])) or any(uses[cell] for cell in ends if cell):
        return False
    if any(_is_word(cells, index) for index in _numeric_columns(body)):
        return True
    has_no_digit = not re.search(r"\d", "".join(cells))
    columns = list(zip(*body, strict=True))
    if has_no_digit and any(
        _is_word(cells, at) and all(map(TIME.fullmatch, x)) for at, x in enumerate(columns)
    ):
        return True
    if all(map(_is_column_name, ends)):
        return not any(words_of(cell)[:1] == words_of(ends[0])[:1] for cell in uses)  # As in user1, user2...
    names = ", ".join(map(quoted, ends))
    shapes = [set(map(_shape, column)) for column in columns]
    stems = {word for column in columns[:3] for cell in column for word in words_of(cell)[:1]}
    if len(cells) > 2 and are_twin_names(cells[0], cells[2]) and body and words_of(cells[0])[0] not in stems:
        return True
    are_letters = all(len(cell) == 1 for cell in cells) and all(len(x) > 1 for row in body for x in row[:2])
    is_unlike = [len(known) == 1 and _shape(x) not in known for x, known in zip(ends, shapes, strict=False)]
    is_over_codes = (
        has_no_digit
        and len(body) > 4
        and any(all(re.search(r"\d", x) for x in column) for column in columns[: len(ends)])
    )
    if len(body) > 1 and (
        all(is_unlike) or (are_letters and not context.nodes) or (is_over_codes and all(ends))
    ):
        context.note(f"line {line} ({names}) was taken for the header; if it is data, give {_SAY_NONE}")
        return True
    if (
        all(re.fullmatch(r"[^\W\d]\D*[12]?", cell) for cell in ends)
        and max(len(x.encode()) for x in ends) > 2
    ):
        is_odd_one_out = len(body) > 1 and all(any(uses[cell] > 1 for cell in other[:2]) for other in body)
        is_odd_one_out &= not any(cell in column for cell in ends for column in columns[2:3])
        if is_odd_one_out and not context.nodes and sample.dialect.separator != WHITESPACE:
            cause = f"cannot tell whether {names} is a header or an edge; give {_SAY_HEADER} or {_SAY_NONE}"
            raise context.error(cause, line)
        context.note(f"line {line} ({names}) was read as data; if it is a header, give {_SAY_HEADER}")
    return False
