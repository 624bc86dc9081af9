"""The headers as a C++ program meets them: the time to compile, and the latency of one call."""

import os
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

import charlier as ch
from harness import Row

ROOT = Path(__file__).parents[1]
FLAGS = ["-std=c++20", "-O2", "-march=native"]


def build(source: Path, program: Path) -> float:
    """The seconds that it took."""
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    start = time.perf_counter()
    subprocess.run([*compiler, *FLAGS, f"-I{ch.get_include()}", source, "-o", program], check=True)
    return time.perf_counter() - start


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "program"
        seconds = build(ROOT / "examples" / "cpp" / "price.cpp", program)
        build(ROOT / "bench" / "latency.cpp", program)
        output = subprocess.run([program], capture_output=True, text=True, check=True).stdout
    rows = [Row(f"compiling examples/cpp/price.cpp, {' '.join(FLAGS[1:])} (at most 10 s)", ours=seconds)]
    for line in output.splitlines():
        name, median, tail = line.split("\t")
        rows.append(Row(f"{name}: median", ours=float(median) * 1e-9))
        rows.append(Row(f"{name}: 99.9th percentile", ours=float(tail) * 1e-9))
    return rows
