"""Miners of dense regions: maximal cliques, bicliques and overlapping dense subgraphs."""
