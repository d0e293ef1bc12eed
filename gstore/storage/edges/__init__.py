"""The edges of a layer: how they are stored, read and changed."""
