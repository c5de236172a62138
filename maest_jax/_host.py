"""The modules that pickles of release 0.1.0 name, as other names of those that hold the classes."""

import sys
from types import ModuleType

from ._panels import predictions
from ._reports import summary
from ._results import correlogram, fitting, forecasts, record, results, vector
from ._tables import calendars, panel


def _merged(*modules: ModuleType) -> ModuleType:
    """A real module, as tools that walk `sys.modules` expect."""
    merged = ModuleType(__name__)
    for module in modules:
        vars(merged).update(vars(module))
    return merged


_MODULES = {
    "calendars": calendars,
    "correlogram": correlogram,
    "fitting": fitting,
    "forecasts": _merged(predictions, forecasts),
    "panel": panel,
    "results": _merged(record, results),
    "summary": summary,
    "vector": vector,
}
sys.modules.update({f"{__name__}.{name}": module for name, module in _MODULES.items()})
