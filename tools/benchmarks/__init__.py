"""One suite of benchmarks for each area; `tools/bench.py` runs them."""
