"""Fit a model to every chain in a folder, on a Dask cluster, and print one line of CSV a file.

    python examples/calibrate_folder.py FOLDER --model heston [--scheduler ADDRESS | --workers N | --loop]

It needs `pip install "dask[distributed]"`. Each file travels with its task, so the workers need Charlier but
no shared disk. A file that cannot be fitted gets its message in the `error` column, and the others go on.
"""

import argparse
import io
import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from dask.distributed import Client, as_completed

import charlier as ch
from charlier.cli.output import csv_text

Row = dict[str, Any]
# Files in flight for each worker: enough to keep it busy, few enough that a folder of any size fits in
# memory.
TASKS_A_WORKER = 4


def fit_one(content: bytes, model: type[ch.Model]) -> Row:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ch.AccuracyWarning)
        fit = ch.calibrate(model, ch.read_chain(io.BytesIO(content)))
    return {
        "quote_time": str(fit.chain.quote_time or ""),
        **fit.model.parameters,
        "rmse": fit.rmse,
        "converged": fit.converged,
        "warning": "; ".join(str(each.message) for each in caught),
    }


def failure(error: Exception) -> Row:
    return {"error": f"{type(error).__name__}: {error}"}


def as_table(rows: dict[Path, Row]) -> pd.DataFrame:
    table = pd.DataFrame([{"file": path.name, **rows[path]} for path in sorted(rows)])
    return table.reindex(columns=[*table.columns.drop("error", errors="ignore"), "error"])


def fit_in_a_loop(paths: list[Path], model: type[ch.Model]) -> pd.DataFrame:
    rows = {}
    for path in paths:
        try:
            rows[path] = fit_one(path.read_bytes(), model)
        except Exception as error:
            rows[path] = failure(error)
    return as_table(rows)


def fit_on_a_cluster(paths: list[Path], model: type[ch.Model], client: Client) -> pd.DataFrame:
    rows: dict[Path, Row] = {}
    waiting, running, finished = list(reversed(paths)), {}, as_completed()
    window = TASKS_A_WORKER * max(len(client.nthreads()), 1)
    while waiting or running:
        if waiting and len(running) < window:
            path = waiting.pop()
            try:
                future = client.submit(fit_one, path.read_bytes(), model, pure=False)
            except OSError as error:
                rows[path] = failure(error)
                continue
            running[future] = path
            finished.add(future)
            continue
        future = next(finished)
        path = running.pop(future)
        try:
            rows[path] = future.result()
        except Exception as error:  # a bad file, or a worker that died on it
            rows[path] = failure(error)
    return as_table(rows)


def main() -> int:
    parser = argparse.ArgumentParser(description="Fit a model to every chain in a folder.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="Heston", help="a built-in model")
    parser.add_argument("--scheduler", help="address of a running cluster; without it a local one is started")
    parser.add_argument("--workers", type=int, help="size of the local cluster")
    parser.add_argument("--loop", action="store_true", help="use no cluster")
    options = parser.parse_args()
    if options.model not in ch.models:
        parser.error(f"--model must be one of {', '.join(ch.models)}")
    paths = sorted(path for path in options.folder.glob("[!.]*") if path.is_file())
    if not paths:
        parser.error(f"there are no files in {options.folder}")
    model = ch.models[options.model]
    if options.loop:
        table = fit_in_a_loop(paths, model)
    else:
        # One thread a worker: reading a file holds Python's lock, and warnings are caught a process at a
        # time.
        local = {"n_workers": options.workers, "threads_per_worker": 1, "dashboard_address": None}
        with Client(options.scheduler) if options.scheduler else Client(**local) as client:
            table = fit_on_a_cluster(paths, model, client)
    sys.stdout.write(csv_text(table))
    return int(table["error"].notna().any())


if __name__ == "__main__":
    sys.exit(main())
