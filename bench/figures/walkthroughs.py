"""The pictures of the walk-throughs, drawn by the code on their pages."""

import shutil
import tempfile
from pathlib import Path

from support.pages import WALKTHROUGHS, as_in_a_clone, follow


def draw(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch, as_in_a_clone(Path(scratch)):
        for page in WALKTHROUGHS:
            follow(page)
        for picture in Path().glob("*.png"):
            shutil.copy(picture, folder)
