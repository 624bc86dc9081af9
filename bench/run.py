"""Runs the benchmarks, on one thread, and prints Markdown tables: `python bench/run.py [TOPIC ...]`."""

import importlib
import os
import sys
from pathlib import Path

from harness import Row

TOPICS = sorted(
    path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef run()" in path.read_text("utf-8")
)
UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))


def rounded(value: float | None) -> str:
    return "" if value is None else f"{float(f'{value:.3g}'):g}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    scale, unit = next((pair for pair in UNITS if seconds >= pair[0]), UNITS[-1])
    return f"{rounded(seconds / scale)} {unit}"


def line(row: Row) -> str:
    missed = row.ratio is not None and row.target is not None and row.ratio < row.target
    target = rounded(row.target) + (" (missed)" if missed else "")
    cells = (
        row.work,
        duration(row.ours),
        row.peer,
        duration(row.theirs),
        rounded(row.ratio),
        target,
        row.accuracy,
    )
    return f"| {' | '.join(cells)} |"


def main(topics: list[str]) -> None:
    if not set(topics) <= set(TOPICS):
        sys.exit(f"the topics are {', '.join(TOPICS)}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy is first imported
    for topic in topics:
        print(
            f"\n### {topic}\n\n| Work | Time | Peer | Its time | Ratio | Target | Accuracy |\n{'|---' * 7}|"
        )
        print("\n".join(map(line, importlib.import_module(topic).run())), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or TOPICS)
