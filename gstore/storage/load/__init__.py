"""Bulk loading: batches of keys and columns in, a Writer's tables out."""
