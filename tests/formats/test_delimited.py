"""Edge lists and CSV files: what each input means, and how each bad one is refused."""

import datetime
import math

import pytest

from gstore.errors import InputError
from gstore.formats import text
from gstore.formats.tables import cell_types
from tests.formats.support import read_text


@pytest.mark.parametrize(
    ("content", "pairs"),
    [
        ("c# java\njava f#\ngo c#\n", [("c#", "java"), ("java", "f#"), ("go", "c#")]),
        ("\ufeff# export\r\nfrom,to\r\np,q\r\n\r\nq,r\r\n", [("p", "q"), ("q", "r")]),
        ("0 5000000000\n5000000000 -3\n", [(0, 5000000000), (5000000000, -3)]),
        ("007,7\n7,1e3\n", [("007", "7"), ("7", "1e3")]),
        ("1,2\n0x1,-0\n", [("1", "2"), ("0x1", "-0")]),
        ("1,+2\n", [("1", "+2")]),
        ("9223372036854775807,-9223372036854775808\n", [(2**63 - 1, -(2**63))]),
        ("9223372036854775808,1\n", [("9223372036854775808", "1")]),
        ("NA,null\nnull,nan\n", [("NA", "null"), ("null", "nan")]),
        ("2024-01-02,2024-01-03\n", [("2024-01-02", "2024-01-03")]),
        ("a,b", [("a", "b")]),
        ("u,v\n1,2", [(1, 2)]),
        ("  1   2\n\t3\t\t4 \n", [(1, 2), (3, 4)]),
        ("1\t\t2\n3\t\t4\n", [(1, 2), (3, 4)]),
        ("1 2\n2\t3\n3 4\n", [(1, 2), (2, 3), (3, 4)]),
        ("1 2\t0.5\n2 3\t0.7\n", [(1, 2), (2, 3)]),
        ("Ann Lee\tBob Ray\nBob Ray\tAnn Lee\n", [("Ann Lee", "Bob Ray"), ("Bob Ray", "Ann Lee")]),
        ("Lee, Ann;Ray, Bob\nRay, Bob;Lee, Ann\n", [("Lee, Ann", "Ray, Bob"), ("Ray, Bob", "Lee, Ann")]),
        (
            "New York,Los Angeles\nLos Angeles,San Jose\n",
            [("New York", "Los Angeles"), ("Los Angeles", "San Jose")],
        ),
        ('"New York" Boston\nBoston "New York"\n', [("New York", "Boston"), ("Boston", "New York")]),
        ('source,target\n"a ""b""","c\nd"\n" e ",5" disk\n', [('a "b"', "c\nd"), (" e ", '5" disk')]),
        ('source\ttarget\n"Weird Al" Y\tb\n', [('"Weird Al" Y', "b")]),
        ("1 2 # the first\n#3 4\n% 5 6\n// 7 8\n2 3\n", [(1, 2), (2, 3)]),
        ("#python #java\n#java #go\n", [("#python", "#java"), ("#java", "#go")]),
        ("source,target\n#python,ann\n# a remark\nann,bob\n", [("#python", "ann"), ("ann", "bob")]),
        ("#made by hand, on Monday\n1,2\n", [(1, 2)]),
        ("#exported,today\nsource,target\na,b\n", [("a", "b")]),
        ("#python,ann\nann,bob\n", [("#python", "ann"), ("ann", "bob")]),
        ("#target,source\n1,2\n", [(2, 1)]),
        ("# FromNodeId\tToNodeId\n1\t2\n", [(1, 2)]),
        ("a -> b\nb -> c\n", [("a", "b"), ("b", "c")]),
        ("id,TO,From\n9,1,2\n", [(2, 1)]),
        (",a,b\n0,5,6\n1,6,7\n", [(5, 6), (6, 7)]),
        ("head,relation,tail\nann,knows,bob\n", [("ann", "bob")]),
        ("who,whom,start,end\n1,2,1990,1995\n", [(1, 2)]),
        ("date_from,date_to,src,dst\n5,6,1,2\n", [(1, 2)]),
        ("Source Name,Source ID,Target Name,Target ID\na,1,b,2\n", [(1, 2)]),
        ("airport,hub\nJFK,LAX\nLAX,SFO\n", [("JFK", "LAX"), ("LAX", "SFO")]),
        ("user1,user2\nuser3,user4\n", [("user1", "user2"), ("user3", "user4")]),
        ("user1,user2\nann,bob\n", [("ann", "bob")]),
        ("ann,bob\ncarol,dave\n", [("ann", "bob"), ("carol", "dave")]),
        ("the of\nfrom to\nof and\n", [("the", "of"), ("from", "to"), ("of", "and")]),
        ("Flights from Oslo to Rome\nsource target\n1 2\n2 3\n", [(1, 2), (2, 3)]),
        ("My graph\n\nsource target\n1 2\n", [(1, 2)]),
        ("Report, 2024, final\nsource,target\na,b\n", [("a", "b")]),
        ("Report\na,b\n1,2\n", [(1, 2)]),
        ("Report\n1,2\n2,3\n", [(1, 2), (2, 3)]),
        ("Ends,,Cost\na,b,c\n1,2,3\n2,3,4\n", [(1, 2), (2, 3)]),
        ("source,target,\n1,2\n2,3,\n", [(1, 2), (2, 3)]),
        ("source,target\n1,2,\n2,3,\n,,\n", [(1, 2), (2, 3)]),
        ("source,target\n", []),
        ('"V1" "V2"\n"1" 10 20\n"7" 20 30\n', [(10, 20), (20, 30)]),
        ("from\tto\n1\t7\t8\n2\t8\t9\n3\t9\t7\n", [(7, 8), (8, 9), (9, 7)]),
        (",0,1\n0,10,20\n1,20,30\n2,5,6\n", [(10, 20), (20, 30), (5, 6)]),
        ("0,1,2\na,b,0.5\nb,c,1\n", [("a", "b"), ("b", "c")]),
        ("1 2 3 4\n2 3 4 5\n3 4 5 6\n4 5 6 7\n", [(1, 2), (2, 3), (3, 4), (4, 5)]),
        ("0,1\n1,2\n", [(0, 1), (1, 2)]),
        ("from,to\n1,2\n#N/A,2\n", [("1", "2"), ("#N/A", "2")]),
        ("| source | target |\n|---|:--|\n| a | b |\n", [("a", "b")]),
        ("source,target,source_\n1,2,3\n", [(1, 2)]),
        ("New York,Rome,{'a': 1, 'b': 2}\nRome,Oslo,{}\n", [("New York", "Rome"), ("Rome", "Oslo")]),
    ],
)
def test_rows_mean_these_edges(content, pairs):
    assert read_text(content).pairs == pairs


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("1,2\n3\n4,5\n", 2, "expected 2 fields, but found 1"),
        ("3\n1,2\n4,5\n", 1, "expected 2 fields"),
        ("ann\nann,bob\nbob,cy\n", 1, "expected 2 fields"),
        ("1 2\n2 3 4\n", 2, "expected 2 fields, but found 3"),
        ("# c\n\n1 2\n\n# c\n2 3\n4\n", 7, "expected 2 fields"),
        ("source,target,weight\n1,2\n2,3\n", 2, "expected 3 fields"),
        ("source,target\n1,2,3\n2,3,4\n", 2, "expected 2 fields"),
        ('source,target\n"a\nb",c\n\nd,\n', 5, "the target is missing"),
        ('source,target\na,b\n"c,d\ne,f\n', 3, "quote is not closed"),
        ("1 2 0.5\n2 3 heavy\n3 4 1\n", 2, "'heavy' in 'weight' is not a number"),
        ("1,2,0.5\n2,3,x\n3\n", 2, "'x' in 'weight'"),
        ("source,target,n:int\n1,2,3\n2,3,1.5\n", 3, "not an integer"),
        ("source,target,n:long\n1,2,3\n2,3,9223372036854775808\n", 3, "not an integer of 64 bits"),
        ("source,target,on:date\n1,2,31/01/2024\n", 2, "not a date"),
        ("source;target;weight\n1;2;1,234\n", 2, "give decimal"),
        ("source;target;weight\n1;2;950\n2;3;1.200\n", 3, "give decimal"),
        ("source,target\n1,2\nsource,target\n2,3\n", 3, "header is repeated"),
        ("from,to,weight\n-,-,kg\n1,2,3\n2,3,4\n", 2, "second row of the header"),
        ("pupil,tutor\nann,bob\nbob,cyd\n", 1, "--header"),
        ("ann,bob\nsource,target\nbob,cyd\n", 2, "--no-header"),
        ('source,target\n"say, "hi" now",b\n', 2, "not doubled"),
        ("id,a,b\n1,2,3\n", None, "give source and target"),
        ("w,a,b\n0.5,1,2\n0.7,2,3\n", None, "give source and target"),
        ("creationDate,buyer,seller\n2020-01-01,1,2\n", None, "give source and target"),
        ("id,name\n1,Ann\n", None, "load it as nodes"),
        ("nodedef>name VARCHAR,label VARCHAR\na,b\n", None, "GDF"),
        ("1\n2\n", None, "load them as nodes"),
        ("", None, "empty"),
        ("# only this\n", None, "no rows"),
        ("<!DOCTYPE html>\n<html lang=en>\n", None, "web page"),
    ],
)
def test_bad_input_names_its_line_and_cause(content, line, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read_text(content)
    assert (raised.value.file, raised.value.line) == ("input.txt", line)


@pytest.mark.parametrize(
    ("column", "values"),
    [
        (["1", "", "-3"], [1, None, -3]),
        (["1", "2.5", "1e3"], [1.0, 2.5, 1000.0]),
        (["+1", "\u22121"], [1, -1]),
        (["1", "NA", "n/a"], [1, None, None]),
        (["NA", "US"], ["NA", "US"]),
        (["Nan", "Inf"], ["Nan", "Inf"]),
        (["1", "inf"], [1.0, math.inf]),
        (["TRUE", "false"], [True, False]),
        (["00501", "10001"], ["00501", "10001"]),
        (["+4930123456", "+4930123457"], ["+4930123456", "+4930123457"]),
        (["12345678901234567890", "1"], ["12345678901234567890", "1"]),
        (["9007199254740993", "0.5"], ["9007199254740993", "0.5"]),
        (["9007199254740993", "1"], [9007199254740993, 1]),
        (["1e999", "1"], ["1e999", "1"]),
        (["0x10", "1"], ["0x10", "1"]),
        (["2024-01-02", "2024-01-03 10:00:00"], ["2024-01-02", "2024-01-03 10:00:00"]),
        (["192.168.100.200", "10.100.200.250"], ["192.168.100.200", "10.100.200.250"]),
        (["0,5", "1.234,5", "1,234"], [0.5, 1234.5, 1.234]),
        (["0.5", "1,234.5", "1,234"], [0.5, 1234.5, 1234.0]),
        (["1\xa0234,5", "2"], [1234.5, 2.0]),
        (["1.234", "2"], [1.234, 2.0]),
    ],
)
def test_a_column_has_the_type_that_loses_nothing(column, values):
    found = read_text("source\ttarget\tx\n" + "".join(f"1\t2\t{cell}\n" for cell in column)).values("x")
    assert found == values
    assert list(map(type, found)) == list(map(type, values))


def test_a_third_column_of_numbers_is_the_weight():
    assert read_text("4 9 0.5\n9 6 2").values("weight") == [0.5, 2]
    assert read_text("a b 0,5\nb c 2,25\n").values("weight") == [0.5, 2.25]
    assert read_text("1,2,5,77\n").edges == [(1, 2, {"weight": 5, "column3": 77})]
    assert read_text("a b likes\nb a knows\n").values("column2") == ["likes", "knows"]


def test_one_column_settles_the_decimal_mark_of_another():
    assert read_text("from;to;a;b\n1;2;0,5;1.200\n").edges == [(1, 2, {"a": 0.5, "b": 1200})]
    assert read_text("from;to;a;b\n1;2;0,5;1,200\n").edges == [(1, 2, {"a": 0.5, "b": 1.2})]


def test_options_overrule_every_guess():
    assert read_text("1;2;1,234\n", decimal=",").values("weight") == [1.234]
    assert read_text("1;2;1,234\n", decimal=".").values("weight") == [1234]
    assert read_text("1,2\n3,4\n", header=True).pairs == [(3, 4)]
    assert read_text("from,to\n3,4\n", header=False).pairs == [("from", "to"), ("3", "4")]
    assert read_text("a b:c,d\n", separator=":").pairs == [("a b", "c,d")]
    assert read_text("1,2\n", key_type="text").pairs == [("1", "2")]
    assert read_text("1.0,2\n", key_type="int").pairs == [(1, 2)]
    assert read_text("N,A,B\n5,x,y\n", source="b", target="1", weight=0).edges == [("y", "x", {"weight": 5})]
    assert read_text("1,2\n", separator=",", header=False, encoding="utf-8").report.guessed.keys() == {
        "format",
        "source",
        "target",
    }


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"source": "form"}, "did you mean 'from'"),
        ({"target": 5}, "numbered 0 to 1"),
        ({"source": 0, "target": "from"}, "different columns"),
        ({"key_type": "int"}, "line 3: the target '007' is not a plain integer"),
        ({"separator": "ab"}, "separator must be"),
        ({"encoding": "rot13"}, "unknown encoding"),
        ({"format": "cvs"}, "did you mean 'csv'"),
        ({"on_error": "ignore"}, "'fail' or 'skip'"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        read_text("from,to\n1,2\n2,007\n", **options)


def test_skipping_goes_on_and_counts():
    found = read_text('1,2,1\n3\n4,,1\n5,6,x\n"7,8,1\n9,1,2\n', on_error="skip")
    assert found.edges == [(1, 2, {"weight": 1}), (9, 1, {"weight": 2})]
    assert found.report.skipped == 4
    assert "skipped line 2: expected 3 fields" in found.notes


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Report\nsource,target\n1,2\n", "line 1 was taken for a title"),
        ("1,2\n2,3\nx,3\n", "all keys are text, because line 3 has 'x'"),
        ("1.0,2.0\n", "key_type 'int'"),
        ("from,to,n\n1,2,5\n2,3,6\n3,4,about 7\n", "'n' is stored as text, because line 4 has 'about 7'"),
        ("a b\n#b c\n", "line 2 was taken for a comment"),
        pytest.param("a b\n" * 999 + "#b c\n", "line 1000 was taken for a comment", id="late comment"),
        ("(1, 2)\n(2, 3)\n", "keep their quotes or brackets"),
        ("My graph\na b\nb c\n", "line 1 ('My', 'graph') was read as data"),
        ("ann,bob\ncarol,dave\n", "--header"),
        ("from,to\nJose\u0301,b\n", "NFD"),
        ("1.000e+00 2.000e+00\n", "key_type 'int'"),
        ("from,to\n1.23457E+15,1.23458E+15\n", "a spreadsheet rounded"),
        ("Paris,Lyon\nNYC,LA\nLA,SF\n", "was taken for the header"),
        ("4 3\n1 2\n2 3\n3 4\n", "if it counts the nodes and edges"),
        ("from,to,x,x\n1,2,3,4\n", "stored as 'x_'"),
    ],
)
def test_what_might_surprise_is_noted(content, note):
    assert note in read_text(content).notes


def test_row_numbers_are_left_out_unless_they_are_asked_for():
    content = '"","from","to"\n"1",5,6\n"2",5,6\n'
    found = read_text(content)
    assert found.edges == [(5, 6, {})] * 2 and "left out" in found.notes
    assert read_text(content, source=0, target=2).edges == [(1, 6, {"from": 5}), (2, 6, {"from": 5})]


def test_a_header_may_begin_with_the_mark_of_a_comment():
    found = read_text("#node1\tnode2\tscore\nTP53\tMDM2\t0.9\n")
    assert (found.edges, found.notes) == ([("TP53", "MDM2", {"score": 0.9})], "")


@pytest.mark.parametrize("rows", [1, 500])
def test_a_failed_formula_is_no_comment(rows):
    found = read_text("1,2\n" * rows + "#REF!,2\n")
    assert found.pairs[-1] == ("#REF!", "2") and "comment" not in found.notes


def test_integer_keys_may_be_spelled_as_r_and_numpy_do_but_not_rounded():
    assert read_text("1e+05 1.200000000000000000e+01\n7.0 8\n", key_type="int").pairs == [
        (100000, 12),
        (7, 8),
    ]
    for key in ("1.5e+00", "1e+16", "1.23457E+15"):
        with pytest.raises(InputError, match="not a plain integer"):
            read_text(f"{key} 1\n", key_type="int")


def test_a_foreign_name_is_refused_unless_the_ends_are_given():
    with pytest.raises(InputError, match="Trivial Graph Format"):
        read_text("1\n#\n1 1\n", "a.tgf")
    assert read_text("a pp b\n", "a.sif", source=0, target=2).pairs == [("a", "b")]


def test_a_guessed_key_that_repeats_is_refused():
    content = "age,name\n30,ann\n30,bob\n"
    with pytest.raises(InputError, match="'age' repeat"):
        read_text(content, nodes=True)
    assert list(read_text(content, nodes=True, key="age").nodes) == [30]


def test_gephi_gives_each_edge_a_direction():
    content = "Source,Target,Type\n" + "1,2,Undirected\n" * 200 + "2,3,Directed\n"
    found = read_text(content)
    assert (set(found.pairs), found.directed) == ({(1, 2), (2, 1), (2, 3)}, {True})
    assert len(read_text(content, directed=False).pairs) == 201


def test_konect_snap_and_gephi_say_their_direction():
    assert read_text("Source,Target,Type\n1,2,Undirected\n").directed == {False}
    assert read_text("% sym unweighted\n1 2\n").directed == {False}
    assert read_text("# Undirected graph: x\n1\t2\n").directed == {False}
    found = read_text("% bip weighted\n% 1 1 1\n1 1 5 99\n")
    assert found.end_labels == {("Left", "Right")}
    assert found.edges == [(1, 1, {"weight": 5, "timestamp": 99})]


def test_typed_headers_of_neo4j_admin():
    nodes = "pid:ID(P),:LABEL,zip:string,born:date,tags:string[],n:int[],x:IGNORE\n"
    nodes += "7,A;B,123,2001-02-03,a;b,1;2,9\n"
    born = datetime.date(2001, 2, 3)
    expected = {"pid": 7, "zip": "123", "born": born, "tags": ["a", "b"], "n": [1, 2]}
    assert read_text(nodes, nodes=True).nodes == {7: (("A", "B", "P"), expected)}
    found = read_text(
        ":END_ID(Q)|:START_ID(P)|:TYPE|w:float|at:datetime\n1|7|X|2|2020-01-01T01:00+01:00[Europe/Oslo]\n1|8|Y||\n"
    )
    moment = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    assert found.edges == [(7, 1, {"w": 2.0, "at": moment}), (8, 1, {})]
    assert (found.layers, found.end_labels) == (["X", "Y"], {("P", "Q")})


def test_typed_headers_of_neptune():
    nodes = read_text("~id,~label,ok:Bool,age:Int(single)\nv1,a;b,True,3\n").nodes
    assert nodes == {"v1": (("a", "b"), {"ok": True, "age": 3})}
    found = read_text("~id,~from,~to,~label\ne1,v1,v2,knows\n")
    assert (found.edges, found.layers) == ([("v1", "v2", {"id": "e1"})], ["knows"])


@pytest.mark.parametrize(
    ("content", "options", "nodes"),
    [
        ("1\n2\n", {}, {1: {}, 2: {}}),
        ("name\nAnn Lee\nBob\n", {}, {"Ann Lee": {}, "Bob": {}}),
        ("0 1\n1 21\n", {}, {0: {"column1": 1}, 1: {"column1": 21}}),
        ("name,ID\nann,4\n", {}, {4: {"name": "ann"}}),
        (",name,age\n0,ann,4\n", {}, {"ann": {"age": 4}}),
        ("Ages\nname age\nann 4\nbob 5\n", {}, {"ann": {"age": 4}, "bob": {"age": 5}}),
        (",name,age\n,ann,4\n", {}, {"ann": {"age": 4}}),
        (",age,city\nann,4,Ulm\n", {}, {"ann": {"age": 4, "city": "Ulm"}}),
        ('"age" "n"\n"ann" 4 1\n"bob" 4 2\n', {}, {"ann": {"age": 4, "n": 1}, "bob": {"age": 4, "n": 2}}),
        ("name,age\nann,4\n", {}, {"ann": {"age": 4}}),
        ("People,\nid,name\n4,ann\n", {}, {4: {"name": "ann"}}),
        ("id,name,note\n1,ann,\n2,bob,\n", {}, {1: {"name": "ann"}, 2: {"name": "bob"}}),
        ("id,mail\n4,a@b\n", {"key": "mail"}, {"a@b": {"id_": 4}}),
        ("id,n\nBP,1\nEni,2\nTotal,3\n", {}, {"BP": {"n": 1}, "Eni": {"n": 2}, "Total": {"n": 3}}),
    ],
)
def test_rows_mean_these_nodes(content, options, nodes):
    assert {key: found[1] for key, found in read_text(content, nodes=True, **options).nodes.items()} == nodes


def test_a_row_of_totals_is_no_node():
    with pytest.raises(InputError, match=r"line 4: .* totals"):
        read_text("id,n\n1,5\n2,6\nTotal,11\n", nodes=True)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 256)


def test_a_late_cell_decides_the_type_of_the_whole_column(small_chunks):
    found = read_text("from,to,zip,w\n" + "1,2,1.50,1\n" * 500 + "x,2,SW1,0.5\n")
    assert found.edges[0] == ("1", "2", {"zip": "1.50", "w": 1.0})
    assert found.edges[-1] == ("x", "2", {"zip": "SW1", "w": 0.5})


def test_past_the_window_a_cell_of_another_type_is_refused_with_advice(small_chunks, monkeypatch):
    monkeypatch.setattr(cell_types, "WINDOW_BYTES", 1000)
    with pytest.raises(InputError, match=r"line 502: 'SW1' .* zip:string"):
        read_text("from,to,zip\n" + "1,2,150\n" * 500 + "1,2,SW1\n")
    assert read_text("from,to,zip\n1,2,SW1\n" + "1,2,150\n" * 500).values("zip")[-1] == "150"


def test_lines_are_counted_across_chunks_and_quoted_line_ends(small_chunks):
    with pytest.raises(InputError, match="line 902: expected 3"):
        read_text("from,to,note\r\n" + '1,2,"a\r\n,""b"""\r\n\r\n' * 300 + "1,2\r\n")
