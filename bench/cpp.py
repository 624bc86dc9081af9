"""The headers as a C++ program meets them: the time to compile, and the latency of one call."""

import os
import shlex
import subprocess
import tempfile
import time
from pathlib import Path

import charlier as ch
from harness import Row, Table
from report import ROOT, duration

FLAGS = ["-std=c++20", "-O2", "-march=native"]


def build(source: Path, program: Path) -> float:
    """The seconds that it took."""
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    start = time.perf_counter()
    subprocess.run([*compiler, *FLAGS, f"-I{ch.get_include()}", source, "-o", program], check=True)
    return time.perf_counter() - start


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        seconds = build(ROOT / "examples" / "cpp" / "price.cpp", Path(folder) / "program")
    return [Row(f"Compiling `examples/cpp/price.cpp` with `{' '.join(FLAGS[1:])}`", ours=seconds, limit=10)]


def tables() -> dict[str, Table]:
    with tempfile.TemporaryDirectory() as folder:
        build(ROOT / "bench" / "latency.cpp", Path(folder) / "program")
        output = subprocess.check_output(Path(folder) / "program", text=True)
    rows = [
        {
            "Call": name,
            "Median": duration(float(median) * 1e-9),
            "99.9th percentile": duration(float(tail) * 1e-9),
        }
        for name, median, tail in (line.split("\t") for line in output.splitlines())
    ]
    return {"latency": rows}
