"""`python -m charlier_codegen [SOURCE ...]`, from the root of a checkout, regenerates the checked-in code."""

import sys
from pathlib import Path

from .emit.checked_in import SOURCES, write

chosen = tuple(sys.argv[1:]) or SOURCES
if not Path("cpp/include/charlier").is_dir():
    sys.exit("run this from the root of a Charlier checkout")
if not set(chosen) <= set(SOURCES):
    sys.exit(f"the sources are {', '.join(SOURCES)}")
print("\n".join(write(Path.cwd(), chosen)) or "up to date")
