"""The list of commands, and the one place where a failure becomes a message and an exit status."""

import atexit
import gc
import io
import os
import sys
from typing import Any

import click

from gstore.cli.drawing import draw
from gstore.cli.generate import generate
from gstore.cli.loading import load
from gstore.cli.querying import query, shell
from gstore.cli.terminal import say
from gstore.cli.upkeep import backup, check, compact, export, info
from gstore.cli.warmup import warmup
from gstore.errors import Error

_FAILED, _INTERRUPTED, _PIPE_CLOSED = 1, 130, 141


class _Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, context: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # What goes into a file or a pipe is UTF-8, whatever the locale.
            sys.stdout.reconfigure(
                encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
            )
        _collect_rarely()
        try:
            super().invoke(context)
            sys.stdout.flush()
        except KeyboardInterrupt:
            say("interrupted")
            context.exit(_INTERRUPTED)
        except BrokenPipeError:
            _drop_output()
            context.exit(_PIPE_CLOSED)
        except (Error, OSError, MemoryError) as error:
            say(f"error: {str(error) or 'out of memory'}", "red")
            try:
                sys.stdout.flush()
            except OSError:
                _drop_output()
            context.exit(_FAILED)


def _collect_rarely() -> None:
    """Seeking cycles among all that imports create, and once more at exit, would take much of a short run."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _drop_output() -> None:
    """Keeps Python from trying once more, and complaining, as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="gstore", prog_name="gstore")
def main() -> None:
    """An embedded graph database that answers queries directly on compressed data.

    \b
    Example:
      gstore load social.gstore follows.csv
      gstore query social.gstore 'MATCH ({id: 42})-->(b) RETURN b.id'
    """


for command in (load, query, shell, info, check, compact, backup, export, draw, generate, warmup):
    main.add_command(command)
