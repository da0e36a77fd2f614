"""Local search: the compiled walks, and Ipopt from many starts."""
