"""What the readers of one input share: its options, its limits, and the account of what happened.

Work on a chunk may run on any thread, so it hands its faults back with its rows and leaves the account alone.
"""

import codecs
import importlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from gstore.errors import InputError
from gstore.formats.batches import GraphInput
from gstore.formats.limits import BYTES_PER_NODE, NODE_LIMIT, MemoryCounter
from gstore.runtime.budget import Budget

WHITESPACE = " "  # As a separator: any run of spaces and tabs.

ROWS_ADVICE = "if each row is an edge, give format='edgelist'"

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
    end_labels: tuple[str | None, str | None] = (None, None)
    on_error: str = "fail"
    encoding: str | None = None
    separator: str | None = None
    header: bool | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    account: GraphInput = field(default_factory=GraphInput)
    counts_lines: bool = True  # Otherwise places are rows, as in a dataframe.
    is_file: bool = False
    has_schema: bool = False  # Whether the file declares the types of its columns.
    ends: Any = None  # Of a table that comes in several batches: the `Ends` that its first rows decided on.
    _topics: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        _check_choice("on_error", self.on_error, ["fail", "skip"])
        _check_choice("key_type", self.key_type, ["int", "text", None])
        _check_choice("decimal", self.decimal, [".", ",", None])
        _check_choice("header", self.header, [True, False, None])
        for name in ("source", "target", "weight", "key", "sheet"):
            column = getattr(self, name)
            if isinstance(column, bool) or not isinstance(column, str | int | None):
                raise InputError(f"{name} must be a name or a number, not {column!r}")
        if self.separator is not None:
            self.separator = _checked_separator(self.separator)
        if self.encoding is not None:
            self.encoding = _checked_encoding(self.encoding)

    @property
    def ends_apart(self) -> bool:
        """Whether sources and targets have different labels, so that their keys may differ in type."""
        return len(set(self.end_labels) - {None}) == 2

    @property
    def chooses_columns(self) -> bool:
        """Whether the options say that each row is one edge or one node."""
        return self.nodes or any(option is not None for option in (self.source, self.target, self.weight))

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

    def note_left_out(self, what: str, names: Iterable[object]) -> None:
        """Names the parts of a file that the graph has no place for."""
        if names := list(dict.fromkeys(names)):
            self.note(f"left out {what}: {listing(names)}")

    def guess(self, option: str, value: Any) -> None:
        self.account.guessed[option] = value

    def library(self, module: str, format: str) -> Any:
        """Imports what only the reader of `format` needs."""
        try:
            return importlib.import_module(module)
        except ImportError:
            advice = "install the extra `formats`: pip install 'gstore[formats]'"
            raise self.error(f"{format} is read with {module}, which is missing; {advice}") from None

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
    if not 0 < len(separator) <= 16 or separator.isalnum() or set(separator) & set('"\r\n\0'):
        raise InputError(f"separator must be 'tab', 'space', or marks such as ';' or '::', not {given!r}")
    if not separator.replace("\t", " ").isprintable() and not separator.isascii():
        raise InputError(f"separator must be printable, not {given!r}")
    return WHITESPACE if not separator.strip(" ") else separator


def _checked_encoding(given: str) -> str:
    try:
        "a".encode(given)  # Refuses the codecs that are not for text, too.
        return codecs.lookup(given).name
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {given!r}; examples are utf-8, utf-16, cp1252 and gbk") from None
