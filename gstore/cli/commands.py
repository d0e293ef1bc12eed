"""The commands, and the one place where a failure becomes a message and an exit status."""

import atexit
import contextlib
import gc
import io
import json
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

import click

from gstore.cli.generate import generate
from gstore.cli.loading import load_and_report, load_options
from gstore.cli.output import OUTPUTS
from gstore.cli.session import TERMINAL_ROWS, Session, open_database
from gstore.cli.terminal import say, showing_progress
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


_database = click.argument("path", metavar="DB")
_timeout = click.option("--timeout", type=float, metavar="SECONDS", help="The time limit of each statement.")
_output = click.option("--output", type=click.Choice(OUTPUTS), default="table", help="[default: table]")
_raw = click.option("--raw", is_flag=True, help="In CSV, put no apostrophe before text like =A1.")


def _resources(command: Callable[..., Any]) -> Callable[..., Any]:
    memory = click.option("--memory", metavar="SIZE", help="The memory budget, such as 2GB.")
    threads = click.option("--threads", type=click.IntRange(1), metavar="N", help="[default: every core]")
    return threads(memory(command))


def _as_utf8(argument: str) -> str:
    """Under an ASCII locale, Python hands on the other bytes of an argument undecoded."""
    try:
        return argument.encode(errors="surrogateescape").decode()
    except UnicodeError:
        raise click.UsageError("an argument is not valid UTF-8") from None


def _read_params(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    params = {}
    for pair in pairs:
        name, equals, text = _as_utf8(pair).partition("=")
        if not equals or not name:
            raise click.BadParameter(f"expected NAME=VALUE, not {pair!r}")
        try:
            value = json.loads(text, parse_constant=str)
        except (ValueError, RecursionError):
            value = text[1:-1] if len(text) > 1 and text[0] == text[-1] == "'" else text
        params[name.removeprefix("$")] = value
    return params


_params = click.option(
    "--param",
    "params",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_read_params,
    help="The value of $NAME: JSON, or else text. May be repeated.",
)


@main.command()
@_database
@load_options
@_resources
def load(path: str, threads: int | None, memory: str | None, **options: Any) -> None:
    """Load files of edges or nodes, all or nothing.

    Creates DB if it is not there. FILE may be compressed, or - for standard input. The format, encoding,
    separator, header and decimal mark are guessed and reported, unless given.

    \b
    Example:
      gstore load social.gstore follows.csv --layer FOLLOWS
      gstore load social.gstore people.csv --nodes --label Person
    """
    with open_database(path, create=True, threads=threads, memory=memory) as database:
        load_and_report(database, False, **options)


@main.command()
@_database
@click.argument("statement", required=False)
@click.option("-f", "--file", metavar="SCRIPT", help="Run the statements in a file, or - for standard input.")
@_params
@_output
@_raw
@click.option(
    "--max-rows", type=click.IntRange(0), metavar="N", help="Cut a table after N rows; 0 shows all."
)
@_timeout
@click.option("--spark", metavar="MASTER", help="Run heavy jobs on Spark, such as on local[4].")
@_resources
def query(
    path: str,
    statement: str | None,
    file: str | None,
    params: dict[str, Any],
    output: str,
    raw: bool,
    max_rows: int | None,
    spark: str | None,
    **limits: Any,
) -> None:
    """Run Cypher statements and print their rows.

    Each statement is atomic, unless it stands between BEGIN and COMMIT. The first that fails ends the run.

    \b
    Example:
      gstore query social.gstore 'MATCH ({id: $me})-->(b) RETURN b.id' --param me=42 --output csv
    """
    if (statement is None) == (file is None):
        raise click.UsageError("give either a STATEMENT or -f SCRIPT")
    script, name = (_as_utf8(statement or ""), None) if file is None else _read_script(file)
    if file is None and not script.strip():
        raise click.UsageError("the STATEMENT is empty")
    most_rows = max_rows if max_rows is not None else TERMINAL_ROWS if sys.stdout.isatty() else 0
    with _spark_session(spark) as cluster, open_database(path, **cluster, **limits) as database:
        session = Session(database, output, most_rows, raw, params=params)
        with session.to_the_end():
            session.run_script(script, name)


def _read_script(file: str) -> tuple[str, str | None]:
    from gstore.formats.text import read_whole

    return read_whole(file), "standard input" if file == "-" else file


@contextlib.contextmanager
def _spark_session(master: str | None) -> Iterator[dict[str, Any]]:
    if master is None:
        yield {}
        return
    try:
        from pyspark.sql import SparkSession
    except ImportError:
        raise Error(
            "--spark needs pyspark, which is not installed: install gstore with its extra `spark`"
        ) from None
    try:
        session = SparkSession.builder.master(master).appName("gstore").getOrCreate()
    except Exception as error:  # They come from the JVM, in many classes.
        raise Error(f"Spark did not start on {master}: {' '.join(str(error).splitlines()[:2])}") from None
    with session:
        yield {"spark": session}


@main.command()
@_database
@_output
@_timeout
@_resources
def shell(path: str, output: str, **limits: Any) -> None:
    """Work with a database interactively, or pipe a script in.

    Creates DB if it is not there. Type .help for the shell's own commands.

    \b
    Example:
      gstore shell social.gstore
      gstore shell social.gstore < setup.cypher
    """
    from gstore.cli.shell import run_shell

    with open_database(path, create=True, **limits) as database:
        run_shell(Session(database, output, TERMINAL_ROWS if sys.stdout.isatty() else 0), path)


@main.command()
@_database
@click.option("--json", "as_json", is_flag=True, help="Print what db.info() returns.")
def info(path: str, as_json: bool) -> None:
    """Show the layers, and where the bytes go.

    \b
    Example:
      gstore info social.gstore
    """
    from gstore.cli.reports import print_info

    with open_database(path) as database:
        facts = database.info()
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        print_info(facts)


@main.command()
@_database
@_resources
def check(path: str, **limits: Any) -> None:
    """Verify every page, checksum and layer.

    \b
    Example:
      gstore check social.gstore
    """
    with open_database(path, **limits) as database, showing_progress():
        database.check()
    say(f"{path}: ok")


@main.command()
@_database
@click.option("--codec", metavar="NAME", help="Compress every layer with this codec.")
@_resources
def compact(path: str, codec: str | None, **limits: Any) -> None:
    """Compress everything anew, and give free space back.

    \b
    Example:
      gstore compact social.gstore --codec cliques
    """
    from gstore.runtime.budget import format_size

    with open_database(path, **limits) as database, showing_progress():
        before = database.info()["file_bytes"]
        database.compact(codec)
        after = database.info()["file_bytes"]
    say(f"{path}: {format_size(before)} before, {format_size(after)} now")


@main.command()
@_database
@click.argument("to")
def backup(path: str, to: str) -> None:
    """Copy a database, even while it is in use.

    \b
    Example:
      gstore backup social.gstore monday.gstore
    """
    with open_database(path) as database, showing_progress():
        database.backup(to)
    say(f"wrote {to}")


@main.command()
@_database
@click.argument("to")
@click.option("--layer", metavar="NAME", multiple=True, help="Only this layer. May be repeated.")
@click.option("--format", metavar="NAME", help="csv, tsv, parquet, graphml, mtx or dump.  [default: by TO]")
@click.option("--nodes", is_flag=True, help="Write the table of nodes, not that of edges.")
@click.option("--weight", metavar="PROPERTY", help="For mtx: the property that gives the entries.")
@_raw
@_resources
def export(
    path: str, to: str, layer: tuple[str, ...], threads: int | None, memory: str | None, **options: Any
) -> None:
    """Write the graph in another format, or as a dump.

    TO ends in .csv, .tsv, .parquet, .graphml, .mtx or .dump, and may add .gz, .bz2 or .xz; or it is - for
    standard output. Only a dump loads back without loss.

    \b
    Example:
      gstore export social.gstore follows.parquet --layer FOLLOWS
      gstore export social.gstore all.dump.gz
    """
    with open_database(path, threads=threads, memory=memory) as database, showing_progress():
        database.export(to, layer=list(layer) or None, **options)
    if to != "-":
        say(f"wrote {to}")


@main.command()
@_database
@click.argument("statement", required=False)
@click.option("-o", "--out", "file", metavar="FILE", required=True, help="The picture: a .png, .svg or .pdf.")
@click.option("--layer", metavar="NAME", multiple=True, help="The layers to draw from.  [default: all]")
@click.option("--color", metavar="BY", help="Colour nodes by label, community, a column or a property.")
@click.option("--caption", metavar="PROPERTY", help="Write this beside the nodes.  [default: name, or id]")
@_params
@_timeout
@_resources
def draw(
    path: str,
    statement: str | None,
    file: str,
    layer: tuple[str, ...],
    color: str | None,
    caption: str | None,
    params: dict[str, Any],
    **limits: Any,
) -> None:
    """Draw a result's nodes and edges, or a layer's matrix and blocks.

    With a STATEMENT, draws the nodes, edges and paths that it returns. Without, draws the adjacency matrix
    as it is stored.

    \b
    Example:
      gstore draw social.gstore 'MATCH (a)-[e]->(b) RETURN *' --color community -o graph.png
      gstore draw social.gstore --layer FOLLOWS -o matrix.svg
    """
    from gstore.cli.pictures import canvas

    if statement is None and (color or caption):
        raise click.UsageError("--color and --caption need a STATEMENT, such as 'MATCH (a) RETURN a'")
    with open_database(path, **limits) as database, showing_progress(), canvas.picture(file) as figure:
        from gstore.cli.pictures import adjacency, network

        if statement is None:
            adjacency.draw_layers(figure, database, list(layer) or None)
        else:
            network.draw_result(
                figure,
                database,
                database.query(_as_utf8(statement), params),
                list(layer) or None,
                color,
                caption,
            )
    say(f"wrote {file}")


main.add_command(generate)
main.add_command(warmup)
