"""`gstore query` and `gstore shell`."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import click

from gstore.cli.arguments import (
    as_utf8,
    database_argument,
    open_database,
    output_option,
    param_option,
    raw_option,
    resource_options,
    timeout_option,
)
from gstore.cli.session import TERMINAL_ROWS, Session
from gstore.errors import Error


@click.command()
@database_argument
@click.argument("statement", required=False)
@click.option("-f", "--file", metavar="SCRIPT", help="Run the statements in a file, or - for standard input.")
@param_option
@output_option
@raw_option
@click.option(
    "--max-rows", type=click.IntRange(0), metavar="N", help="Cut a table after N rows; 0 shows all."
)
@timeout_option
@click.option("--spark", metavar="MASTER", help="Run heavy jobs on Spark, such as on local[4].")
@resource_options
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
    script, name = (as_utf8(statement or ""), None) if file is None else _read_script(file)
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
        raise Error("--spark needs pyspark, which is not installed: pip install pyspark pandas") from None
    try:
        session = SparkSession.builder.master(master).appName("gstore").getOrCreate()
    except Exception as error:  # They come from the JVM, in many classes.
        raise Error(f"Spark did not start on {master}: {' '.join(str(error).splitlines()[:2])}") from None
    with session:
        yield {"spark": session}


@click.command()
@database_argument
@output_option
@timeout_option
@resource_options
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
