"""Groups of nodes: partitions by modularity or by votes, and quasi-cliques across layers."""
