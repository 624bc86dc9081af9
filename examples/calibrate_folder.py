"""Fit a model or a surface to every chain in a folder, on a Dask cluster, and print one line of CSV a file.

    python examples/calibrate_folder.py FOLDER --model heston [--scheduler ADDRESS | --workers N | --loop]
    python examples/calibrate_folder.py FOLDER --surface --save surfaces/

It needs `pip install "dask[distributed]"`. European and American chains may be mixed. Each file travels with its
task, and each fit comes back with its row, so the workers need Charlier but no shared disk. A file that cannot be
fitted gets its message in the `error` column, and the others go on.
"""

import argparse
import io
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from dask.distributed import Client, as_completed

import charlier as ch
from charlier.cli.output import csv_text

Row = dict[str, Any]
# From a file's bytes to its row, with the fit itself under "json".
Task = Callable[[bytes], Row]
# Files in flight for each worker: enough to keep it busy, few enough that a folder of any size fits in
# memory.
TASKS_A_WORKER = 4


def fit_model(model: type[ch.Model], chain: ch.Chain) -> Row:
    fit = ch.calibrate(model, chain)
    return {**fit.model.parameters, "rmse": fit.rmse, "converged": fit.converged, "json": fit.model.to_json()}


def fit_surface(chain: ch.Chain) -> Row:
    surface = ch.fit_surface(chain)
    return {
        "expiries": len(surface.expiries),
        "inside_spread": surface.inside_spread,
        "rmse": surface.rmse,
        "atm_vol_30_days": surface.implied_vol(surface.forward(30 / 365), 30 / 365),
        "json": surface.to_json(),
    }


def fit_one(fit: Callable[[ch.Chain], Row], reading: dict[str, Any], content: bytes) -> Row:
    """`reading` has arguments of `read_chain`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ch.AccuracyWarning)
        chain = ch.read_chain(io.BytesIO(content), **reading)
        results = fit(chain)
    return {
        "quote_time": str(chain.quote_time or ""),
        **results,
        "warning": "; ".join(str(each.message) for each in caught),
        "exercise": chain.exercise,
    }


def failure(error: Exception) -> Row:
    return {"error": f"{type(error).__name__}: {error}"}


def fit_in_a_loop(paths: list[Path], task: Task) -> Iterator[tuple[Path, Row]]:
    for path in paths:
        try:
            yield path, task(path.read_bytes())
        except Exception as error:
            yield path, failure(error)


def fit_on_a_cluster(paths: list[Path], task: Task, client: Client) -> Iterator[tuple[Path, Row]]:
    waiting, running, finished = list(reversed(paths)), {}, as_completed()
    window = TASKS_A_WORKER * max(len(client.nthreads()), 1)
    while waiting or running:
        if waiting and len(running) < window:
            path = waiting.pop()
            try:
                future = client.submit(task, path.read_bytes(), pure=False)
            except OSError as error:
                yield path, failure(error)
                continue
            running[future] = path
            finished.add(future)
            continue
        future = next(finished)
        path = running.pop(future)
        try:
            yield path, future.result()
        except Exception as error:  # a bad file, or a worker that died on it
            yield path, failure(error)


def collect(results: Iterator[tuple[Path, Row]], save: Path | None) -> pd.DataFrame:
    """Each fit is saved as it arrives, so that only the rows stay in memory."""
    rows = {}
    for path, row in results:
        text = row.pop("json", None)
        if save and text:
            try:
                (save / f"{path.name}.json").write_text(text, "utf-8")
            except OSError as error:
                row |= failure(error)
        rows[path] = row
    table = pd.DataFrame([{"file": path.name, **rows[path]} for path in sorted(rows)], dtype=object)
    return table.reindex(columns=[*table.columns.drop("error", errors="ignore"), "error"])


def main() -> int:
    parser = argparse.ArgumentParser(description="Fit a model or a surface to every chain in a folder.")
    parser.add_argument("folder", type=Path)
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--model", default="Heston", help="a built-in model")
    what.add_argument("--surface", action="store_true", help="fit a surface in place of a model")
    parser.add_argument("--save", type=Path, help="a folder that gets each fit, as FILE.json")
    parser.add_argument("--exercise", choices=("european", "american"), help="inferred if left out")
    parser.add_argument("--rate", type=float, help="the continuous rate; inferred if left out")
    parser.add_argument("--scheduler", help="address of a running cluster; without it a local one is started")
    parser.add_argument("--workers", type=int, help="size of the local cluster")
    parser.add_argument("--loop", action="store_true", help="use no cluster")
    options = parser.parse_args()
    if options.model not in ch.models:
        parser.error(f"--model must be one of {', '.join(ch.models)}")
    paths = sorted(path for path in options.folder.glob("[!.]*") if path.is_file())
    if not paths:
        parser.error(f"there are no files in {options.folder}")
    if options.save:
        if options.save.resolve() == options.folder.resolve():
            parser.error("--save needs another folder, or the next run would read the fits as chains")
        try:
            options.save.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {options.save}: {error.strerror}")
    fit = fit_surface if options.surface else partial(fit_model, ch.models[options.model])
    task = partial(fit_one, fit, {"exercise": options.exercise, "rate": options.rate})
    if options.loop:
        table = collect(fit_in_a_loop(paths, task), options.save)
    else:
        # One thread a worker: reading a file holds Python's lock, and warnings are caught a process at a
        # time.
        local = {"n_workers": options.workers, "threads_per_worker": 1, "dashboard_address": None}
        with Client(options.scheduler) if options.scheduler else Client(**local) as client:
            table = collect(fit_on_a_cluster(paths, task, client), options.save)
    sys.stdout.write(csv_text(table))
    return int(table["error"].notna().any())


if __name__ == "__main__":
    sys.exit(main())
