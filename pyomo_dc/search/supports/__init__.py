"""Choosing a few of many by priced swaps."""
