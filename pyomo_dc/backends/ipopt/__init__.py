"""Ipopt as a back end, through CasADi or cyipopt."""
