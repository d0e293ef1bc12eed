CREATE (:Person {id: 1, name: 'Ann', age: 0})-[:KNOWS]->(:Person {id: 2, name: 'Bo', age: 'old'});

/* Syntax. */
MATCH (a)
RETRUN a;
// SyntaxError: line 2, column 1: unexpected 'RETRUN'; did you mean 'RETURN'?

MATCH (a RETURN a;
// SyntaxError: line 1, column 10: unexpected 'RETURN'; expected ')', ':', a parameter, WHERE or '{'

MATCH (a) WHERE RETURN a;
// SyntaxError: line 1, column 17: unexpected 'RETURN'; expected an expression

MATCH (a)->(b) RETURN a;
// SyntaxError: line 1, column 11: unexpected '>'; expected '-' or '['

RETURN 007;
// SyntaxError: line 1, column 8: '007' is no number; numbers look like 12, 0.5, 1e9, 0xff or 0o17

RETURN “quoted”;
// SyntaxError: line 1, column 8: unexpected character '“'; quotes and dashes must be plain ASCII ones

MATCH (a);
// SyntaxError: line 1, column 1: a query must end with RETURN, or with a clause that changes the graph

/* Names. */
MATCH (person) RETURN persn.name;
// SyntaxError: line 1, column 23: the variable 'persn' is not defined; did you mean 'person'?

RETURN toUper('a');
// SyntaxError: line 1, column 8: there is no function 'touper'; did you mean 'toUpper'?

MATCH (a) WHERE a.id = $key RETURN a;
// ParameterMissing: line 1, column 24: no value was given for the parameter 'key'; there are none

CALL pagernk();
// ProcedureError: line 1, column 1: there is no procedure 'pagernk'; did you mean 'pagerank'?

CALL pagerank({dampening: 0.5});
// ProcedureError: line 1, column 27: pagerank has no option 'dampening'; did you mean 'damping'?

CALL pagerank() YIELD scor;
// SyntaxError: line 1, column 23: pagerank yields no 'scor'; did you mean 'score'?

MATCH (a) CALL pagerank() RETURN a;
// SyntaxError: line 1, column 11: within a query, CALL must name its columns: YIELD node, score

MATCH (a) RETURN a.name, a.age + count(*);
// SyntaxError: line 1, column 26: the variable 'a' is used beside an aggregate, so it or its property must also be an item of its own

MATCH (a) RETURN DISTINCT a.name ORDER BY a.age;
// SyntaxError: line 1, column 43: the variable 'a' is no longer there after DISTINCT or an aggregate; make it an item to use it here

/* Values. The place is right also where literals before it were lifted into parameters. */
MATCH (a {name: 'Ann', id: 1}) RETURN 1 / a.age;
// ArithmeticError: line 1, column 39: an integer was divided by zero

MATCH (a {name: 'Bo'})
RETURN a.age * 2;
// TypeError: line 2, column 8: * cannot be applied to a string and an integer

MATCH (a) RETURN sum(a.age);
// TypeError: line 1, column 18: sum() takes numbers, not a string

MATCH (a) WHERE a.name RETURN a;
// TypeError: line 1, column 17: expected a boolean, not a string

RETURN 9223372036854775807 + 1;
// LimitError: integer overflow: a result does not fit in 64 bits

UNWIND [9223372036854775807, 1] AS x RETURN sum(x);
// LimitError: integer overflow: a sum or count does not fit in 64 bits

RETURN date('2023-02-29');
// ArgumentError: line 1, column 8: '2023-02-29' is no date: day is out of range for month

RETURN 'aa' =~ '(a)\\1';
// ArgumentError: line 1, column 8: the regular expression '(a)\\1' cannot be used: Invalid regular expression: invalid escape sequence: \1

MATCH (a) SET a.friend = a;
// TypeError: line 1, column 15: a property cannot hold a node

MATCH (a) DELETE a;
// ConstraintVerificationFailed: line 1, column 18: a node that still has edges cannot be deleted; use DETACH DELETE to delete them too

MATCH (a) DETACH DELETE a RETURN a.name;
// EntityNotFound: line 1, column 34: a node that this statement has deleted can no longer be used

/* What is unsupported says so. */
RETURN duration({days: 1});
// Unsupported: line 1, column 8: duration() is not supported

RETURN date() - 1;
// Unsupported: line 1, column 8: arithmetic on dates and times is not supported

RETURN datetime('2020-01-01T00:00:00.123456789');
// Unsupported: line 1, column 8: a precision finer than microseconds is not supported

RETURN apoc.coll.sum([1]);
// Unsupported: line 1, column 8: the function 'apoc.coll.sum' is not supported

LOAD CSV FROM 'file' AS row RETURN row;
// Unsupported: line 1, column 1: LOAD CSV is not supported; use db.load, db.load_nodes or `gstore load`

CREATE CONSTRAINT FOR (n:Person) REQUIRE n.id IS UNIQUE;
// Unsupported: line 1, column 19: a constraint is not supported; MERGE keeps nodes unique

CREATE INDEX FOR (n:Person) ON (n.name, n.age);
// Unsupported: line 1, column 14: an index on edges or on several properties is not supported

MATCH INDUCED (a)-[*1..2]-(b) RETURN a;
// Unsupported: line 1, column 18: a path of variable length in an INDUCED match is not supported

MATCH REPEATABLE ELEMENTS (a)-[*]-(b) RETURN a;
// SyntaxError: line 1, column 30: with REPEATABLE ELEMENTS a path needs an upper bound, as in *1..5

/* None of that changed anything. */
MATCH p = ()-->() RETURN p;
// p
// (:Person{age: 0, id: 1, name: 'Ann'})-[:KNOWS{}]->(:Person{age: 'old', id: 2, name: 'Bo'})

UNWIND [{v: 1}, 1] AS m SET m.v = m.v;
// TypeError: line 1, column 35: an integer has no properties, and so no 'v'

UNWIND [1, 2] AS x RETURN percentileDisc(x, CASE x WHEN 1 THEN 1.0 END);
// ArgumentError: line 1, column 27: the percentile of percentiledisc() must be between 0 and 1

RETURN 'ab' =~ 'a)|(c';
// ArgumentError: line 1, column 8: the regular expression 'a)|(c' cannot be used: Invalid regular expression: unexpected ): a)|(c

CALL pagerank({damping: 5});
// ProcedureError: line 1, column 15: the option 'damping' of pagerank must be a number of at least 0 and of at most 1, not 5

/* Other dialects. */
MATCH (n) WHERE n:A|B RETURN n;
// Unsupported: line 1, column 20: | or & in a label test is not supported; write n:A OR n:B, or n:A:B

MATCH (n:!A) RETURN n;
// Unsupported: line 1, column 10: this label expression is not supported; use WHERE, as in NOT n:A

MATCH (a)-->{1,3}(b) RETURN b;
// Unsupported: line 1, column 13: a quantified pattern is not supported; write a length, as in -[:KNOWS*1..3]->

MATCH (a)-[*1..$most]->(b) RETURN b;
// Unsupported: line 1, column 16: a parameter as a path's length is not supported; name the path, and write WHERE length(p) <= $most

MATCH (a)-[:R* SHORTEST 1..3]->(b) RETURN b;
// Unsupported: line 1, column 16: SHORTEST is not supported; write shortestPath((a)-[*]->(b)) or allShortestPaths

MATCH (n) WHERE n.age NOT IN [1] RETURN n;
// Unsupported: line 1, column 23: NOT after a value is not supported; write NOT x IN list

MATCH (table) RETURN table name;
// SyntaxError: line 1, column 28: unexpected 'name'; expected ',', AS, LIMIT, ORDER, SKIP, an operator or a clause such as MATCH or RETURN

/* A subquery does not quietly make a new variable of one that grouping has hidden. WHERE comes after that. */
MATCH (a) RETURN DISTINCT a.name ORDER BY COUNT { (a)-->() };
// SyntaxError: line 1, column 51: the variable 'a' is no longer there after DISTINCT or an aggregate; make it an item to use it here

MATCH (a) RETURN count(*) + COUNT { MATCH (a)-->() };
// SyntaxError: line 1, column 43: the variable 'a' is used beside an aggregate, so it or its property must also be an item of its own

MATCH (a), (b) WITH a, count(b) AS n WHERE EXISTS { (a)-->(b) } AND size([(a)-->(b) | b]) = 1 RETURN a.name;
// a.name
// 'Ann'
