"""Local search: the tabu walk over the integers, and Ipopt from many starts."""
