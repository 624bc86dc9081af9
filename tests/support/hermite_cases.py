"""The nine models of Xiu's paper, near the parameters of its figures, each with its market."""

import charlier as ch

STOCK = {"spot": 20.0, "rate": 0.04, "dividend": 0.01}
NORMAL = {"jump_mean": -0.1, "jump_std": 0.2}

CASES = {
    type(model).__name__: (model, market)
    for model, market in (
        (ch.BlackScholes(sigma=0.2), STOCK),
        (ch.CEV(sigma=0.2, beta=1.25), STOCK),
        (ch.QuadraticVolatility(sigma=0.6, lower=5, upper=60), STOCK),
        (ch.SquareRoot(kappa=4, theta=0.2, sigma=0.2), {"spot": 0.25, "rate": 0.05}),
        (ch.NonlinearMeanReverting(a=500, b=5, c=0.05, d=-0.05, sigma=0.05, gamma=1.5), STOCK),
        (ch.Merton(sigma=0.2, intensity=0.5, **NORMAL), STOCK),
        (ch.Kou(sigma=0.2, intensity=1, p_up=0.4, eta_up=2.5, eta_down=3.2), STOCK),
        (
            ch.DoubleMeanReverting(
                kappa=2.5, sigma=0.25, level0=0.25, level_kappa=4, level_theta=0.3, level_sigma=0.2
            ),
            {"spot": 0.2, "rate": 0.05},
        ),
        (ch.Hawkes(sigma=0.2, intensity0=1, decay=15, base_intensity=0.8, excitation=10, **NORMAL), STOCK),
    )
}
KINDS = ("call", "put", "digital_call", "digital_put", "asset_call", "asset_put")


def pricer(name, order, **changes):
    model, market = CASES[name]
    return ch.Pricer(model.replace(**changes), **market, method=ch.Hermite(order=order))
