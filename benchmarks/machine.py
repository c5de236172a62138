"""What the figures were measured on."""

import os
import platform
import shutil
import subprocess
from importlib import metadata

from .page import processor, write

_PACKAGES = "jax", "rustima", "pmdarima-rs", "statsmodels", "statsforecast", "numpyro"
_R_VERSIONS = """
cat("R", format(getRversion()))
try(cat(", forecast", format(packageVersion("forecast"))), silent = TRUE)
"""


if __name__ == "__main__":
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in _PACKAGES]
    if shutil.which("Rscript"):
        asked = subprocess.run(["Rscript", "-e", _R_VERSIONS], capture_output=True, text=True)
        versions.append(asked.stdout)
    write("machine", f"{os.cpu_count()} cores of: {processor()}.\n{', '.join(versions)}.")
