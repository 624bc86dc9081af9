"""Writes every generated file of the repository."""

from pathlib import Path

from . import (
    approximations,
    black_inversion,
    black_partials,
    catalogue,
    closed_forms,
    equations,
    hermite_polynomials,
    iterated_tables,
    xiu_closed_forms,
)

# Each gives a map from paths in the repository to their text.
PRINTERS = {
    "approximations": approximations.files,
    "black_inversion": black_inversion.files,
    "black_partials": black_partials.files,
    "closed_forms": closed_forms.files,
    "hermite_polynomials": hermite_polynomials.files,
    "iterated_tables": iterated_tables.files,
    "equations": equations.files,
    "xiu_closed_forms": xiu_closed_forms.files,
    "catalogue": catalogue.files,
}
SOURCES = tuple(PRINTERS)

# Whatever is in these folders and is not generated now is left over from an older generator.
FOLDERS = ("cpp/include/charlier/generated", "docs/generated")


def files(sources: tuple[str, ...] = SOURCES) -> dict[str, str]:
    return {path: text for name in sources for path, text in PRINTERS[name]().items()}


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
