"""Writes a result's rows to standard output as a table, CSV, JSON or JSON Lines.

Rows stream, and no value is ever shortened. Only a table is cut, after a number of rows, and then says so.
"""

import csv
import itertools
import json
import re
import sys
import types
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from gstore.cli.terminal import ProgressBar, console, plural
from gstore.formats.spelling import cell_text, defused, jsonable, printable, printable_lines
from gstore.values import Edge, Node, Path

OUTPUTS = ("table", "csv", "json", "jsonl")

_ROWS_AT_ONCE = 1000
_WIDEST_PADDING = 100
_NARROWEST_WRAP = 16

Row = Sequence[Any]


def literal(value: Any) -> str:
    """A value as Cypher spells it."""
    if isinstance(value, str):
        return "'" + value.replace("\\", "\\\\").replace("'", "\\'") + "'"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{quoted_name(name)}: {literal(item)}" for name, item in value.items()) + "}"
    if isinstance(value, Node):
        return f"({_element(value.labels, value.properties)})"
    if isinstance(value, Edge):
        return f"[{_element([value.layer], value.properties)}]"
    if isinstance(value, Path):
        steps = (
            f"-{literal(edge)}->{literal(node)}"
            if edge.target == node
            else f"<-{literal(edge)}-{literal(node)}"
            for edge, node in zip(value.edges, value.nodes[1:], strict=True)
        )
        return literal(value.nodes[0]) + "".join(steps)
    return cell_text(value) or "null"


def quoted_name(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name.replace('`', '``')}`"


def _element(names: Iterable[str], properties: dict[str, Any]) -> str:
    parts = "".join(f":{quoted_name(name)}" for name in names), literal(properties) if properties else ""
    return " ".join(filter(None, parts))


def _shown(value: Any) -> str:
    return (
        str(value) if type(value) is int else printable(value if isinstance(value, str) else literal(value))
    )


def _runs(rows: Iterator[Row]) -> Iterator[list[Row]]:
    return iter(lambda: list(itertools.islice(rows, _ROWS_AT_ONCE)), [])


def write_rows(
    columns: list[str],
    rows: Iterable[Row],
    output: str,
    bar: ProgressBar,
    *,
    most: int = 0,
    raw: bool = False,
) -> None:
    """`most` cuts a table after so many rows. `raw` leaves formulas in CSV as they are."""
    is_terminal = sys.stdout.isatty()

    def write(text: str) -> None:
        if is_terminal:
            bar.hide()
            text = printable_lines(text)
        sys.stdout.write(text)
        sys.stdout.flush()

    if output == "table":
        _write_table(columns, iter(rows), most, write, bar if is_terminal else None)
    elif output == "csv":
        write(_csv([columns], raw))
        for run in _runs(iter(rows)):
            write(_csv(run, raw))
    else:
        _write_json(columns, iter(rows), write, as_lines=output == "jsonl")


def _csv(rows: Iterable[Row], raw: bool) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return value if raw else defused(value)
        return value if type(value) is int else cell_text(value)

    # The csv module quotes a carriage return only if its line ending holds one, so that is cut off after.
    lines: list[str] = []
    csv.writer(types.SimpleNamespace(write=lines.append)).writerows(map(cell, row) for row in rows)
    return "".join(line[:-2] + "\n" for line in lines)


def _write_json(
    columns: list[str], rows: Iterator[Row], write: Callable[[str], None], as_lines: bool
) -> None:
    encode = json.JSONEncoder(ensure_ascii=False).encode
    before = "[\n"
    for run in _runs(rows):
        objects = [encode(dict(zip(columns, map(jsonable, row), strict=True))) for row in run]
        text = "\n".join([*objects, ""]) if as_lines else before + ",\n".join(objects)
        write(re.sub("[\x7f-\x9f\u2028-\u202e\u2066-\u2069]", lambda match: f"\\u{ord(match[0]):04x}", text))
        before = ",\n"
    if not as_lines:
        write("[]\n" if before == "[\n" else "\n]\n")


def _write_table(
    columns: list[str],
    rows: Iterator[Row],
    most: int,
    write: Callable[[str], None],
    terminal: ProgressBar | None,
) -> None:
    runs = _runs(itertools.islice(rows, most or None))
    first = next(runs, [])
    shown = len(first)
    if terminal is not None and shown < _ROWS_AT_ONCE:
        terminal.hide()
        print_table(columns, first)
    else:
        line = _line_maker(columns, first)
        write(line(columns) + re.sub(r"[^|\n]", "-", line([""] * len(columns), pad=True)).replace("|", "+"))
        write("".join(map(line, first)))
        for run in runs:
            write("".join(map(line, run)))
            shown += len(run)
    total = shown + sum(1 for _ in rows)
    if total > shown:
        write(f"{plural(total, 'row')}, of which the first {shown:,} are shown\n")
    elif terminal is not None:
        write(f"{plural(total, 'row')}\n")


def _are_numbers(rows: Sequence[Row], count: int) -> list[bool]:
    kinds = [{type(row[at]) for row in rows} - {type(None)} for at in range(count)]
    return [bool(found) and found <= {int, float} for found in kinds]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _line_maker(columns: list[str], rows: list[Row]) -> Callable[..., str]:
    """Plain aligned lines, as wide as the first rows need."""
    to_right = _are_numbers(rows, len(columns))
    cells = zip(*([_shown(value) for value in row] for row in [columns, *rows]), strict=True)
    widths = [min(max(map(_width, column)), _WIDEST_PADDING) for column in cells]

    def line(row: Row, pad: bool = False) -> str:
        parts = []
        for text, width, is_number in zip(map(_shown, row), widths, to_right, strict=True):
            padding = " " * (width - _width(text))
            parts.append(padding + text if is_number else text + padding)
        return (" | ".join(parts) if pad else " | ".join(parts).rstrip(" ")) + "\n"

    return line


def print_table(columns: list[str], rows: Sequence[Row], to_right: Sequence[bool] | None = None) -> None:
    """A table that fits the terminal by wrapping its text, or else by giving each value a line of its own."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    screen = console()
    if not screen.is_terminal:
        screen.width = 1 << 16
    headings = [Text(printable(name), style="bold") for name in columns]
    cells = [[Text(_shown(value), style="dim" if value is None else "") for value in row] for row in rows]
    are_numbers = to_right or _are_numbers(rows, len(columns))
    widths = [max(text.cell_len for text in column) for column in zip(headings, *cells, strict=True)]
    least = [
        x if is_number else min(x, _NARROWEST_WRAP) for x, is_number in zip(widths, are_numbers, strict=True)
    ]
    fits = sum(least) + 3 * len(least) < screen.width or not rows
    table = Table(box=box.ROUNDED, border_style="dim", show_header=fits)
    if fits:
        for heading, width, narrowest, is_number in zip(headings, widths, least, are_numbers, strict=True):
            table.add_column(
                heading, justify="right" if is_number else "left", overflow="fold", no_wrap=width == narrowest
            )
        for row in cells:
            table.add_row(*row)
    else:
        table.add_column(overflow="fold")
        table.add_column(overflow="fold")
        for row in cells:
            for heading, cell in zip(headings, row, strict=True):
                table.add_row(heading, cell)
            table.add_section()
    screen.print(table)
