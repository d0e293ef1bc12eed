"""The logical types of values."""
