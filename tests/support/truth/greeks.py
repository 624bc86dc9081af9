"""Compares `Auto`'s Greeks with differences of far tighter prices, which the rest of the sweep vouches for."""

from dataclasses import replace
from functools import cache

import numpy as np

import charlier as ch

from ..bumping import forward_slope, shifted, slope
from .scoring import records, with_warnings

# A Greek may be off by this many tolerances of its largest size. One that is next to nothing at every strike
# counts as moving the price by the second share of the spot for each unit of its input.
RATIO, LEAST_SIZE = 1000, 1e-5
STEP, TIGHT = 0.01, ch.Auto(1e-10)


def near_a_bound(scenario, index):
    """The scenario with a parameter on a finite bound, or a thousandth of the way from it. They take turns."""
    model = scenario.model
    ends = [(name, end) for name, bounds in model.bounds.items() for end in bounds if np.isfinite(end)]
    name, end = ends[index // 2 % len(ends)]
    for share in (0.0, 1e-3)[index % 2 :]:
        try:
            moved = replace(
                scenario, model=model.replace(**{name: end + share * (model.parameters[name] - end)})
            )
            moved.pricer()
        except ch.InputError:  # an open bound, or a condition between parameters
            continue
        return moved
    return scenario


def differenced(price, step, lower=-np.inf, upper=np.inf):
    """A slope and a bound on its error. `price(h)` gives prices and their errors, for h between the limits."""
    price, noise = cache(price), []
    stencil, step = (slope, step) if lower < -2 * step and 2 * step < upper else (forward_slope, step / 2)
    step = -step if stencil is forward_slope and upper < 4 * step else step

    def value(h):
        noise.append(price(h)[1])
        return price(h)[0]

    try:
        rough, fine = stencil(value, step), stencil(value, step / 2)
    except ch.InputError:
        return np.nan, np.inf
    # The largest over the strikes, since the two may meet at one of them by chance.
    return fine, np.abs(rough - fine).max() + (3 if stencil is slope else 20) * np.max(noise, axis=0) / abs(
        step
    )


def references(scenario, strikes, kind):
    """For each Greek, the size of its input, then its values and their error bounds."""
    model, market, expiry, spot = scenario.model, scenario.market, scenario.expiry, scenario.market["spot"]

    def price(model=model, expiry=expiry, **changes):
        pricer = ch.Pricer(model, **market | changes, method=TIGHT)
        return np.array(pricer._evaluate_quietly(strikes, expiry, kind))

    spot_step = STEP * min(10 * np.abs(np.diff(strikes)).min(), spot)
    at_spot = cache(lambda h: price(spot=spot + h))

    def delta(h):
        up, down = at_spot(h + spot_step / 2), at_spot(h - spot_step / 2)
        return (up[0] - down[0]) / spot_step, (up[1] + down[1]) / spot_step

    gamma, gamma_error = differenced(delta, spot_step)
    plain = (delta(spot_step / 2)[0] - delta(-spot_step / 2)[0]) / spot_step
    rate_step = STEP * spot_step / spot / expiry * 10
    found = {
        "delta": (spot, *differenced(at_spot, spot_step)),
        "gamma": (spot**2, gamma, gamma_error + np.abs(gamma - plain).max()),
        "theta": (1, *differenced(lambda h: price(expiry=expiry - h), STEP * expiry)),
        "rho": (1, *differenced(lambda h: price(rate=shifted(market["rate"], h)), rate_step)),
        "dividend_rho": (1, *differenced(lambda h: price(dividend=market["dividend"] + h), rate_step)),
    }
    for name, value in model.parameters.items():
        step = STEP * max(abs(value), abs(model.typical[name]) / 10, 1e-3)
        limits = (end - value for end in model.bounds[name])
        slopes = differenced(lambda h, n=name, v=value: price(model.replace(**{n: v + h})), step, *limits)
        found[f"d/{name}"] = (max(abs(value), 1), *slopes)
    return found


def greeks(scenario, kind):
    """A record for each Greek of each option, with the Greek's name as its method."""
    pricer, strikes = scenario.pricer(), scenario.law.strikes
    # One verdict serves the batch, since a call for each strike alone would repeat every solve.
    ours, (warned,) = with_warnings(lambda _: pricer.greeks(strikes, scenario.expiry, kind), [None])
    tables = []
    try:
        found = references(scenario, strikes, kind)
    except ch.InputError:  # the spot is at the end of its range
        return records(miss=[])
    for name, (size, truth, error_bound) in found.items():
        value = ours.parameters[name[2:]] if name.startswith("d/") else getattr(ours, name)
        allowed = RATIO * pricer.method.tol * max(np.max(np.abs(truth)), LEAST_SIZE * pricer.spot / size)
        miss = np.abs(value - truth) / allowed
        tables.append(records(miss=miss, error_bound=error_bound / allowed, warned=warned, method=name))
    return np.concatenate(tables)
