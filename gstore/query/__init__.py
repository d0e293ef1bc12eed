"""openCypher."""
