"""The operators that plans are made of.

An operator is a function `(outer, batches, **settings)` that gives batches. `outer` is the one row for which
the plan runs: an empty one for a statement, or the row around a subquery. A reading operator is a generator
that holds a bounded number of rows, or else charges what it holds to the budget. A writing operator does
all its work when it is called, so that no reader before it or after it sees half a clause.
"""
