"""`gstore draw`: pictures of results and of stored layers, made with matplotlib."""
