"""The manual's code blocks, and the small world that they speak of."""

import random
import re
from pathlib import Path

import networkx as nx

import gstore

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """(language, code) of each fenced block that names a language."""
    return re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def make_world(folder):
    """The files and databases that examples name."""
    draw = random.Random(0)
    follows = nx.gnp_random_graph(60, 0.08, seed=0, directed=True)
    (folder / "follows.csv").write_text("source,target\n" + "".join(f"{u},{v}\n" for u, v in follows.edges))
    (folder / "people.csv").write_text(
        "id,name,age\n" + "".join(f"{n},Person {n},{20 + n}\n" for n in follows)
    )
    (folder / "coauthors.tsv").write_text("1\t2\n2\t3\n3\t1\n")
    (folder / "report.cypher").write_text("MATCH (n) RETURN count(n);")
    with gstore.open(folder / "social.gstore") as db:
        db.load(folder / "follows.csv", layer="FOLLOWS")
        db.load_nodes(folder / "people.csv", label="Person")
        db.query("MATCH (p:Person) SET p.balance = 100")
        for layer, name in {"PAID": "amount", "RATED": "stars", "BUS": "minutes", "RAIL": "minutes"}.items():
            graph = nx.gnp_random_graph(60, 0.04, seed=draw, directed=True)
            nx.set_edge_attributes(graph, {edge: draw.randint(1, 5) for edge in graph.edges}, name)
            db.load(graph, layer=layer)
    with gstore.open(folder / "novel.gstore") as db:
        db.load(nx.les_miserables_graph())
