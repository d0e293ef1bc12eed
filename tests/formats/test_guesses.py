"""Tables whose first two columns are not the ends, or whose rows are not edges. Advice is followed, too."""

import ast
import io
import random
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gstore
from gstore.errors import InputError
from tests.formats.support import read, read_text

rng = random.Random(1)
PEOPLE = ["ann", "bob", "cyd", "dan", "eve", "fay", "gus", "hal"]
PAIRS = [tuple(rng.sample(PEOPLE, 2)) for _ in range(40)]
NUMBERS = [(PEOPLE.index(a) + 1, PEOPLE.index(b) + 1) for a, b in PAIRS]


def table(header, row, pairs=PAIRS):
    lines = (row.format(a=a, b=b, i=i, n=i + 9000, k=i % 3, day=i % 28 + 1) for i, (a, b) in enumerate(pairs))
    return "\n".join([header, *lines]).lstrip() + "\n"


def advised(message):
    """The first value that a message gives each option."""
    found = re.findall(r"\b(source|target|format|header|on_error|weight)=('[^']*'|\w+)", message)
    return {option: ast.literal_eval(value) for option, value in reversed(found)}


@pytest.mark.parametrize(
    ("header", "row", "pairs"),
    [
        ("txn,payer,payee,amount", "T{n},{a},{b},{k}", PAIRS),
        ("", "{i},{a},{b}", PAIRS),
        ("", "2024-01-{day:02} 10:00,{a},{b}", PAIRS),
        ("date,home,away", "2024-01-{day:02},{a},{b}", PAIRS),
        ("match,kickoff,host,guest", "M{i},{day}/01/2024,{a},{b}", PAIRS),
        ("season,team1,team2", "199{k},{a},{b}", PAIRS),
        ("id,user_a,user_b", "{i},{a},{b}", NUMBERS),
        ("interaction_no,gene1,gene2", "{i},{a},{b}", NUMBERS),
        ("#Interaction ID\tInteractor A\tInteractor B", "{n}\t{a}\t{b}", NUMBERS),
        ("who,whom,from,to", "{a},{b},199{k},2001-01-{day:02}", PAIRS),
        ("id_a,name_a,id_b,name_b", "{a},N{a},{b},N{b}", NUMBERS),
        ("ride,started_at,start_station_id,end_station_id", "R{i},2024-01-{day:02},{a},{b}", NUMBERS),
        ("trip,duration,Start Station,End Station", "{n},{day},{a},{b}", PAIRS),
        ("", "knows {a} {b}", PAIRS),
        ("", "2B,410,{a},{b}", PAIRS),
        ("Div,Date,HomeTeam,AwayTeam", "E0,{day}/08/18,{a},{b}", PAIRS),
        ("entity1,rel,entity2", "{a},knows,{b}", PAIRS),
        ("h,r,t", "{a},knows,{b}", PAIRS),
        ("", "{n} {a} {b}", NUMBERS),
        ("", "{i} {a} {b}", NUMBERS),
        ("", "0.{day} {a} {b}", NUMBERS),
        ("name,team,friend", "{a},T{k},{b}", PAIRS),
        ("tournament,winner,loser", "Cup {k},{a},{b}", PAIRS),
    ],
)
def test_other_ends_are_taken_or_advised(header, row, pairs):
    content = table(header, row, pairs)
    try:
        found = read_text(content)
    except InputError as error:
        found = read_text(content, **advised(str(error)))
    assert found.pairs == pairs


@pytest.mark.parametrize("suffix", ["parquet", "jsonl", "json"])
def test_typed_files_get_the_same_checks(suffix):
    frame = pd.read_csv(io.StringIO(table("txn,payer,payee", "T{n},{a},{b}")))
    content = (
        frame.to_parquet()
        if suffix == "parquet"
        else frame.to_json(orient="records", lines=suffix == "jsonl")
    )
    assert read_text(content, f"a.{suffix}").pairs == PAIRS


def test_a_dataframe_keeps_its_first_columns_and_gets_a_note():
    frame = pd.read_csv(io.StringIO(table("txn,payer,payee", "T{n},{a},{b}")))
    found = read(frame)
    assert found.pairs[0] == ("T9000", PAIRS[0][0])
    assert read(frame, **advised(found.notes)).pairs == PAIRS


def test_the_ends_that_were_passed_over_can_be_had():
    content = table("txn,payer,payee", "T{n},{a},{b}")
    assert read_text(content, **advised(read_text(content).report.notes[-1])).pairs[0] == (
        "T9000",
        PAIRS[0][0],
    )


@pytest.mark.parametrize(
    ("header", "row", "pairs"),
    [
        ("", "{a} {b} {day}", NUMBERS),
        ("", "{a} {b} {k} {n}", NUMBERS),
        ("", "{a},{b},likes", PAIRS),
        ("person,friend,since", "{a},{b},2024-01-{day:02}", PAIRS),
        ("u,v,x,y", "{a},{b},{day},{day}", NUMBERS),
        ("gene_a,gene_b,city_a,city_b", "G{i},H{i},{a},{b}", PAIRS),
        ("user,film,stars", "{a},Film {day},{k}", PAIRS),
        ("follower_id,followee_id", "{a},{b}", NUMBERS),
        ("source,target,first,second", "S{i},T{i},{a},{b}", PAIRS),
    ],
)
def test_plain_tables_get_no_remark(header, row, pairs):
    content = table(header, row, pairs)
    found = read_text(content)
    assert found == read_text(content, source=0, target=1)
    assert not found.notes


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("userId,movieId,rating\n1,2,4.5\n2,1,3.0\n", "source_label and target_label"),
        ("name,age,city\nann,31,Ulm\nbob,45,Graz\ncyd,28,Lyon\n", "load them as nodes"),
        (table("person,club,remark", "{a},Club {k},Text {i}"), "at most three values"),
        ("5 2 3 4\n2 3 4 5\n3 4 5 6\n9 5 6 7\n", "format='matrix'"),
        ("name,born\nann,2001-02-03\nbob,1999-01-01\n", "times in 'born'"),
    ],
    ids=range(5),
)
def test_what_is_only_doubtful_loads_with_a_note(content, note):
    found = read_text(content)
    assert found == read_text(content, source=0, target=1)
    assert note in found.notes


def test_labels_keep_users_and_films_apart():
    with gstore.open() as db:
        report = db.load(io.StringIO("userId,movieId\n1,2\n2,1\n"), source_label="User", target_label="Film")
        assert (report.nodes, report.notes) == (4, [])


@pytest.mark.parametrize(
    "rows",
    [
        [("ann", "lives_in", "Lyon"), ("bob", "lives_in", "Graz"), ("cat", "works_at", "Acme")],
        [("ann", "knows", "bob"), ("bob", "likes", "cy")],
        [
            ("/m/01", "/film/genre", "/m/07"),
            ("/m/02", "/film/genre", "/m/08"),
            ("/m/03", "/tv/host", "/m/01"),
        ],
        [("0396", "_hyponym", "0437"), ("0026", "_hypernym", "0062"), ("0133", "_hypernym", "0396")],
        [(f"Gene::{at}", "GcG", f"Gene::{at + 1}") for at in range(9)],
        [(f"Drug {at}", "cure", f"Ill {at}") for at in range(9)],
    ],
)
def test_the_relation_of_triples_is_the_layer(rows):
    found = read_text("".join("\t".join(row) + "\n" for row in rows))
    assert sorted(zip(found.pairs, found.layers, strict=True)) == sorted(((h, t), r) for h, r, t in rows)
    assert not any(properties for *_, properties in found.edges)


@pytest.mark.parametrize("content", ["1 7 2\n", "head,relation,tail\n1,7,2\n", "object,subject,how\n2,1,7\n"])
def test_triples_by_their_format(content):
    found = read_text(content, format="triples")
    assert (found.edges, found.layers) == ([(1, 2, {})], ["7"])


def saved_matrix(matrix, way):
    frame = pd.DataFrame(matrix)
    if "named" in way:
        frame.index = frame.columns = [f"n {at}" for at in range(len(matrix))]
    if way == "savetxt":
        np.savetxt(file := io.StringIO(), matrix)
        return file.getvalue()
    return {
        "bare": lambda: frame.to_csv(header=False, index=False),
        "numbered columns": lambda: frame.to_csv(index=False),
        "numbered": frame.to_csv,
        "named": frame.to_csv,
        "named columns": lambda: frame.to_csv(index=False),
        "named rows": lambda: frame.to_csv(header=False),
        "named, in German": lambda: "A title\n\n" + frame.to_csv(sep=";", decimal=",", index_label="Knoten"),
        "named, as R does": lambda: frame.to_csv(sep=" ", index_label=False),
        "named, shuffled": lambda: frame[::-1].to_csv(),
        "named, with blanks": lambda: frame.replace(0, None).to_csv(),
        "json": lambda: str(matrix.tolist()),
    }[way]()


@pytest.mark.parametrize(
    "way",
    [
        *("bare", "savetxt", "json", "numbered columns", "numbered", "named", "named columns", "named rows"),
        *("named, in German", "named, as R does", "named, shuffled", "named, with blanks"),
    ],
)
@pytest.mark.parametrize(("size", "weight"), [(5, 1), (6, 2.5), (130, 1)])
def test_an_adjacency_matrix(way, size, weight):
    graph = nx.gnp_random_graph(size, 0.3, seed=size, directed=True)
    found = read_text(saved_matrix(nx.to_numpy_array(graph, dtype=type(weight)) * weight, way))
    key = "n {}".format if "named" in way else int
    assert sorted(found.pairs) == sorted((key(u), key(v)) for u, v in graph.edges)
    assert set(found.values("weight")) == {None if weight == 1 else weight}
    assert found.nodes == {key(node): ((), {}) for node in graph}


@pytest.mark.parametrize(
    "content",
    [
        "4\n0 1 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n",
        '"","V1","V2","V3","V4"\n"1",0,1,0,0\n"2",0,0,1,0\n"3",0,0,0,1\n"4",1,0,0,0\n',
    ],
)
def test_a_matrix_under_its_size_or_with_the_names_of_r(content):
    assert nx.is_isomorphic(nx.DiGraph(read_text(content).pairs), nx.cycle_graph(4, nx.DiGraph))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (",a,b,c,d\na,0,#REF!,0,0\nb,2,0,0,1\nc,0,1,0,0\nd,0,0,3,0\n", "looks like a matrix"),
        ("name,x,y,z,town\na,1,0,1,Ulm\nb,0,1,1,Ulm\nc,1,0,0,Rom\nd,0,0,1,Bern\n", "looks like a matrix"),
        (",x,y,z\na,1,0,0\nb,0,1,0\nTotal,1,1,0\n", "totals"),
        (",ann,bob,cy\nann,0,1,0\nbob,0,0,1\ncyd,1,0,0\n", "the row 'cyd' stands for the column 'cy'"),
    ],
    ids=range(4),
)
def test_a_flawed_matrix_is_not_read_as_edges(content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(content)


def test_a_symmetric_matrix_has_each_undirected_edge_once():
    content = "0 2 3 4\n2 0 5 6\n3 5 0 7\n4 6 7 0\n"
    assert len(read_text(content).edges) == 12 and "directed=False" in read_text(content).notes
    assert read_text(content, directed=False).values("weight") == [2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize(
    ("content", "nodes", "edges"),
    [
        (",choir,chess,golf\nann,1,0,1\nbob,0,1,1\n", 5, 4),
        ("name,choir,chess,golf\nann,x,,x\nbob,,,x\ncyd,,x,\ndan,,,\n", 7, 4),
        (",bee,fly,moth\nrose,12,0,1\nlily,0,3,0\n", 5, 3),
        ("1 0 0 1 1\n0 1 0 0 1\n1 1 0 0 0\n", 8, 7),
    ],
)
@pytest.mark.parametrize("labels", [{}, {"source_label": "A", "target_label": "B"}])
def test_an_incidence_table_has_two_kinds_of_nodes(content, nodes, edges, labels):
    with gstore.open() as db:
        report = db.load(io.StringIO(content), codec="rows", **labels)
        assert (report.nodes, report.edges) == (nodes, edges)
        assert db.info()["labels"].keys() == (set(labels.values()) or {"Row", "Column"})


@pytest.mark.parametrize(
    "content",
    [
        "a b c d\nb c\nc\nd a b\n",
        "a;b;c;d\nb;c\nc\nd; a ;b\n",
        "a: b, c, d\nb: c\nc:\nd: a b\n",
        "a,b,c,d\nb,c,,\nc,,,\nd,a,b,\n",
        "a -> b,c,d\nb -> c\nd -> a,b\n",
        "node\tneighbours\na\tb;c;d\nb\tc\nd\ta;b\n",
    ],
)
def test_an_adjacency_list_is_told_by_its_content(content):
    assert read_text(content).pairs == [tuple(pair) for pair in ("ab", "ac", "ad", "bc", "da", "db")]


def test_rows_of_many_widths_get_advice_that_works():
    content = "a b\nb c d\ne f\nx y z\np q\n"
    with pytest.raises(InputError) as raised:
        read_text(content)
    assert len(read_text(content, **advised(str(raised.value))).pairs) == 7


RING = "".join(f"{at} {(at + 1) % 300}\n" for at in range(300))


@pytest.mark.parametrize(
    ("content", "nodes", "edges"),
    [
        ("3\n0 1\n1 2\n", 3, 2),
        ("2\na,b\nb,c\n", 3, 2),
        ("5\n2\n0 1\n1 2\n", 5, 2),
        ("3 2\n1 2 0.5\n2 3 0.5\n", 3, 2),
        ("5 5 3\n2 1\n3 2\n4 3\n", 5, 3),
        ("300 300\n" + RING, 300, 300),
        ("300 301\n" + RING, 302, 301),
    ],
    ids=range(7),
)
def test_a_line_of_counts_is_no_edge(content, nodes, edges):
    found = read_text(content)
    assert (len({*found.nodes, *(key for pair in found.pairs for key in pair)}), len(found.pairs)) == (
        nodes,
        edges,
    )


@pytest.mark.parametrize(
    ("name", "content", "edges"),
    [
        ("a.txt", "999\n" + RING, 300),
        ("a.txt", "2 1 3 1 2\n" * 4 + "3 3 1 2 1\n", 25),
        ("a.mtx", "1 2\n2 3\n", 2),
        ("a.net", "1 2\n2 3\n", 2),
        ("a.sif", "1 2\n2 3\n", 2),
        ("a.col", "p edge 3 5\ne 1 2\n", 1),
        ("a.json", '{"nodes": [{"id": "a"}, {"id": "b"}], "ties": [{"p": "a", "q": "b"}]}', 1),
    ],
    ids=range(7),
)
def test_the_advice_of_a_refusal_works(name, content, edges):
    with pytest.raises(InputError) as raised:
        read_text(content, name)
    assert len(read_text(content, name, **advised(str(raised.value))).pairs) == edges


@pytest.mark.parametrize("separator", ["::", "||", "->", "<SEP>", "\xa6", ", or "])
def test_a_separator_may_be_long(separator):
    content = '1|2|"a|b"\n2|3|c d\n'.replace("|", separator)
    expected = [(1, 2, {"column2": f"a{separator}b"}), (2, 3, {"column2": "c d"})]
    assert read_text(content, separator=separator).edges == expected
    if separator.isascii() and " " not in separator:
        assert read_text(f"a{separator}b\nb{separator}c\n").pairs == [("a", "b"), ("b", "c")]


def test_a_long_mark_inside_names_is_no_separator():
    assert read_text("std::a std::b\nstd::b std::c\n").pairs[0] == ("std::a", "std::b")
    assert list(read_text("std::a\nstd::b\n", nodes=True).nodes) == ["std::a", "std::b"]


def test_a_backslash_may_escape_a_quote():
    content = 'source,target,memo\np,q,"the \\"big\\" one"\nq,r,"C:\\"\nr,s,"a \\\\ \\"b\\""\n'
    assert read_text(content).values("memo") == ['the "big" one', "C:\\", 'a \\ "b"']
