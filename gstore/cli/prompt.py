"""The shell's line editor: history, highlighting, and completion of the names that fit at the cursor."""

import itertools
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click
from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion, PathCompleter
from prompt_toolkit.document import Document
from prompt_toolkit.filters import is_searching
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.formatted_text.utils import split_lines
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.lexers import Lexer
from prompt_toolkit.output import create_output

from gstore.cli.output import quoted_name
from gstore.cli.session import Session
from gstore.errors import Error
from gstore.query.syntax.lexer import lexemes
from gstore.query.syntax.script import keywords

_STYLES = {
    "keyword": "ansiblue bold",
    "string": "ansigreen",
    "unclosed": "ansigreen",
    "number": "ansimagenta",
    "parameter": "ansiyellow",
    "label": "ansicyan",
    "space": "ansibrightblack",  # Comments.
}
_CONTROL_WORDS = {"BEGIN", "COMMIT", "ROLLBACK"}
_CLOSERS = {")": "(", "]": "[", "}": "{"}


def make_prompt(
    session: Session, commands: Mapping[str, click.Command], is_complete: Callable[[str], bool]
) -> Callable[[], str]:
    """A function that asks for the next statement or command."""
    keys = KeyBindings()

    @keys.add("enter", filter=~is_searching)
    def enter(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None
        elif is_complete(buffer.text):
            buffer.validate_and_handle()
        else:
            buffer.insert_text("\n")

    editor: PromptSession[str] = PromptSession(
        multiline=True,
        key_bindings=keys,
        history=_history(),
        lexer=CypherLexer(),
        completer=ShellCompleter(session, commands),
        complete_while_typing=False,
        prompt_continuation=lambda width, _, is_wrapped: ("" if is_wrapped else "...> ").rjust(width),
        output=None if sys.stdout.isatty() else create_output(sys.stderr),
    )
    return lambda: editor.prompt([("bold", "gstore> " if session.transaction is None else "gstore*> ")])


def _history() -> History:
    """Statements may hold private data, so a new history file is its owner's alone."""
    try:
        path = Path(os.environ.get("GSTORE_HISTORY") or Path.home() / ".gstore_history")
        os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
    except (OSError, RuntimeError):
        return InMemoryHistory()
    return FileHistory(path)


class CypherLexer(Lexer):
    def lex_document(self, document: Document) -> Callable[[int], StyleAndTextTuples]:
        is_command = document.text.startswith(".")
        lines = list(split_lines([("", document.text)] if is_command else self._fragments(document.text)))
        return lambda number: lines[number] if number < len(lines) else []

    def _fragments(self, text: str) -> Iterator[tuple[str, str]]:
        before = ""
        for match in lexemes(text):
            kind = match.lastgroup or ""
            if kind in ("word", "quoted") and before == ":":
                kind = "label"
            elif kind == "word" and before != "." and match[0].upper() in keywords() | _CONTROL_WORDS:
                kind = "keyword"
            yield "" if match[0].isspace() else _STYLES.get(kind, ""), match[0]
            before = match[0]


class ShellCompleter(Completer):
    def __init__(self, session: Session, commands: Mapping[str, click.Command]) -> None:
        self._session = session
        self._commands = commands

    def get_completions(self, document: Document, event: CompleteEvent) -> Iterable[Completion]:
        text = document.text_before_cursor
        if text.lstrip().startswith("."):
            return self._for_command(text.lstrip(), event)
        tokens = list(lexemes(text))
        typed = ""
        if tokens and (tokens[-1].lastgroup in ("word", "quoted") or re.fullmatch("`[^`]*", tokens[-1][0])):
            typed = tokens.pop()[0]
        elif tokens and tokens[-1].lastgroup in ("unclosed", "string", "number", "parameter"):
            return []
        try:
            names = self._names([token[0] for token in tokens if token.lastgroup != "space"], typed)
        except Error:
            return []
        return _matching(names, typed)

    def _names(self, tokens: list[str], typed: str) -> Iterable[str]:
        from gstore.query.expressions.functions import function_names
        from gstore.query.procedures.registry import procedures

        last, bracket = "".join(tokens[-1:]), _open_bracket(tokens)
        clause = [token.upper() for token in tokens if token.upper() in keywords()][-1:]
        called = (
            procedures().get(name) for word, name in itertools.pairwise(tokens) if word.upper() == "CALL"
        )
        procedure = [None, *called][-1]
        snapshot = self._session.graph._snapshot()
        if last.upper() == "CALL":
            return procedures()
        if procedure and clause == ["YIELD"] and last.upper() in ("YIELD", ","):
            return procedure.yields
        if procedure and clause == ["CALL"] and bracket == "{" and last in "{,":
            return procedure.options
        if last in (":", "|") and bracket == "[" and "-" in tokens:
            return map(quoted_name, snapshot.layer_names)
        if last == ":" and bracket != "{":
            return map(quoted_name, snapshot.labels)
        if last == "." or (
            bracket == "{" and last in "{," and clause not in (["EXISTS"], ["COUNT"], ["CALL"])
        ):
            of_edges = (
                name for layer in snapshot.layer_names for name in snapshot.edge_property_names(layer)
            )
            return map(quoted_name, {*snapshot.node_property_names, *of_edges})
        functions = {f"{name}(" for name in function_names() if name.upper() not in keywords()}
        return keywords() | _CONTROL_WORDS | functions if typed else []

    def _for_command(self, text: str, event: CompleteEvent) -> Iterable[Completion]:
        name, *arguments = text.split(" ")
        if not arguments:
            return _matching(self._commands, name)
        typed, parameters = arguments[-1], self._commands[name].params if name in self._commands else []
        if typed.startswith("-"):
            flags = (
                flag for parameter in parameters for flag in (*parameter.opts, *parameter.secondary_opts)
            )
            return _matching(flags, typed)
        if name == ".load":
            return PathCompleter(expanduser=True).get_completions(Document(typed), event)
        if name == ".help":
            from gstore.query.procedures.registry import procedures

            return _matching([*(known[1:] for known in self._commands), *procedures()], typed)
        choices: Any = (getattr(parameter.type, "choices", ()) for parameter in parameters)
        return _matching(itertools.chain.from_iterable(choices), typed)


def _open_bracket(tokens: list[str]) -> str | None:
    stack: list[str] = []
    for token in tokens:
        if token in _CLOSERS.values():
            stack.append(token)
        elif stack and _CLOSERS.get(token) == stack[-1]:
            stack.pop()
    return stack[-1] if stack else None


def _matching(names: Iterable[str], typed: str) -> list[Completion]:
    start = typed.strip("`").casefold()
    fitting = (name for name in set(names) if name.lstrip("`").casefold().startswith(start))
    return [Completion(name, -len(typed)) for name in sorted(fitting, key=str.casefold)]
