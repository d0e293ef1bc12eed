"""Multi-layer quasi-cliques by the definitions of Koios (2017), after MiMAG (Boden and others 2012).

A *cluster* is a set of nodes that is dense in enough layers. Its *score* is the sum, over those layers, of the
least degree inside it, so its quality is score * size / (size - 1).

    rules       the definitions, in exact arithmetic
    core        the part of the layers that can hold clusters, decoded once; `peeling` has its kernels
    window      a small piece of the core as bitsets, on which both searches work
    selection   a set of clusters without redundancy; `ledger` has its kernels
    explorer    local search for good clusters, by `surroundings` and `climbing`
    prover      exact best-first search, by `branching` and `pruning`
    search      gives the explorer and the prover turns until all is proven or the time is up
"""
