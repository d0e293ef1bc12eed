"""`gstore load`, whose options and work the shell's `.load` shares."""

from collections.abc import Callable
from typing import Any

import click

from gstore.cli.arguments import (
    database_argument,
    open_database,
    resource_options,
)
from gstore.cli.session import Session
from gstore.cli.terminal import say, showing_progress

# All other options are for edges.
_FOR_NODES = {"label", "key"}
_FOR_BOTH = {"format", "key_type", "on_error", "encoding", "separator", "header", "decimal", "sheet"}

_PARAMETERS = [
    click.argument("files", metavar="FILE...", nargs=-1, required=True),
    click.option("--layer", metavar="NAME", help="The layer for the edges.  [default: the file's, or EDGE]"),
    click.option("--directed/--undirected", default=None, help="[default: as the file says, or directed]"),
    click.option("--codec", metavar="NAME", help="auto, cliques, dense, bicliques, bitmap or rows."),
    click.option(
        "--grouping",
        metavar="NAME",
        help="For cliques: ratio, frequency, size or minhash. For dense: sources or centers.",
    ),
    click.option(
        "--hashes", type=int, metavar="K", help="For cliques and dense: min-hashes that a group shares."
    ),
    click.option("--objective", metavar="NAME", help="For dense: arcs, clique or intersection."),
    click.option("--traveler", metavar="NAME", help="For dense: deepest or sharing."),
    click.option("--min-arcs", type=int, metavar="N", help="For dense and bicliques: the smallest block."),
    click.option(
        "--format",
        metavar="NAME",
        help="edgelist, csv, tsv, xlsx, adjlist, matrix, triples, sif, multiplex, networkx, jsonl, json, "
        "parquet, mtx, metis, dimacs, graph6, graphml, gexf, gml, dot, pajek or dump.",
    ),
    click.option("--source", metavar="COLUMN", help="The column of sources: a name, or a number from 0."),
    click.option("--target", metavar="COLUMN", help="The column of targets."),
    click.option("--weight", metavar="COLUMN", help="The column to store as `weight`."),
    click.option("--source-label", metavar="LABEL", help="The label of the sources."),
    click.option("--target-label", metavar="LABEL", help="The label of the targets."),
    click.option(
        "--duplicates",
        type=click.Choice(["identical", "keep", "sum", "error"]),
        help="What to do with rows that have the same ends.  [default: identical, merge equal rows]",
    ),
    click.option("--nodes", is_flag=True, help="The rows are nodes, not edges."),
    click.option("--label", metavar="LABEL", multiple=True, help="With --nodes: a label. May be repeated."),
    click.option("--key", metavar="COLUMN", help="With --nodes: the column of keys."),
    click.option("--key-type", type=click.Choice(["int", "text"]), help="Read the keys as this type."),
    click.option("--on-error", type=click.Choice(["fail", "skip"]), help="Skip and count bad rows, or fail."),
    click.option("--encoding", metavar="NAME", help="Such as utf-8, cp1252 or gbk."),
    click.option("--separator", metavar="MARK", help="Such as ';', '::', tab or space."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--sheet", metavar="SHEET", help="Of a workbook: a name, or a number from 0."),
]


def load_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for parameter in reversed(_PARAMETERS):
        command = parameter(command)
    return command


@click.command()
@database_argument
@load_options
@resource_options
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
        load_files(Session(database), **options)


def load_files(session: Session, files: tuple[str, ...], nodes: bool, **options: Any) -> None:
    """Loads all files or none, and then reports on each."""
    given = {name: value for name, value in options.items() if value is not None and value != ()}
    for name in given.keys() - _FOR_BOTH - _FOR_NODES if nodes else given.keys() & _FOR_NODES:
        flag = "--directed or --undirected" if name == "directed" else f"--{name.replace('_', '-')}"
        raise click.UsageError(f"{flag} {'is for edges, not for' if nodes else 'needs'} --nodes")
    if "label" in given:
        given["label"] = [label for labels in given["label"] for label in labels.split(":") if label]
    with showing_progress(), session.atomically() as graph:
        reports = [(graph.load_nodes if nodes else graph.load)(file, **given) for file in files]
    for file, report in zip(files, reports, strict=True):
        say(f"{file}: {report}" if len(files) > 1 else report)
