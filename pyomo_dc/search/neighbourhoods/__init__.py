"""Large neighbourhood search: one loop, its neighbourhoods, and the solvers that search them."""
