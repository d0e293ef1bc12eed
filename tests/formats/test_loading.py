"""Loads from end to end: small cases that other tools got wrong, and real files as users download them."""

import io

import pytest

import gstore
from tests.formats.support import read


def counts(db):
    info = db.info()
    return info["nodes"], *(
        sum(layer[name] for layer in info["layers"].values()) for name in ("edges", "arcs")
    )


@pytest.mark.parametrize(
    ("content", "expected", "key", "neighbors"),
    [
        ("c# java\njava f#\ngo c#\n", (4, 3, 3), "go", ["c#"]),
        ("\ufeff# export\r\nfrom,to\r\np,q\r\n\r\nq,r\r\n", (3, 2, 2), "q", ["r"]),
        ("4 9 0.5\n9 6 2", (3, 2, 2), 9, [6]),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n4 4 3\n2 1\n3 2\n3 3\n", (4, 3, 5), 3, [2, 3]),
        ("0 5000000000\n5000000000 -3\n", (3, 2, 2), 5000000000, [-3]),
        ("007,7\n7,1e3\n", (3, 2, 2), "007", ["7"]),
    ],
)
def test_cases_that_other_tools_got_wrong(content, expected, key, neighbors):
    with gstore.open() as db:
        db.load(io.BytesIO(content.encode()))
        assert counts(db) == expected
        assert sorted(db.neighbors(key).tolist()) == neighbors


def test_pajek_vertices_are_no_repeated_rows():
    with gstore.open() as db:
        report = db.load(io.StringIO('*Vertices 3\n2 "b"\n*Arcs\n1 2\n'))
        assert (report.nodes, report.merged) == (3, 0)


def test_a_bad_row_loads_nothing_unless_it_is_skipped():
    with gstore.open() as db:
        with pytest.raises(gstore.InputError, match="line 2"):
            db.load(io.StringIO("1,2\n3\n4,5\n"))
        assert counts(db) == (0, 0, 0)
        report = db.load(io.StringIO("1,2\n3\n4,5\n1,2\n"), on_error="skip")
        assert (report.edges, report.skipped, report.merged, report.guessed["separator"]) == (2, 1, 1, ",")


@pytest.mark.parametrize(
    ("name", "directed", "nodes", "edges"),
    [
        ("astro-ph.graph.gz", None, 16_706, 121_251),
        ("facebook_combined.txt.gz", False, 4_039, 88_234),
        ("collins2007.txt.gz", False, 1_622, 9_074),
        ("gavin2006_socioaffinities_rescaled.txt", False, 1_855, 7_669),
        ("biogrid.txt.gz", False, 5_640, 59_748),
        ("ca-GrQc.txt.gz", False, 5_242, 14_496),
        ("wiki-Vote.txt.gz", None, 7_115, 103_689),
        ("email-Eu-core.txt.gz", None, 1_005, 25_571),
        ("soc-sign-bitcoinotc.csv.gz", None, 5_881, 35_592),
        ("air-routes-small-latest.graphml.gz", None, 47, 1_390),
        ("lesmis.gml", None, 77, 254),
        ("USAir97.net", None, 332, 2_126),
        ("polblogs.mtx.gz", None, 1_490, 19_025),
        ("foodweb-baydry.konect", None, 128, 2_137),
    ],
)
def test_real_graphs_load_with_their_known_counts(data, name, directed, nodes, edges):
    with gstore.open() as db:
        db.load(data / "graphs" / name, directed=directed, codec="rows")
        assert counts(db)[:2] == (nodes, edges)


def test_real_node_files(data):
    with gstore.open() as db:
        db.load_nodes(data / "graphs/air-routes-latest-nodes.csv.gz")
        db.load(data / "graphs/air-routes-latest-edges.csv.gz", codec="rows")
        assert counts(db)[:2] == (3_749, 57_645)
        assert db.info()["labels"]["airport"] == 3_504
    assert len(read(data / "graphs/email-Eu-core-department-labels.txt", nodes=True).nodes) == 1_005


@pytest.mark.parametrize(
    "name", ["london_transport", "celegans_connectome", "pierreauger", "EUAirTransportation"]
)
def test_real_multiplex_networks_hold_the_rows_of_their_files(data, name):
    path = data / "multiplex" / f"{name}_multiplex.edges"
    rows = {tuple(line.split()) for line in path.read_text().splitlines()}
    with gstore.open() as db:
        db.load(path, codec="rows")
        assert counts(db)[:2] == (len({key for row in rows for key in row[1:3]}), len(rows))
        assert db.info()["layers"].keys() == {row[0] for row in rows}
