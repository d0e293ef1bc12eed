"""From a bound query to a plan.

Statistics only ever choose between plans that are all correct. Operators look up layers and indexes when
they run, so a plan gives right answers on any snapshot, and caching one risks nothing but speed.
"""
