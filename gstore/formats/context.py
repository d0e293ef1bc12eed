"""What the readers of one input share: its options, its limits, and the account of what happened.

Work on a chunk may run on any thread, so it hands its faults back with its rows and leaves the account alone.
"""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from gstore.errors import InputError
from gstore.formats.batches import GraphInput
from gstore.formats.limits import BYTES_PER_NODE, NODE_LIMIT, MemoryCounter
from gstore.runtime.budget import Budget

WHITESPACE = " "  # As a separator: any run of spaces and tabs.

_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}
_SKIPS_NOTED = 5

# A line number, and what is wrong with that line.
Fault = tuple[int, str]


@dataclass
class Context:
    budget: Budget
    nodes: bool = False
    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | None = None
    key: str | int | None = None
    directed: bool | None = None
    key_type: str | None = None
    ends_apart: bool = False  # Sources and targets have different labels, so their keys may differ in type.
    on_error: str = "fail"
    encoding: str | None = None
    separator: str | None = None
    header: bool | None = None
    decimal: str | None = None
    account: GraphInput = field(default_factory=GraphInput)
    counts_lines: bool = True  # Otherwise places are rows, as in a dataframe.
    _topics: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        _check_choice("on_error", self.on_error, ["fail", "skip"])
        _check_choice("key_type", self.key_type, ["int", "text", None])
        _check_choice("decimal", self.decimal, [".", ",", None])
        _check_choice("header", self.header, [True, False, None])
        for name in ("source", "target", "weight", "key"):
            column = getattr(self, name)
            if isinstance(column, bool) or not isinstance(column, str | int | None):
                raise InputError(f"{name} must be a column's name or number, not {column!r}")
        if self.separator is not None:
            self.separator = _checked_separator(self.separator)
        if self.encoding is not None:
            self.encoding = _checked_encoding(self.encoding)

    def names_column(self, option: str) -> bool:
        """Whether an option gives its column by name. On the command line, numbers are text too."""
        column = getattr(self, option)
        return isinstance(column, str) and not column.isdecimal()

    def refuse_columns(self, what: str) -> None:
        """For an input that is no table. There, `weight` may still name an attribute."""
        for option in ("source", "target", "key"):
            if getattr(self, option) is not None:
                raise self.error(f"{option} names a column, but {what} has none to choose")

    def place(self, line: int) -> str:
        return f"line {line}" if self.counts_lines else f"row {line}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        if line is None or self.counts_lines:
            return InputError(cause, self.account.name, None if line is None else int(line))
        return InputError(f"{self.place(line)}: {cause}", self.account.name)

    def reject(self, faults: Iterable[Fault]) -> None:
        """Fails on the first of some bad rows, or counts them all as skipped."""
        for line, cause in sorted(faults):
            if self.on_error == "fail":
                raise self.error(cause, line)
            self.account.skipped += 1
            if self.account.skipped <= _SKIPS_NOTED:
                self.note(f"skipped {self.place(line)}: {cause}")

    def note(self, text: str, topic: str | None = None) -> None:
        """Adds a remark to the report, once for each topic."""
        if (topic or text) not in self._topics:
            self._topics.add(topic or text)
            self.account.notes.append(text)

    def guess(self, option: str, value: Any) -> None:
        self.account.guessed[option] = value

    def counter(self, verb: str) -> MemoryCounter:
        return MemoryCounter(self.budget, f"{verb} {self.account.name or 'the input'}")

    def require_nodes(self, count: int, line: int | None) -> None:
        """Refuses a declared number of nodes that could not be held, before any is made."""
        if count > NODE_LIMIT:
            raise self.error(f"{count:,} nodes are over the limit of {NODE_LIMIT:,}", line)
        self.budget.require(
            BYTES_PER_NODE * count, f"loading the {count:,} nodes of {self.account.name or 'the input'}"
        )


def quoted(value: object) -> str:
    """A value from the input as a message shows it: short, and with control characters escaped."""
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def listing(names: Iterable[object], most: int = 8) -> str:
    """Some names as a message shows them."""
    names = list(names)
    shown = [*map(quoted, names[:most]), *[f"{len(names) - most:,} more"] * (len(names) > most)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def _check_choice(name: str, value: object, choices: list[Any]) -> None:
    if value not in choices:
        allowed = " or ".join(repr(choice) for choice in choices if choice is not None)
        raise InputError(f"{name} must be {allowed}, not {value!r}")


def _checked_separator(given: object) -> str:
    separator = _SEPARATOR_NAMES.get(given, given) if isinstance(given, str) else ""
    if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
        raise InputError(f"separator must be one punctuation mark, 'tab' or 'space', not {given!r}")
    return separator


def _checked_encoding(given: str) -> str:
    try:
        "a".encode(given)  # Refuses the codecs that are not for text, too.
        return codecs.lookup(given).name
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {given!r}; examples are utf-8, utf-16, cp1252 and gbk") from None
