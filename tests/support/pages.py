"""Runs the code on a page of the manual, for the tests and for the pictures."""

import contextlib
import io
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from support.paths import ROOT

WALKTHROUGHS = sorted((ROOT / "docs" / "walkthroughs").glob("*.md"))
# A `text` block straight after a block of code is what that code prints.
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?", re.M | re.S)


class Block(NamedTuple):
    language: str
    code: str
    output: str


def blocks(page: Path, *languages: str) -> list[Block]:
    found = map(Block._make, _BLOCK.findall(page.read_text("utf-8")))
    return [block for block in found if block.language in languages]


@contextlib.contextmanager
def as_in_a_clone(folder: Path) -> Iterator[None]:
    """Works in an empty folder, from which the paths that the pages name lead to the same files."""
    for name in ("examples", "cpp"):
        (folder / name).symlink_to(ROOT / name)
    with contextlib.chdir(folder):
        yield


def follow(page: Path, languages: tuple[str, ...] = ("python", "cpp", "sh")) -> list[tuple[Block, str]]:
    """Does what a reader would, in order, and gives each block with what it printed.

    C++ is saved under the name in its first line, a comment, for a later command to compile.
    """
    namespace, done = {"__name__": "sample"}, []
    for block in blocks(page, *languages):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if block.language == "python":
                exec(compile(block.code, str(page), "exec"), namespace)
            elif block.language == "cpp":
                Path(block.code.split()[1]).write_text(block.code, "utf-8")
            else:
                printed.write(subprocess.check_output(["sh", "-ec", block.code], text=True))
        done.append((block, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())))
    return done
