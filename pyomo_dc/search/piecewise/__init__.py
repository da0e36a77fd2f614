"""Cheap descents and structured starts, for models made of pieces: clustering, location and regression."""
