"""Print the newest interpreter on the path or in pyenv, if it is newer than this one."""

import os
import re
import subprocess
import sys
from pathlib import Path


def version(interpreter: Path) -> tuple[int, ...]:
    """Empty if it does not run, as pyenv's shims for other versions do not."""
    asked = subprocess.run([interpreter, "--version"], capture_output=True, text=True)
    released = re.fullmatch(r"Python (\d+)\.(\d+)\.\d+\s*", asked.stdout)
    return tuple(map(int, released.groups())) if released else ()


pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
found = {path: version(path) for folder in folders for path in folder.glob("python3.1[2-9]")}
newer = [path for path in found if found[path] > sys.version_info[:2]]
print(max(newer, key=found.__getitem__, default=""))
