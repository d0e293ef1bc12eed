"""`gstore draw`. What needs matplotlib is in `pictures`."""

from typing import Any

import click

from gstore.cli.arguments import (
    as_utf8,
    database_argument,
    open_database,
    param_option,
    resource_options,
    timeout_option,
)
from gstore.cli.terminal import say, showing_progress


@click.command()
@database_argument
@click.argument("statement", required=False)
@click.option("-o", "--out", "file", metavar="FILE", required=True, help="The picture: a .png, .svg or .pdf.")
@click.option("--layer", metavar="NAME", multiple=True, help="The layers to draw from.  [default: all]")
@click.option("--color", metavar="BY", help="Colour nodes by label, community, a column or a property.")
@click.option("--caption", metavar="PROPERTY", help="Write this beside the nodes.  [default: name, or id]")
@param_option
@timeout_option
@resource_options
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
                database.query(as_utf8(statement), params),
                list(layer) or None,
                color,
                caption,
            )
    say(f"wrote {file}")
