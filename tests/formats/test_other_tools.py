"""The files of Gephi, Graphviz, Cytoscape, Neo4j, nauty and Excel, checked against the libraries that write
them.
"""

import contextlib
import datetime
import io
import json
import random
import sys
import zipfile

import networkx as nx
import openpyxl
import pytest

import gstore
from gstore.errors import InputError, LimitError
from gstore.runtime.budget import Budget
from tests.formats.samples import SAMPLES
from tests.formats.support import read, read_text
from tests.formats.test_fuzzing import ROUNDS, damaged
from tests.formats.test_saved_ways import zipped


def as_json(convert):
    return lambda graph, path: path.write_text(json.dumps(convert(graph)))


# Each writer, with its file's name and whether it keeps attributes.
WRITERS = {
    "gexf 1.2": (nx.write_gexf, "a", True),
    "gexf 1.1": (lambda graph, path: nx.write_gexf(graph, path, version="1.1draft"), "a", True),
    "dot": (nx.nx_pydot.write_dot, "a", True),
    "adjacency json": (as_json(nx.adjacency_data), "a", True),
    "cytoscape": (as_json(nx.cytoscape_data), "a", True),
    "dict of dicts": (as_json(nx.to_dict_of_dicts), "a", False),
    "adjlist": (nx.write_adjlist, "a.adjlist", False),
    "unnamed adjlist": (nx.write_adjlist, "a.txt", False),
}


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("way", WRITERS)
def test_what_networkx_writes(way, kind, tmp_path):
    write, name, has_attributes = WRITERS[way]
    graph = nx.relabel_nodes(nx.gnm_random_graph(30, 70, seed=1, directed=kind is nx.DiGraph), "é{}".format)
    graph.add_node("alone")
    graph.add_edge("é1", "é1")
    for at, (*_, attributes) in enumerate([*graph.nodes(data=True), *graph.edges(data=True)]):
        attributes.update(weight=at + 0.5, note=f"a & {at}")
    write(graph, tmp_path / name)
    found = read(tmp_path / name)
    rebuilt = kind(found.edges)
    rebuilt.add_nodes_from((key, properties) for key, (_, properties) in found.nodes.items())
    assert set(rebuilt) == set(graph) and nx.utils.edges_equal(rebuilt.edges, graph.edges)
    if has_attributes:
        assert found.directed == {graph.is_directed()} and len(found.edges) == len(graph.edges)
        assert all(rebuilt.edges[u, v] == data for u, v, data in graph.edges(data=True))
        assert all(rebuilt.nodes[node].items() >= data.items() for node, data in graph.nodes(data=True))


@pytest.mark.parametrize("write", [nx.to_graph6_bytes, nx.to_sparse6_bytes])
@pytest.mark.parametrize(("size", "header"), [(5, False), (70, False), (70, True)])
def test_graph6_and_sparse6(write, size, header):
    graph = nx.gnm_random_graph(size, size, seed=1)
    found = read_text(write(graph, header=header))
    assert nx.utils.edges_equal(found.pairs, graph.edges) and list(found.nodes) == list(graph)
    assert set(read_text(2 * write(graph, header=False), "a.g6").layers) == {"1", "2"}


def test_gexf_parts():
    found = read_text(SAMPLES["people.gexf"])
    drawn = {"color": "#ff0010", "x": 1.5, "y": 2.0}
    assert found.nodes == {
        "José": ((), {"label": "J", "age": 31, "tags": ["a", "b"], **drawn}),
        "b": ((), {"age": 1}),
    }
    assert (found.edges, found.layers) == ([("José", "b", {"weight": 0.5})], ["X"])
    found = read_text(
        "<gexf><meta><creator>x</creator></meta><graph><nodes>"
        '<node id="1"><nodes><node id="2"/></nodes></node>'
        '</nodes><edges><edge source="1" target="2"><spells><spell start="1"/></spells><attvalues>'
        '<attvalue for="weight" value="1" end="3"/><attvalue for="weight" value="2"/>'
        "</attvalues></edge></edges>"
        "</graph></gexf>"
    )
    assert (found.nodes[2][1], found.values("weight"), found.directed) == ({"pid": "1"}, [2.0], {False})
    assert all(word in found.notes for word in ("<creator>", "<spell>", "only the last"))


def test_dot_statements():
    found = read_text(r"""# 1 "a.dot"
        strict Graph { rankdir=LR; edge [w=1]
          a--b--c [w=2]; b -- a [color="re" + "d"]
          subgraph cluster { node [n=1] d, "e \"f\"":port:nw; edge [w=3]; d -- a }
          -1.5 -- { g h } // a remark
          a [label=<x<br/>y>, id=7]
        }""")
    assert found.edges == [
        ("a", "b", {"w": 2, "color": "red"}),
        ("b", "c", {"w": 2}),
        ("d", "a", {"w": 3}),
        ("-1.5", "g", {"w": 1}),
        ("-1.5", "h", {"w": 1}),
    ]
    properties = {key: values for key, (_, values) in found.nodes.items() if values}
    assert properties == {"a": {"label": "x<br/>y", "id_": 7}, "d": {"n": 1}, 'e "f"': {"n": 1}}
    assert all(word in found.notes for word in ("rankdir", "subgraphs", "ports"))


@pytest.mark.parametrize(
    ("content", "edges", "directed"),
    [
        ("c x\n\np edge 4 2\ne 1 2\nc y\ne 2 3\n", [(1, 2, {}), (2, 3, {})], False),
        ("p col 4 2\ne 1 2\n", [(1, 2, {})], False),
        ("p tw 4 1\n1 2\n", [(1, 2, {})], False),
        ("p max 4 1\nn 1 s\nn 4 t\na 1 4 2.5\n", [(1, 4, {"weight": 2.5})], True),
        ("p min 4 1\nn 1 -3\na 1 4 0 5 7\n", [(1, 4, {"lower": 0, "capacity": 5, "cost": 7})], True),
    ],
)
def test_dimacs(content, edges, directed):
    found = read_text(content)
    assert (found.edges, found.directed, sorted(found.nodes)) == (edges, {directed}, [1, 2, 3, 4])


def test_sif():
    found = read_text(SAMPLES["proteins.sif"], "a.sif")
    assert (found.pairs, found.layers) == ([("José", "b"), ("José", "c"), ("b", "c")], ["pp", "pp", "pd"])
    assert list(found.nodes) == ["alone"]
    assert read_text("source\ttype\ttarget\nA b\tbinds to\tC d\n", "a.sif").pairs == [("A b", "C d")]


def test_n_triples():
    found = read_text(
        SAMPLES["facts.nt"] + '<x:c> <x:n> "5"^^<http://www.w3.org/2001/XMLSchema#integer> <x:graph> . # c\n'
        '<x:c> <x:tag> "a \\"b\\"" .\n<x:c> <x:tag> "c".\n'
    )
    assert (found.pairs, set(found.layers)) == ([("x:José", "_:b"), ("_:b", "x:c")], {"x:knows"})
    assert found.nodes == {"_:b": ((), {"x:name": "Bé"}), "x:c": ((), {"x:n": 5, "x:tag": ['a "b"', "c"]})}
    assert "languages" in found.notes and "names of graphs" in found.notes


NODES = [{"type": "node", "id": key, "labels": ["T"], "properties": {"n": 1}} for key in "pq"]
RELATIONSHIP = {
    "type": "relationship",
    "label": "X",
    "start": {"id": "p"},
    "end": {"id": "q"},
    "properties": {"w": 2},
}


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(map(json.dumps, [*NODES, RELATIONSHIP])),
        json.dumps([*NODES, RELATIONSHIP]),
        json.dumps({"nodes": NODES, "rels": [RELATIONSHIP]}),
        json.dumps({"nodes": {node["id"]: node for node in NODES}, "rels": {"0": RELATIONSHIP}}),
        json.dumps(RELATIONSHIP | {"start": NODES[0], "end": NODES[1]}).replace('"type": "node", ', ""),
        json.dumps(
            {
                "nodes": NODES,
                "relationships": [{"type": "X", "startNode": "p", "endNode": "q", "properties": {"w": 2}}],
            }
        ),
        "_id,_labels,n,_start,_end,_type,w\np,:T,1,,,,\nq,:T,1,,,,\n,,,p,q,X,2\n",
    ],
    ids=range(7),
)
def test_the_exports_of_neo4j(content):
    found = read_text(content)
    assert found.nodes == {key: (("T",), {"n": 1}) for key in "pq"}
    assert (found.edges, found.layers) == ([("p", "q", {"w": 2})], ["X"])


P, Q, EDGE = {"id": "p"}, {"id": "q"}, {"source": "p", "target": "q", "weight": 2}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "document",
    [
        {"nodes": [{"data": P}, {"data": Q}], "edges": [{"data": EDGE}]},
        {"format_version": "1.0", "data": {"name": "x"}, "elements": [{"data": P}, {"data": EDGE}]},
        [{"data": P}, {"data": Q}, {"data": EDGE}],
        {"nodes": [{"key": "p"}], "edges": [{"source": "p", "target": "q", "attributes": {"weight": 2}}]},
        {"graph": {"nodes": {"p": {}, "q": {}}, "edges": [EDGE]}},
        {"nodes": ["p", "q"], "edges": [["p", "q", 2]]},
        {"nodes": [P, Q], "links": [{"source": P, "target": Q, "weight": 2}]},
        {"vertices": [P, Q], "connections": [{"src": "p", "dst": "q", "weight": 2}]},
        {"nodes": [P | {"name": "A"}, Q | {"name": "B"}], "links": [EDGE | {"source": "A", "target": "B"}]},
        {"count": 1, "data": [EDGE]},
        {"0": EDGE},
        {"columns": list(EDGE), "data": [list(EDGE.values())]},
        {"p": {"q": 2}, "q": {}},
    ],
)
def test_json_in_many_forms(document, indent):
    assert read_text(json.dumps(document, indent=indent), "a.json").edges == [("p", "q", {"weight": 2})]


def test_json_of_graphology_and_of_trees():
    document = {
        "options": {"type": "undirected"},
        "nodes": [{"key": "p", "attributes": {"n": 1}}],
        "edges": [EDGE],
    }
    found = read_text(json.dumps(document))
    assert (found.nodes, found.directed) == ({"p": ((), {"n": 1})}, {False})
    tree = nx.bfs_tree(nx.balanced_tree(2, 3), 0)
    assert sorted(read_text(json.dumps(nx.tree_data(tree, 0))).pairs) == sorted(tree.edges)


@pytest.mark.parametrize(
    ("content", "part"),
    [
        ('{"nodes": [{"id": 1}], "links": [], "groups": [1]}', "'groups'"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', "not among the listed nodes"),
        ('graph [ title "x" node [ id 1 ] ]', "'title'"),
        (
            '<graphml><graph><data key="k">x</data><node id="a"><port name="p"/></node></graph></graphml>',
            "<port>",
        ),
        (SAMPLES["people.net"], "colours"),
        ("p edge 2 1\ne 1 2\nx 1 5\n", "'x'"),
    ],
    ids=range(6),
)
def test_what_is_not_used_is_named(content, part):
    assert part in read_text(content).notes


def test_graphml_text_as_weight_and_empty_data():
    content = SAMPLES["people.graphml"].replace('"weight" attr.type="double"', '"length" attr.type="string"')
    assert read_text(content, weight="length").values("weight") == [0.5]
    assert read_text(content.replace(">31<", "><")).nodes == {"José": ((), {}), "b": ((), {"age": 1})}
    with pytest.raises(InputError, match="the weight 'far' is not a number"):
        read_text(content.replace("0.5", "far"), weight="length")


def test_metis_floats_and_pajek_relations():
    assert read_text("3 2 1\n2 0.5\n1 0.5 3 1.5\n2 1.5\n", "a.graph").values("weight") == [0.5, 1.5]
    assert read_text('*Vertices 2\n*Arcs 1: "near"\n1 2\n*Arcs :2 "far"\n2 1\n').layers == ["near", "far"]


@pytest.mark.parametrize(
    ("name", "content", "line", "cause"),
    [
        (
            "a.graphml",
            '<graphml><graph>\n<edge source="p" target=""/></graph></graphml>',
            2,
            "target is missing",
        ),
        ("a.gexf", SAMPLES["people.gexf"].replace("31", "old"), 5, "'old' in 'age'"),
        ("a.dot", "digraph {\na -- b }", 2, "cannot join"),
        ("a.dot", "digraph {\na -> }", 2, "expected a name"),
        ("a.dot", "graph { a }\ngraph { b }", 2, "second graph"),
        ("a.dot", "graph {" + "{" * 999, 1, "deeper than the limit"),
        ("a.col", "p edge 2 1\ne 1 3\n", 2, "no node 3"),
        ("a.cnf", "p cnf 2 1\n1 -2 0\n", 1, "formula"),
        ("a.g6", "DQcc\n", 1, "damaged"),
        ("a.nt", "<a> <b> <c> .\n<a> <b>\n", 2, "expected `<subject>"),
        ("a.txt", "@prefix a: <x:> .\n", None, "Turtle"),
        ("a.adjlist", "a 1\nb {}\n", 2, "seems to hold a weight"),
        ("a.csv", ",a,a,b\nx,1,0,1\ny,0,1,1\n", None, "two columns are named 'a'"),
    ],
    ids=range(13),
)
def test_a_bad_file_names_its_line_and_cause(name, content, line, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read_text(content, name)
    assert raised.value.line == line


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook_keeps_the_types_of_its_cells():
    day, moment = datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 2, 3, 4)
    header = [None, "From", "To", "weight", "zip", "on", "at", "ok", "memo"]
    rows = [
        [None, 1, 2, 1.234, "123", day, moment, True, 'a\t"b"\nc'],
        [None, 2, 3, 2, "456", None, None, False],
    ]
    found = read_text(workbook(Edges=[[], [None, "Our edges"], [], header, *rows]), "a")
    assert found.edges == [
        (row[1], row[2], {x: y for x, y in zip(header[3:], row[3:], strict=False) if y is not None})
        for row in rows
    ]
    assert "line 2 was taken for a title" in found.notes


def test_the_sheet_is_chosen_by_its_header_or_given():
    content = workbook(
        About=[["Made by us"]],
        People=[["id", "n"], ["a", 1]],
        Ties=[["source", "target"], ["a", "b"]],
        Grid=[[None, "a", "b"], ["a", 0, 0], ["b", 1, 0]],
    )
    found = read_text(content)
    assert found.pairs == [("a", "b")] and "not 'About', 'People' and 'Grid'" in found.notes
    assert read_text(content, nodes=True).nodes == {"a": ((), {"n": 1})}
    with gstore.open() as db:
        assert db.load(io.BytesIO(content), sheet="grid").edges == 1 and db.has_edge("b", "a")
        assert db.load_nodes(io.BytesIO(content), sheet=1).nodes == 0
    with pytest.raises(InputError, match="did you mean 'Ties'"):
        read_text(content, sheet="Tie")


def test_numbers_that_were_typed_as_text_may_have_a_decimal_comma():
    assert read_text(workbook(A=[["from", "to", "weight"], [1, 2, "0,5"]])).values("weight") == [0.5]


def members_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def test_a_far_cell_is_refused_before_the_sheet_is_filled():
    members = {
        name: xml.replace('"B1"', '"XFD1048576"') for name, xml in members_of(workbook(A=[[1, 2]])).items()
    }
    with pytest.raises(LimitError, match="holding a sheet"):
        read_text(zipped(members), budget=Budget(1, 10**9))


def test_damaged_workbooks_raise_only_our_errors():
    rng, members = (
        random.Random(1),
        members_of(workbook(A=[["from", "to", "on"], ["a", 2, datetime.date(2024, 1, 2)]])),
    )
    parts, loaded = [name for name in members if name.startswith("xl/") and "theme" not in name], 0
    for _ in range(ROUNDS):
        name = rng.choice(parts)
        with contextlib.suppress(InputError, LimitError):
            loaded += bool(
                read_text(zipped(members | {name: damaged(members[name], rng)}), budget=Budget(1, 10**8))
            )
    assert 0 < loaded < ROUNDS


@pytest.mark.parametrize(
    ("module", "content"),
    [("python_calamine", workbook(A=[[1, 2]])), ("networkx", ">>graph6<<A_")],
    ids=range(2),
)
def test_a_missing_library_names_the_extra(module, content, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"gstore\[formats\]"):
        read_text(content)
