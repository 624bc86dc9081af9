"""Runs the benchmarks and rewrites their figures in the README and the manual: `python bench/run.py [TOPIC ...]`.

A topic is a file here with `run()`, which times rows, or `tables()`, which measures accuracy, or both.
"""

import importlib
import multiprocessing
import os
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import charlier as ch
import report

HERE = Path(__file__).resolve().parent
TOPICS = sorted(
    path.stem
    for path in HERE.glob("*.py")
    if re.search(r"^def (run|tables)\(\)", path.read_text("utf-8"), re.M)
)
# On a machine with AVX-512 these are timed with AVX2 too.
TWICE = {"american", "book", "calibration", "fourier", "hermite", "implied_vol", "no_formula", "series"}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

sys.path.append(str(HERE.parent / "tests"))  # for `support`, which holds the independent solvers


def call(topic: str, function: str) -> Any:
    return getattr(importlib.import_module(topic), function)()


def in_new_process(topic: str, function: str, **variables: str) -> Any:
    """Threads and instruction sets are chosen at import."""
    with (
        mock.patch.dict(os.environ, ONE_THREAD | variables),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
    ):
        return process.submit(call, topic, function).result()


def avx2_only() -> dict[str, str]:
    """NumPy gives up AVX-512 with us."""
    found = np.show_config("dicts")["SIMD Extensions"]["found"]
    wide = [name for name in found if "512" in name or name == "X86_V4"]
    return {"CHARLIER_SIMD": "avx2", "NPY_DISABLE_CPU_FEATURES": " ".join(wide)}


def measure(topic: str) -> dict[str, str]:
    """The text of each block of figures. Rows short of their targets are named here, and not in the manual."""
    module, tables = importlib.import_module(topic), {}
    if hasattr(module, "run"):
        rows = in_new_process(topic, "run")
        twice = topic in TWICE and ch.simd_level() == "avx512"
        again = in_new_process(topic, "run", **avx2_only()) if twice else []
        tables[topic] = report.timed(rows, again)
        for label, each in ((ch.simd_level(), rows), ("avx2", again)):
            for miss in report.misses(each):
                print(f"Missed with {label}: {miss}")
    if hasattr(module, "tables"):
        tables |= in_new_process(topic, "tables")
    return {name: report.markdown(table) for name, table in tables.items() if table}


def main(topics: list[str]) -> None:
    if not set(topics) <= set(TOPICS):
        sys.exit(f"the topics are {', '.join(TOPICS)}")
    machine = report.machine(ch.simd_level())
    # One machine stands for every figure, so another must measure them all.
    rewrite = set(topics) == set(TOPICS) or machine == report.read("machine")
    blocks = {"machine": machine}
    for topic in topics:
        print(f"\n### {topic}\n", flush=True)
        measured = measure(topic)
        print(*measured.values(), sep="\n\n", flush=True)
        blocks |= measured
    if not rewrite:
        print(
            "\nThe manual's figures are from another machine, and are left. Run every topic to replace them."
        )
        return
    for name, text in blocks.items():
        report.write(name, text)
    report.write("headlines", report.markdown(report.headlines()))


if __name__ == "__main__":
    main(sys.argv[1:] or TOPICS)
