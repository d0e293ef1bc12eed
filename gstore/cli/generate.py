"""`gstore generate`: synthetic graphs, written as files that `gstore load` reads."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import Any

import click

from gstore.cli.terminal import plural, say, showing_progress
from gstore.errors import InputError
from gstore.runtime import progress

# Gives batches of arrays, afresh each time: Parquet needs the types before the values.
Batches = Callable[[], Iterable[Sequence[Any]]]

_ENDS = ["source", "target"]
_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".edges": "\t", ".parquet": None}


def _separator(file: str) -> str | None:
    """None stands for Parquet."""
    from gstore.formats.source import plain_name

    suffix = ".csv" if file == "-" else PurePath(plain_name(file)).suffix
    if suffix not in _SEPARATORS or file.lower().endswith(".zip"):
        raise InputError(
            f"the name tells no format to write; end it in one of {', '.join(_SEPARATORS)}", file
        )
    return _SEPARATORS[suffix]


def _checked_name(_context: click.Context, _option: click.Parameter, file: str | None) -> str | None:
    if file is not None:
        _separator(file)
    return file


def _file_option(*names: str, **settings: Any) -> Any:
    return click.option(*names, metavar="FILE", callback=_checked_name, **settings)


def _count_option(name: str, default: int | None, help: str) -> Any:
    return click.option(name, type=int, default=default, show_default=True, metavar="N", help=help)


_out = _file_option(
    "-o", "--out", required=True, help="A .csv, .tsv or .parquet file, or - for standard output."
)
_edges = _count_option("--edges", 100_000, "The exact number of edges.")
_nodes = _count_option("--nodes", None, "A bound on the nodes.  [default: to suit the edges]")
_seed = click.option(
    "--seed", type=click.IntRange(min=0), default=0, metavar="N", help="The same seed gives the same graph."
)


@click.group()
def generate() -> None:
    """Write a synthetic graph with known structure.

    \b
    Example:
      gstore generate bicliques --edges 1000000 --share 0.8 -o planted.csv
      gstore load planted.gstore planted.csv
    """


@generate.command()
@_out
@_edges
@click.option(
    "--share", default=0.8, show_default=True, help="The share of the edges that lies in bicliques."
)
@_count_option("--biclique-edges", 400, "The mean number of edges in a biclique.")
@click.option("--weighted", is_flag=True, help="Add weights, which a biclique's sources agree on.")
@_file_option("--truth", help="Also list the planted bicliques here, as rows of biclique, side and node.")
@_nodes
@_seed
def bicliques(out: str, truth: str | None, **options: Any) -> None:
    """A directed graph of planted bicliques among random edges.

    \b
    Example:
      gstore generate bicliques --edges 10000000 --biclique-edges 4096 --weighted -o planted.parquet
    """
    import numpy as np

    from gstore.algorithms.generators.planted_bicliques import PlantedBicliques

    _check_apart(out, truth)
    graph = PlantedBicliques(**options)
    _write(out, [*_ENDS, "weight"] if options["weighted"] else _ENDS, graph.batches, options["edges"], "edge")
    if truth is not None:
        sides = [
            (side.owners(), np.full(len(side.items), name, object), side.items)
            for name, side in zip(["source", "center"], graph.bicliques, strict=True)
        ]
        _write(
            truth, ["biclique", "side", "node"], lambda: sides, 2 * len(graph.bicliques.sources.items), "row"
        )


@generate.command()
@_out
@_edges
@_count_option("--clique-size", 8, "The mean number of nodes in a clique.")
@_nodes
@_seed
def cliques(out: str, **options: Any) -> None:
    """An undirected graph of overlapping cliques. Each edge is listed once.

    \b
    Example:
      gstore generate cliques --clique-size 12 -o authors.csv
      gstore load authors.gstore authors.csv --undirected
    """
    from gstore.algorithms.generators.clique_rich import clique_rich

    _write(out, _ENDS, functools.cache(lambda: list(clique_rich(**options))), options["edges"], "edge")


@generate.command()
@_out
@_edges
@_nodes
@_seed
def rmat(out: str, **options: Any) -> None:
    """A directed R-MAT graph: a few hubs, and a long tail of degrees.

    \b
    Example:
      gstore generate rmat --edges 1000000 --nodes 65536 -o skewed.tsv.gz
    """
    from gstore.algorithms.generators.rmat import rmat

    _write(out, _ENDS, functools.cache(lambda: list(rmat(**options))), options["edges"], "edge")


@generate.command()
@_out
@_file_option("--pattern", help="Where the pattern goes.  [default: beside the graph, as NAME.pattern.csv]")
@_count_option("--pattern-nodes", 15, "The pattern's nodes.")
@_count_option("--pattern-edges", 59, "The pattern's edges.")
@_count_option("--nodes", 50, "The graph's nodes.")
@_count_option("--edges", 636, "The graph's edges.")
@_seed
def planted(out: str, pattern: str | None, **options: Any) -> None:
    """A random pattern, and an undirected graph with a copy of it.

    \b
    Example:
      gstore generate planted --pattern-nodes 5 --pattern-edges 7 -o graph.csv --pattern pattern.csv
    """
    from gstore.algorithms.generators.planted_pairs import planted_pair

    pattern = pattern or _beside(out)
    _check_apart(out, pattern)
    pair = planted_pair(**options)
    _write(out, _ENDS, lambda: [list(pair.graph.T)], len(pair.graph), "edge")
    _write(pattern, _ENDS, lambda: [list(pair.pattern.T)], len(pair.pattern), "edge")


def _beside(file: str) -> str:
    from gstore.formats.source import plain_name

    if file == "-":
        raise click.UsageError("with the graph on standard output, give --pattern FILE")
    return (
        f"{PurePath(file).parent / PurePath(file).name[: len(PurePath(plain_name(file)).stem)]}.pattern.csv"
    )


def _check_apart(first: str, second: str | None) -> None:
    if second is not None and os.path.realpath(first) == os.path.realpath(second):
        raise click.UsageError("the two outputs need two different files")


def _write(file: str, names: list[str], batches: Batches, total: int, noun: str) -> None:
    from gstore.formats.writers.columns import OutputTable
    from gstore.formats.writers.delimited import write_csv
    from gstore.formats.writers.parquet import write_parquet
    from gstore.formats.writers.target import open_target
    from gstore.vectors.objects import vector_of
    from gstore.vectors.primitive import integers

    def columns() -> Iterator[list[Any]]:
        done = 0
        for batch in batches():
            progress.report(f"writing {noun}s", done, total)
            done += len(batch[0])
            yield [
                vector_of(array.tolist()) if array.dtype == object else integers(array.astype("int64"))
                for array in batch[: len(names)]
            ]

    with showing_progress(file), open_target(file) as target:
        if separator := _separator(file):
            write_csv(target, OutputTable(names, len(names), columns), separator, raw=True, notes=[])
        else:
            write_parquet(target, OutputTable(names, len(names), columns), notes=[])
    if file != "-":
        say(f"wrote {plural(total, noun)} to {file}")
