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
    "xlsx": "xlsx.read_xlsx",
    "adjlist": "adjacency_list.read_adjacency_list",
    "matrix": "matrix.read_matrix",
    "triples": "triples.read_triples",
    "sif": "sif.read_sif",
    "multiplex": "multiplex.read_multiplex",
    "networkx": "networkx_edges.read_attributed",
    "jsonl": "json_lines.read_json_lines",
    "json": "json_document.read_json",
    "parquet": "parquet.read_parquet",
    "mtx": "matrix_market.read_matrix_market",
    "metis": "metis.read_metis",
    "dimacs": "dimacs.read_dimacs",
    "graph6": "graph6.read_graph6",
    "graphml": "graphml.read_graphml",
    "gexf": "gexf.read_gexf",
    "dot": "dot.read_dot",
    "gml": "gml.read_gml",
    "pajek": "pajek.read_pajek",
    "dump": "dump.read_dump",
}

SUFFIXES = {f".{name}": name for name in FORMATS} | {
    ".nt": "triples",
    ".nq": "triples",
    ".g6": "graph6",
    ".s6": "graph6",
    ".sparse6": "graph6",
    ".gv": "dot",
    ".cyjs": "json",
    ".ndjson": "jsonl",
    ".pq": "parquet",
    ".mm": "mtx",
    ".graph": "metis",
    ".net": "pajek",
    ".paj": "pajek",
}

_COMMENTS = r"(?:\s++|[#%][^\n]*+)*+"
_NODE_LINK = r'"(directed"\s*:\s*\w+,\s*"multigraph|(nodes|links|edges)"\s*:\s*\[)'
_OPEN_LINE = (
    r'\{\s*"[^\r\n]*(,[ \t]*[\r\n]\s*"|[\[{][ \t]*[\r\n])'  # An object that goes on in the next line.
)
_TWO_KEYS = r"(?:\S+[ \t]\S+[ \t]|[^\r\n\t,;|]++([\t,;|])[^\r\n\t,;|]++\1)"
# One long line that holds a whole table or graph, where a line of JSON Lines holds a row.
_DOCUMENT = (
    r'\s*+(?=[^\r\n]*+\s*\Z)\{(\s*"[^"]*"\s*:\s*[\[{]|.*"(nodes|links|edges)"\s*:\s*[\[{]|.*:\s*\[\s*[\[{])'
)
_DOT_GAP = r"(?:\s++|(?://|#)[^\r\n]*+|/\*(?s:.*?)\*/)*+"
_XML_PROLOG = r"(?:\s++|<\?[^>]*+>|<!--(?s:.*?)-->|<!DOCTYPE[^>]*+>)*+"
_IRI = r"(?:<[^<>\s]*>|_:\S+)"
N_TRIPLES = rf'{_COMMENTS}{_IRI}\s*<[^<>\s]+>\s*(?:{_IRI}|"[^\r\n]*")[^\r\n]*\.[ \t]*(#|\r|\n|$)'
_SIGNATURES = {
    "dump": r'\{"gstore_dump"',
    "mtx": r"(?i)\s*%+\s*MatrixMarket",
    "gexf": rf"{_XML_PROLOG}<(\w+:)?gexf\b",
    "graphml": r"\s*<(\?xml|!--|!DOCTYPE graphml|(\w+:)?graphml)",
    "pajek": rf"(?i){_COMMENTS}\*(vertices\s+[0-9]|network\b)",
    "gml": rf'(?i){_COMMENTS}(\w+[ \t]+("[^"]*"|[0-9.]+){_COMMENTS}){{0,4}}graph\s*\[',
    "json": rf'\s*(\[\s*[\[{{]|\{{\s*\n\s*"|\{{\s*{_NODE_LINK}|{_OPEN_LINE})',
    "jsonl": r'\s*\{\s*"[^\n]*"\s*:',
    "networkx": rf"{_COMMENTS}{_TWO_KEYS}\{{(\}}|'[^\n]*\}})[ \t]*(\r|\n|$)",
    "dot": rf'(?i){_DOT_GAP}(strict\s+)?(di)?graph(\s+[\w.]+|\s*"[^"]*")?{_DOT_GAP}\{{',
    "dimacs": r"(?:\s++|c(?=\s)[^\r\n]*+)*+p[ \t]+[A-Za-z]\w*[ \t]+[0-9]+[ \t]+[0-9]+[ \t]*"
    r"(\s*\Z|[\r\n]\s*(c\s|[a-z][ \t]+[0-9]|[0-9]))",
    "graph6": r"\s*>>(graph|sparse)6<<",
    "triples": N_TRIPLES,
}
# A name tells these formats only if the file begins as they do, which a long comment may hide from above.
_STARTS = {"dot": r"\s*(/[/*]|(?i:strict|(di)?graph)\b)", "dimacs": r"\s*[cp]\s", "gexf": r"\s*<"}
# These would otherwise pass for edge lists, and load as nonsense.
_FOREIGN = {
    r"(?i)\s*<(!doctype html|html)": "this is a web page; download the raw file",
    rf"(?i){_COMMENTS}@?(prefix\s+[\w.-]*:|base)\s*<": "Turtle is not read; save it as N-Triples",
    r"\s*>>digraph6<<": "digraph6 is not read; save it as a list of edges",
    r"(?i)\s*nodedef>": "GDF is not read; save it as GraphML",
    r"(?i)\s*dl[\s,]+n\s*=": "UCINET's DL is not read; save it as a Pajek file",
    r"(?i)\s*\*(node|tie) data\s": "Netdraw's VNA is not read; save it as a Pajek file",
    r"([0-9]+ +[^\d\s][^\r\n]*\r?\n)++#\s*\n[0-9]+ +[0-9]": "TGF is not read; save it as GraphML",
    r"LEDA\.GRAPH": "LEDA is not read; save it as GraphML",
    r"version https://git-lfs": "this is a Git LFS pointer, not the file itself",
}
# So would these, which only their names tell.
_FOREIGN_SUFFIXES = {".lgl": "LGL", ".tgf": "the Trivial Graph Format", ".ttl": "Turtle"}
# Their files are tables too, if the options choose columns.
_ROW_FORMATS = ("adjlist", "sif", "triples")
# These names are given to all kinds of tables.
_VAGUE = ("networkx", "multiplex", "matrix", "xlsx")


def detect_format(source: Source, context: Context) -> str:
    if source.peek(5) in (b"PAR1\x15", b"PAR1\x26"):
        return "parquet"
    if source.peek(4) == b"PK\3\4":
        return "xlsx"
    opening = opening_text(source, context)
    suffix = PurePath(source.inner_name).suffix
    for format, signature in _SIGNATURES.items():
        if re.match(signature, opening):
            is_document = format == "jsonl" != SUFFIXES.get(suffix) and re.match(_DOCUMENT, opening)
            if format == "graphml" and suffix == ".gexf" and "<graphml" not in opening:
                return "gexf"
            if format not in _ROW_FORMATS or context.source is None:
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
    if suffix in (".col", ".clq", ".gr", ".max"):
        format = "dimacs"
    if (
        format == "edgelist"
        and not context.nodes
        and re.fullmatch(r"\s*:?[?-~]+\s*", opening)
        and _is_graph6(opening.strip())
    ):
        return "graph6"
    is_table = format in _ROW_FORMATS and (context.source is not None or context.key is not None)
    return (
        "edgelist"
        if is_table or format in _VAGUE or not re.match(_STARTS.get(format, ""), opening)
        else format
    )


def _is_graph6(word: str) -> bool:
    """Whether a lone word is sparse6, or has the length that its first letter gives a small graph6."""
    nodes = ord(word[0]) - 63
    return word[0] in ":~" or len(word) == 1 + (nodes * (nodes - 1) // 2 + 5) // 6
