"""Runs each native engine once, on the instruction set that is named as the argument."""

import sys

import numpy as np

import charlier as ch

assert ch.simd_level() == sys.argv[1], ch.simd_level()

strikes = np.linspace(95, 105, 11)
contract = {"forward": 100, "strike": strikes, "expiry": 0.1}
exact = ch.black_price(0.2, **contract)
np.testing.assert_allclose(ch.implied_vol(exact, **contract), 0.2, rtol=1e-12)
for name in ch.BlackScholes.methods:
    method = ch.MonteCarlo(paths=20_000, seed=1) if name == "monte_carlo" else name
    pricer = ch.Pricer(ch.BlackScholes(sigma=0.2), spot=100, method=method)
    np.testing.assert_allclose(pricer.price(strikes, 0.1), exact, atol=0.1 if name == "monte_carlo" else 1e-3)
    assert 0.4 < pricer.greeks(100, 0.1).delta < 0.6
