"""The arguments and options that several commands share, and the opening of the database that they name."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from typing import Any

import click

import gstore
from gstore.cli.output import OUTPUTS
from gstore.errors import InputError

database_argument = click.argument("path", metavar="DB")
timeout_option = click.option(
    "--timeout", type=float, metavar="SECONDS", help="The time limit of each statement."
)
output_option = click.option("--output", type=click.Choice(OUTPUTS), default="table", help="[default: table]")
raw_option = click.option("--raw", is_flag=True, help="In CSV, put no apostrophe before text like =A1.")


def resource_options(command: Callable[..., Any]) -> Callable[..., Any]:
    memory = click.option("--memory", metavar="SIZE", help="The memory budget, such as 2GB.")
    threads = click.option("--threads", type=click.IntRange(1), metavar="N", help="[default: every core]")
    return threads(memory(command))


def as_utf8(argument: str) -> str:
    """Under an ASCII locale, Python hands on the other bytes of an argument undecoded."""
    try:
        return argument.encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise click.UsageError("an argument is not valid UTF-8") from None


def _read_params(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    params = {}
    for pair in pairs:
        name, equals, text = as_utf8(pair).partition("=")
        if not equals or not name:
            raise click.BadParameter(f"expected NAME=VALUE, not {pair!r}")
        try:
            value = json.loads(text, parse_constant=str)
        except (ValueError, RecursionError):
            value = text[1:-1] if len(text) > 1 and text[0] == text[-1] == "'" else text
        params[name.removeprefix("$")] = value
    return params


param_option = click.option(
    "--param",
    "params",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_read_params,
    help="The value of $NAME: JSON, or else text. May be repeated.",
)


@contextlib.contextmanager
def open_database(path: str, *, create: bool = False, **limits: Any) -> Iterator[Any]:
    """Opens a database. One that is made here is removed again if the work fails and leaves it empty."""
    path = os.path.expanduser(path)
    is_new = not os.path.lexists(path)
    if is_new and not create:
        raise InputError("no such database; `gstore load` and `gstore shell` create one", path)
    database = gstore.open(path, readonly=not is_new and not os.access(path, os.W_OK), **limits)
    leftovers = []
    try:
        yield database
    except BaseException:
        if is_new and not (info := database.info())["nodes"] and not info["layers"]:
            leftovers = [path, f"{path}-lock"]
        raise
    finally:
        database.close()
        for file in leftovers:
            with contextlib.suppress(OSError):
                os.unlink(file)
