"""One reader for each format. Each turns its input into batches of nodes and edges."""
