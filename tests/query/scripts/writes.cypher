/* A clause reads what was there before it, and the next one what it has left. */
CREATE (:N {id: 1}), (:N {id: 2});
MATCH (n:N) CREATE (:N) WITH count(*) AS made MATCH (n:N) RETURN made, count(n) AS now;
// made | now
// 2 | 4

/* A limit after a write spares no write. */
UNWIND range(1, 3) AS i CREATE (:Spared) RETURN i LIMIT 0;
MATCH (n:Spared) DELETE n RETURN count(*) AS deleted;
// i
// deleted
// 3

/* Within a clause, rows act one after another. */
MATCH (n {id: 1}) SET n.total = 0 WITH n UNWIND [1, 2, 3] AS i SET n.total = n.total + i RETURN n.total;
// n.total
// 6
// 6
// 6

MATCH (a {id: 1}), (b {id: 2}) UNWIND [[a, b], [b, a]] AS pair WITH pair[0] AS x, pair[1] AS y
SET x.role = 'first', y.role = 'second' RETURN DISTINCT x.id, x.role;
// x.id | x.role
// 1 | 'second'
// 2 | 'first'

UNWIND ['a', 'b', 'a', 'a'] AS word MERGE (w:Word {text: word}) ON CREATE SET w.n = 1 ON MATCH SET w.n = w.n + 1
RETURN DISTINCT w;
// w
// (:Word{n: 3, text: 'a'})
// (:Word{n: 1, text: 'b'})

MATCH (a {id: 1}), (b {id: 2}) UNWIND [[a, b], [b, a]] AS pair WITH pair[0] AS x, pair[1] AS y
MERGE p = (x)-[r:LINK]-(y) RETURN startNode(r).id, [n IN nodes(p) | n.id] AS ids;
// startNode(r).id | ids
// 1 | [1, 2]
// 1 | [2, 1]

/* A property that was read before a write is read again after it. */
MATCH (w:Word) WHERE w.n > 0 SET w.n = -w.n WITH w WHERE w.n < 0 RETURN w.n;
// w.n
// -3
// -1

/* Parallel edges that a statement makes are seen by its own later clauses. */
MATCH (a {id: 1}), (b {id: 2}) CREATE (a)-[:LINK {second: true}]->(b)
WITH a MATCH (a)-[:LINK]->()<-[:LINK]-(a) RETURN count(*);
// count(*)
// 2

MATCH (w {text: 'b'}), ()-[r {second: true}]->() SET r = w, w += {text: null, tags: ['x']}, w:Tagged REMOVE w:Word, r.n RETURN w, r;
// w | r
// (:Tagged{n: -1, tags: ['x']}) | [:LINK{text: 'b'}]

FOREACH (i IN [1, 2, 1] | MERGE (c:Counter {k: i}) SET c.seen = coalesce(c.seen, 0) + 1);
MATCH (c:Counter) CALL (c) { UNWIND range(1, c.seen) AS i CREATE (c)-[:TICK]->(t) RETURN count(t) AS ticks } RETURN c.k, ticks;
// c.k | ticks
// 1 | 2
// 2 | 1

/* A node may be named before its relationships. */
MATCH (c:Counter)-[r]->(t) DELETE c, t DELETE r RETURN DISTINCT type(r);
MATCH p = ({id: 1})-->() DELETE p;
MATCH (n) RETURN labels(n) AS labels, count(*) ORDER BY labels;
// type(r)
// 'TICK'
// labels | count(*)
// ['N'] | 2
// ['Tagged'] | 1
// ['Word'] | 1

/* What CREATE reads does not depend on how its rows are batched. */
UNWIND range(1, 4200) AS i CREATE (n:Late {before: COUNT { (:Late) }}) RETURN DISTINCT n.before;
// n.before
// 0

/* A node that a subquery deleted for one row is gone for the next. */
CREATE (:Once);
MATCH (n:Once) UNWIND [1, 2] AS i CALL (n) { MATCH (n) DELETE n RETURN 1 AS one } RETURN count(*);
// count(*)
// 1
