"""A differential tester: random statements on random graphs, in gstore and in a naive evaluator.

    syntax.py       statements as trees, and their text
    generator/      random graphs, and random statements that are well typed
    reference/      the naive evaluator, which shares no code with gstore
    databases.py    puts a graph into gstore, by loads, by writes or by both
    knobs.py        the only module that touches private parts of gstore
    comparison.py   whether gstore's rows, Arrow table and graph are among the right ones
    runner.py       cases, and sessions of many statements on one graph
    shrinker.py     makes a failing case small

`tools/fuzz_cypher.py` runs it at length, and the tests briefly.
"""
