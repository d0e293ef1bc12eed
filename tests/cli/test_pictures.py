"""`gstore draw`: what goes into a picture, and the files that come out."""

import itertools
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.image
import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import gstore
from gstore.cli.pictures import adjacency, network
from gstore.cli.pictures.canvas import COLORS
from tests.cli.support import run


def texts(file):
    return [element.text.strip() for element in ElementTree.parse(file).iterfind(".//{*}text")]


def test_a_diagram_has_captions_and_a_legend_and_keeps_text_as_text(path):
    run(
        "query",
        path,
        r"MATCH (a {id: 1}) CREATE (a)-[:IN]->(:_City {name: '$\\x$ <b>\u001b'}), (a)-[:IN]->(a)",
    )
    for file in ("a.svg", "b.svg"):
        run("draw", path, "MATCH p = ()-->() RETURN p", "-o", file)
    assert {"Ann", "Bob", r"$\x$ <b>\x1b", "Person (3)", "_City (1)"} <= set(texts("a.svg"))
    assert Path("a.svg").read_bytes() == Path("b.svg").read_bytes()


def test_nodes_alone_get_their_edges_and_their_communities():
    with gstore.open() as db:
        db.load(nx.ring_of_cliques(3, 5))
        diagram = network.diagram_of(
            db, db.query("MATCH (a) WHERE a.id < 10 RETURN a, a.id % 2 AS odd"), None
        )
        assert len(diagram.arcs) == 21
        for by, group in [(None, lambda key: key // 5), ("odd", lambda key: key % 2)]:
            groups = network.groups_of(diagram, db, None, by)[1]
            assert (
                len({(group(node["id"]), found) for node, found in zip(diagram.rows, groups, strict=True)})
                == 2
            )
            assert len(set(groups)) == 2


@pytest.fixture
def blocky(tmp_path):
    """A clique of 40, a biclique of 30 by 30, a lone edge and a loop, with their nodes scattered."""
    edges = [
        *itertools.permutations(range(40), 2),
        *itertools.product(range(40, 70), range(70, 100)),
        (0, 99),
        (5, 5),
    ]
    with gstore.open(tmp_path / "b.gstore") as db:
        db.load_nodes(np.arange(400))
        db.load(np.random.default_rng(1).permutation(400)[np.array(edges)])
        yield db


def test_each_arc_of_the_matrix_has_the_kind_of_its_block(blocky):
    blocky.query("MATCH (a) WHERE NOT (a)--() WITH a LIMIT 1 CREATE (a)-[:EDGE]->()")
    layer = blocky._snapshot().layer("EDGE")
    totals, kinds = adjacency.binned(layer, 1, blocky._budget())
    assert np.bincount(kinds[totals > 0]).tolist() == [40 * 39, 30 * 30, 3]
    coarse = adjacency.binned(layer, 7, blocky._budget())[0]
    assert np.array_equal(coarse, np.pad(totals, (0, 5)).reshape(58, 7, 58, 7).sum(axis=(1, 3)))


def test_the_matrix_is_drawn_in_the_colours_of_its_blocks(blocky, tmp_path):
    run("draw", tmp_path / "b.gstore", "-o", tmp_path / "m.PNG")
    pixels = matplotlib.image.imread(tmp_path / "m.PNG")[:-60, :, :3]  # Without the legend.
    clique, biclique = (np.all(np.abs(pixels - to_rgb(color)) < 0.01, axis=2).sum() for color in COLORS[:2])
    assert clique / biclique == pytest.approx(40 * 39 / 900, rel=0.2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "a.gif"], ".png, .svg or .pdf"),
        (["-o", "no/such/a.png"], "cannot be written"),
        (["--layer", "FOLOWS", "-o", "a.png"], "did you mean 'FOLLOWS'"),
        (["MATCH (a) RETURN a.id", "-o", "a.png"], "no nodes, edges or paths"),
        (["MATCH (a) RETURN a", "--color", "aeg", "-o", "a.png"], "did you mean 'age'"),
        (["UNWIND range(1, 2001) AS x CREATE (a) RETURN a", "-o", "a.png"], "add a LIMIT"),
    ],
)
def test_a_refused_picture_leaves_no_file(path, arguments, cause):
    assert cause in run("draw", path, *arguments, status=1).stderr
    assert {file.name for file in Path().iterdir()} <= {"a.gstore", "a.gstore-lock"}
