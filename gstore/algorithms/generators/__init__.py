"""Seeded synthetic graphs with known structure."""
