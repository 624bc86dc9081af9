"""The parts of Xiu's series, its symbolic coefficients, theorem 1, and the statements of sections 4.4 and 4.5."""

from math import factorial

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import charlier as ch
from charlier_codegen.methods import hermite
from charlier_codegen.models import built_in
from support.hermite_cases import CASES, KINDS, STOCK, pricer

pytestmark = pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")


def first_entry(name, kind, **changes):
    """The lowest power of T in which a change of parameters shows, and the parts that it shows in there."""
    strike = 1.05 * CASES[name][1]["spot"]
    before, after = (
        np.array(ch.hermite.parts(pricer(name, 3, **c), strike, 0.25, kind)) for c in ({}, changes)
    )
    moved = [
        (order + (part == 1) / 2, "bcd"[part]) for part, order in np.argwhere(abs(after - before) > 1e-12)
    ]
    lowest = min(moved)[0]
    return lowest, "".join(part for power, part in moved if power == lowest)


@pytest.mark.parametrize(
    ("name", "kind", "changes", "entry"),
    [
        ("SquareRoot", "digital_call", {"sigma": 0.3}, (0, "b")),
        ("SquareRoot", "digital_call", {"kappa": 1}, (0.5, "c")),
        ("SquareRoot", "asset_call", {"kappa": 1}, (0.5, "c")),
        ("SquareRoot", "call", {"kappa": 1}, (1, "b")),
        ("NonlinearMeanReverting", "call", {"a": 300}, (1, "b")),
        ("DoubleMeanReverting", "call", {"kappa": 1}, (1, "b")),
        ("DoubleMeanReverting", "call", {"level0": 0.1}, (1, "b")),
        ("DoubleMeanReverting", "call", {"level_kappa": 1}, (2, "b")),
        ("DoubleMeanReverting", "call", {"level_theta": 0.1}, (2, "b")),
        ("Merton", "call", {"intensity": 0}, (1, "bd")),
        ("Kou", "call", {"intensity": 0}, (1, "bd")),
        ("Hawkes", "call", {"excitation": 0}, (2, "d")),
    ],
)
def test_the_order_at_which_a_feature_first_enters(name, kind, changes, entry):
    assert first_entry(name, kind, **changes) == entry


def test_mean_reversion_is_a_premium_above_the_logarithmic_mean():
    """Section 4.4.1: the level at which the digital's C_0 is blind to the speed."""
    neutral = (0.25 - 0.2) / np.log(0.25 / 0.2)
    for shift in (-0.01, 0, 0.01):
        slow, fast = (
            ch.hermite.parts(
                pricer("SquareRoot", 0, kappa=kappa, theta=neutral + shift), 0.2, 0.25, "digital_call"
            ).c[0]
            for kappa in (0, 4)
        )
        assert np.sign(round(fast - slow, 12)) == np.sign(shift)


def first_order_jump_effect(name, strikes, expiry):
    with_jumps, without = (
        ch.hermite.parts(pricer(name, 1, **c), strikes, expiry) for c in ({}, {"intensity": 0})
    )
    return (with_jumps.b + with_jumps.d - without.b)[1] / expiry


def test_the_first_order_effect_of_normal_jumps_is_the_papers():
    strikes, cdf = np.linspace(10, 40, 13), stats.norm.cdf
    moneyness, m = np.log(20 / strikes), np.exp(-0.1 + 0.02)
    diffusion = cdf(moneyness / (0.2 * 0.5))
    asset, cash = cdf((moneyness - 0.06) / 0.2) - diffusion, cdf((moneyness - 0.1) / 0.2) - diffusion
    effect = first_order_jump_effect("Merton", strikes, 0.25)
    assert effect == pytest.approx(0.5 * (m * 20 * asset - strikes * cash), abs=1e-12)
    assert (effect > 0).all()


def test_the_first_order_effect_of_exponential_jumps_is_the_papers():
    strikes = np.linspace(10, 40, 13)
    diffusion = stats.norm.cdf(np.log(20 / strikes) / (0.2 * 0.5))
    down, up = 0.6 / 4.2 * (strikes / 20) ** 3.2, 0.4 / 1.5 * (20 / strikes) ** 2.5
    wanted = strikes * (down * diffusion + up * (1 - diffusion))
    assert first_order_jump_effect("Kou", strikes, 0.25) == pytest.approx(wanted, abs=1e-12)


def test_hawkes_without_contagion_is_merton():
    calm = pricer("Hawkes", 4, excitation=0, intensity0=0.5, base_intensity=0.5)
    found, wanted = (np.array(ch.hermite.parts(p, [15, 20, 26], 0.25)) for p in (calm, pricer("Merton", 4)))
    assert found == pytest.approx(wanted, abs=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_the_parts_sum_to_the_terms(name):
    series, spot = pricer(name, 3), CASES[name][1]["spot"]
    arguments = spot * np.array([0, 0.8, 1, np.nan])[:, None, None], np.array([[0], [0.1]]), KINDS
    b, c, d = ch.hermite.parts(series, *arguments)
    assert np.array_equal(b + c + d, series.terms(*arguments), equal_nan=True)
    assert np.nan_to_num(d).any() == (name in ("Merton", "Kou", "Hawkes"))


def test_the_parts_follow_a_curve():
    curved = ch.Pricer(CASES["CEV"][0], spot=20, rate=ch.Curve([0.1, 1], [0.01, 0.05]), method="hermite")
    assert np.array_equal(sum(ch.hermite.parts(curved, 21, [0.2, 0.7])), curved.terms(21, [0.2, 0.7]))


def test_the_symbolic_coefficients_of_black_scholes_are_box_one():
    x, k, r, q, sigma = sp.symbols("spot strike rate dividend sigma")
    log, tilt = sp.log(x / k), (r - q) / sigma**2
    mean = k ** (sp.S.Half + tilt) * x ** (sp.S.Half - tilt)
    box = [
        (x - k, sigma * (x - k) / log),
        (
            k * r - x * q,
            sigma * ((k - x) * sigma**2 + mean * sigma**2 * log + (k * r - x * q) * log**2) / log**3,
        ),
    ]
    point = {x: 20, k: 23, r: sp.Rational(1, 25), q: sp.Rational(1, 100), sigma: sp.Rational(1, 3)}
    for order, (b, c) in enumerate(box):
        term = ch.symbolic_term(ch.BlackScholes, "hermite", order)
        assert (term.distance, sp.expand(term.b), term.d) == (log / sigma, b, 0)
        assert abs((term.c - c).subs(point).evalf(40)) < 1e-30


def test_the_values_at_the_money_of_boxes_two_and_three():
    def first_c(name, rate):
        series = ch.Pricer(CASES[name][0], spot=20, rate=rate, dividend=0.01, method=ch.Hermite(order=1))
        return ch.hermite.parts(series, 20, 1.0).c * np.sqrt(2 * np.pi)

    vol, beta = 0.2 * 20**0.25, 1.25
    box_two = 20 * vol, 20 * (0.03**2 / (2 * vol) - 0.05 * vol / 2 + (beta - 2) * beta * vol**3 / 24)
    assert first_c("CEV", 0.04) == pytest.approx(box_two, rel=1e-12)
    width = 15 * 40 / 55
    assert first_c("QuadraticVolatility", 0.0) == pytest.approx(
        [width * 0.6, -width * 0.6**3 / 24], rel=1e-12
    )


def evaluated(term, values, expiry, order, one_sided=False):
    if term.d.has(sp.Integral):
        y, b, c, d = sp.lambdify(
            sp.symbols(list(values)), [part.xreplace({sp.oo: 5}) for part in term], "scipy"
        )(*values.values())
    else:
        point = {sp.Symbol(key): sp.Float(value, 120) for key, value in values.items()}
        y, b, c, d = (float(part.xreplace(point)) for part in term)
    z = y / np.sqrt(expiry)
    factors = stats.norm.cdf(z), np.sqrt(expiry) * stats.norm.pdf(z), stats.norm.sf(z) if one_sided else 1
    return np.multiply(factors, (b, c, d)) * expiry**order


@pytest.mark.parametrize("name", CASES)
def test_the_symbolic_coefficients_give_the_engines_parts(name):
    model, market = CASES[name]
    term = ch.symbolic_term(model, "hermite", 2)
    for strike in market["spot"] * np.exp([1e-12, -0.2]):
        found = evaluated(term, {"dividend": 0, **market, "strike": strike}, 0.25, 2, name == "Kou")
        wanted = np.array(ch.hermite.parts(pricer(name, 2), strike, 0.25))[:, 2]
        assert found == pytest.approx(wanted, rel=1e-10, abs=1e-14)


def test_the_symbolic_coefficients_of_a_digital_solve_equation_19():
    x, kappa, theta, sigma, rate = sp.symbols("spot kappa theta sigma rate")
    first, second = (hermite.term(built_in("SquareRoot"), order, "digital_call") for order in (0, 1))
    y, volatility = first.distance, sigma * sp.sqrt(x)

    def generator(f):
        return kappa * (theta - x) * f.diff(x) + volatility**2 * f.diff(x, 2) / 2

    residual = (
        -second.c * (2 + y * generator(y)) - volatility * y * second.c.diff(x) + volatility * second.b.diff(x)
    )
    residual += generator(first.c) - rate * first.c + second.b * generator(y)
    point = {x: 0.25, kappa: 4, theta: 0.2, sigma: 0.2, rate: 0.05, sp.Symbol("strike"): 0.3}
    assert abs(residual.xreplace({key: sp.Float(value, 40) for key, value in point.items()})) < 1e-25


def test_coefficients_with_no_closed_form_come_as_integrals():
    jumps = {"intensity": "2 * sqrt(S / 20)", "mean": "-0.1", "std": "0.2"}
    model = ch.define_model(
        "Local",
        state={"S": "spot"},
        drift=["(rate - dividend) * S"],
        volatility=["sigma * sqrt(S**2 + S)"],
        jumps=jumps,
        parameters={"sigma": (0, None)},
    )(sigma=0.25)
    term = ch.symbolic_term(model, "hermite", 1)
    assert term.d.has(sp.Integral)
    wanted = np.array(ch.hermite.parts(ch.Pricer(model, **STOCK, method="hermite"), 22, 0.1))[:, 1]
    assert evaluated(term, {**STOCK, "strike": 22}, 0.1, 1) == pytest.approx(wanted, rel=1e-7)


def test_eta_of_black_scholes_is_the_series_of_a_shifted_normal():
    shift = ((0.04 - 0.01) / 0.2 - 0.2 / 2) * np.sqrt(2.0)
    wanted = [(-shift) ** j / factorial(j) for j in range(7)]
    assert ch.hermite.eta(pricer("BlackScholes", 0), 2.0) == pytest.approx(wanted, rel=1e-12)


def test_eta_is_the_mean_of_a_hermite_polynomial():
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    expiry, root = 0.03, np.sqrt(0.03)
    half = 0.5 + 0.1 * root * nodes  # the square root of the level
    density = ch.Pricer(CASES["SquareRoot"][0], spot=0.25, method="exact").density(half**2, expiry)
    mass = weights * np.exp(nodes**2 / 2) * density * 0.2 * half * root
    wanted = [mass @ np.polynomial.HermiteE.basis(j)(-nodes) / factorial(j) for j in range(7)]
    assert ch.hermite.eta(pricer("SquareRoot", 0), expiry, powers=12) == pytest.approx(wanted, abs=1e-11)


@pytest.mark.parametrize(
    ("name", "strike", "distance"),
    [("SquareRoot", 0.2304, (0.5 - 0.48) / 0.1), ("CEV", 16.0, (16**-0.25 - 20**-0.25) / 0.05)],
)
def test_theorem_one_regrouped_in_powers_of_the_expiry_is_the_same_series(name, strike, distance):
    """eta_(j+1) He_j(y / sqrt T) brings T^(1/2 + i + m) from its i-th term and the polynomial's m-th."""
    series, order, degree, expiry = pricer(name, 4), 4, 40, 0.25
    table, regrouped = ch.hermite.eta_coefficients(series, degree=degree, powers=order), np.zeros(order + 1)
    for j in range(degree):
        for m in range(j // 2 + 1):
            weight = (
                (-0.5) ** m * factorial(j) / (factorial(m) * factorial(j - 2 * m)) * distance ** (j - 2 * m)
            )
            regrouped[m:] -= weight * table[j + 1, : max(order + 1 - m, 0)]
    discount = [(-series.rate) ** k / factorial(k) for k in range(order + 1)]
    c = np.convolve(regrouped, discount)[: order + 1] * expiry ** (np.arange(order + 1) + 0.5)
    wanted = ch.hermite.parts(series, strike, expiry, "digital_call").c
    assert c * stats.norm.pdf(distance / np.sqrt(expiry)) == pytest.approx(wanted, rel=1e-9)


def test_theorem_one_converges_to_the_digital():
    model, market = CASES["SquareRoot"]
    arguments = (
        np.array([[0], [0.01], [0.2], [0.25], [0.27]]),
        np.array([[[0]], [[0.05]]]),
        ["digital_call", "digital_put"],
    )
    exact = ch.Pricer(model, **market, method="exact").price(*arguments)
    errors = [
        abs(
            ch.hermite.digital_series(pricer("SquareRoot", 0), *arguments, degree=degree, powers=10) - exact
        ).max()
        for degree in (2, 8, 24)
    ]
    assert errors[2] < 1e-11 < errors[1] < 1e-4 < errors[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ch.hermite.parts(ch.Pricer(ch.BlackScholes(sigma=0.2), spot=1), 1, 1), "method Hermite"),
        (lambda: ch.hermite.parts(ch.BlackScholes(sigma=0.2), 1, 1), "must be a Pricer"),
        (lambda: ch.hermite.parts(pricer("CEV", 1), -1, 1), "strike"),
        (lambda: ch.hermite.eta(pricer("Merton", 1), 1), "Merton jumps"),
        (lambda: ch.hermite.eta(pricer("DoubleMeanReverting", 1), 1), "two factors"),
        (lambda: ch.hermite.eta(pricer("CEV", 1), -1), "expiry"),
        (lambda: ch.hermite.eta(pricer("CEV", 1), 1, degree=500), "degree"),
        (lambda: ch.hermite.digital_series(pricer("CEV", 1), 20, 1, "call"), "digital_call or digital_put"),
        (lambda: ch.symbolic_term(ch.CEV, "hermite", 5), "order"),
        (lambda: ch.symbolic_term(ch.Heston, "hermite", 1), r"condition \(24\)"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ch.InputError, match=message):
        call()
