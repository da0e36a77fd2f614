"""Local solvers for continuous variables. Those that solve least squares share one core."""
