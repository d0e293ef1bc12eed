"""The formats that describe a whole graph, checked against NetworkX and SciPy where those write them."""

import json

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from gstore.errors import InputError
from tests.formats.samples import SAMPLES
from tests.formats.support import read, read_text

BANNER = "%%MatrixMarket matrix coordinate pattern general\n"


def attributed_graph(kind):
    graph = nx.gnm_random_graph(30, 70, seed=1, directed=kind is nx.DiGraph)
    for node, attributes in graph.nodes(data=True):
        attributes.update(name=f'é <{node}> & "x"', size=node * 10**6)
    for source, target, attributes in graph.edges(data=True):
        attributes.update(weight=(source + 1) / 7, day=f"2024-01-{target % 28 + 1:02}")
    return graph


def write_node_link(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph), indent=1))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml, nx.write_edgelist, write_node_link])
def test_what_networkx_writes(write, kind, tmp_path):
    graph = attributed_graph(kind)
    write(graph, tmp_path / "graph")
    found = read(tmp_path / "graph")
    assert found.edges == list(graph.edges(data=True))
    if write is not nx.write_edgelist:
        assert found.directed == {graph.is_directed()}
        properties = {
            key: {"name": row["name"], "size": row["size"]} for key, (_, row) in found.nodes.items()
        }
        assert properties == dict(graph.nodes(data=True))


def test_pajek_as_networkx_writes_it(tmp_path):
    graph = nx.les_miserables_graph()
    nx.write_pajek(graph, tmp_path / "a.net")
    found = read(tmp_path / "a.net")
    names = {key: properties["name"] for key, (_, properties) in found.nodes.items()}
    assert [(names[u], names[v], data) for u, v, data in found.edges] == list(graph.edges(data=True))
    assert found.directed == {False}


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_matrix_market_as_scipy_writes_it(symmetry, dense, tmp_path):
    matrix = scipy.sparse.random_array((9, 9), density=0.3, rng=1).toarray()
    matrix = matrix + {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry] * matrix.T
    scipy.io.mmwrite(
        tmp_path / "a.mtx", matrix if dense else scipy.sparse.coo_array(matrix), symmetry=symmetry
    )
    found, rebuilt = read(tmp_path / "a.mtx", directed=True), np.zeros((9, 9))
    for source, target, properties in found.edges:
        rebuilt[source - 1, target - 1] += properties["weight"]
    assert np.array_equal(rebuilt, matrix)
    assert list(found.nodes) == list(range(1, 10))


def test_a_rectangular_matrix_is_bipartite():
    found = read_text(BANNER + "1 2 1\n1 1\n")
    assert found.end_labels == {("Row", "Column")}
    assert found.nodes == {1: (("Row", "Column"), {}), 2: (("Column",), {})}


def test_metis_with_weights_and_a_lone_node():
    found = read_text(SAMPLES["mesh.graph"], "a.graph")
    assert found.edges == [(1, 2, {"weight": 7}), (2, 3, {"weight": 8})]
    assert [properties["weight"] for _, properties in found.nodes.values()] == [5, 6, 7, 8]
    assert list(read_text("4 1\n\n3\n2\n", "a.graph").nodes) == [1, 2, 3, 4]
    assert read_text("2 1\n2\n1\n", "a.graph", directed=True).pairs == [(1, 2), (2, 1)]


def test_pajek_sections():
    found = read_text(SAMPLES["people.net"])
    assert found.nodes[1][1] == {"name": "José Sá", "x": 0.1, "y": 0.2}
    weighted = sorted((source, target, properties["weight"]) for source, target, properties in found.edges)
    assert weighted == [(1, 2, 0.5), (1, 2, 1), (1, 3, 1), (2, 3, 1), (3, 1, 1), (3, 1, 2), (3, 2, 1)]
    assert found.directed == {True}
    found = read_text(
        '*Vertices 3 1\n*Arcs :1 "likes"\n1 2\n*Arcs\n1: 2 3\n2: 3 1\n*Matrix\n0 1\n'
        "*Vector v\n*Vertices 3\n1\n"
    )
    assert found.pairs == [(1, 2), (2, 3), (3, 1), (1, 3)]
    assert found.layers == ["likes", "likes", "2", None]


def test_gml_lists_and_late_direction():
    content = 'graph [ node [ id 007 at [ x 1 ] tag "a" tag "R&D &amp; b" ]'
    content += " edge [ source 007 target 007 v 2 ] directed 1 ]"
    found = read_text(content, weight="v")
    assert found.nodes == {"007": ((), {"at.x": 1, "tag": ["a", "R&D & b"]})}
    assert (found.edges, found.directed) == ([("007", "007", {"weight": 2})], {True})


def test_graphml_defaults_labels_and_captions():
    assert read_text(SAMPLES["people.graphml"]).nodes == {"José": ((), {"age": 31}), "b": ((), {"age": 1})}
    found = read_text("""<graphml><graph edgedefault="directed">
        <node id="a" labels=":P:Q"/><node id="b"><data key="labelV">R</data></node>
        <node id="c"><data key="d6"><y:Shape><y:NodeLabel>Cy<y:Model/></y:NodeLabel></y:Shape></data></node>
        <edge source="a" target="b" label="X"/>
        <edge source="a" target="c" directed="false"><data key="labelE">Y</data></edge></graph></graphml>""")
    assert found.nodes == {"a": (("P", "Q"), {}), "b": (("R",), {}), "c": ((), {"label": "Cy"})}
    assert (found.layers, found.directed) == (["X", "Y"], {True, False})


def test_json_lines_keep_their_types_and_digits():
    flat = '{"from": "7", "to": "8", "on": "2024-01-02", "n": 9007199254740993}\n'
    flat += '{"to": "7", "from": "8", "n": 0.5}\n'
    assert read_text(flat).edges == [("7", "8", {"on": "2024-01-02", "n": 2**53 + 1}), ("8", "7", {"n": 0.5})]
    assert read_text('{"src": 1, "dst": 2, "on": "2024-01-02"}\n').edges == [(1, 2, {"on": "2024-01-02"})]
    assert read_text('{"src": 1, "dst": 2, "a": {"b": [1]}}\n').edges == [(1, 2, {"a.b": [1]})]
    assert read_text('{"src": 18446744073709551616, "dst": 2}\n').pairs == [(str(2**64), "2")]
    assert read_text("[1, 2, 0.5]\n", "a.jsonl").edges == [(1, 2, {"weight": 0.5})]


@pytest.mark.parametrize(
    "content",
    [
        '{"source": {"0": "a", "1": "b"}, "target": {"1": "c", "0": "b"}}',
        '{"source": ["a", "b"], "target": ["b", "c"]}',
        '{"nodes": [{"name": "a"}],'
        ' "links": [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}]}',
        '{"title": "x", "nodes": [{"id": "c"}, {"id": "b"}, {"id": "a"}],'
        ' "edges": [{"from": 2, "to": 1}, {"from": 1, "to": 0}]}',
    ],
)
def test_a_json_document_on_one_line_is_not_one_row(content):
    found = read_text(content, "a.json")
    assert found.edges == [("a", "b", {}), ("b", "c", {})]
    assert found.nodes.keys() <= {"a", "b", "c"}


def test_a_json_document_may_have_only_nodes():
    assert read_text('{"nodes": [{"id": 1, "n": 2}]}').nodes == {1: ((), {"n": 2})}


def test_mixed_directions_are_not_doubled_in_an_undirected_load():
    assert read_text("*Vertices 3\n*Arcs\n1 2\n*Edges\n2 3\n", directed=False).pairs == [(1, 2), (2, 3)]


def test_multiplex_name_files_only_add_names(tmp_path):
    (tmp_path / "x_multiplex.edges").write_text(SAMPLES["x_multiplex.edges"])
    (tmp_path / "x_layers.txt").write_text("layerID layerLabel\n1 By bus\n")
    (tmp_path / "x_nodes.txt").write_text('nodeID nodeLabel nodeLat\n1 "A 1" 5.5\n2 B b 6.5\n9 Unused 0\n')
    found = read(tmp_path / "x_multiplex.edges")
    assert (found.pairs, found.layers) == ([(1, 2), (2, 3), (1, 3)], ["1", "1", "2"])
    assert found.nodes == {1: ((), {"name": "A 1"}), 2: ((), {"name": "B b"})}
    assert "1 is 'By bus'" in found.notes


@pytest.mark.parametrize(
    ("name", "content", "line", "cause"),
    [
        ("a.mtx", BANNER + "2 2 2\n1 2\n", 2, "2 entries are declared, but 1"),
        ("a.mtx", BANNER + "2 2 1\n% c\n0 1\n", 4, "outside the 2 by 2 matrix"),
        ("a.mtx", BANNER.replace("pattern", "complex") + "1 1 0\n", 1, "complex"),
        ("a.mtx", "2 2\n1 2\n", 1, "%%MatrixMarket"),
        ("a.graph", "2 1\n2\n3\n", 3, "no node 3"),
        ("a.graph", "3 2\n2\n1\n", 1, "2 edges are declared, but 1 are"),
        ("a.graph", "3 1\n2\n3\n", None, "both of its ends"),
        ("a.graph", "2 1\n2\n1\n1\n", 4, "more lines"),
        ("a.graph", "2 1 1\n2\n1 5\n", 2, "weight is missing"),
        ("a.graph", "2 1\n2\nx\n", 3, "'x' is not an integer"),
        ("a.net", "*Vertices 2\n*Edges\n1 2\n1 3\n", 4, "numbered 1 to 2"),
        ("a.net", "*Vertices 2\n*Edges\n1\n", 3, "two vertices"),
        ("a.net", '*Vertices 2\n1 "open\n', 2, "expected a vertex"),
        ("a.net", "*Vertices 2\n*Matrix\n0 1\n", 2, "not 2 by 2"),
        ("a.gml", "graph [\nnode [ id 1 ]\n", 1, "never closed"),
        ("a.gml", "graph [\n\nedge [ source 1 ]\n]", 3, "target is missing"),
        ("a.gml", "graph [\nnode [ id ]\n]", 2, "a key and its value"),
        ("a.graphml", SAMPLES["people.graphml"].replace("31", "old"), 6, "'old' in 'age'"),
        ("a.graphml", SAMPLES["people.graphml"][:-20], 9, "cut short"),
        ("a.graphml", "<?xml version='1.0'?>\n<svg/>", 2, "not GraphML"),
        ("a.jsonl", '{"from": 1, "to": 2}\n\n{"from": 1, "to"}\n', 3, "not valid JSON"),
        ("a.jsonl", '{"from": 1, "to": 2}\n{"from": 1}\n', 2, "target is missing"),
        ("a.jsonl", '{"from": 1, "to": 2.5}\n', 1, "cannot be a key"),
        (
            "a.json",
            '{"0": {"x": 1, "y": 2}, "1": {"x": 2, "y": 3}}',
            None,
            "array of rows",
        ),
        ("a_multiplex.edges", "1 2\n", 1, "layer source target"),
    ],
)
def test_a_bad_file_names_its_line_and_cause(name, content, line, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read_text(content, name)
    assert (raised.value.file, raised.value.line) == (name, line)
