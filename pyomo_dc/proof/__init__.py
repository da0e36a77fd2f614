"""The only place that decides what may be claimed, from the evidence handed to it."""
