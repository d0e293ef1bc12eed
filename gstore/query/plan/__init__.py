"""Plans: what a statement will do, as data.

`planner` turns a bound query into a first plan of `nodes`, and then runs the `passes` over it. Counts and
samples only choose between plans that are all correct. The few facts that a plan relies on, such as which
layers have parallel edges, are in the fingerprint under which it is cached.
"""
