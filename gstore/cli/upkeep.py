"""The commands on a database as a whole: info, check, compact, backup and export."""

import json
from typing import Any

import click

from gstore.cli.arguments import (
    database_argument,
    open_database,
    raw_option,
    resource_options,
)
from gstore.cli.terminal import say, showing_progress


@click.command()
@database_argument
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


@click.command()
@database_argument
@resource_options
def check(path: str, **limits: Any) -> None:
    """Verify every page, checksum and layer.

    \b
    Example:
      gstore check social.gstore
    """
    with open_database(path, **limits) as database, showing_progress():
        database.check()
    say(f"{path}: ok")


@click.command()
@database_argument
@click.option("--codec", metavar="NAME", help="Compress every layer with this codec.")
@resource_options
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


@click.command()
@database_argument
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


@click.command()
@database_argument
@click.argument("to")
@click.option("--layer", metavar="NAME", multiple=True, help="Only this layer. May be repeated.")
@click.option(
    "--format", metavar="NAME", help="csv, tsv, parquet, graphml, gexf, mtx or dump.  [default: by TO]"
)
@click.option("--nodes", is_flag=True, help="Write the table of nodes, not that of edges.")
@click.option("--weight", metavar="PROPERTY", help="For mtx: the property that gives the entries.")
@raw_option
@resource_options
def export(
    path: str, to: str, layer: tuple[str, ...], threads: int | None, memory: str | None, **options: Any
) -> None:
    """Write the graph in another format, or as a dump.

    TO ends in .csv, .tsv, .parquet, .graphml, .gexf, .mtx or .dump, and may add .gz, .bz2 or .xz; or it is -
    for standard output. Only a dump loads back without loss; the others note what they changed.

    \b
    Example:
      gstore export social.gstore follows.parquet --layer FOLLOWS
      gstore export social.gstore all.dump.gz
    """
    with open_database(path, threads=threads, memory=memory) as database, showing_progress(to):
        report = database.export(to, layer=list(layer) or None, **options)
    if to != "-":
        say(f"wrote {to}")
    if report.notes:
        say(report)
