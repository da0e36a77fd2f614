"""Exact reductions that make a scaled problem smaller or tighter, for every move alike."""
