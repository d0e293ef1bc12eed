"""The cases that write. The numbers in the names are those for a million people."""

from tools.operators.cases import EDGES, PEOPLE, Case


def write_cases(size, pairs, random):
    """`size` is the number of people. Each of `pairs` has the keys of two, as `a` and `b`."""

    def people(first):
        rows = [{"id": first + k, "name": f"Newcomer {k}", "age": k % 60} for k in range(size // 10)]
        return [{"rows": rows}]

    distinct = dict.fromkeys(zip(*random.integers(0, size, (2, size // 10)).tolist(), strict=True))
    links = [{"rows": [{"a": a, "b": b, "w": 2.0} for a, b in distinct]}]
    nodes, edges = f"{PEOPLE} RETURN count(*), sum(p.age)", f"{EDGES} RETURN count(*)"
    ends = "UNWIND $rows AS r MATCH (a:Person {id: r.a}), (b:Person {id: r.b})"
    return [
        Case(
            "write CREATE 100K nodes",
            "UNWIND $rows AS r CREATE (:Person {id: r.id, name: r.name, age: r.age})",
            parameters=people(size),
            check=nodes,
        ),
        Case(
            "write MERGE 100K nodes",
            "UNWIND $rows AS r MERGE (p:Person {id: r.id}) SET p.name = r.name, p.age = r.age",
            parameters=people(size - size // 20),
            check=nodes,
        ),
        Case(
            "write CREATE 100K edges",
            f"{ends} CREATE (a)-[:KNOWS {{weight: r.w}}]->(b)",
            parameters=links,
            check=edges,
        ),
        Case(
            "write MERGE 100K edges",
            f"{ends} MERGE (a)-[e:KNOWS]->(b) SET e.weight = r.w",
            parameters=links,
            check=edges,
        ),
        Case("write SET 1M ints", f"{PEOPLE} SET p.age = p.age + 1", check=nodes),
        Case(
            "write SET 1M texts",
            f"{PEOPLE} SET p.name = toUpper(p.name)",
            check=f"{PEOPLE} RETURN max(p.name)",
        ),
        Case(
            "write SET 1M edge floats",
            f"{EDGES} WHERE a.id < {size // 10} SET e.weight = 2.0",
            check=f"{EDGES} WHERE e.weight > 1.5 RETURN count(*)",
        ),
        Case("write DELETE 1M edges", f"{EDGES} WHERE a.id < {size // 10} DELETE e", check=edges),
        Case(
            "write DELETE 200K lone nodes",
            "MATCH (c:Account) DELETE c",
            check="MATCH (c:Account) RETURN count(*)",
        ),
        Case(
            "write DETACH DELETE 50K nodes",
            f"{PEOPLE} WHERE p.id < {size // 20} DETACH DELETE p",
            check=edges,
        ),
        Case(
            "write SET one node, commit",
            "MATCH (p:Person {id: $a}) SET p.age = 1",
            parameters=pairs,
            check=nodes,
        ),
        Case(
            "write CREATE one edge, commit",
            "MATCH (a:Person {id: $a}), (b:Person {id: $b}) CREATE (a)-[:KNOWS {weight: 2.0}]->(b)",
            parameters=pairs,
            check=edges,
        ),
    ]
