"""Tells a file's format: by its content where the format marks itself, and else by its name."""

import re
from pathlib import PurePath

from gstore.formats.context import Context
from gstore.formats.source import Source
from gstore.formats.text import opening_text

# The reader of each format, as module.function in this package. It is imported when it is needed.
FORMATS = {
    "edgelist": "delimited.read_edge_list",
    "csv": "delimited.read_csv",
    "tsv": "delimited.read_csv",
    "multiplex": "multiplex.read_multiplex",
    "networkx": "attributed.read_attributed",
    "jsonl": "json_lines.read_json_lines",
    "json": "json_lines.read_json",
    "parquet": "parquet.read_parquet",
    "mtx": "matrix_market.read_matrix_market",
    "metis": "metis.read_metis",
    "graphml": "graphml.read_graphml",
    "gml": "gml.read_gml",
    "pajek": "pajek.read_pajek",
    "dump": "dump.read_dump",
}

SUFFIXES = {f".{name}": name for name in FORMATS} | {
    ".ndjson": "jsonl",
    ".pq": "parquet",
    ".mm": "mtx",
    ".graph": "metis",
    ".net": "pajek",
    ".paj": "pajek",
}

_COMMENTS = r"(?:\s++|[#%][^\n]*+)*+"
_NODE_LINK = r'"(directed"\s*:\s*\w+,\s*"multigraph|(nodes|links|edges)"\s*:\s*\[)'
_SIGNATURES = {
    "dump": r'\{"gstore_dump"',
    "mtx": r"(?i)\s*%+\s*MatrixMarket",
    "graphml": r"\s*<(\?xml|!--|!DOCTYPE graphml|(\w+:)?graphml)",
    "pajek": rf"(?i){_COMMENTS}\*(vertices\s+[0-9]|network\b)",
    "gml": rf'(?i){_COMMENTS}(\w+[ \t]+("[^"]*"|[0-9.]+){_COMMENTS}){{0,4}}graph\s*\[',
    "json": rf'\s*(\[\s*[\[{{]|\{{\s*\n\s*"|\{{\s*{_NODE_LINK})',
    "jsonl": r'\s*\{\s*"[^\n]*"\s*:',
    "networkx": rf"{_COMMENTS}\S+[ \t]\S+[ \t]\{{(\}}|'[^\n]*\}})[ \t]*(\r|\n|$)",
}
# These would otherwise pass for edge lists, and load as nonsense.
_FOREIGN = {
    r"(?i)\s*<(!doctype html|html)": "this is a web page; download the raw file",
    rf'{_COMMENTS}(strict\s+)?(di)?graph(\s+(\w+|"[^"]*"))?\s*\{{': "DOT is not read; save it as GraphML",
    r"(c( [^\n]*)?\r?\n)*+p [a-z]+ +[0-9]+ +[0-9]+": "DIMACS is not read; save it as an edge list",
    r"version https://git-lfs": "this is a Git LFS pointer, not the file itself",
}


def detect_format(source: Source, context: Context) -> str:
    if source.peek(5) in (b"PAR1\x15", b"PAR1\x26"):
        return "parquet"
    opening = opening_text(source, context)
    for format, signature in _SIGNATURES.items():
        if re.match(signature, opening):
            return format
    for signature, cause in _FOREIGN.items():
        if re.match(signature, opening):
            raise context.error(cause)
    if source.inner_name.endswith("multiplex.edges"):
        return "multiplex"
    format = SUFFIXES.get(PurePath(source.inner_name).suffix, "edgelist")
    return "edgelist" if format in ("networkx", "multiplex") else format
