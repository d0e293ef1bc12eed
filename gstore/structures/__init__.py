"""The data structures that several packages need, each written once."""
