"""Runs statements and scripts against one database, for `gstore query` and for the shell.

A statement is atomic by itself, unless it stands between BEGIN and COMMIT. A transaction that is still open
when the session ends is rolled back.
"""

import contextlib
import re
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from gstore.calls import savepoint
from gstore.cli.output import write_rows
from gstore.cli.terminal import say, showing_progress
from gstore.errors import Error, InputError, QueryError
from gstore.formats.spelling import printable
from gstore.query.syntax.script import Piece, split_script

TRANSACTION_WORD = re.compile(r"\s*(BEGIN|COMMIT|ROLLBACK)(\s+TRANSACTION)?\s*(//.*\s*)?", re.IGNORECASE)
TERMINAL_ROWS = 40


class ScriptError(Error):
    """An error, told with its place in a script."""


@dataclass
class Session:
    database: Any
    output: str = "table"
    most_rows: int = 0
    raw: bool = False
    timer: bool = False
    params: dict[str, Any] = field(default_factory=dict)
    transaction: Any = None

    @property
    def graph(self) -> Any:
        """Where reads and writes go at present."""
        return self.database if self.transaction is None else self.transaction

    @contextlib.contextmanager
    def atomically(self) -> Iterator[Any]:
        """A graph whose writes are all undone if the block fails, inside a transaction or not."""
        if self.transaction is None:
            with self.database.transaction() as transaction:
                yield transaction
        else:
            with savepoint(self.transaction):
                yield self.transaction

    def run_script(self, script: str, name: str | None = None, first_line: int = 1) -> None:
        """Stops at the first statement that fails. A script with a `name` has its lines told in errors."""
        for piece in split_script(script):
            try:
                self._run(piece.text)
            except Error as error:
                raise ScriptError(_placed(error, script, piece, name, first_line)) from error

    def _run(self, statement: str) -> None:
        if word := TRANSACTION_WORD.fullmatch(statement):
            return self._control(word[1].upper())
        start = time.perf_counter()
        with showing_progress() as bar:
            result = self.graph.query(statement, self.params)
            if result.columns:
                write_rows(result.columns, result, self.output, bar, most=self.most_rows, raw=self.raw)
        if not result.columns and sys.stdin.isatty() and sys.stderr.isatty():
            say("done")
        if not result.complete:
            say("warning: the search reached its time_limit, so better rows may exist", "yellow")
        if self.timer:
            say(f"time: {time.perf_counter() - start:.3f} s")

    def _control(self, word: str) -> None:
        if (word == "BEGIN") == (self.transaction is not None):
            raise InputError("a transaction is open already" if word == "BEGIN" else "no transaction is open")
        if word == "BEGIN":
            self.transaction = self.database.transaction().__enter__()
            return
        transaction, self.transaction = self.transaction, None
        if word == "COMMIT":
            transaction.commit()
        else:
            transaction.rollback()

    @contextlib.contextmanager
    def to_the_end(self) -> Iterator[None]:
        """Around a whole script, which must leave no transaction open."""
        try:
            yield
            if self.transaction is not None:
                raise InputError("the input ended before COMMIT")
        finally:
            self.roll_back()

    def roll_back(self) -> None:
        if self.transaction is not None:
            self._control("ROLLBACK")
            say("the open transaction was rolled back", "yellow")


def _placed(error: Error, script: str, piece: Piece, name: str | None, first_line: int) -> str:
    """The message, and for a fault in the text also its line, with a mark under the place."""
    if not isinstance(error, QueryError) or error.line is None:
        return f"{name}, line {first_line + piece.line - 1}: {error}" if name else str(error)
    line = piece.line + error.line - 1
    column = (error.column or 1) + (piece.column - 1 if error.line == 1 else 0)
    text = "".join(script.split("\n")[line - 1 : line]).rstrip().replace("\t", " ")
    before, after = printable(text[max(column - 61, 0) : column - 1]), text[column - 1 : column + 39]
    place = f"{name + ', ' if name else ''}line {first_line + line - 1}, column {column}"
    return f"{place}: {error.cause}\n  {before}{after}\n  {' ' * len(before)}^"
