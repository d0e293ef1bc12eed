"""A generated social network whose nodes and edges have text, numbers, dates and lists, as Parquet files."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

_SYLLABLES = np.array([first + second for first in "bcdfghklmnprstvz" for second in "aeiou"], object)


def tables(size):
    """`size` people, a fifth as many accounts, and about ten edges for each person."""
    random = np.random.default_rng(2)

    def words(count, syllables=3, known=()):
        made = random.choice(_SYLLABLES, (count - len(known), syllables)).sum(axis=1)
        return pa.array([*known, *made])

    def skewed(count, rows, power=2.0):
        return random.permutation(count)[(random.random(rows) ** power * count).astype(np.int64)]

    def drawn(choices, rows=size):
        return choices.take(skewed(len(choices), rows))

    def dates(first, stop, rows):
        return pa.array(random.integers(first, stop, rows, np.int32), pa.date32())

    join, keys, cities, vocabulary = (
        pc.binary_join_element_wise,
        np.arange(size),
        skewed(1000, size),
        words(5000),
    )
    first_names, last_names = drawn(words(500, 2)), drawn(words(2000))
    hosts = pa.array(["@example.org", "@example.com", "@example.net"]).take(random.integers(0, 3, size))
    emails = join(first_names, ".", last_names, pa.array(keys).cast(pa.string()), hosts, "")
    tag_offsets = np.append(0, random.integers(1, 6, size).cumsum())
    people = {
        "id": keys,
        "name": pc.utf8_title(join(first_names, last_names, " ")),
        "email": emails,
        "bio": join(*(drawn(vocabulary) for _ in range(8)), " "),
        "city": words(1000, 4, ["Springfield"]).take(cities),
        "country": words(50, known=["Freedonia"]).take(cities % 50),
        "age": random.integers(18, 80, size),
        "score": random.random(size),
        "born": dates(-9000, 13_000, size),
        "seen": pa.array(random.integers(16 * 10**8, 17 * 10**8, size) * 10**6, pa.timestamp("us")),
        "tags": pa.ListArray.from_arrays(tag_offsets, drawn(words(200, known=["chess"]), tag_offsets[-1])),
    }
    accounts = {
        "id": keys[: size // 5],
        "email": emails.take(random.integers(0, size, size // 5)),
        "owner": random.integers(0, size, size // 5),
        "balance": 1000 * random.random(size // 5),
    }
    pairs = np.unique(skewed(size, 10 * size, 1.3) << 32 | skewed(size, 10 * size))
    pairs = random.permutation(pairs[pairs >> 32 != pairs & 0xFFFFFFFF])
    kinds = pa.array(["friend", "colleague", "family", "neighbour", "classmate"])
    knows = {
        "src": pairs >> 32,
        "dst": pairs & 0xFFFFFFFF,
        "weight": random.random(len(pairs)),
        "since": dates(14_000, 20_000, len(pairs)),
        "kind": kinds.take(random.integers(0, len(kinds), len(pairs))),
    }
    return {"Person": pa.table(people), "Account": pa.table(accounts), "KNOWS": pa.table(knows)}


def write_files(folder, size):
    """The path of each table."""
    files = {}
    for name, table in tables(size).items():
        files[name] = folder / f"{name}.parquet"
        pyarrow.parquet.write_table(table, files[name])
    return files
