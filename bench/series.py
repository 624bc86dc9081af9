"""The small-time and adjoint series against the exact CEV formula, and the cost of building a Pricer."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import charlier as ch
import peers
from harness import Row, compare, race

SIGMA, BETA, SPOT = 2.0, 0.5, 100.0
STRIKES = np.linspace(70, 130, 10_000)
SURFACE = np.linspace(70, 130, 50), np.linspace(30, 730, 20)[:, None] / 365
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.5, "rho": -0.7}


def exact_cev(strike, expiry):
    return peers.cev_calls(SPOT, strike, expiry, SIGMA, BETA)


def numpy_black(strike, expiry):
    width = 0.2 * np.sqrt(expiry)
    high = np.log(SPOT / strike) / width + width / 2
    return SPOT * ndtr(high) - strike * ndtr(high - width)


def cev(method, threads=1):
    return ch.Pricer(ch.CEV(sigma=SIGMA, beta=BETA), spot=SPOT, method=method, threads=threads)


def against_exact(work, ours, strike, expiry, target=None, peer_share=slice(None)):
    """`peer_share` picks the options that the peer prices, where all of them would take too long."""
    sample = (strike[peer_share], expiry[peer_share]) if peer_share != slice(None) else (strike, expiry)
    prices, exact = ours(), exact_cev(*sample)
    error = np.max(np.abs(np.atleast_1d(prices)[peer_share] - exact)) / SPOT
    return compare(
        work,
        ours,
        "SciPy's `chndtr`",
        lambda: exact_cev(*sample),
        units=np.size(prices),
        peer_units=np.size(exact),
        target=target,
        accuracy=f"{error:.0e} of spot",
    )


def headline() -> list[Row]:
    series, adjoint = cev(ch.SmallTime(8)), cev(ch.Adjoint(4))
    return [
        against_exact(
            "CEV, small time 8, 10,000 strikes", lambda: series.price(STRIKES, 1.0), STRIKES, 1.0, 300
        ),
        compare(
            "The same",
            lambda: series.price(STRIKES, 1.0),
            "Black-Scholes in NumPy",
            lambda: numpy_black(STRIKES, 1.0),
            units=STRIKES.size,
            target=4,
        ),
        against_exact(
            "CEV, adjoint 4, 10,000 strikes", lambda: adjoint.price(STRIKES, 1.0), STRIKES, 1.0, 150
        ),
        against_exact(
            "CEV, small time 8, 20 by 50, with model and Pricer",
            lambda: cev(ch.SmallTime(8)).price(*SURFACE),
            *SURFACE,
            130,
        ),
        against_exact(
            "CEV, `Auto`, 20 by 50, with model and Pricer", lambda: cev("auto").price(*SURFACE), *SURFACE, 50
        ),
        against_exact("One `price(105.0, 0.5)`", lambda: series.price(105.0, 0.5), 105.0, 0.5, 10),
    ]


def batch_shapes() -> list[Row]:
    rng = np.random.default_rng(1)
    strikes = rng.uniform(70, 130, 100_000)
    layouts = {
        "each with its own expiry": rng.uniform(0.08, 2, strikes.size),
        "20 expiries in random order": rng.choice(SURFACE[1].ravel(), strikes.size),
    }
    return [
        against_exact(
            f"CEV, {label}, 100,000 options, {layout}",
            lambda pricer=pricer, expiries=expiries: pricer.price(strikes, expiries),
            strikes,
            expiries,
            peer_share=slice(2000),
        )
        for label, pricer in (("small time 8", cev(ch.SmallTime(8))), ("`Auto`", cev("auto")))
        for layout, expiries in layouts.items()
    ]


def heston() -> list[Row]:
    engine = peers.fastest_heston_engine(peers.heston_process(SPOT, HESTON.values()))
    (option,) = peers.european_calls(engine, 100.0, 14)
    model, method = ch.Heston(**HESTON), ch.SmallTime(8)
    pricer, series = ch.Pricer(model, spot=SPOT, method=method), cev(method)
    strikes = np.linspace(92, 106, 10_000)
    return [
        compare(
            "Heston, small time 8, building the Pricer",
            lambda: ch.Pricer(model, spot=SPOT, method=method),
            "QuantLib, one option",
            option.recalculate,
            target=0.5,
            accuracy=f"{abs(pricer.price(100.0, 14 / 365) - option.NPV()) / SPOT:.0e} of spot at two weeks",
        ),
        compare(
            "Heston, small time 8, 10,000 strikes",
            lambda: pricer.price(strikes, 14 / 365),
            "our CEV",
            lambda: series.price(strikes, 14 / 365),
            units=strikes.size,
            accuracy="one kernel serves both",
        ),
    ]


def own_model() -> list[Row]:
    written = ch.define_model(
        "WrittenCEV",
        state={"S": "spot"},
        drift=["(rate - dividend) * S"],
        volatility=["sigma * S**beta"],
        parameters={"sigma": (0, None), "beta": None},
    )(sigma=SIGMA, beta=BETA)
    built_in, method = ch.CEV(sigma=SIGMA, beta=BETA), ch.SmallTime(8)
    ours, theirs = (
        lambda model=model: ch.Pricer(model, spot=SPOT, method=method) for model in (written, built_in)
    )
    first, second = ours(), theirs()
    gap = np.abs(first.price(STRIKES, 1.0) - second.price(STRIKES, 1.0)).max() / SPOT
    return [
        compare("A user's CEV, building the Pricer", ours, "our built-in CEV", theirs, target=0.05),
        compare(
            "A user's CEV, 10,000 strikes",
            lambda: first.price(STRIKES, 1.0),
            "our built-in CEV",
            lambda: second.price(STRIKES, 1.0),
            units=STRIKES.size,
            accuracy=f"{gap:.0e} of spot apart",
        ),
    ]


def first_price() -> list[Row]:
    """In a new process with an empty cache, SymPy's import included."""
    code = (
        "import charlier as ch, time; start = time.perf_counter()\n"
        "model = ch.load_model('../examples/models/{}.toml')\n"
        "ch.Pricer(model, spot=100, method=ch.SmallTime(6)).price(100, 0.02); print(time.perf_counter() - start)"
    )
    rows = []
    for name, factors, limit in (("fading_cev", "one factor", 3), ("three_halves", "two factors", 10)):
        with tempfile.TemporaryDirectory() as cache:
            seconds = float(in_new_process(code.format(name), CHARLIER_CACHE=cache))
        rows.append(Row(f"From a definition to an order-6 price, {factors}", ours=seconds, limit=limit))
    return rows


def scaling() -> list[Row]:
    strikes = np.linspace(70, 130, 10_000_000)
    one, two = cev(ch.SmallTime(8)), cev(ch.SmallTime(8), threads=2)
    same = np.array_equal(one.price(strikes, 1.0), two.price(strikes, 1.0))
    large, threaded, tenth = race(
        lambda: one.price(strikes, 1.0),
        lambda: two.price(strikes, 1.0),
        lambda: one.price(strikes[:1_000_000], 1.0),
    )
    return [
        Row(
            "Ten million options, `threads=2`",
            "one thread",
            threaded / 1e7,
            large / 1e7,
            1.7,
            f"identical: {same}",
        ),
        Row(
            "Ten million options",
            "one million",
            large / 1e7,
            tenth / 1e6,
            None,
            f"{memory_beyond_output()} beyond the output",
        ),
    ]


def in_new_process(code: str, **variables: str) -> str:
    command, folder = [sys.executable, "-c", code], Path(__file__).parent
    return subprocess.check_output(command, text=True, cwd=folder, env=os.environ | variables).strip()


def memory_beyond_output() -> str:
    return in_new_process(
        "import series, numpy as np\n"
        "peak = lambda: int(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1]) * 1024\n"
        "strikes, pricer = np.full(10**7, 100.0), series.cev('small_time')\n"
        "before = peak(); size = pricer.price(strikes, 1.0).nbytes\n"
        "print(f'{max(peak() - before - size, 0) / 1e6:.1f} MB')"
    )


def without_wide_vectors() -> list[Row]:
    code = (
        "import series\n"
        "pricer = series.cev('small_time')\n"
        "print(*series.race(lambda: pricer.price(series.STRIKES, 1.0), lambda: series.exact_cev(series.STRIKES, 1.0)))"
    )
    times = (float(each) / STRIKES.size for each in in_new_process(code, CHARLIER_SIMD="baseline").split())
    return [Row("CEV, small time 8, 10,000 strikes, with no AVX", "SciPy's `chndtr`", *times)]


def import_time() -> list[Row]:
    code = (
        "import numpy, time; start = time.perf_counter(); import charlier; print(time.perf_counter() - start)"
    )
    return [
        Row(
            "`import charlier` after NumPy",
            limit=0.03,
            ours=min(float(in_new_process(code)) for _ in range(7)),
        )
    ]


def run() -> list[Row]:
    parts = (
        headline,
        batch_shapes,
        heston,
        own_model,
        first_price,
        scaling,
        without_wide_vectors,
        import_time,
    )
    return [row for part in parts for row in part()]
