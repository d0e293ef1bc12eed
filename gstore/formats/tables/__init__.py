"""What readers share to make batches of rows: sniffing, headers, roles of columns, keys and cell types."""
