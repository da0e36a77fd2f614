"""Where results that were pickled with release 0.1.0 look for the class of their history."""

import sys
from types import ModuleType

from pyomo_dc.search.history import Step

_record = ModuleType("pyomo_dc.algorithm.record")
vars(_record)["Step"] = Step
sys.modules.update({"pyomo_dc.algorithm": ModuleType("pyomo_dc.algorithm"), _record.__name__: _record})
