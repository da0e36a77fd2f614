"""Moves that build a whole point, from a relaxation or a new start."""
