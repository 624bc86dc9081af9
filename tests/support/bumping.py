"""Greeks by fourth-order differences of prices, to check the exact ones against."""

import numpy as np

import charlier as ch

KINDS = ("call", "put", "digital_call", "digital_put", "asset_call", "asset_put")


def slope(function, step):
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


def forward_slope(function, step):
    """For a parameter on its lower bound."""
    return sum(w * function(n * step) for n, w in enumerate((-25, 48, -36, 16, -3))) / (12 * step)


def shifted(rate, by):
    return ch.Curve(rate.expiries, np.add(rate.zero_rates, by)) if isinstance(rate, ch.Curve) else rate + by


def assert_greeks(model, market, method, fine_method, strikes, expiry, kind, step=1e-3):
    """Each Greek is within 1e-6 of the largest of its differences over the strikes."""

    def price(model=model, expiry=expiry, **changes):
        pricer = ch.Pricer(model, **{**market, **changes}, method=fine_method)
        return pricer._evaluate_quietly(strikes, expiry, kind)[0]

    def delta(change):
        moved = ch.Pricer(model, **{**market, "spot": spot + change}, method=method)
        return moved.greeks(strikes, expiry, kind).delta

    spot = market["spot"]
    spot_step = step * spot * min(expiry, 1) ** 0.5
    greeks = ch.Pricer(model, **market, method=method).greeks(strikes, expiry, kind)
    pairs = {
        "delta": (greeks.delta, slope(lambda h: price(spot=spot + h), spot_step)),
        "gamma": (greeks.gamma, slope(delta, spot_step)),
        "theta": (greeks.theta, -slope(lambda h: price(expiry=expiry + h), step * expiry)),
        "rho": (greeks.rho, slope(lambda h: price(rate=shifted(market["rate"], h)), step / max(expiry, 1))),
    }
    for name, value in model.parameters.items():
        difference = forward_slope if value == model.bounds[name][0] else slope
        pairs[name] = (
            greeks.parameters[name],
            difference(
                lambda h, n=name, v=value: price(model.replace(**{n: v + h})), step * (abs(value) or 0.3)
            ),
        )
    rounding = 1e-9 * np.max(np.abs(price()))
    for name, (exact, bumped) in pairs.items():
        allowed = 1e-6 * np.max(np.abs(bumped)) + rounding
        np.testing.assert_allclose(exact, bumped, rtol=0, atol=allowed, err_msg=name)
