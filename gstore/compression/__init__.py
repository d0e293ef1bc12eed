"""From plain rows to a compressed layer: node order, choice of blocks, encoding."""
