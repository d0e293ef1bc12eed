"""One writer for each format that an export can have."""
