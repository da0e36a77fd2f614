"""Solving a problem a few blocks at a time."""
