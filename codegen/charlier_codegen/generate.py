"""Writes every generated file of the repository."""

from importlib import import_module
from pathlib import Path

# Each module's `files()` maps paths in the repository to their text.
SOURCES = (
    "approximations",
    "cumulant",
    "hermite_polynomials",
    "iterated_tables",
    "catalogue",
)

# Whatever is in these folders and is not generated now is left over from an older generator.
FOLDERS = ("cpp/include/charlier/generated", "docs/generated")


def files(sources: tuple[str, ...] = SOURCES) -> dict[str, str]:
    return {
        path: text
        for name in sources
        for path, text in import_module(f".{name}", __package__).files().items()
    }


def stale(root: Path, wanted: dict[str, str]) -> list[str]:
    """The files that are missing or differ."""
    return [
        p for p, text in wanted.items() if not (root / p).is_file() or (root / p).read_text("utf-8") != text
    ]


def left_over(root: Path, wanted: dict[str, str]) -> list[str]:
    present = (path for folder in FOLDERS for path in (root / folder).rglob("*") if path.is_file())
    return sorted({path.relative_to(root).as_posix() for path in present} - wanted.keys())


def write(root: Path, sources: tuple[str, ...] = SOURCES) -> list[str]:
    """Brings the files up to date, and names those it changed. The rest keep their times, and are not rebuilt."""
    wanted = files(sources)
    changed = stale(root, wanted)
    for path in changed:
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(wanted[path], "utf-8", newline="\n")
    removed = left_over(root, wanted) if sources == SOURCES else []
    for path in removed:
        (root / path).unlink()
    return changed + removed
