"""From text to a syntax tree. Nothing here imports NumPy, and lark only to build missing tables."""
