"""Where the installed package keeps the C++ library."""

from pathlib import Path

from . import _core


def get_include() -> str:
    """The folder to put on a compiler's include path for `#include <charlier/charlier.hpp>`."""
    return _installed("include")


def get_cmake_dir() -> str:
    """The folder to give CMake as `charlier_DIR` for `find_package(charlier)`."""
    return _installed("share/cmake/charlier")


def _installed(folder: str) -> str:
    # CMake puts these beside the native module, which an editable install keeps apart from the sources.
    return str(Path(_core.__file__).parent / folder)
