"""Loads a graph, and shows its size and the four kinds of query.

python examples/demo.py [FILE]

With no file it takes the characters of Les Misérables (D. Knuth), which NetworkX ships.
"""

import sys

import gstore

QUERIES = {
    "Neighbours": """
        MATCH (a {id: $hub})--(b)
        RETURN DISTINCT b.id AS neighbour ORDER BY neighbour LIMIT 5""",
    "Subgraph isomorphism": """
        MATCH DIFFERENT NODES (a)--(b)--(c)--(a)
        RETURN count(*) AS triangle_matches""",
    "Communities": """
        CALL communities({method: 'leiden', seed: 1}) YIELD node, community
        RETURN community, count(*) AS size, min(node.id) AS first ORDER BY size DESC LIMIT 5""",
    "Matrix power": """
        CALL matrix_power({k: 3, sources: [$hub]}) YIELD target, value
        RETURN target.id AS target, value AS walks_of_3_steps ORDER BY value DESC LIMIT 5""",
}


def show(db):
    info = db.info()
    print(f"{info['nodes']:,} nodes in a file of {info['file_bytes']:,} bytes")
    for name, layer in info["layers"].items():
        print(f"layer {name!r}: {layer['edges']:,} edges in {layer['topology_bytes']:,} bytes", end=" ")
        print(f"({layer['bits_per_arc']:.1f} bits an arc, both directions)")

    hub = db.query("MATCH (a)--() RETURN a.id AS key, count(*) AS degree ORDER BY degree DESC LIMIT 1")
    parameters = {"hub": next((key for key, _ in hub), None)}
    print(f"$hub = {parameters['hub']!r}, the node with most edges")
    for title, statement in QUERIES.items():
        print(f"\n{title}:{statement}\n")
        result = db.query(statement, parameters)
        for row in result:
            print(
                "    "
                + ", ".join(f"{name} = {value!r}" for name, value in zip(result.columns, row, strict=True))
            )


def main():
    if len(sys.argv) > 1:
        graph = sys.argv[1]
    else:
        import networkx

        graph = networkx.les_miserables_graph()
    with gstore.open() as db:
        db.load(graph)
        show(db)


if __name__ == "__main__":
    try:
        main()
    except gstore.Error as error:
        sys.exit(f"error: {error}")
