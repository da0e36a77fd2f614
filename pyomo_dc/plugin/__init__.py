"""Pyomo's two solver interfaces."""
