"""Tells a file's format: by its content where the format marks itself, and else by its name."""

import re
from pathlib import PurePath

from gstore.formats.context import Context
from gstore.formats.encodings import opening_text
from gstore.formats.source import Source

# The reader of each format, as module.function under `readers`. It is imported when it is needed.
FORMATS = {
    "edgelist": "delimited.read_edge_list",
    "csv": "delimited.read_csv",
    "tsv": "delimited.read_csv",
    "multiplex": "multiplex.read_multiplex",
    "networkx": "networkx_edges.read_attributed",
    "jsonl": "json_lines.read_json_lines",
    "json": "json_document.read_json",
    "parquet": "parquet.read_parquet",
    "mtx": "matrix_market.read_matrix_market",
    "metis": "metis.read_metis",
    "graphml": "graphml.read_graphml",
    "gml": "gml.read_gml",
    "pajek": "pajek.read_pajek",
    "dump": "dump.read_dump",
}

SUFFIXES = {f".{name}": name for name in FORMATS} | {
    ".gexf": "gexf",
    ".ndjson": "jsonl",
    ".pq": "parquet",
    ".mm": "mtx",
    ".graph": "metis",
    ".net": "pajek",
    ".paj": "pajek",
}

_COMMENTS = r"(?:\s++|[#%][^\n]*+)*+"
_NODE_LINK = r'"(directed"\s*:\s*\w+,\s*"multigraph|(nodes|links|edges)"\s*:\s*\[)'
_TWO_KEYS = r"(?:\S+[ \t]\S+[ \t]|[^\r\n\t,;|]++([\t,;|])[^\r\n\t,;|]++\1)"
# One long line that holds a whole table or graph, where a line of JSON Lines holds a row.
_DOCUMENT = r'\s*+(?=[^\r\n]*+\s*\Z)\{(\s*"[^"]*"\s*:\s*[\[{]|.*"(nodes|links|edges)"\s*:\s*\[)'
_SIGNATURES = {
    "dump": r'\{"gstore_dump"',
    "mtx": r"(?i)\s*%+\s*MatrixMarket",
    "graphml": r"\s*<(\?xml|!--|!DOCTYPE graphml|(\w+:)?graphml)",
    "pajek": rf"(?i){_COMMENTS}\*(vertices\s+[0-9]|network\b)",
    "gml": rf'(?i){_COMMENTS}(\w+[ \t]+("[^"]*"|[0-9.]+){_COMMENTS}){{0,4}}graph\s*\[',
    "json": rf'\s*(\[\s*[\[{{]|\{{\s*\n\s*"|\{{\s*{_NODE_LINK})',
    "jsonl": r'\s*\{\s*"[^\n]*"\s*:',
    "networkx": rf"{_COMMENTS}{_TWO_KEYS}\{{(\}}|'[^\n]*\}})[ \t]*(\r|\n|$)",
}
_DOT = rf'(?s:/\*.*?\*/)?{_COMMENTS}(strict\s+)?(di)?graph(\s+(\w+|"[^"]*"))?\s*\{{'
# These would otherwise pass for edge lists, and load as nonsense.
_FOREIGN = {
    r"(?i)\s*<(!doctype html|html)": "this is a web page; download the raw file",
    _DOT: "DOT is not read; save it as GraphML",
    r"(c( [^\n]*)?\r?\n)*+p [a-z]+ +[0-9]+ +[0-9]+": "DIMACS is not read; save it as an edge list",
    r"(?i)\s*nodedef>": "GDF is not read; save it as GraphML",
    r"(?i)\s*dl[\s,]+n\s*=": "UCINET's DL is not read; save it as a Pajek file",
    r"LEDA\.GRAPH": "LEDA is not read; save it as GraphML",
    r"version https://git-lfs": "this is a Git LFS pointer, not the file itself",
}
# So would these, which only their names tell.
_FOREIGN_SUFFIXES = {
    ".adjlist": "an adjacency list",
    ".lgl": "LGL",
    ".tgf": "the Trivial Graph Format",
    ".nt": "RDF",
    ".ttl": "RDF",
    ".sif": "SIF, with the ends in columns 0 and 2",
}


def detect_format(source: Source, context: Context) -> str:
    if source.peek(5) in (b"PAR1\x15", b"PAR1\x26"):
        return "parquet"
    opening = opening_text(source, context)
    suffix = PurePath(source.inner_name).suffix
    for format, signature in _SIGNATURES.items():
        if re.match(signature, opening):
            is_document = format == "jsonl" != SUFFIXES.get(suffix) and re.match(_DOCUMENT, opening)
            return "json" if is_document else format
    for signature, cause in _FOREIGN.items():
        if re.match(signature, opening):
            raise context.error(cause)
    if source.inner_name.endswith("multiplex.edges"):
        return "multiplex"
    if suffix in _FOREIGN_SUFFIXES and context.source is None and not context.nodes:
        cause = f"by its name this is {_FOREIGN_SUFFIXES[suffix]}"
        raise context.error(f"{cause}; if each row is one edge, give source and target")
    format = SUFFIXES.get(suffix, "edgelist")
    return "edgelist" if format in ("networkx", "multiplex") else format
