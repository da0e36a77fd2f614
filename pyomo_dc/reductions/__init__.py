"""Rewrites of a `Problem`, each with its way back."""
