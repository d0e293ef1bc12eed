"""An embedded graph database that answers queries directly on compressed data."""
