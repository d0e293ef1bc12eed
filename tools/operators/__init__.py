"""The parts of the suite `tools/benchmarks/operators.py`.

cases.py      what a case is; `reads.py` and `writes.py` list them
engines.py    gstore, Ladybug and DuckDB behind one interface
answers.py    whether two engines gave the same answer
timing.py     the passes of one case in each engine
"""
