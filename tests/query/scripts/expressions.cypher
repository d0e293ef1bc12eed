/* Precedence. */
RETURN -3 ^ 2 AS a, 2 ^ 3 ^ 2 AS b, 7 / -2 AS c, -7 % 3 AS d, 1 + 2 IS NULL AS e, NOT 1 = 2 AS f, (1)--1 AS g;
// a | b | c | d | e | f | g
// 9.0 | 64.0 | -3 | -1 | False | True | 2

RETURN [1] + [2] IN [3] + [4] AS a, [1, 2] = [3, 4] IN [[3, 4], false] AS b, [[1], [2, 3]] + [5, [6, 7]][1] AS c;
// a | b | c
// False | False | [[1], [2, 3], 6, 7]

RETURN null IS NOT NULL = null IS NULL AS a, true OR null STARTS WITH 'a' AS b, (true OR null) STARTS WITH 'a' AS c;
// a | b | c
// False | True | None

/* Literals, and keywords as names. */
RETURN 0x7fffffffffffffff AS a, -0o17 AS b, .5e1 AS c, '\u00e9\ud83d\ude00\t' AS d, "it's" AS `a``b`;
// a | b | c | d | a`b
// 9223372036854775807 | -15 | 5.0 | 'é😀\t' | "it's"

WITH 1 AS count, 2 AS all, [3] AS end, {match: 4} AS index
RETURN count + all AS desc, end[0] AS order, index.match AS limit ORDER BY desc DESC;
// desc | order | limit
// 3 | 3 | 4

/* Equality, comparison and order are three things. */
RETURN 1 = 1.0 AS a, 1 = true AS b, [1, null] = [2, null] AS c, [1, null] = [1, null] AS d, 1 < 'a' AS e,
9007199254740993 > 9007199254740992.0 AS f, 0.0 / 0.0 >= 0.0 / 0.0 AS g, 2 IN [1, null] AS h;
// a | b | c | d | e | f | g | h
// True | False | False | None | None | True | False | None

CREATE p = (a:A)-[r:R]->() WITH * UNWIND [null, 0.0 / 0.0, 1.5, 1, false, 'a', date('2020-01-01'), p, [1], [], r, a, {k: 1}] AS x
WITH x ORDER BY x RETURN collect(x) AS ordered, min(x) AS least;
// ordered | least
// [{k: 1}, (:A{}), [:R{}], [], [1], (:A{})-[:R{}]->({}), 2020-01-01, 'a', False, 1, 1.5, nan] | {k: 1}

UNWIND [1, 1.0, true, null, null, [1], [1.0], 0.0 / 0.0, 0.0 / 0.0, -0.0, 0] AS x RETURN x, count(*) AS n;
// x | n
// 1 | 2
// True | 1
// None | 2
// [1] | 2
// nan | 2
// -0.0 | 2

/* Lists and maps. */
WITH [1, 2, 3, 4] AS l RETURN l[-1] AS a, l[9] AS b, l[1..-1] AS c, l[..null] AS d, l[-9..2] AS e, tail(l) AS f;
// a | b | c | d | e | f
// 4 | None | [2, 3] | None | [1, 2] | [2, 3, 4]

RETURN [x IN range(9, 0, -3) WHERE x > 0 | x * x] AS a, reduce(s = '', x IN [1, 2] | s + x) AS b,
single(x IN [true, null] WHERE x) AS c, [x IN null | x] AS d, [1 IN [1], 2] AS e;
// a | b | c | d | e
// [81, 36, 9] | '12' | None | None | [True, 2]

WITH {a: 1, b: 2} AS m, 3 AS c, null AS n RETURN m {.a, c, d: 4} AS some, m {.*, a: 0} AS every, n {.a} AS none;
// some | every | none
// {a: 1, c: 3, d: 4} | {a: 0, b: 2} | None

/* A branch that is not taken cannot fail. */
UNWIND [0, 2] AS x RETURN CASE WHEN x = 0 THEN null ELSE 4 / x END AS a, x = 0 OR 4 / x = 2 AS b, coalesce(x, 1 / 0) AS c;
// a | b | c
// None | True | 0
// 2 | True | 2

/* Functions. */
RETURN substring('hello', 1, 3) AS a, right('hello', 0) AS b, split('a,,b', ',') AS c, replace('aba', 'a', '') AS d,
trim(' a ') AS e, 'Ab' =~ '(?i)a.' AS f, 'abc' =~ 'b' AS g, size('é😀') AS h;
// a | b | c | d | e | f | g | h
// 'ell' | '' | ['a', '', 'b'] | 'b' | 'a' | True | False | 2

RETURN toInteger('2.9') AS a, toInteger('1_0') AS b, toFloat('1e3') AS c, toBoolean(' TRUE') AS d, toString(1.0) AS e,
toIntegerList(['1', [], null]) AS f, toStringOrNull({}) AS g;
// a | b | c | d | e | f | g
// 2 | None | 1000.0 | True | '1.0' | [1, None, None] | None

RETURN round(2.5) AS a, round(-2.5) AS b, round(2.675, 2) AS c, sqrt(-1) AS d, log(0) AS e, sign(-0.5) AS f, ceil(1) AS g;
// a | b | c | d | e | f | g
// 3.0 | -2.0 | 2.68 | nan | -inf | -1 | 1.0

UNWIND [10, 20, 30, 40, null] AS x
RETURN percentileDisc(x, 0.5) AS a, percentileCont(x, 0.5) AS b, stDevP(x) AS c, avg(x) AS d, count(x) AS e;
// a | b | c | d | e
// 20 | 25.0 | 11.180339887498949 | 25.0 | 4

UNWIND [] AS x RETURN count(x) AS a, sum(x) AS b, avg(x) AS c, max(x) AS d, collect(x) AS e, stDev(x) AS f;
// a | b | c | d | e | f
// 0 | 0 | None | None | [] | 0.0

/* Dates. */
RETURN date({year: 2020, month: 2}) AS a, date('2020-060') AS b, date('2020-W10-1').dayOfWeek AS c,
toString(datetime({epochMillis: 1500})) AS d, datetime('2020-07-01T12:00[Europe/Paris]') AS e;
// a | b | c | d | e
// 2020-02-01 | 2020-02-29 | 1 | '1970-01-01T00:00:01.500000Z' | 2020-07-01 12:00:00+02:00

RETURN datetime('2020-01-01T01:00+01:00') = datetime('2020-01-01') AS a, date('2020-01-01') < date('2020-01-02') AS b,
date('2020-01-01') < datetime('2021-01-01') AS c, datetime() = datetime() AS d;
// a | b | c | d
// True | True | None | True

/* Literals that Python finds equal are not one expression. */
UNWIND [1] AS x RETURN min(x / 0.0) AS a, min(x / -0.0) AS b, [1] = [2] OR [true] = [1] AS c;
// a | b | c
// inf | -inf | False

/* A rand() after an item that holds one is a new draw. */
UNWIND range(1, 500) AS i WITH i, rand() AS r WHERE rand() < 0.5 RETURN max(r) > 0.5 AS independent;
// independent
// True

RETURN toIntegerOrNull(1e30) AS a, toIntegerList(['1e30', '7']) AS b;
// a | b
// None | [None, 7]

/* In labels, & binds tighter than |. A pattern may stand in brackets. */
CREATE (:X {id: 'x'})-[:R]->(:Y:Z {id: 'yz'}), (:Y {id: 'y'}), (:Z {id: 'z'});
MATCH (n:X|Y&Z) RETURN n.id ORDER BY n.id;
// n.id
// 'x'
// 'yz'

MATCH p = ((:X)-->(n)) RETURN length(p), n.id;
// length(p) | n.id
// 1 | 'yz'
