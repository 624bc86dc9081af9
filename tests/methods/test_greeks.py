"""Greeks against differences of the prices that the same method returns."""

import numpy as np
import pytest

import charlier as ch
from support import cases

EXPIRY = 0.15
# The differences below need prices that are smooth to nearly the last digit.
METHODS = [ch.SmallTime(), ch.Adjoint(), ch.Hermite(), ch.Cumulant(), ch.Exact(), ch.Fourier(1e-13)]
CASES = [(name, method) for method in METHODS for name in cases.having(method.name)]
# A transform on a grid is not that smooth. test_one_dimension_less.py checks its Greeks, over longer steps.
CASES = [
    case for case in CASES if not (case[1].name == "fourier" and ch.models[case[0]]._spec.transform_on_a_grid)
]
CURVES = {"rate": ch.Curve([0.1, 0.5], [0.01, 0.05]), "dividend": ch.Curve([0.05, 1], [0.03, 0.0])}
KINDS = np.array(["call", "digital_put", "asset_call"])[:, None]

pytestmark = pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")


def derivatives(price, step):
    """The first and second, to fourth order in the step."""
    values = np.array([price(n * step) for n in range(-2, 3)])
    stencils = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12
    first, second = np.tensordot(stencils, values, 1)
    return first / step, second / step**2


def shifted(rate, shift):
    return (
        rate + shift if isinstance(rate, float) else ch.Curve(rate.expiries, np.add(rate.zero_rates, shift))
    )


def check(name, method, expiry=EXPIRY, tolerance=1e-6, **market):
    pricer = cases.pricer(name, method, **market)
    model, strikes = pricer.model, cases.strikes_about(cases.pricer(name), expiry, [-1.1, 0.15, 0.9])
    greeks, size = (
        pricer.greeks(strikes, expiry, KINDS),
        np.abs(pricer.price(strikes, expiry, KINDS)).max(1, keepdims=True),
    )

    def price(model=model, expiry=expiry, **changes):
        return cases.pricer(name, method, model, **{**market, **changes}).price(strikes, expiry, KINDS)

    def agree(exact, bumped, unit, what):
        """Relative to the largest of a kind, or to the price where the derivative is next to nothing."""
        scale = np.abs(bumped).max(axis=1, keepdims=True) + 1e-2 * size / unit
        assert (np.abs(exact - bumped) <= tolerance * scale).all(), (what, exact, bumped)

    delta, gamma = derivatives(lambda h: price(spot=pricer.spot + h), 5e-4 * pricer.spot)
    agree(greeks.delta, delta, pricer.spot, "delta")
    agree(greeks.gamma, gamma, pricer.spot**2, "gamma")
    agree(greeks.theta, -derivatives(lambda h: price(expiry=expiry + h), 1e-3 * expiry)[0], expiry, "theta")
    agree(greeks.rho, derivatives(lambda h: price(rate=shifted(pricer.rate, h)), 1e-3)[0], 1, "rho")
    in_dividend = derivatives(lambda h: price(dividend=shifted(pricer.dividend, h)), 1e-3)[0]
    agree(greeks.dividend_rho, in_dividend, 1, "dividend_rho")
    agree(greeks.price, price(), 1, "price")
    for key, value in model.parameters.items():
        bumped = derivatives(
            lambda h, key=key, value=value: price(model.replace(**{key: value + h})), 5e-4 * abs(value)
        )[0]
        agree(greeks.parameters[key], bumped, abs(value), key)


@pytest.mark.parametrize(("name", "method"), CASES, ids=lambda value: getattr(value, "name", value))
def test_exact_derivatives(name, method):
    # At a short expiry the variance gamma density has a cusp, which differences cannot follow.
    check(name, method, 1.0 if name == "VarianceGamma" else EXPIRY)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("CEV", "small_time"),
        ("CEV", "adjoint"),
        ("CEV", "hermite"),
        ("CEV", "exact"),
        ("Heston", ch.Fourier(1e-13)),
    ],
    ids=str,
)
def test_under_curves(name, method):
    check(name, method, **CURVES)


def test_a_split_expiry():
    check("CEV", ch.Adjoint(4, 3), expiry=2.0)


@pytest.mark.parametrize("name", cases.BUILT_IN)
def test_auto_gives_the_greeks_of_the_method_that_priced(name):
    pricer = cases.pricer(name)
    for expiry in (0.005, 0.5):
        strikes = cases.strikes_about(pricer, expiry, [-1, 0.5])
        bumped = derivatives(
            lambda h, strikes=strikes, expiry=expiry: cases.pricer(name, spot=pricer.spot + h).price(
                strikes, expiry
            ),
            0.02 * (strikes[1] - strikes[0]),
        )
        assert pricer.greeks(strikes, expiry).delta == pytest.approx(bumped[0], abs=2e-4)
