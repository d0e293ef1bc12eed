"""The cases that read: scans of the nodes, work on all edges, and look-ups around one node.

`size` is the number of people. The numbers in the names are those for a million.
"""

import datetime

from tools.operators.cases import EDGES, PEOPLE, Case

_JOIN = "Person a JOIN KNOWS e ON e.src = a.id JOIN Person b ON b.id = e.dst"


def _where(name, cypher, sql=None, ladybug=None, **options):
    """Counts the people who meet a condition."""
    text = f"{PEOPLE} WHERE {{}} RETURN count(*)"
    sql = f"SELECT count(*) FROM Person p WHERE {sql or cypher}"
    return Case(f"scan {name}", text.format(cypher), ladybug and text.format(ladybug), sql, **options)


def _total(name, cypher, sql=None, ladybug=None, **options):
    """Aggregates over all people."""
    text = f"{PEOPLE} RETURN {{}}"
    sql = f"SELECT {sql or cypher} FROM Person p GROUP BY ALL"
    return Case(f"scan {name}", text.format(cypher), ladybug and text.format(ladybug), sql, **options)


def _listing(name, columns, order="", **options):
    cypher, sql = f"{PEOPLE} RETURN {columns} {order}", f"SELECT {columns} FROM Person p {order}"
    return Case(f"scan {name}", cypher, sql=sql, ordered=bool(order), **options)


def scan_cases(size, emails):
    """`emails` are those of a thousand people."""
    return [
        _where("int and float filter", "p.age > 40 AND p.score < 0.5"),
        _where(
            "date range",
            "p.born >= date('1980-01-01') AND p.born < date('1990-01-01')",
            sql="born >= '1980-01-01' AND born < '1990-01-01'",
        ),
        _where("datetime filter", "p.seen > $t", parameters=[{"t": datetime.datetime(2022, 1, 1)}]),
        _where("text = (1,000 values)", "p.city = 'Springfield'"),
        _where("text = (unique, no index)", "p.email = $e", parameters=[{"e": emails[0]}]),
        _where(
            "text IN 1,000", "p.email IN $e", sql="email IN (SELECT unnest($e))", parameters=[{"e": emails}]
        ),
        _where("STARTS WITH", "p.name STARTS WITH 'Ba'", sql="name LIKE 'Ba%'"),
        _where("ENDS WITH", "p.email ENDS WITH '.org'", sql="email LIKE '%.org'"),
        _where("CONTAINS", "p.bio CONTAINS 'kalo'", sql="bio LIKE '%kalo%'"),
        _where("regex", "p.email =~ '[a-f].*7@.*'", sql="regexp_full_match(email, '[a-f].*7@.*')"),
        _where("toLower CONTAINS", "toLower(p.name) CONTAINS 'bab'", sql="lower(name) LIKE '%bab%'"),
        _where("x IN list property", "'chess' IN p.tags"),
        _where(
            "any() on list property",
            "any(t IN p.tags WHERE t STARTS WITH 'b')",
            sql="len(list_filter(tags, lambda t: t LIKE 'b%')) > 0",
        ),
        _total("size(text)", "sum(size(p.bio))", sql="sum(length(bio))"),
        _total("size(list)", "sum(size(p.tags))", sql="sum(len(tags))"),
        _total(
            "replace",
            "sum(size(replace(p.bio, ' ', '')))",
            sql="sum(length(replace(bio, ' ', '')))",
            ladybug="sum(size(regexp_replace(p.bio, ' ', '', 'g')))",
        ),
        _total("group by left()", "left(p.email, 2), count(*)"),
        _total(
            "group by split()",
            "split(p.email, '@')[1], count(*)",
            sql="split(email, '@')[2], count(*)",
            ladybug="string_split(p.email, '@')[2], count(*)",
        ),
        _total(
            "concatenate, toString",
            "max(p.name + toString(p.age))",
            sql="max(name || age)",
            ladybug="max(p.name + CAST(p.age AS STRING))",
        ),
        _total(
            "group by year",
            "p.born.year, count(*)",
            sql="year(born), count(*)",
            ladybug="date_part('year', p.born), count(*)",
        ),
        _total("min and max date", "min(p.born), max(p.born)"),
        _total(
            "group by CASE",
            "CASE WHEN p.age < 30 THEN 'young' WHEN p.age < 60 THEN 'middle' ELSE 'old' END, count(*)",
        ),
        _total("group by text (1,000)", "p.city, count(*), avg(p.score)"),
        _total("group by text (500K)", "p.name, count(*) AS n", arrow=True),
        _total(
            "group by three keys", "p.country, p.city, p.age, count(*) AS n, max(p.score) AS s", arrow=True
        ),
        _total("count DISTINCT by group", "p.country, count(DISTINCT p.name)"),
        _total("collect by group", "p.city, collect(p.name) AS names", sql="city, list(name)", arrow=True),
        Case(
            "scan UNWIND list, group",
            f"{PEOPLE} UNWIND p.tags AS t RETURN t, count(*)",
            sql="SELECT t, count(*) FROM (SELECT unnest(tags) t FROM Person) GROUP BY 1",
        ),
        _listing("DISTINCT two columns", "DISTINCT p.name, p.country", arrow=True),
        _listing("ORDER BY float", "p.id, p.score", order="ORDER BY p.score", arrow=True),
        _listing("ORDER BY text", "p.id, p.email", order="ORDER BY p.email", arrow=True),
        _listing(
            "ORDER BY three keys",
            "p.id, p.city, p.born",
            order="ORDER BY p.city, p.born DESC, p.id",
            arrow=True,
        ),
        _listing("top 10 by text", "p.id, p.email", order="ORDER BY p.email DESC LIMIT 10"),
        _listing("top 10 by datetime", "p.id, p.name", order="ORDER BY p.seen DESC, p.id LIMIT 10"),
        _listing("1M rows to Arrow", "p.id, p.name, p.score, p.born, p.tags", arrow=True),
        Case("scan 100K whole nodes", f"{PEOPLE} WHERE p.id < {size // 10} RETURN p"),
        Case(
            "scan join on text",
            "MATCH (c:Account), (p:Person) WHERE c.email = p.email RETURN p.country, sum(c.balance)",
            sql="SELECT country, sum(balance) FROM Account c JOIN Person p USING (email) GROUP BY 1",
        ),
        Case(
            "scan join on key",
            "MATCH (c:Account), (p:Person) WHERE c.owner = p.id RETURN p.country, sum(c.balance)",
            sql="SELECT country, sum(balance) FROM Account c JOIN Person p ON c.owner = p.id GROUP BY 1",
        ),
        Case(
            "scan self-join on two keys",
            "MATCH (a:Person), (b:Person) WHERE a.name = b.name AND a.born = b.born AND a.id < b.id "
            "RETURN count(*)",
            sql="SELECT count(*) FROM Person a JOIN Person b USING (name, born) WHERE a.id < b.id",
        ),
    ]


def graph_cases(size):
    return [
        Case(
            "graph edge float filter",
            f"{EDGES} WHERE e.weight > 0.9 RETURN count(*)",
            sql="SELECT count(*) FROM KNOWS WHERE weight > 0.9",
        ),
        Case(
            "graph edge date filter",
            f"{EDGES} WHERE e.since >= date('2020-01-01') RETURN count(*)",
            sql="SELECT count(*) FROM KNOWS WHERE since >= '2020-01-01'",
        ),
        Case(
            "graph group edges by text",
            f"{EDGES} RETURN e.kind, count(*), avg(e.weight)",
            sql="SELECT kind, count(*), avg(weight) FROM KNOWS GROUP BY 1",
        ),
        Case(
            "graph top 10 edges",
            f"{EDGES} RETURN a.id, b.id, e.weight ORDER BY e.weight DESC LIMIT 10",
            sql="SELECT src, dst, weight FROM KNOWS ORDER BY 3 DESC LIMIT 10",
        ),
        Case(
            "graph weighted in-degree",
            f"{EDGES} RETURN b.id, sum(e.weight) AS w ORDER BY w DESC LIMIT 10",
            sql="SELECT dst, sum(weight) FROM KNOWS GROUP BY 1 ORDER BY 2 DESC LIMIT 10",
        ),
        Case(
            "graph ends compared",
            f"{EDGES} WHERE a.city = b.city RETURN count(*)",
            sql=f"SELECT count(*) FROM {_JOIN} WHERE a.city = b.city",
        ),
        Case(
            "graph group by both ends",
            f"{EDGES} RETURN a.country, b.country, count(*)",
            sql=f"SELECT a.country, b.country, count(*) FROM {_JOIN} GROUP BY 1, 2",
        ),
        Case(
            "graph one country's edges",
            f"{EDGES} WHERE b.country = 'Freedonia' AND e.kind = 'family' RETURN a.age, count(*)",
            sql=f"SELECT a.age, count(*) FROM {_JOIN} "
            "WHERE b.country = 'Freedonia' AND kind = 'family' GROUP BY 1",
        ),
        Case(
            "graph collect neighbours",
            f"{EDGES} WHERE a.age < 24 RETURN a.id, collect(b.name) AS names",
            sql=f"SELECT a.id, list(b.name) FROM {_JOIN} WHERE a.age < 24 GROUP BY 1",
            arrow=True,
        ),
        Case(
            "graph count DISTINCT neighbours",
            f"{EDGES} RETURN a.country, count(DISTINCT b.id)",
            sql=f"SELECT a.country, count(DISTINCT b.id) FROM {_JOIN} GROUP BY 1",
        ),
        Case(
            "graph OPTIONAL MATCH",
            f"{PEOPLE} OPTIONAL MATCH (p)-[:KNOWS]->(f:Person) WHERE f.age > 75 WITH p, count(f) AS n "
            "RETURN n, count(*)",
        ),
        Case(
            "graph EXISTS",
            f"{PEOPLE} WHERE EXISTS {{ MATCH (p)-[:KNOWS]->(f:Person) WHERE f.city = 'Springfield' }} "
            "RETURN count(*)",
            sql="SELECT count(*) FROM Person p WHERE EXISTS (FROM KNOWS JOIN Person f ON f.id = dst "
            "WHERE src = p.id AND f.city = 'Springfield')",
        ),
        Case(
            "graph NOT pattern",
            f"{PEOPLE} WHERE NOT (p)<-[:KNOWS]-(:Person) RETURN count(*)",
            sql="SELECT count(*) FROM Person p WHERE NOT EXISTS (FROM KNOWS WHERE dst = p.id)",
        ),
        Case(
            "graph COUNT subquery",
            f"{PEOPLE} WHERE COUNT {{ MATCH (p)-[:KNOWS]->(:Person) }} > 20 RETURN count(*)",
            sql="SELECT count(*) FROM (SELECT src FROM KNOWS GROUP BY 1 HAVING count(*) > 20)",
        ),
        Case(
            "graph pattern comprehension",
            f"{PEOPLE} WHERE p.age < 24 RETURN sum(size([(p)-[:KNOWS]->(f) WHERE f.age > 50 | f.name]))",
            ladybug=f"{PEOPLE} WHERE p.age < 24 OPTIONAL MATCH (p)-[:KNOWS]->(f:Person) "
            "WHERE f.age > 50 WITH p, collect(f.name) AS names RETURN sum(size(names))",
        ),
        Case(
            "graph CALL, top 3 for each",
            f"{PEOPLE} WHERE p.country = 'Freedonia' CALL (p) {{ MATCH (p)-[e:KNOWS]->() "
            "RETURN e.weight AS w ORDER BY w DESC LIMIT 3 } RETURN sum(w)",
            ladybug=f"{EDGES} WHERE a.country = 'Freedonia' WITH a, collect(e.weight) AS ws "
            "UNWIND list_slice(list_reverse_sort(ws), 1, 3) AS w RETURN sum(w)",
            sql=f"SELECT sum(weight) FROM (SELECT weight FROM {_JOIN} WHERE a.country = 'Freedonia' "
            "QUALIFY row_number() OVER (PARTITION BY src ORDER BY weight DESC) <= 3)",
        ),
        Case(
            "graph mutual edges",
            f"{EDGES}, (b)-[:KNOWS]->(a) RETURN count(*)",
            sql="SELECT count(*) FROM KNOWS e JOIN KNOWS f ON e.src = f.dst AND e.dst = f.src",
        ),
        Case(
            "graph two hops in time order",
            f"{EDGES}-[f:KNOWS]->(c:Person) WHERE a.country = 'Freedonia' AND e.since < f.since "
            "RETURN count(*)",
            sql="SELECT count(*) "
            "FROM Person a JOIN KNOWS e ON e.src = a.id JOIN KNOWS f ON f.src = e.dst "
            "WHERE country = 'Freedonia' AND e.since < f.since",
        ),
        Case("graph 100K whole edges", f"{EDGES} WHERE a.id < {size // 100} RETURN e"),
    ]


def local_cases(pairs):
    """Each of `pairs` has the keys of two people, as `a` and `b`."""
    return [
        Case("local node by key", "MATCH (p:Person {id: $a}) RETURN p", parameters=pairs),
        Case(
            "local neighbours' properties",
            f"{EDGES} WHERE a.id = $a RETURN b.name, b.email, b.born, e.since, e.kind",
            parameters=pairs[:30],
        ),
        Case(
            "local in-neighbours, newest 5",
            f"{EDGES} WHERE b.id = $a RETURN a.name, e.since ORDER BY e.since DESC, a.id LIMIT 5",
            parameters=pairs[:30],
        ),
        Case(
            "local recommend",
            f"{EDGES}-[:KNOWS]->(c:Person) WHERE a.id = $a AND c.id <> a.id AND NOT (a)-[:KNOWS]->(c) "
            "RETURN c.id AS id, c.name, count(*) AS n ORDER BY n DESC, id LIMIT 10",
            parameters=pairs[:10],
        ),
        Case(
            "local *1..3 distinct",
            "MATCH (a:Person {id: $a})-[:KNOWS*1..3]->(b:Person) RETURN count(DISTINCT b.id)",
            parameters=pairs[:5],
        ),
        Case(
            "local *1..5 paths",
            "MATCH (a:Person {id: $a})-[:KNOWS*1..5]->(b:Person) WHERE b.age > 70 RETURN count(*)",
            ladybug="MATCH (a:Person {id: $a})-[:KNOWS* TRAIL 1..5]->(b:Person) WHERE b.age > 70 "
            "RETURN count(*)",
            parameters=pairs[:3],
        ),
        Case(
            "local *1..6 with edge condition",
            "MATCH p = (a:Person {id: $a})-[:KNOWS*1..6]->(b:Person) WHERE all(e IN relationships(p) "
            "WHERE e.weight > 0.6) RETURN count(DISTINCT b.id)",
            ladybug="MATCH (a:Person {id: $a})-[:KNOWS*1..6 (e, n | "
            "WHERE e.weight > 0.6)]->(b:Person) RETURN count(DISTINCT b.id)",
            parameters=pairs[:3],
        ),
        Case(
            "local shortestPath",
            "MATCH p = shortestPath((a:Person {id: $a})-[:KNOWS*..15]->(b:Person {id: $b})) RETURN length(p)",
            ladybug="MATCH (a:Person {id: $a})-[e:KNOWS* SHORTEST 1..15]->(b:Person {id: $b}) "
            "RETURN length(e)",
            parameters=pairs[:3],
        ),
        Case(
            "local allShortestPaths",
            "MATCH p = allShortestPaths((a:Person {id: $a})-[:KNOWS*..15]-(b:Person {id: $b})) "
            "RETURN count(*)",
            ladybug="MATCH (a:Person {id: $a})-[e:KNOWS* ALL SHORTEST 1..15]-(b:Person {id: $b}) "
            "RETURN count(*)",
            parameters=pairs[:2],
        ),
        Case(
            "local distances to all",
            "MATCH p = shortestPath((a:Person {id: $a})-[:KNOWS*..15]->(b:Person)) WHERE a <> b "
            "RETURN length(p), count(*)",
            ladybug="MATCH (a:Person {id: $a})-[e:KNOWS* SHORTEST 1..15]->(b:Person) "
            "WHERE a.id <> b.id RETURN length(e), count(*)",
            parameters=pairs[:1],
        ),
    ]
