"""Small C++ programs that let the tests reach header functions which the module does not expose."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from support.paths import ROOT

HERE = Path(__file__).parent
INCLUDE = ROOT / "cpp" / "include"


def build(name, folder, *flags):
    """Compiles probes/NAME.cpp into `folder` and returns the output's path."""
    return compile_source(HERE / f"{name}.cpp", folder, INCLUDE, *flags)


def compile_source(source, folder, include, *flags):
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    if not shutil.which(compiler[0]):
        pytest.skip("no C++ compiler")
    output = folder / source.stem
    subprocess.run([*compiler, "-std=c++20", f"-I{include}", *flags, source, "-o", output], check=True)
    return output
