"""The modules that pickles of release 0.1.0 name, as other names of those that hold the classes."""

import sys
from types import SimpleNamespace
from typing import Any

from ._panels import predictions
from ._reports import summary
from ._results import correlogram, fitting, forecasts, record, results, vector
from ._tables import calendars, panel

_MODULES: dict[str, Any] = {
    "calendars": calendars,
    "correlogram": correlogram,
    "fitting": fitting,
    "forecasts": SimpleNamespace(**vars(predictions) | vars(forecasts)),
    "panel": panel,
    "results": SimpleNamespace(**vars(record) | vars(results)),
    "summary": summary,
    "vector": vector,
}
sys.modules.update({f"{__name__}.{name}": module for name, module in _MODULES.items()})
