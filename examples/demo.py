"""What `make demo` shows: the default method, `Auto`, choosing how to price each of a dozen options."""

import charlier as ch

SPOT, STRIKE, RATE = 100, 100, 0.03
EXPIRIES = {"1 week": 7 / 365, "1 year": 1, "10 years": 10}
CEV = ch.CEV(sigma=2, beta=0.5)
HESTON = ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
SABR = ch.SABR(alpha=2, beta=0.5, nu=0.4, rho=-0.3)
OPTIONS = [
    (CEV, "european", "1 week"),
    (CEV, "european", "1 year"),
    (CEV, "european", "10 years"),
    (HESTON, "european", "1 week"),
    (HESTON, "european", "1 year"),
    (SABR, "european", "1 week"),
    (SABR, "european", "10 years"),
    (ch.NIG(alpha=15, beta=-5, delta=0.5), "european", "1 year"),
    (ch.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, xi=0.4, rho=-0.7, hurst=0.1), "european", "1 year"),
    (ch.BlackScholes(sigma=0.2), "european", "1 year"),
    (ch.BlackScholes(sigma=0.2), "american", "1 year"),
    (HESTON, "american", "1 year"),
]
INTRODUCTION = f"""\
Puts priced by the default method, Auto: strike {STRIKE}, spot {SPOT}, rate {RATE:.0%}.
For each option it takes the cheapest method whose estimated error is under
1e-6 of the spot (1e-5 for American Heston). If there were none, it would warn.
"""

if __name__ == "__main__":
    print(INTRODUCTION)
    print(f"{'model':14}{'exercise':10}{'expiry':9}{'price':>9}{'error':>9}  method")
    for model, exercise, term in OPTIONS:
        pricer = ch.Pricer(model, spot=SPOT, rate=RATE)
        price, error, method = pricer.evaluate(STRIKE, EXPIRIES[term], "put", exercise=exercise)
        print(f"{type(model).__name__:14}{exercise:10}{term:9}{price:9.4f}{error:9.0e}  {method}")
    print("\nThis is examples/demo.py. The manual starts at docs/index.md.")
