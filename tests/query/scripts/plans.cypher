/* 2,000 people in 5 cities. Each knows the next 12, round a ring. */
UNWIND range(0, 4) AS c CREATE (:City {id: 'c' + c, name: 'City ' + c});
UNWIND range(0, 1999) AS i MATCH (c {id: 'c' + i % 5})
CREATE (:Person {id: i, name: 'p' + i, age: i % 80})-[:LIVES_IN]->(c);
MATCH (a:Person) UNWIND range(1, 12) AS step MATCH (b {id: (a.id + step) % 2000})
CREATE (a)-[:KNOWS {step: step}]->(b);

/* A key is sought, wherever the pattern has it. */
EXPLAIN MATCH (a)-[:KNOWS]->(b {id: 7}) RETURN a.name ORDER BY a.name LIMIT 2;
MATCH (a)-[:KNOWS]->(b {id: 7}) RETURN a.name ORDER BY a.name LIMIT 2;
// SeekNodes (b), b.id = 7
// Expand (b)<-[#2:KNOWS]-(a)
// Top a.name, LIMIT 2
// a.name
// 'p0'
// 'p1'

/* Alternatives become one seek, also from the WHERE of a WITH. */
EXPLAIN MATCH (a:Person) WITH a WHERE a.id = 3 OR a.id = 5 RETURN a.name;
MATCH (a:Person) WITH a WHERE a.id = 3 OR a.id = 5 RETURN a.name;
// SeekNodes (a:Person), a.id IN [3, 5]
// Filter a:Person
// Project a.name
// a.name
// 'p3'
// 'p5'

/* An index serves equality, ranges and prefixes. */
EXPLAIN MATCH (a:Person) WHERE 78 <= a.age < 79 RETURN count(*);
// ScanNodes (a:Person)
// Filter 78 <= a.age, a.age < 79
// Aggregate count(*) AS #1
// Project #1 AS count(*)

CREATE INDEX FOR (n:Person) ON (n.age);
CREATE INDEX by_name IF NOT EXISTS FOR (n:Person) ON (n.name);
SHOW INDEXES;
// label | property
// 'Person' | 'age'
// 'Person' | 'name'

EXPLAIN MATCH (a:Person) WHERE 78 <= a.age < 79 RETURN count(*);
MATCH (a:Person) WHERE 78 <= a.age < 79 RETURN count(*);
// SeekIndex (a:Person), 78 <= a.age, a.age < 79
// Filter a:Person
// Aggregate count(*) AS #1
// Project #1 AS count(*)
// count(*)
// 25

EXPLAIN MATCH (a:Person) WHERE a.name STARTS WITH 'p199' RETURN count(*);
MATCH (a:Person) WHERE a.name STARTS WITH 'p199' RETURN count(*);
// SeekIndex (a:Person), a.name STARTS WITH 'p199'
// Filter a:Person
// Aggregate count(*) AS #1
// Project #1 AS count(*)
// count(*)
// 11

DROP INDEX FOR (n:Person) ON (n.age);
DROP INDEX IF EXISTS FOR (n:Person) ON (n.age);
DROP INDEX ON :Person(age);
// SchemaError: line 1, column 1: there is no index on :Person(age)

/* A join on a property without an index sorts it once. */
EXPLAIN MATCH (a:Person), (b:Person) WHERE a.age = b.age RETURN count(*);
MATCH (a:Person), (b:Person) WHERE a.age = b.age RETURN count(*);
// ScanNodes (a:Person)
// HashJoin a.age = b.age
//   ScanNodes (b:Person)
// Aggregate count(*) AS #2
// Project #2 AS count(*)
// count(*)
// 50000

/* The search starts at the rare end, and each filter comes as early as it can. */
EXPLAIN MATCH (b)<-[r:KNOWS]-(a:Person)-[:LIVES_IN]->(c:City {name: 'City 1'})
WHERE a.age > 70 AND r.step = 1 AND b.age < a.age RETURN count(b.id);
MATCH (b)<-[r:KNOWS]-(a:Person)-[:LIVES_IN]->(c:City {name: 'City 4'})
WHERE a.age > 70 AND r.step = 1 AND b.age < a.age RETURN count(b.id);
// ScanNodes (c:City)
// Filter c.name = 'City 1'
// Expand (c)<-[#4:LIVES_IN]-(a)
// Filter a:Person, a.age > 70
// Expand (a)-[r:KNOWS]->(b)
// Filter r.step = 1, b.age < a.age
// Aggregate count(b.id) AS #5
// Project #5 AS count(b.id)
// count(b.id)
// 25

/* A limit comes before the items that it makes needless. */
EXPLAIN MATCH (a:Person) RETURN toUpper(a.name) AS name SKIP 1 LIMIT 1;
// ScanNodes (a:Person)
// Slice SKIP 1, LIMIT 1
// Project toupper(a.name) AS name

/* Edges that are only counted are not listed. */
EXPLAIN MATCH (c:City)<-[:LIVES_IN]-(a)-[:KNOWS]->(b) RETURN c.name, count(b) ORDER BY c.name LIMIT 1;
MATCH (c:City)<-[:LIVES_IN]-(a)-[:KNOWS]->(b) RETURN c.name, count(b) ORDER BY c.name LIMIT 1;
// ScanNodes (c:City)
// Expand (c)<-[#2:LIVES_IN]-(a)
// CountEdges (a)-[#4:KNOWS]->(b)
// Aggregate c.name, count(*) AS #6
// Top c.name, LIMIT 1
// Project #6 AS count(b)
// c.name | count(b)
// 'City 0' | 4800

EXPLAIN MATCH (a {id: 0}) RETURN COUNT { (a)--() } AS degree, size([(a)<--(b) | b]) AS followers;
MATCH (a {id: 0}) RETURN COUNT { (a)--() } AS degree, size([(a)<--(b) | b]) AS followers;
// SeekNodes (a), a.id = 0
// Project COUNT {...} AS degree, COUNT {...} AS followers
//   CountEdges (a)-[#2]-(#1)
//   CountEdges (a)<-[#5]-(b)
// degree | followers
// 25 | 12

/* A cycle goes to the matcher, with labels and filters as domains, unless a key makes it small. */
EXPLAIN MATCH (a:Person)-[:KNOWS]-(b)-[:KNOWS]-(c)-[:KNOWS]-(a) WHERE a.id < b.id < c.id RETURN count(*);
MATCH (a:Person)-[:KNOWS]-(b)-[:KNOWS]-(c)-[:KNOWS]-(a) WHERE a.id < b.id < c.id RETURN count(*);
// CountPattern DIFFERENT EDGES, (a)-[#2:KNOWS]-(b), (b)-[#4:KNOWS]-(c), (c)-[#5:KNOWS]-(a), a.id < b.id, b.id < c.id
//   ScanNodes (a:Person)
// Aggregate count(*) AS #6
// Project #6 AS count(*)
// count(*)
// 132000

EXPLAIN MATCH DIFFERENT NODES (a)-[:KNOWS]->(b)-[:KNOWS]->(c)<-[r:KNOWS]-(a) WHERE b.age > 9 RETURN max(r.step);
// MatchPattern DIFFERENT NODES, (a)-[#2:KNOWS]->(b), (b)-[#4:KNOWS]->(c), (c)<-[r:KNOWS]-(a)
//   ScanNodes (b)
//   Filter b.age > 9
// ExpandInto (a)-[#2:KNOWS]->(b)
// ExpandInto (b)-[#4:KNOWS]->(c)
// ExpandInto (c)<-[r:KNOWS]-(a)
// Aggregate max(r.step) AS #6
// Project #6 AS max(r.step)

EXPLAIN MATCH (a {id: 0})-[:KNOWS]->(b)-[:KNOWS]->(c)<-[:KNOWS]-(a) RETURN count(*);
MATCH (a {id: 0})-[:KNOWS]->(b)-[:KNOWS]->(c)<-[:KNOWS]-(a) RETURN count(*);
// SeekNodes (a), a.id = 0
// Expand (a)-[#2:KNOWS]->(b)
// Expand (b)-[#4:KNOWS]->(c)
// Filter different ends(b, a, c, b)
// ExpandInto (c)<-[#5:KNOWS]-(a)
// Filter different ends(c, b), different ends(a, b)
// Aggregate count(*) AS #6
// Project #6 AS count(*)
// count(*)
// 66

/* Where only the ends of paths matter, a breadth-first search finds them. */
EXPLAIN MATCH ({id: 0})-[:KNOWS*]->(b) RETURN count(DISTINCT b);
MATCH ({id: 0})-[:KNOWS*]->(b) RETURN count(DISTINCT b);
// SeekNodes (#0), #0.id = 0
// Reach (#0)-[#2:KNOWS*1..]->(b)
// Aggregate count(DISTINCT b) AS #3
// Project #3 AS count(DISTINCT b)
// count(DISTINCT b)
// 2000

MATCH (a {id: 0}), (b {id: 1000}) RETURN EXISTS { (a)-[:KNOWS*]->(b) } AS far, EXISTS { (a)-[:KNOWS*..83]->(b) } AS near;
// far | near
// True | False

/* A condition on every edge of a path is tested at each step. */
EXPLAIN MATCH p = shortestPath(({id: 0})-[rs:KNOWS*]-({id: 100})) WHERE all(r IN rs WHERE r.step < 3) RETURN length(p);
MATCH p = shortestPath(({id: 0})-[rs:KNOWS*]-({id: 100})) WHERE all(r IN rs WHERE r.step < 3) RETURN length(p);
// SeekNodes (#0), #0.id = 0
// SeekNodes (#1), #1.id = 100
// ShortestPath (#0)-[#2:KNOWS*1..]-(#1), all(r IN rs | r.step < 3)
// Project path(#0, #2, #1) AS p
// Project length(p)
// length(p)
// 50

EXPLAIN MATCH (c:City) OPTIONAL MATCH (c)<-[:LIVES_IN]-(a {age: 1}) MERGE (c)-[:HAS]->(t:Tally) SET t.n = a.id;
// ScanNodes (c:City)
// Optional
//   Expand (c)<-[#2:LIVES_IN]-(a)
//   Filter a.age = 1
// Merge (t:Tally), (c)-[#4:HAS]->(t)
//   Filter c IS NODE
//   Expand (c)-[#4:HAS]->(t)
//   Filter t:Tally
// Set t.n = a.id

/* Rows that share a node share its edges, hashed by the key that each row wants. */
EXPLAIN MATCH (a {id: 0}) UNWIND $steps AS step MATCH (a)-[:KNOWS {step: step}]->(b) RETURN b;
// SeekNodes (a), a.id = 0
// Unwind $steps AS step
// HashJoin step = #3.step
//   Expand (a)-[#3:KNOWS]->(b)

EXPLAIN UNWIND $steps AS step MATCH ()-[r:KNOWS {step: step}]->() RETURN r;
// Unwind $steps AS step
// HashJoin step = r.step
//   ScanNodes (#1)
//   Expand (#1)-[r:KNOWS]->(#2)

/* The mean degree says nothing of a hub, so an end with a key is sought. */
EXPLAIN MATCH (a {id: 0})-[:LIVES_IN]->(c {id: 'c0'}) RETURN c;
// SeekNodes (a), a.id = 0
// SeekNodes (c), c.id = 'c0'
// ExpandInto (a)-[#2:LIVES_IN]->(c)

/* A join on two keys. In a subquery the number of rows is unknown, and the seek hands large batches to it. */
EXPLAIN MATCH (a:Person), (b:Person) WHERE a.age = b.age AND a.id % 7 = b.id % 7 RETURN a, b;
// ScanNodes (a:Person)
// HashJoin a.age = b.age, (a.id % 7) = (b.id % 7)
//   ScanNodes (b:Person)

EXPLAIN MATCH (a:Person) RETURN COUNT { (b:Person) WHERE b.age = a.age AND b.id % 7 = a.id % 7 };
// ScanNodes (a:Person)
// Project COUNT {...} AS COUNT { (b:Person) WHERE b.age = a.age AND b.id % 7 = a.id % 7 }
//   SeekSorted (b:Person), b.age = a.age
//     HashJoin a.age = b.age, (a.id % 7) = (b.id % 7)
//       ScanNodes (b:Person)
//   Filter b:Person, (b.id % 7) = (a.id % 7)

/* Each side of an OR offers a seek. */
EXPLAIN MATCH (a)-[:KNOWS]->(b) WHERE a.id = 1 AND b.id = 2 OR a.id = 2 AND b.id = 1 RETURN a;
// SeekNodes (a), (a.id = 1) OR (a.id = 2)
// Filter (a.id = 1) OR (a.id = 2)
// SeekNodes (b), ((a.id = 1) AND (b.id = 2)) OR ((a.id = 2) AND (b.id = 1))
// Filter ((a.id = 1) AND (b.id = 2)) OR ((a.id = 2) AND (b.id = 1)), (b.id = 2) OR (b.id = 1)
// ExpandInto (a)-[#2:KNOWS]->(b)

EXPLAIN UNWIND $names AS name MATCH (a:Person) WHERE a.name = name OR a.id = name RETURN a;
// Unwind $names AS name
// SeekIndex (a:Person), (a.name = name) OR (a.id = name)
// Filter a:Person, (a.name = name) OR (a.id = name)

/* One search finds the free ends of a shortest path, under the same tests. */
EXPLAIN MATCH p = shortestPath(({id: 0})-[:KNOWS* {step: 1}]->(b)) RETURN b;
// SeekNodes (#0), #0.id = 0
// Reach (#0)-[#2:KNOWS*1..]->(b), all(#4 IN relationships(#2) | #4.step = 1)
// ShortestPath (#0)-[#2:KNOWS*1..]->(b), all(#4 IN relationships(#2) | #4.step = 1)

EXPLAIN UNWIND $rows AS row MERGE (a:Person {age: row.age, name: row.name}) ON CREATE SET a += row;
// Unwind $rows AS row
// Merge (a:Person)
//   SeekIndex (a:Person), a.name = row.name
//   Filter a:Person, a.age = row.age, a.name = row.name
