"""Sanity checks: tables of text that would pass for edge lists, but seem to be something else."""

import re
from collections.abc import Iterable, Iterator

from gstore.formats.context import Context
from gstore.formats.tables.headers import is_number
from gstore.formats.tables.roles import Roles, names_roles
from gstore.formats.tables.rows import RowBatch
from gstore.formats.tables.sniffer import SAMPLE_ROWS, TableLayout

_FRACTION = re.compile(r"-?[0-9]+[.,][0-9]+")


def check_guessed_ends(layout: TableLayout, roles: Roles, context: Context) -> None:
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


def _is_matrix(layout: TableLayout, rows: list[list[str]]) -> bool:
    size = len(rows)
    if (layout.names or [])[1 : size + 1] == [row[0] for row in rows]:
        return True
    if not size == min(layout.width, SAMPLE_ROWS) > 3:
        return False
    is_symmetric = all(rows[i][j] == rows[j][i] for i in range(size) for j in range(i))
    has_even_diagonal = len({rows[i][i] for i in range(size)}) == 1
    return (is_symmetric and has_even_diagonal) or all(cell in ("0", "1") for row in rows for cell in row)


def _are_triples(rows: list[list[str]]) -> bool:
    """Whether words of the first column recur in the third, and those of the second in neither."""
    heads, middles, tails = ({row[at] for row in rows} for at in range(3))
    return bool(heads & tails) and not middles & (heads | tails) and not any(map(is_number, middles))


def noting_count_line(
    batches: Iterable[RowBatch], layout: TableLayout, context: Context
) -> Iterator[RowBatch]:
    """Many programs expect the numbers of nodes and edges above the edges, where they look like one more."""
    rows = 0
    for batch in batches:
        rows += len(batch)
        yield batch
    if layout.names or context.header is not None or context.nodes or layout.width != 2 or rows <= 3:
        return
    numbers = [int(cell) for row in layout.rows for cell in row if re.fullmatch("[0-9]{1,18}", cell)]
    if numbers and layout.rows[0] == [str(max(numbers[:1] + numbers[2:])), str(rows - 1)]:
        advice = "if it counts the nodes and edges, give header=True (--header)"
        context.note(f"line {layout.first_line} was read as an edge; {advice}")
