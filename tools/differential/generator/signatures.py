"""The operators and functions that expressions are made of, by the type that they give.

T is the wanted type, and U any one type. Other words in capitals are in `CONSTANTS`.
"""

from tools.differential.reference.functions import FORMULAS

CONSTANTS = {
    "COUNT": ("int", [0, 1, 1, 2, 3]),
    "INDEX": ("int", [0, 0, 1, 2, -1, -2, 7]),
    "STEP": ("int", [1, 2, -1]),
    "PLACES": ("int", [0, 0, 0, 1, 2, -1]),
    "MODE": ("text", ["UP", "DOWN", "CEILING", "FLOOR", "HALF_UP", "HALF_DOWN", "HALF_EVEN"]),
    "PART": ("text", ["", "a", "a", "b", " ", ",", "n", "1", "é", "😀"]),
    "REGEX": ("text", ["a.*", ".", "..", "[a-z]+", "(?i)ab?", ".*[0-9]", "a|b", "", "[^a]*"]),
    "ISO": ("text", ["2024-02-29", "1969-12-31"]),
    "STAMP": ("text", ["2024-01-01T00:30+02:00", "2023-12-31T22:30:00Z", "2024-02-29T12:00:00.000001"]),
}
DAY_COMPONENTS = ["year", "quarter", "month", "week", "weekYear", "day", "ordinalDay", "dayOfWeek"]
CLOCK_COMPONENTS = ["hour", "minute", "second", "millisecond", "microsecond", "nanosecond"]
CLOCK_COMPONENTS += ["offsetSeconds", "epochSeconds", "epochMillis"]

_TABLE = {
    "T": """
        coalesce: T T; coalesce: T T T; nullIf: T T; if: bool T; if else: bool T T;
        if elif: bool T bool T; switch: U U T T; head: [T]; last: [T]; subscript: [T] INDEX;
        subscript: [T] int
    """,
    "[T]": """
        +: [T] [T]; tail: [T]; reverse: [T]; slice: [T] INDEX INDEX; slice: [T] int int;
        slice from: [T] INDEX; slice to: [T] INDEX; list: T; list: T T; list: T T T
    """,
    "int": """
        +: int int; -: int int; *: int int; /: int int; %: int int; /: int STEP; negate: int; abs: int;
        sign: number; size: text; size: [U]; length: path; toInteger: number; toInteger: text;
        toInteger: bool; toIntegerOrNull: any; toIntegerOrNull: float
    """,
    "float": """
        +: float number; -: number float; *: float number; /: number float; %: float number;
        negate: float; abs: float; ceil: number; floor: number; sqrt: number; round: number;
        round: float PLACES; round: number PLACES; round: number PLACES MODE; toFloat: number;
        toFloat: text; toFloatOrNull: any
    """,
    "number": """
        +: number number; -: number int; *: number number; /: number STEP; %: number number; abs: number;
        negate: number
    """,
    "approximate": "^: number number; atan2: number number; pi:; e:; "
    + "; ".join(f"{x}: number" for x in FORMULAS),
    "bool": """
        =: U U; =: U U; <>: U U; <: U U; <=: U U; >: U U; >=: U U; =: int float; <: float int; =: any U;
        <: U any; between: U U U; AND: bool bool; OR: bool bool; XOR: bool bool; NOT: bool; IS NULL: U;
        IS NOT NULL: U; IN: U [U]; IN: U [U]; IN: number [any]; STARTS WITH: text PART;
        STARTS WITH: any text; ENDS WITH: text PART; ENDS WITH: text text; CONTAINS: text PART;
        CONTAINS: text text; =~: text REGEX; isEmpty: text; isEmpty: [U]; isEmpty: map; isNaN: number;
        toBoolean: text; toBoolean: int; toBooleanOrNull: any
    """,
    "text": """
        +: text text; +: text number; +: number text; toLower: text; toUpper: text; trim: text;
        lTrim: text; rTrim: text; reverse: text; left: text COUNT; right: text COUNT; right: text int;
        substring: text COUNT; substring: text COUNT COUNT; substring: text int int;
        replace: text PART PART; replace: text text text; type: edge; toString: number; toString: float;
        toString: bool; toString: date; toString: datetime; toString: time; toString: text;
        toStringOrNull: any
    """,
    "date": "date: date; date: datetime; date: ISO",
    "datetime": "datetime: date; datetime: datetime; datetime: STAMP",
    "map": "properties: node; properties: edge; properties: map",
    "node": "startNode: edge; endNode: edge",
    "[int]": """
        range: INDEX INDEX; range: COUNT int; range: int INDEX STEP; toIntegerList: [any]; +: [int] int
    """,
    "[float]": "toFloatList: [any]; toFloatList: [text]",
    "[bool]": "toBooleanList: [any]; toBooleanList: [text]",
    "[text]": """
        split: text PART; split: text text; labels: node; keys: node; keys: edge; keys: map;
        toStringList: [number]; +: text [text]
    """,
    "[node]": "nodes: path",
    "[edge]": "relationships: path",
}


def _parsed(text):
    entries = (entry.strip().partition(":") for entry in text.split(";"))
    return [(name, operands.split()) for name, _, operands in entries]


# For each type, the names that give it, each with the types of its operands.
SIGNATURES = {kind: _parsed(text) for kind, text in _TABLE.items()}
