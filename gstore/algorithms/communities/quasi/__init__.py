"""Multi-layer quasi-cliques by the definitions of Koios (2017), after MiMAG (Boden and others 2012).

A *cluster* is a set of nodes that is dense in enough layers. Its *score* is the sum, over those layers, of
the least degree inside it, so its quality is score * size / (size - 1).

    rules             the definitions, in exact arithmetic
    core              the part of the layers that can hold clusters, decoded once; `peeling` has its kernels
    window            a small piece of the core as bitsets, on which the searches work
    selection         a set of clusters without redundancy; `result_set` has its arrays and kernels
    roots             exact search from given nodes, by `branching` and `pruning`
    branch_and_bound  uses it best first, to prove the rows of the answer
    bounded_search    uses it with a step limit from every node, to find small clusters
    local_search      finds good clusters, by `seed_ranking`, `sampling`, `surroundings` and `climbing`
    search            gives those three `rounds` until all is proven or the time is up
"""
