"""Subgraph matching. `pattern` describes a search, and `matcher` runs it."""
