"""The primal heuristics that the scheduler chooses among."""
