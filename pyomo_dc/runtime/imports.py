"""Spares a second at start-up, which Pyomo would spend on parts of SciPy that nothing here uses."""

from pyomo.common import dependencies

# When SciPy is first imported, Pyomo imports scipy.stats and others, so that they are there as attributes.
# SciPy has long loaded them itself on first use.
_indicator = vars(dependencies.scipy).get("_indicator_flag")
if getattr(_indicator, "_callback", None) is not None:
    _indicator._callback = None
