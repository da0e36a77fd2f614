"""Local search over the integers."""
