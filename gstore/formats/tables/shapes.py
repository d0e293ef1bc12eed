"""Tables whose rows are not edges: a matrix, or a list of each node's neighbours.

Each is recognised only where reading its rows as edges would fail, or would give a graph that nobody has,
such as one on the two nodes 0 and 1.
"""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from gstore.formats.context import Context
from gstore.formats.tables.headers import filled, is_number
from gstore.formats.tables.numerals import MISSING
from gstore.formats.tables.roles import names_roles
from gstore.formats.tables.sniffer import TextTable

# The cells of a matrix that stand for no edge, and for an edge without a weight. Both suit `re` and Arrow.
_BLANKS = "|".join(map(re.escape, [*MISSING, ".", "false", "no", "nan", "inf", "infinity"]))
NO_ENTRY = rf"(?i:[-+]?0*[.,]?0+(e[-+]?[0-9]+)?|0[.,]|{_BLANKS})"
TICK = "(?i:x|true|yes|\u2713)"
ONE = r"1([.,]0*)?(?i:e\+0+)?"

_NO_ENTRY, _UNWEIGHTED = re.compile(NO_ENTRY), re.compile(f"{TICK}|{ONE}")
_SAMPLE_COLUMNS = 100


class MatrixShape(NamedTuple):
    """`start` is the place of the first row of values in the sample, and `size` their number in each row."""

    titles: int
    start: int
    column_names: list[str] | None
    has_row_names: bool
    size: int


def _is_entry(cell: str) -> bool:
    return is_number(cell) or bool(_NO_ENTRY.fullmatch(cell) or _UNWEIGHTED.fullmatch(cell))


def _is_title(row: list[str], next_width: int) -> bool:
    """Or the size of the matrix, on a line of its own."""
    is_size = next_width > 3 and row in ([str(next_width)], [str(next_width - 1)])
    return is_size or (filled(row) == 1 and not _is_entry(row[0]))


def matrix_shape(rows: list[list[str]], header: bool | None) -> MatrixShape:
    """Which of the first row and column are names, if the table is a matrix."""
    titles = 0
    while titles < len(rows) - 2 and _is_title(rows[titles], len(rows[titles + 1])):
        titles += 1
    first, *body = rows[titles:]
    width = Counter(map(len, body or [first])).most_common(1)[0][0]
    lacks_corner = len(first) == width - 1 and header is not False
    if not lacks_corner and all(len(row) == width and not row[-1] for row in rows[titles:]):
        first, width = first[:-1], width - 1  # Each row ends in a separator.
    names, heads = first[not lacks_corner :], [row[0] for row in body]
    are_names = len(set(names)) == len(names) and all(names)
    is_repeated = are_names and len(heads) > 1 and set(heads) <= set(names) and len(set(heads)) == len(heads)
    is_repeated = is_repeated and (not _is_entry(first[0] or "?") or len(heads) > 3)
    if header is None:
        is_numbered = any(first == [str(at + base) for at in range(width)] for base in (0, 1))
        has_words = not all(map(_is_entry, names))
        header = lacks_corner or has_words or is_repeated or (are_names and not first[0])
        header = header or (is_numbered and len(body) >= 3 and len(body) != width - 1)
    has_row_names = not all(map(_is_entry, heads)) or (
        header and (lacks_corner or is_repeated or not first[0])
    )
    if header and not has_row_names and not _is_entry(first[0]) and len(body) != width:
        has_row_names = len(set(heads)) == len(heads) > 2  # A column of numbers that name the rows.
    column_names = (names if has_row_names else first) if header else None
    return MatrixShape(titles, titles + header, column_names, has_row_names, width - has_row_names)


def is_matrix(rows: list[list[str]], is_complete: bool, context: Context) -> bool:
    """`rows` are the first of a table, or all if it `is_complete`."""
    if len(rows) < 2 or max(map(len, rows)) < 3:
        return False
    shape = matrix_shape(rows, context.header)
    body, names, size = rows[shape.start :], shape.column_names, shape.size
    heads = [row[0] for row in body] if shape.has_row_names else []
    cells = [row[shape.has_row_names :][: min(size, _SAMPLE_COLUMNS)] for row in body]
    if len(cells) < 2 or size < 2 or any(len(row) < size + shape.has_row_names for row in body):
        return False
    distinct = {cell for row in cells for cell in row}
    if not all(map(_is_entry, distinct)) or len(set(heads)) < len(heads) or len(names or "") not in (0, size):
        return False
    is_square = len(cells) == size if is_complete else len(cells) <= size
    has_words = bool(names) and not all(map(is_number, names or ()))
    if names and heads and set(heads) <= set(names) and (has_words or (is_square and size > 3)):
        return True
    if names and names_roles(rows[shape.titles], context):
        return False
    empty = {cell for cell in distinct if _NO_ENTRY.fullmatch(cell)}
    is_binary = all(map(_UNWEIGHTED.fullmatch, distinct - empty)) and bool(empty)
    # As edges, many rows would end in the node 0, and some would be loops there.
    zeros = [sum(row[at] in empty for row in cells) for at in (0, 1)]
    is_sparse = 3 * min(zeros) >= len(cells) and 2 * sum(x in empty for row in cells for x in row) >= len(
        cells
    ) * len(cells[0])
    is_sparse = is_sparse and (bool(heads) or sum(set(row[:2]) <= empty for row in cells) > (not is_square))
    if is_square and size > 2 and (is_binary or is_sparse or _has_square_pattern(cells, empty)):
        return True
    has_corner = bool(names and heads) and (not rows[shape.titles][0] or len(rows[shape.titles]) == size)
    is_named = bool(heads) and not all(map(is_number, heads))
    if is_named and has_corner and not (is_binary or is_sparse):
        is_sparse = (
            size > 2
            and min(zeros) > 0
            and 3 * sum(x in empty for row in cells for x in row) >= len(cells) * len(cells[0])
        )
    is_large = size >= (2 if is_named and has_corner else 3 if heads or has_words else 4)
    return is_large and (is_named or len(cells) > 2) and (is_binary or is_sparse)


def _has_square_pattern(cells: list[list[str]], empty: set[str]) -> bool:
    """Whether the diagonal is empty, or is even and mirrors the rest, or the first columns hold fractions."""
    size = min(len(cells), len(cells[0]))
    diagonal = {cells[at][at] for at in range(size)}
    is_symmetric = all(cells[i][j] == cells[j][i] for i in range(size) for j in range(i))
    if size > 3 and any(re.fullmatch(r"-?[0-9]*[.,][0-9]*[1-9][0-9]*", x) for row in cells for x in row[:2]):
        return len(cells) == len(cells[0])  # Fractions are no keys.
    if size == 3:
        return diagonal <= empty and is_symmetric
    return size > 3 and (diagonal <= empty or (is_symmetric and len(diagonal) == 1))


def check_for_matrix(table: TextTable, context: Context) -> None:
    """For a table of numbers that is about to be read as edges. Loops and repeats speak against that."""
    rows = [cells for _, cells in table.rows]
    if len(rows) < 3 or len(rows[-1]) < 4 or min(map(len, rows[2:])) < 4:
        return
    if _is_flawed_matrix(rows):
        cause = "this looks like a matrix, but has further rows or columns, or a cell that is no number"
        raise context.error(f"{cause}; remove those, or if each row is an edge, give source and target")
    shape = matrix_shape(rows, context.header)
    body = rows[shape.start :]
    is_square = len(body) == shape.size > 3 if table.is_all_sampled else len(body) <= shape.size
    is_labelled = shape.column_names and shape.has_row_names and not is_number(body[0][0])
    if (is_square or is_labelled) and all(
        _is_entry(x) for row in body for x in row[shape.has_row_names :][:_SAMPLE_COLUMNS]
    ):
        are_digits = all(len(cell) == 1 for row in body for cell in row)
        has_odd_edges = len({tuple(row[:2]) for row in body if len(set(row[:2])) > 1}) < len(body)
        if table.is_all_sampled and is_square and are_digits and has_odd_edges and shape.size > 4:
            cause = "a square table of small numbers may be a matrix or rows of edges"
            raise context.error(f"{cause}; give format='matrix', or else source and target")
        context.note("each row was read as an edge; if the table is a matrix, give format='matrix'")


def _is_flawed_matrix(rows: list[list[str]]) -> bool:
    """Whether a row names what a column names, or the second column is one of several of only 0 and 1."""
    columns = list(zip(*(row[:_SAMPLE_COLUMNS] for row in rows[-len(rows) * 3 // 4 :]), strict=False))
    numeric = [x for x in columns if 2 * sum(map(_is_entry, x)) > len(x) and any(x)]
    if len(numeric) < 3 or len(columns) < 4:
        return False
    for column, row in itertools.product((columns[0], columns[-1]), rows[:2]):
        if len(names := {cell for cell in column if not _is_entry(cell)}) > 2 and names <= set(row):
            return True
    binary = [x for x in numeric if len(x) > 2 and {cell for cell in x if is_number(cell)} == {"0", "1"}]
    is_named = len(set(columns[0])) == len(columns[0]) and not any(map(is_number, columns[0]))
    return len(binary) > 2 and columns[1] in binary and (is_named or columns[0] in binary)


def is_adjacency_list(table: TextTable) -> bool:
    """Whether each row is a node and then any number of its neighbours."""
    rows = [cells for _, cells in table.rows]
    if len(rows) > 1 and has_packed_lists(table):
        return True
    if any(filled(row) == 1 < len(row) for row in rows[1:]):  # A spreadsheet pads the shorter rows.
        rows = [row[: filled(row)] for row in rows]
    widths = Counter(map(len, rows))
    heads, neighbors = {row[0] for row in rows}, [cell for row in rows for cell in row[1:] if cell]
    if len(heads) < len(rows) or len(widths) < 3 or max(widths.values()) > 0.8 * len(rows):
        return False
    is_numeric = [cell.isdecimal() for cell in [*heads, *neighbors]]
    if any(is_numeric) and not all(is_numeric):
        return False
    if all(is_numeric) and not table.is_all_sampled:
        return True
    return 4 * sum(cell in heads for cell in neighbors) >= len(neighbors)


def unpacked(row: list[str]) -> list[str]:
    """A node and its neighbours, from a row like `a: b, c`, `a -> b,c` or `a,"b;c"`."""
    head, colon, rest = " ".join(row).partition(" ->" if " -> " in row[0] else ":")
    if not colon or rest[:1].strip():
        head, rest = row[0], " ".join(row[1:]).removeprefix("->")
    return [head.strip(), *re.findall(r"[^\s,;|\[\]']+", rest)]


def has_packed_lists(table: TextTable) -> bool:
    """Whether a colon follows each node, or else the last cells are lists of the nodes in the first."""
    rows = [cells for _, cells in table.rows]
    if all(re.match(r"[^\s:,;]+ ?:(\s|$)", " ".join(row[:3])) for row in rows):
        return True
    if all(" -> " in row[0] for row in rows):
        return len(set(map(len, rows))) > 1
    heads = {row[0] for row in rows}
    if len(heads) < len(rows) or any(len(row) > 2 + (row[1:2] == ["->"]) for row in rows):
        return False
    lists = [parts for row in rows if len(parts := unpacked(row)[1:]) > 1 and row[-1] not in heads]
    named = [part for parts in lists for part in parts]
    if 3 * len(lists) < len(rows):
        return False
    return 2 * sum(part in heads for part in named) > len(named) or (
        max(map(len, lists)) > 2 and all(map(str.isdecimal, named))
    )
