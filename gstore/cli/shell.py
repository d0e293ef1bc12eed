"""The shell: statements and dot commands, typed at a prompt or piped in.

At the prompt an error or Ctrl-C ends only the statement. In a piped script it ends the run.
"""

import os
import shlex
import sys
import textwrap
from collections.abc import Callable, Iterable
from typing import Any

import click

from gstore.cli.loading import load_files, load_options
from gstore.cli.output import OUTPUTS
from gstore.cli.reports import print_info, print_procedure, print_schema
from gstore.cli.session import TRANSACTION_WORD, ScriptError, Session
from gstore.cli.terminal import say
from gstore.errors import Error, InputError, suggestion
from gstore.query.syntax.script import split_script

_BARE_WORDS = {"help": ".help", "exit": ".quit", "quit": ".quit", ".exit": ".quit"}
_GUIDE = """
A Cypher statement ends with a semicolon, and may take several lines.
BEGIN, COMMIT and ROLLBACK make several statements one transaction.
Tab completes, Ctrl-R searches the history, Ctrl-C cancels and Ctrl-D leaves.

  MATCH (a)-->(b) RETURN a.id, count(b) AS degree ORDER BY degree DESC LIMIT 5;"""

COMMANDS: dict[str, click.Command] = {}


def _command(function: Callable[..., None]) -> click.Command:
    command = click.command("." + function.__name__.strip("_"))(click.pass_obj(function))
    COMMANDS[str(command.name)] = command
    return command


@_command
@click.argument("topic", required=False)
def _help(session: Session, topic: str | None) -> None:
    """Show this list, or the help on a command or procedure."""
    from gstore.query.procedures.registry import procedures

    if topic is None:
        for name, command in COMMANDS.items():
            print(f"{name:10} {command.get_short_help_str(70)}")
        print(_GUIDE, textwrap.fill(f"Procedures: {', '.join(sorted(procedures()))}", 78), sep="\n\n")
    elif found := COMMANDS.get("." + topic.lstrip(".")):
        print(found.get_help(click.Context(found, info_name=found.name)))
    elif procedure := procedures().get(topic):
        print_procedure(procedure)
    else:
        raise InputError(f"there is no help on {topic!r}{suggestion(topic, [*COMMANDS, *procedures()])}")


@_command
@load_options
def _load(session: Session, **options: Any) -> None:
    """Load files, with the options of `gstore load`.

    Example: .load follows.csv --layer FOLLOWS
    """
    if "-" in options["files"]:
        raise InputError("the shell itself reads standard input, so .load needs a file")
    load_files(session, **options)


@_command
def _schema(session: Session) -> None:
    """List the labels, layers, properties and indexes."""
    print_schema(session.graph.info())


@_command
def _info(session: Session) -> None:
    """Show the layers, and where the bytes go."""
    print_info(session.graph.info())


@_command
@click.argument("output", type=click.Choice(OUTPUTS, case_sensitive=False), required=False)
@click.option("--raw", is_flag=True, help="In CSV, put no apostrophe before text like =A1.")
def _output(session: Session, output: str | None, raw: bool) -> None:
    """Print rows as table, csv, json or jsonl."""
    if output is None:
        say(f"the output is {session.output}")
    else:
        session.output, session.raw = output, raw


@_command
@click.argument("count", type=click.IntRange(0))
def _rows(session: Session, count: int) -> None:
    """Cut tables after so many rows; 0 shows all."""
    session.most_rows = count


@_command
@click.argument("state", type=click.Choice(["on", "off"], case_sensitive=False), required=False)
def _timer(session: Session, state: str | None) -> None:
    """Show how long each statement takes: on or off."""
    session.timer = not session.timer if state is None else state == "on"
    if state is None:
        say(f"the timer is {'on' if session.timer else 'off'}")


@_command
def _quit(session: Session) -> None:
    """Leave the shell."""
    raise EOFError


def _as_command(text: str) -> str | None:
    """The dot command that a line stands for, if it is one."""
    text = text.strip().removesuffix(";")
    return _BARE_WORDS.get(text.lower(), text if text.startswith(".") else None)


def _run_command(session: Session, text: str) -> None:
    try:
        name, *arguments = shlex.split(text)
    except ValueError as error:
        raise InputError(str(error).lower()) from None
    if name not in COMMANDS:
        raise InputError(f"there is no command {name!r}{suggestion(name, COMMANDS)}")
    try:
        COMMANDS[name].invoke(COMMANDS[name].make_context(name, arguments, obj=session))
    except click.exceptions.Exit:
        pass  # The command has printed its help.
    except click.ClickException as error:
        raise InputError(f"{error.format_message().rstrip('.')}. See .help {name[1:]}") from None


def _stands_alone(line: str) -> bool:
    """Whether a line needs no semicolon."""
    return _as_command(line) is not None or TRANSACTION_WORD.fullmatch(line) is not None


def is_complete(text: str) -> bool:
    """Whether Enter should run what was typed, and not begin another line."""
    pending = ""
    for line in text.split("\n"):
        if split_script(pending) or not _stands_alone(line):
            pending += line + "\n"
        if ";" in line and _ends_statement(pending):
            pending = ""
    return not split_script(pending)


def _ends_statement(text: str) -> bool:
    return all(piece.terminated for piece in split_script(text))


def run_lines(session: Session, lines: Iterable[str], name: str | None) -> None:
    """Runs each statement as soon as its last line has come."""
    pending: list[str] = []
    first_line = 1
    for number, line in enumerate(lines, 1):
        if _stands_alone(line) and not split_script("".join(pending)):
            pending, first_line = [], number + 1
            try:
                if (command := _as_command(line)) is not None:
                    _run_command(session, command)
                else:
                    session.run_script(line)
            except Error as error:
                raise ScriptError(f"{name}, line {number}: {error}" if name else str(error)) from error
            continue
        pending.append(line)
        if ";" in line and _ends_statement(script := "".join(pending)):
            session.run_script(script, name, first_line)
            pending, first_line = [], number + 1
    session.run_script("".join(pending), name, first_line)


def run_shell(session: Session, path: str) -> None:
    if sys.stdin.isatty():
        return _converse(session, path)
    from gstore.formats.encodings import arriving_lines

    with session.to_the_end():
        try:
            run_lines(session, arriving_lines(sys.stdin.buffer, "standard input"), "standard input")
        except EOFError:
            return


def _converse(session: Session, path: str) -> None:
    from gstore.cli.prompt import make_prompt

    ask = make_prompt(session, COMMANDS, is_complete)
    say(f"gstore shell on {os.path.basename(path)}. Statements end with a semicolon; .help says more.")
    while True:
        try:
            try:
                text = ask()
            except KeyboardInterrupt:
                continue
            run_lines(session, (line + "\n" for line in text.split("\n")), None)
        except KeyboardInterrupt:
            say("\ninterrupted", "yellow")
        except (Error, MemoryError) as error:
            say(f"error: {str(error) or 'out of memory'}", "red")
        except EOFError:
            return session.roll_back()
