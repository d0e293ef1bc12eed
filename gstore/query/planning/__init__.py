"""From a bound query to a plan.

Counts and samples only choose between plans that are all correct. The few facts that a plan relies on, such
as which layers have parallel edges, are in the fingerprint under which it is cached.

What a plain lookup does not need is imported where it is first planned, for a quick start.
"""
