"""Tables of text that would pass for edge lists, but seem to be something else."""

import re
from collections.abc import Iterable, Iterator

from gstore.formats.context import Context
from gstore.formats.headers import is_number
from gstore.formats.layout import SAMPLE_ROWS, Layout
from gstore.formats.pieces import Piece
from gstore.formats.roles import Roles, names_roles

_FRACTION = re.compile(r"-?[0-9]+[.,][0-9]+")


def check_guessed_ends(layout: Layout, roles: Roles, context: Context) -> None:
    """Refuses ends that were chosen by position, where the first rows speak against them."""
    are_named = context.source is not None or (layout.names and names_roles(layout.names, context))
    rows = [row for row in layout.rows if len(row) >= layout.width]
    if are_named or roles.are_nodes or layout.width <= 2 or len(rows) <= 1:
        return
    fractions = [index for index in roles.keys if all(_FRACTION.fullmatch(row[index]) for row in rows)]
    if len(fractions) == 1:
        cause = f"column {fractions[0]} holds fractions, which are unlikely keys"
        raise context.error(f"{cause}; give source and target")
    if _is_matrix(layout, rows):
        raise context.error(
            "this looks like an adjacency matrix; if its rows are edges, give source and target"
        )
    if list(roles.keys) == [0, 1] and _are_triples(rows):
        cause = "column 1 looks like the relation between columns 0 and 2"
        raise context.error(f"{cause}; give source as 0, and target as 2 or else 1")


def _is_matrix(layout: Layout, rows: list[list[str]]) -> bool:
    is_square = len(rows) == min(layout.width, SAMPLE_ROWS)
    is_binary = all(cell in ("0", "1") for row in rows for cell in row)
    is_symmetric = is_square and all(
        x == rows[j][i] for i, row in enumerate(rows) for j, x in enumerate(row[: len(rows)])
    )
    has_same_names = (layout.names or [])[1 : len(rows) + 1] == [row[0] for row in rows]
    return (is_square and is_binary) or (is_symmetric and len(rows) > 3) or has_same_names


def _are_triples(rows: list[list[str]]) -> bool:
    """Whether words of the first column recur in the third, and those of the second in neither."""
    heads, middles, tails = ({row[at] for row in rows} for at in range(3))
    return bool(heads & tails) and not middles & (heads | tails) and not any(map(is_number, middles))


def noting_count_line(pieces: Iterable[Piece], layout: Layout, context: Context) -> Iterator[Piece]:
    """Many programs expect the numbers of nodes and edges above the edges, where they look like one more."""
    rows = 0
    for piece in pieces:
        rows += len(piece)
        yield piece
    if layout.names is None and context.header is None and not context.nodes and rows > 3:
        first = layout.rows[0] if layout.rows else []
        ends = [int(cell) for row in layout.rows[1:] for cell in row[:2] if re.fullmatch("[0-9]{1,18}", cell)]
        if (
            first[1:] == [str(rows - 1)]
            and re.fullmatch("[0-9]{1,18}", first[0])
            and int(first[0]) >= max(ends, default=0)
        ):
            advice = "if it counts the nodes and edges, give header=True (--header)"
            context.note(f"line {layout.first_line} was read as an edge; {advice}")
