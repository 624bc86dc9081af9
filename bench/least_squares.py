"""The calibration's own Levenberg-Marquardt against SciPy's bounded solvers, put in its place in the same fits."""

import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np
from scipy import optimize

import charlier as ch
from calibration import RATE, SPOT, START, quotes
from charlier.calibration import least_squares, search
from harness import Row
from support.paths import MARKET

TURNS = 3
FILES = {
    "DAX 2002": "dax_2002-07-05.csv",
    "SPX 2011": "cboe_spx_2011-01-24.csv",
    "SPX 2026": "yf_spx_2026-01-30.csv",
}


def by_scipy(method, evaluate, point, trial, lower, upper, limits):
    """`minimise` by SciPy, with the same analytic derivatives. Infinite residuals make it shorten a step."""
    trials = {point.tobytes(): trial}

    def at(x):
        if x.tobytes() not in trials:
            trials[x.tobytes()] = evaluate(x)
        return trials[x.tobytes()]

    found = optimize.least_squares(
        lambda x: at(x).residuals if at(x) else np.full(trial.residuals.size, np.inf),
        point,
        lambda x: at(x).jacobian.T,
        bounds=(lower, upper),
        method=method,
        ftol=limits.gain,
        max_nfev=limits.steps,
    )
    return least_squares.Solution(found.x, at(found.x), 2 * found.cost, converged=found.status > 0)


SOLVERS = {
    "own": least_squares.minimise,
    "trf": partial(by_scipy, "trf"),
    "dogbox": partial(by_scipy, "dogbox"),
}


def cases() -> Iterator[tuple[str, type[ch.Model], ch.Chain, dict[str, float] | None]]:
    for label, noise in (("exact", 0.0), ("noisy", 0.002)):
        yield f"200 {label} quotes", ch.Heston, ch.read_chain(quotes(noise), spot=SPOT, rate=RATE), START
    for label, name in FILES.items():
        if (MARKET / name).exists():
            chain = ch.read_chain(MARKET / name)
            yield from ((label, model, chain, None) for model in (ch.Heston, ch.Bates))


def import_seconds() -> float:
    code = "import time, charlier.calibration; t = time.process_time(); import scipy.optimize"
    command = [sys.executable, "-c", f"{code}; print(time.process_time() - t)"]
    return min(float(subprocess.check_output(command)) for _ in range(TURNS))


def run() -> list[Row]:
    """Times are of the processor, the least of interleaved turns."""
    rows = [Row("Importing `scipy.optimize`", theirs=import_seconds())]
    with warnings.catch_warnings(action="ignore", category=ch.AccuracyWarning):
        for label, model, chain, start in cases():
            seconds, results = dict.fromkeys(SOLVERS, np.inf), {}
            for name in TURNS * list(SOLVERS):
                with mock.patch.object(search, "minimise", SOLVERS[name]):
                    began = time.process_time()
                    fit = ch.calibrate(model, chain, start=start)
                    seconds[name] = min(seconds[name], time.process_time() - began)
                results[name] = f"{fit.rmse:.4g} in {fit.evaluations}"
            best = min(("trf", "dogbox"), key=seconds.get)
            accuracy = f"rmse {results['own']} evaluations; the peer {results[best]}"
            rows.append(
                Row(
                    f"{model.__name__}, {label}",
                    f"`{best}`",
                    seconds["own"],
                    seconds[best],
                    accuracy=accuracy,
                )
            )
    return rows
