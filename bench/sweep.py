"""Is any price wrong in silence? Every built-in model against independent values, over wide parameters."""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import charlier as ch
from harness import Table, percent
from support.truth import exercise, greeks, scoring
from support.truth.scenarios import MAKERS, scenario

SEED = 2
# Draws of 21 strikes each. The models whose references or prices take longest get the fewest.
COUNTS = dict.fromkeys(MAKERS, 450) | {"DoubleMeanReverting": 50, "Hawkes": 150}
COUNTS |= dict.fromkeys(("QuadraticVariance", "NonlinearMeanReverting", "GarchVix"), 200)
PLANES = {"GarchDiffusion": 40, "SABR": 60, "NormalSABR": 20, "ShiftedSABR": 20, "DoubleLognormalVix": 40}
VANILLAS = "calls and puts"
# One draw in this many also goes through the checks beyond the vanillas.
THINNING = 4


def checks(name, index):
    """Yields the label of each check on one draw, and its records. Kinds take turns from draw to draw."""
    one, turn = scenario(name, index, SEED), index // THINNING
    vanilla, auto = ("call", "put")[(index + turn) % 2], one.pricer()
    yield VANILLAS, scoring.prices(one, auto, vanilla)
    for method in scoring.SERIES:
        if method in one.model.methods and one.allows(method):
            yield method, scoring.prices(one, one.pricer(method), vanilla)
    if index % THINNING:
        return
    side = ("call", "put")[turn % 2]
    yield "implied vols", scoring.vols(one, auto)
    yield "digitals", scoring.prices(one, auto, f"digital_{side}")
    yield "asset payoffs", scoring.prices(one, auto, f"asset_{side}")
    yield "`tol=1e-3`", scoring.prices(one, one.pricer(ch.Auto(1e-3)), vanilla)
    if name not in PLANES:
        yield "`tol=1e-8`", scoring.prices(one, one.pricer(ch.Auto(1e-8)), vanilla)
        far = scenario(name, index, SEED, reach=12.0)
        yield "strikes to 12 deviations", scoring.prices(far, far.pricer(), vanilla)
    if name not in PLANES and (turn % THINNING == 0 or COUNTS[name] == max(COUNTS.values())):
        yield "Greeks", greeks.greeks(one, vanilla)
        yield "Greeks, a parameter at a bound", greeks.greeks(greeks.near_a_bound(one, turn), vanilla)


def judged(draw):
    """The checks on one draw. A silent miss under `Auto` is named, so that it can be looked into."""
    results = list(checks(*draw))
    for label, table in results:
        if label not in scoring.SERIES and (worst := scoring.silent_misses(table).max(initial=0)) > 1:
            print(f"scenario{(*draw, SEED)}, {label}: {worst:.3g} tolerances", file=sys.stderr)
    return results


# Early exercise and cash dividends: each check, its first arguments, and its draws.
EXERCISE = [
    ("American, against QuantLib", exercise.against_quantlib, (), 400),
    ("exercise and cash dividends, against a grid", exercise.against_a_grid, (), 200),
    *(
        ("backward solvers, on European claims", exercise.against_the_european_law, (name,), 20)
        for name in exercise.TRADED
    ),
]


def judged_exercise(draw):
    label, check, arguments = draw
    table = check(*arguments, SEED)
    if (worst := scoring.silent_misses(table).max(initial=0)) > 1:
        print(f"{check.__name__}{(*arguments, SEED)}: {worst:.3g} tolerances", file=sys.stderr)
    return label, table


def sweep():
    """The records of each check, by model."""
    draws = [(name, i) for name, count in (COUNTS | PLANES).items() for i in range(count)]
    parts = defaultdict(lambda: defaultdict(list))
    with ProcessPoolExecutor() as pool:
        for (name, _), results in zip(draws, pool.map(judged, draws, chunksize=4), strict=True):
            for label, table in results:
                parts[label][name].append(table)
        early = [(label, check, (*first, i)) for label, check, first, count in EXERCISE for i in range(count)]
        for label, table in pool.map(judged_exercise, early, chunksize=4):
            parts[label]["all"].append(table)
    return {
        label: {name: np.concatenate(each) for name, each in part.items()} for label, part in parts.items()
    }


def verdict(table):
    misses = scoring.silent_misses(table)
    return {
        "Options": f"{len(table):,}",
        "Warned": percent(table["warned"]),
        "Silent and judged": f"{len(misses):,}",
        "Within tolerance": percent(misses <= 1),
        "Worst, in tolerances": f"{misses.max(initial=0):.2f}",
    }


def coverage(table):
    covered = scoring.covered(table)
    return {
        "Options": f"{len(table):,}",
        "Judged": f"{len(covered):,}",
        "Estimate covers the error": percent(covered),
        "Estimate above 1e-3": percent(table["warned"]),
        "Worst of the rest, in 1e-3": f"{scoring.silent_misses(table).max(initial=0):.2f}",
    }


def tables() -> dict[str, Table]:
    results = sweep()
    joined = {label: np.concatenate(list(by_model.values())) for label, by_model in results.items()}
    return {
        "sweep": [
            {"`Auto`": label, **verdict(table)}
            for label, table in joined.items()
            if label not in scoring.SERIES
        ],
        "sweep by series": [
            {"Named series": f"`{name}`", **coverage(joined[name])} for name in scoring.SERIES
        ],
        "sweep by model": [
            {
                "Calls and puts under `Auto`": name,
                **verdict(table),
                "By a series": percent(np.isin(table["method"], scoring.SERIES)),
            }
            for name, table in results[VANILLAS].items()
        ],
    }
