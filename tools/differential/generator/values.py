"""The types that the generator knows, and values of each: few enough to collide, and with the edge cases.

A type is a name such as "int", or "[int]" for a list. "number" is an int or a float, and "any" is any value
that a property can hold. Every type has null.
"""

import datetime
import math

_MOMENTS = ["2024-01-01T00:30", "2023-12-31T22:30", "2024-02-29T12:00:00.000001", "1969-12-31T23:59:59.5"]
_CLOCKS = ["00:00", "00:30", "12:00:00.000001", "22:30", "23:30"]
_ZONES = ["Z", "+02:00", "-01:00"]
_DAYS = ["2024-01-01", "2024-02-29", "2023-12-31", "2021-01-03", "1969-12-31", "0001-01-01", "9999-12-31"]
_WORDS = ["", "a", "ab", "abc", "b", "Ab", "a b", " a ", "a,b,", "12", "-1.5", "true"]
_FOREIGN = [
    "é",
    "e\u0301",
    "ß",
    "İ",
    "ǅ",
    "ΟΔΟΣ",
    "ﬁn",
    "日本",
    "\uffff",
    "😀",
    "a😀b",
    "\xa0x\x1f",
    "a\0b",
    "a\nb",
]
_NUMERALS = [
    "7",
    "+7",
    " 7 ",
    "007",
    "1e3",
    "2.9",
    ".5",
    "1_0",
    "0x1F",
    "NaN",
    "inf",
    "\u0663",
    " TRUE",
    "False",
]
_BIG = [2**63 - 1, -(2**63), 2**53, 2**53 + 1, -(2**31) - 1, 2**32, 2**62, 1, -1]
_REALS = [0.0, 0.5, 1.0, 1.5, 2.0, -2.5, 2.5, -0.25, 3.0, 100.125]
_ODD_REALS = [-0.0, 0.0, 0.1, 2.675, math.nan, math.inf, -math.inf, 2.0**53, 2.0**63, 1e21, 1e-7, 1e300]


def _parsed(kind, texts, zones=("",)):
    return [kind.fromisoformat(text + zone) for text in texts for zone in zones]


# A key has its type wherever it stands: on a node, on an edge or in a map.
COLUMNS = {
    "small": ("int", [0, 1, 2, 3]),
    "rank": ("int", [-7, -2, -1, 0, 1, 2, 3, 5, 30]),
    "big": ("int", _BIG),
    "real": ("float", _REALS),
    "odd": ("float", _ODD_REALS),
    "amount": ("number", [0, 1, 2, 3, -7, 0.5, 1.0, 2.0, -2.5]),
    "flag": ("bool", [True, False]),
    "word": ("text", _WORDS),
    "name": ("text", [f"{stem}{number}" for stem in ("n", "name ", "é") for number in range(40)]),
    "foreign": ("text", _FOREIGN),
    "numeral": ("text", _NUMERALS),
    "born": ("date", _parsed(datetime.date, _DAYS)),
    "local": ("datetime", _parsed(datetime.datetime, _MOMENTS)),
    "utc": ("datetime", _parsed(datetime.datetime, _MOMENTS, ["Z"])),
    "zoned": ("datetime", _parsed(datetime.datetime, _MOMENTS, _ZONES)),
    "moment": ("datetime", _parsed(datetime.datetime, _MOMENTS, ["", *_ZONES])),
    "opens": ("time", _parsed(datetime.time, _CLOCKS)),
    "clock": ("time", _parsed(datetime.time, _CLOCKS, ["", "", *_ZONES])),
    "span": ("duration", [datetime.timedelta(seconds=each) for each in (0, 1e-6, -1.5, 3600, 86400, 4e9)]),
    "blob": ("bytes", [b"", b"a", b"ab", b"\0", b"\xff\xfe"]),
    "ints": ("[int]", [[], [1], [1, 2], [2, 1], [0, 1, 2, 3], [1, None], [3, 3, 3], list(range(10))]),
    "reals": ("[float]", [[], [1.0], [1.0, 2.0], [0.5, None], [math.nan], [-0.0, 2.5]]),
    "words": ("[text]", [[], [""], ["a"], ["a", "b"], ["ab", None, "é"], ["12", "true"]]),
    "nested": ("[[int]]", [[], [[]], [[1], [1, 2]], [[1], None], [[2, None]]]),
}
COLUMNS["mixed"] = ("any", [1, 1.0, 0, False, "1", "a", [1.0], [1, "a"], math.nan, 2**53 + 1, 2.0**53])
COLUMNS["mixed"][1].extend(values[0] for key, (_, values) in COLUMNS.items() if key != "mixed")
OF_SEVERAL_KINDS = ("amount", "odd", "moment", "clock", "mixed")  # An index sorts each kind apart.
KEY_TYPES = {key: kind for key, (kind, _) in COLUMNS.items()} | {"id": "int"}
SCALARS = ["int", "float", "number", "bool", "text", "date", "datetime", "time", "duration", "bytes", "any"]
LABELS = ["A", "B", "C"]


def is_list(kind):
    return kind.startswith("[")


def item_type(kind):
    return kind[1:-1]


def base_type(kind):
    return kind.strip("[]")


def has_elements(kind):
    return base_type(kind) in ("node", "edge", "path")


def value_of_key(rng, key):
    return rng.randrange(12) if key == "id" else rng.choice(COLUMNS[key][1])


def value_of_type(rng, kind, keys):
    """Mostly one that the columns `keys` may hold too."""
    if is_list(kind):
        sizes = [0, 1, 2, 2, 3, 3, 5]
        return [
            None if rng.random() < 0.08 else value_of_type(rng, item_type(kind), keys)
            for _ in range(rng.choice(sizes))
        ]
    if kind == "map":
        return {key: value_of_key(rng, key) for key in rng.sample(keys, rng.randint(1, 3))}
    fitting = [key for key in (keys if rng.random() < 0.8 else KEY_TYPES) if KEY_TYPES[key] == kind]
    return value_of_key(rng, rng.choice(fitting or [key for key in KEY_TYPES if KEY_TYPES[key] == kind]))
