"""Damaged input raises only gstore's errors, the quick parser agrees with the plain one, and limits hold."""

import contextlib
import io
import json
import os
import random

import pytest

import gstore
from gstore.errors import InputError, LimitError
from gstore.formats.limits import FIELD_LIMIT, LINE_LIMIT
from gstore.formats.tables import fields
from gstore.formats.text import Chunk
from gstore.runtime.budget import Budget
from tests.formats.samples import SAMPLES
from tests.formats.support import named, read, read_text

ROUNDS = int(os.environ.get("GSTORE_FUZZ_ROUNDS", 150))
# Tables that are told by all of their first rows, and so cannot be read in the tiny blocks of other tests.
SEEDS = SAMPLES | {
    "r.txt": '"from" "to" "Type"\n"1" "José" "b" "Undirected"\n"2" "b" "c" "Directed"\n',
    "square.csv": ",José,b,c\nJosé,0,1.5,0\nb,2,0,0\nc,0,1,0\n",
    "plain-square.txt": "0 1 0 0\n0 0 1 1\n1 0 0 0\n0 0 1 0\n",
    "incidence.csv": ",x,y,z\nJosé,1,0,1\nb,0,1,1\n",
    "facts.triples": "José\tlives_in\tLyon\nb\tworks_at\tAcme\n",
    "facts.tsv": "José\tlives_in\tLyon\nb\tlives_in\tGraz\nc\tknows\tb\n",
    "counted.txt": "4 3\n0 1 5\n1 2 5\n2 3 6\n",
    "colons.txt": "José: b, c\nb: c\nc:\n",
    "ids.csv": "no,gene_a,gene_b\n901,11,12\n902,12,13\n903,13,11\n",
    "escaped.csv": 'from,to,memo\na,b,"the \\"big\\" one"\n',
    "tree.json": '{"id": 1, "children": [{"id": 2, "children": [{"id": 3}]}, {"id": 4}]}',
    "neighbors.json": '{"a": ["b", "c"], "b": ["c"], "c": []}',
    "graphology.json": '{"options": {"type": "mixed"}, "nodes": [{"key": "a", "attributes": {"n": 1}}], '
    '"edges": [{"source": "a", "target": "a", "undirected": true}, {"source": "a", "target": "b"}]}',
    "square.json": "[[0, 1, 0], [1, 0, 1], [0, 1, 0]]",
}
SPLINTERS = [
    *(bytes([code]) for code in b'\0\t\n\r "#%&*,-.0159:;<>[\\]e{|}~\xe9\xff'),
    *(
        word.encode()
        for word in ["99999999999999999999", "1e999", "nan", "NA", "null", "true", "[]", "{}", "\\ud800"]
    ),
    *(
        word.encode()
        for word in ["\u2028", "\ufeff", "\u0663", "\xb2", '""', "\n\n", ":int", "id", "70000", "1,234"]
    ),
]


def damaged(content, rng):
    data = bytearray(content.encode())
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3, 12, 500])
        copied = rng.randrange(len(data) + 1)
        data[start:end] = rng.choice(
            [b"", rng.choice(SPLINTERS), rng.choice(SPLINTERS), data[copied : copied + 20]]
        )
    return bytes(data)


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files_raise_only_input_errors(name):
    rng, loaded = random.Random(name), 0
    for _ in range(ROUNDS):
        content = damaged(SEEDS[name], rng)
        options = rng.choice(
            [{}, {}, {"on_error": "skip"}, {"nodes": True}, {"key_type": "int", "on_error": "skip"}]
        )
        try:
            read_text(content, name, budget=Budget(1, 10**7), **options)
            loaded += 1
        except InputError as error:
            assert error.file == name and error.cause
        except LimitError as error:
            assert "nodes" in str(error)  # A well-formed file may declare more than the budget holds.
        except Exception as error:
            raise AssertionError(f"{content!r} with {options}") from error
    assert 0 < loaded < ROUNDS


@pytest.mark.parametrize("separator", ",\t ")
def test_the_quick_parser_agrees_with_the_plain_one(separator):
    rng, compared = random.Random(separator), 0
    cells = [
        "a",
        "b c",
        "",
        "#",
        "#a",
        "%",
        '"a"',
        '""',
        '" a"',
        '"a""b"',
        f'"{separator}"',
        '"\n"',
        '"\n# "',
        'a"',
        '"',
        "\ufeff",
    ]
    blanks = ["", "", "", " ", "\t", "  "]
    for _ in range(10 * ROUNDS):
        rows = [
            [rng.choice(blanks) + rng.choice(cells) + rng.choice(blanks) for _ in range(2)] for _ in range(3)
        ]
        rows.insert(0, ["a" * rng.randrange(1, 64), "b"])  # Moves the quotes across the ends of 64-bit words.
        chunk = Chunk("".join(separator.join(row) + rng.choice(["\n", "\n\n"]) for row in rows).encode(), 5)
        dialect = fields.Dialect(separator, rng.random() < 0.5)
        if (quick := fields._split_regular(chunk, dialect, 2, 0, ())) is not None:
            plain = fields._split_any(chunk, dialect, 2)
            assert (quick.columns, list(quick.lines), []) == (
                plain.columns,
                list(plain.lines),
                plain.faults,
            ), chunk
            compared += 1
    assert compared > ROUNDS // 10


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_integers_are_read_directly_only_where_that_keeps_their_spelling(separator):
    plain = ["0", "7", "-7", "100", str(-(2**63))]
    for cell in [
        *plain,
        "007",
        "00",
        "-0",
        "-07",
        "+7",
        "0x7",
        "0X7",
        "7.0",
        "0.0",
        "1e3",
        "\u0667",
        str(2**63),
    ]:
        for row in ([cell, "1"], ["1", cell]):
            chunk = Chunk(f"{separator.join(row)}\n".encode(), 1)
            columns = fields.split_chunk(chunk, fields.Dialect(separator), 2, integers={0, 1}).columns
            assert [column[0].as_py() for column in columns] == (
                list(map(int, row)) if cell in plain else row
            )


class Endless(io.RawIOBase):
    """A stream that a reader must give up on, since it never ends."""

    def __init__(self, start, filler):
        self.start, self.filler, self.given = start, filler, 0

    def read(self, size):
        data, self.start = self.start or self.filler * (size // len(self.filler) + 1), b""
        self.given += len(data)
        assert self.given < 2 * LINE_LIMIT
        return data


@pytest.mark.parametrize(
    ("start", "filler", "line"),
    [
        (b"1 2\n", b"x", 2),
        (b'a,b\nb,a\n"', b"x,y\n", 3),
        (b'{"from": "', b"x", 1),
        (b"*Vertices 1\n", b"x", 2),
        (b'<graphml><graph><node id="', b"x", 1),
        (b'<graphml><graph><node id="a"><data>', b"x", 1),
        (b'graph [\nnode [ id "', b"x", 2),
    ],
)
def test_endless_lines_and_fields_are_refused(start, filler, line):
    with pytest.raises(InputError, match="limit") as raised:
        read(Endless(start, filler))
    assert raised.value.line == line


def test_a_field_may_be_as_long_as_its_limit():
    assert len(read_text(f"from,to,x\n1,2,{'x' * FIELD_LIMIT}\n").values("x")[0]) == FIELD_LIMIT
    with pytest.raises(InputError, match="line 2: a field is longer than the limit"):
        read_text(f"from,to,x\n1,2,{'x' * (FIELD_LIMIT + 1)}\n")


@pytest.mark.parametrize(
    "declarations",
    ['<!ENTITY b "x"><!ENTITY a "&b;&b;">', f'<!ENTITY a "{"x" * 2000}">', '<!ENTITY a SYSTEM "other.txt">'],
    ids=["nested", "long", "external"],
)
def test_xml_entities_are_small_plain_text(declarations):
    document = '<!DOCTYPE graphml [{}]><graphml><graph><node id="&a;"/></graph></graphml>'
    assert list(read_text(document.format('<!ENTITY a "ann">')).nodes) == ["ann"]
    with pytest.raises(InputError, match="XML entity"):
        read_text(document.format(declarations))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.graph", "2000000000 0\n"),
        ("a.net", "*Vertices 99999999999\n"),
        ("a.mtx", "%%MatrixMarket matrix coordinate pattern general\n2000000000 2000000000 0\n"),
        ("a.gml", "graph [ " + "a [ " * 9999),
        ("a.graphml", "<graphml>" + "<a>" * 9999),
        ("a.jsonl", '{"a":' * 99999 + "\n"),
        ("a.csv", "a," * 20000 + "\n"),
    ],
    ids=lambda value: value[:9],
)
def test_huge_declarations_and_deep_nesting_are_refused(name, content):
    with pytest.raises((InputError, LimitError), match=r"limit|budget|too deeply"):
        read_text(content, name, budget=Budget(1, 10**9))


def mutated(value, rng):
    """Valid JSON of another shape, which damage to its text would seldom give."""
    if rng.random() < 0.08:
        return rng.choice(
            [None, 0, 1.5, True, "", "a", [], {}, [[]], [{}], {"id": []}, [value], {"data": value}]
        )
    if isinstance(value, dict):
        return {name: mutated(item, rng) for name, item in value.items() if rng.random() < 0.95}
    return [mutated(item, rng) for item in value] if isinstance(value, list) else value


@pytest.mark.parametrize("name", [name for name in SEEDS if name.endswith((".json", ".cyjs", ".jsonl"))])
def test_json_of_any_shape_loads_whole_or_not_at_all(name):
    rng = random.Random(name)
    texts = SEEDS[name].splitlines() if name.endswith("l") else [SEEDS[name]]
    for round in range(ROUNDS):
        content = "\n".join(json.dumps(mutated(json.loads(text), rng)) for text in texts)
        with contextlib.suppress(InputError):
            read_text(content, name)
        if round % 30 == 0:
            with gstore.open() as db:
                try:
                    db.load(named(content, name), codec="rows")
                except InputError:
                    assert (db.info()["nodes"], db.info()["layers"]) == (0, {})
