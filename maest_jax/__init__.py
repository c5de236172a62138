"""Moving-average models (MA, ARMA, ARIMA, vector MA) for thousands of series at once, in JAX.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that the pure
functions never load pandas or matplotlib, and `maest --help` never loads JAX.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
