"""Graph algorithms on layers. They know nothing of storage or queries."""
