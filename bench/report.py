"""Turns results into Markdown, and puts it between the `<!-- figures: NAME -->` markers of the README and manual."""

import os
import platform
import re
import subprocess
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from harness import Row, Table

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
SET_NAMES = {"avx512": "AVX-512", "avx2": "AVX2", "baseline": "no wide vectors"}
# The README repeats these rows: ordinary work under `Auto`, whatever its ratio.
HEADLINES = (
    ("book", "CEV, `Auto`, 100,000 options with their own spot, sigma, strike and expiry"),
    ("fourier", "Heston surface, `Auto`, Pricer included"),
    ("fourier", "Heston surface with all nine Greeks"),
    ("no_formula", "SABR surface, Pricer included"),
    ("american", "2,000 American puts with their own strike, expiry and vol"),
    ("calibration", "Heston fitted to 200 noisy quotes"),
)


def rounded(value: float | None, digits: int = 2) -> str:
    return "" if value is None else f"{float(f'{value:.{digits}g}'):,g}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    seconds = float(f"{seconds:.2g}")
    scale, unit = next((pair for pair in UNITS if seconds >= pair[0]), UNITS[-1])
    return f"{rounded(seconds / scale)} {unit}"


def timed(rows: list[Row], with_avx2: list[Row]) -> Table:
    """`with_avx2` holds the same rows, run again with the narrower instruction set."""
    return [
        {
            "Work": row.work,
            "Time": duration(row.ours),
            "Peer": row.peer,
            "Its time": duration(row.theirs),
            "Ratio": rounded(row.ratio),
            "With AVX2": rounded(with_avx2[n].ratio) if with_avx2 else "",
            "Accuracy": row.accuracy,
        }
        for n, row in enumerate(rows)
    ]


def misses(rows: list[Row]) -> Iterator[str]:
    for row in rows:
        if row.target and row.ratio < row.target:
            yield f"{row.work}: {rounded(row.ratio, 3)} times {row.peer}, short of {rounded(row.target, 3)}"
        if row.limit and row.ours > row.limit:
            yield f"{row.work}: {duration(row.ours)}, over {duration(row.limit)}"


def markdown(table: Table) -> str:
    """An empty column is left out, and one of numbers is set to the right."""
    columns = [name for name in table[0] if any(row[name] for row in table)]
    number = re.compile(r"|-?[\d.,e+-]+(%| [mµn]?s)?")
    rules = ["--:" if all(number.fullmatch(row[name]) for row in table) else "---" for name in columns]
    lines = [columns, rules, *([row[name] for name in columns] for row in table)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def machine(instruction_set: str) -> str:
    details = Path("/proc/cpuinfo")
    found = dict(re.findall(r"^(.*?)\s*: (.*)", details.read_text() if details.exists() else "", re.M))
    processor = found.get("model name", platform.machine())
    if "cpu family" in found:
        processor += f", family {found['cpu family']}, model {found['model']}"
    compiler = subprocess.check_output([os.environ.get("CXX", "g++"), "--version"], text=True).splitlines()[0]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "QuantLib"))
    return (
        f"Measured with {SET_NAMES[instruction_set]} on {os.cpu_count()} cores ({processor}).\n"
        f"{compiler.split()[0]} {compiler.split()[-1]}, Python {platform.python_version()}, {versions}."
    )


def headlines() -> Table:
    """Read back from the manual, so the two cannot differ. Of a work's rows, the fastest peer's is taken."""
    table = []
    for topic, work in HEADLINES:
        columns, _, *lines = (line[2:-2].split(" | ") for line in read(topic).splitlines())
        rows = [dict(zip(columns, cells, strict=True)) for cells in lines if cells[0] == work]
        row = min(rows, key=lambda row: float(row["Ratio"].replace(",", "")))
        table.append({name: row.get(name, "") for name in ("Work", "Time", "Peer", "Ratio", "With AVX2")})
    return table


def _block(name: str) -> re.Pattern[str]:
    return re.compile(rf"(<!-- figures: {name} -->)(.*?)(<!-- end -->)", re.S)


def read(name: str) -> str:
    found = (_block(name).search(page.read_text("utf-8")) for page in PAGES)
    return next(filter(None, found))[2].strip()


def write(name: str, text: str) -> None:
    pages = [page for page in PAGES if _block(name).search(page.read_text("utf-8"))]
    if not pages:
        raise LookupError(f"no page has the marker <!-- figures: {name} -->")
    for page in pages:
        changed = _block(name).sub(lambda old: f"{old[1]}\n\n{text}\n\n{old[3]}", page.read_text("utf-8"))
        page.write_text(changed, "utf-8")
