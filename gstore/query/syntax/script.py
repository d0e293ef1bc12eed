"""What a shell needs to know of the syntax without parsing: the keywords, and where statements end."""

import functools
import re
from typing import NamedTuple

from gstore.query.syntax.lexer import lexemes
from gstore.query.syntax.tables import GRAMMAR


class Piece(NamedTuple):
    """A statement without its semicolon, and the line and column of the script at which it starts."""

    text: str
    line: int
    column: int
    terminated: bool


@functools.cache
def keywords() -> frozenset[str]:
    """In upper case."""
    return frozenset(re.findall(r'"([A-Z]+)"', GRAMMAR.read_text()))


def split_script(script: str) -> list[Piece]:
    """The statements of a script. A semicolon within a string, a quoted name or a comment ends none."""
    pieces = []
    start = None
    line, counted = 1, 0

    def add(start: int, end: int) -> None:
        nonlocal line, counted
        line, counted = line + script.count("\n", counted, start), start
        column = start - script.rfind("\n", 0, start)
        pieces.append(Piece(script[start:end].rstrip(), line, column, end < len(script)))

    for match in lexemes(script):
        if match.group() == ";":
            if start is not None:
                add(start, match.start())
            start = None
        elif start is None and match.lastgroup != "space":
            start = match.start()
    if start is not None:
        add(start, len(script))
    return pieces
