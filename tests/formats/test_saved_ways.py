"""A file gives the same graph however it was saved, or a message that names the cause."""

import bz2
import csv
import gzip
import io
import itertools
import lzma
import random
import sys
import zipfile

import pytest

from gstore.errors import InputError
from gstore.formats import text
from tests.formats.samples import SAMPLES
from tests.formats.support import read, read_text


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


WAYS = {
    "byte-order mark": lambda content: content.encode("utf-8-sig"),
    "UTF-16": lambda content: content.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, unmarked": lambda content: content.encode("utf-16-be"),
    "UTF-32": lambda content: content.encode("utf-32"),
    "Windows-1252": lambda content: content.encode("cp1252"),
    "CRLF": lambda content: content.replace("\n", "\r\n"),
    "CR": lambda content: content.replace("\n", "\r"),
    "mixed line ends": lambda content: content.replace("\n", "\r\n", 1),
    "no last line end": lambda content: content.rstrip("\n"),
    "blank lines around": lambda content: f"\n{content}\n \n",
    "trailing spaces": lambda content: content.replace("\n", " \n"),
    "gzip": lambda content: gzip.compress(content.encode()),
    "bzip2": lambda content: bz2.compress(content.encode()),
    "xz of UTF-16": lambda content: lzma.compress(content.encode("utf-16")),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_format_in_every_way(way):
    for name, content in SAMPLES.items():
        clean = read_text(content, name)
        assert clean.edges
        assert read_text(WAYS[way](content), name.upper()) == clean, name


def test_every_format_across_the_borders_of_blocks(monkeypatch):
    clean = {name: read_text(content, name) for name, content in SAMPLES.items()}
    for size in (37, 64):
        monkeypatch.setattr(text, "CHUNK_BYTES", size)
        for name, content in SAMPLES.items():
            for way in ("CRLF", "UTF-16", "Windows-1252"):
                assert read_text(WAYS[way](content), name) == clean[name], (name, way)


@pytest.mark.parametrize(
    "name", sorted(SAMPLES.keys() - {"x_multiplex.edges", "mesh.graph", "proteins.sif", "people.adjlist"})
)
def test_standard_input_tells_its_format_by_content(name, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(SAMPLES[name].encode()))))
    assert read("-") == read_text(SAMPLES[name], name)


def test_an_archive_of_one_file_is_that_file(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped({"d/mesh.graph": SAMPLES["mesh.graph"], "__MACOSX/._mesh": "x"}))
    assert read(tmp_path / "a.zip") == read_text(SAMPLES["mesh.graph"], "mesh.graph")


TABLES = [
    [(1, 2), (2, 30), (30, 1)],
    [(1, 2, 0.5), (2, 30, 1500.25), (30, 1, -2.0)],
    [("ann", "bob"), ("bob", "cy"), ("cy", "ann")],
    [("Ann Lee", "Ray, Bob", 0.5), ("Ray, Bob", "c#", 12.25), ("c#", "Ann Lee", 3.0)],
    [("007", "7", 1.5), ("7", "1e3", 2.5)],
]
ABOVE = [
    "",
    "# An export, by me\n",
    "Friends of mine\n",
    "Friends{0}{0}\n{0}{0}\n",
    "Author:{0}me\nRows:{0}3\n\n",
]


def saved(rows, separator, header, quoting, decimal, above, pad, end):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, quoting=quoting, lineterminator="\n")
    names = [header(name) for name in ("source", "target", "weight")[: len(rows[0])]] if header else []
    for row in [names, *rows[:1], [], *rows[1:]]:
        writer.writerow(
            [repr(x).replace(".", decimal) if type(x) is float else x for x in row] + end * bool(row)
        )
    lines = out.getvalue().lstrip("\n")
    return above.format(separator) + (
        lines.replace('"' + separator + '"', f'" {separator} "') if pad else lines
    )


@pytest.mark.parametrize("rows", TABLES)
def test_a_table_in_any_dialect(rows):
    expected = [(row[0], row[1], {"weight": row[2]} if row[2:] else {}) for row in rows]
    quotings = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]
    ways = itertools.product(
        ",;\t| ", [None, str, str.upper], quotings, ".,", ABOVE, [False, True], [[], [""]]
    )
    # Without a header, nothing tells a title from a broken row.
    ways = [way for way in ways if way[1] or not way[4].strip("\n") or way[4].startswith("#")]
    for way in random.Random(1).sample(ways, 300):
        content = saved(rows, *way)
        assert read_text(content, "table.csv").edges == expected, content


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Москва", "cp1251"),
        ("Łódź", "cp1250"),
        ("Dvořák", "cp1250"),
        ("北京", "gbk"),
        ("東京", "shift_jis"),
        ("Zürich", "cp850"),
    ],
)
def test_another_code_page_is_asked_for(word, encoding):
    content = f"from,to\na,b\n{word},b\n".encode(encoding)
    with pytest.raises(InputError, match=r"line 3: .* give its encoding"):
        read_text(content)
    assert read_text(content, encoding=encoding).pairs[1] == (word, "b")


def test_a_guessed_code_page_is_reported():
    found = read_text("from,to\nMüller,São Paulo\n".encode("cp1252"))
    assert found.report.guessed["encoding"] == "cp1252"
    assert "'Müller'" in found.notes


def test_mixed_encodings_are_refused():
    with pytest.raises(InputError, match=r"line 2: .* mixes encodings"):
        read_text("é a\n".encode() + "é b\n".encode("cp1252"))


def test_xml_follows_its_declaration():
    content = SAMPLES["people.graphml"].replace("UTF-8", "windows-1251").replace("José", "Москва")
    assert "Москва" in read_text(content.encode("cp1251")).nodes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"1 2\n" * 9999)[:-20], "cut short"),
        (lzma.compress(b"1 2\n" * 9999)[:-20], "cut short"),
        (zipped({"a": "1 2", "b": "1 2"}), "holds 2 files"),
        (zipped({"[Content_Types].xml": "", "xl/a": ""}), "spreadsheet"),
        (zipped({"a": "1 2"})[:-9], "archive cannot be read"),
        (bytes(257) + b"ustar\0" + bytes(900), "tar archive"),
        (random.Random(0).randbytes(4000), "not a text file"),
        (b"PAR1\x15 and no more", "not a Parquet file"),
    ],
    ids=range(8),
)
def test_damaged_and_foreign_files_are_named_as_such(content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(content)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "edges.csv").touch()
    with pytest.raises(InputError, match=r"no such file; did you mean 'edges\.csv'"):
        read(tmp_path / "egdes.csv")
    with pytest.raises(InputError, match="folder"):
        read(tmp_path)
