"""Every error that gstore raises on purpose."""

from collections.abc import Iterable


class Error(Exception):
    """The base of all gstore errors."""


class InputError(Error):
    """A file, key, layer or option that cannot be used. `file` and `line` give the place, if any."""

    def __init__(self, cause: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, file, line)
        self.cause = cause
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = [part for part in (self.file, self.line and f"line {self.line}") if part]
        return f"{', '.join(place)}: {self.cause}" if place else self.cause


class QueryError(Error):
    """A statement that is malformed, unsupported, or failed on its values.

    `kind` is openCypher's name for the error, such as "SyntaxError" or "TypeError".
    """

    def __init__(
        self, cause: str, line: int | None = None, column: int | None = None, kind: str = "SyntaxError"
    ) -> None:
        super().__init__(cause, line, column, kind)
        self.cause = cause
        self.line = line
        self.column = column
        self.kind = kind

    def __str__(self) -> str:
        if self.line is None:
            return self.cause
        return f"line {self.line}, column {self.column}: {self.cause}"


class LimitError(Error):
    """Work that would pass a limit on time, memory, size or the range of integers."""


class BusyError(Error):
    """Another writer held the database for longer than this one would wait."""


class CorruptError(Error):
    """A file that is damaged, truncated, not a gstore database, or of a newer format."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `name`: the nearest known one, or else a few of them."""
    import difflib

    by_folded = {candidate.casefold(): candidate for candidate in sorted(known)}
    if nearest := difflib.get_close_matches(str(name).casefold(), by_folded, n=1):
        return f"; did you mean {by_folded[nearest[0]]!r}?"
    names = [repr(candidate) for candidate in by_folded.values()]
    if not names:
        return "; there are none"
    return f"; there are {', '.join(names[:8])}{', ...' if len(names) > 8 else ''}"
