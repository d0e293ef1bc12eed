"""From a syntax tree to a bound query: every name resolved, and every fault found that needs no data."""
