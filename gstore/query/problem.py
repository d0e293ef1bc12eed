"""A fault in a statement, before it is known which line and column its offset falls on."""

from gstore.errors import QueryError


class Problem(Exception):  # noqa: N818 (it never leaves this package: the engine makes a QueryError of it)
    """`kind` is openCypher's name for the error. Code that sees only values leaves `at` to its caller."""

    def __init__(self, cause: str, at: int | None = None, kind: str = "SyntaxError") -> None:
        super().__init__(cause)
        self.cause = cause
        self.at = at
        self.kind = kind

    def place(self, at: int) -> None:
        """The innermost expression that a problem passes through gives it its place."""
        if self.at is None:
            self.at = at

    def in_text(self, text: str) -> QueryError:
        if self.at is None:
            return QueryError(self.cause, kind=self.kind)
        line_start = text.rfind("\n", 0, self.at) + 1
        return QueryError(self.cause, text.count("\n", 0, self.at) + 1, self.at - line_start + 1, self.kind)


class placing:  # noqa: N801 (it is used like a function)
    """Within it, a problem that has no place yet gets this one."""

    __slots__ = ("_at",)

    def __init__(self, at: int) -> None:
        self._at = at

    def __enter__(self) -> None: ...

    def __exit__(self, _kind: object, error: object, _traceback: object) -> None:
        if isinstance(error, Problem):
            error.place(self._at)


def wrong_type(cause: str, at: int | None = None) -> Problem:
    return Problem(cause, at, "TypeError")


def wrong_argument(cause: str) -> Problem:
    return Problem(cause, kind="ArgumentError")


def unsupported(feature: str, at: int | None = None, hint: str = "") -> Problem:
    return Problem(f"{feature} is not supported{hint and '; '}{hint}", at, "Unsupported")
