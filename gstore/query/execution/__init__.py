"""The operators that run a plan. `building` makes one for each of its nodes.

An operator is a function `(outer, batches)` that gives batches. `outer` holds the rows for which the plan
runs: one empty row for a statement, or those around a subquery. A reading operator is a generator that holds
a bounded number of rows, or else charges what it holds to the budget. Unless its node says otherwise, it
gives what it makes of one row before what it makes of the next. A writing operator does all its work when it
is called, so that no reader before it or after it sees half a clause.
"""
