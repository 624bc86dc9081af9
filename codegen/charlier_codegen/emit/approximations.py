"""The coefficients behind the special functions, and behind Black's price and its inverse.

An elementary function is its leading Taylor terms, which are exact, plus a fitted remainder. Each weight
turns the remainder's error into the relative error of the function.
"""

from .minimax import Fit, Number, cpp_array, cpp_fit, cpp_header, fit, mp


def pieces(value: Number, bits: int, count: int) -> list[Number]:
    """`value` as a sum whose terms, but for the last, are so short that small multiples of them are exact."""
    if count == 1:
        return [value]
    with mp.workprec(bits):
        head = +value
    return [head, *pieces(value - head, bits, count - 1)]


def mills_ratio(z: Number) -> Number:
    return mp.ncdf(-z) / mp.npdf(z)


def mills_fit(degree: int, start: float) -> Fit:
    """1 / M(z) - z for every z from `start` up. Every coefficient is positive, so no sum cancels."""
    return fit(
        lambda z: 1 / mills_ratio(z) - z,
        (0, 1),
        (degree, degree + 1),
        weight=lambda z, value: 1 / (z + value),
        spread=lambda u: start + 4 * u / (1 - u),
        at_zero=mp.sqrt(2 / mp.pi),
    )


def erfcx_fit(mills: Fit) -> Fit:
    """The same fit in x = z / sqrt(2), since erfcx(x) = sqrt(2 / pi) M(z)."""
    root = mp.sqrt(2)
    return Fit(
        [c * root ** (k - 1) for k, c in enumerate(mills.numerator)],
        [c * root**k for k, c in enumerate(mills.denominator)],
        mills.error,
    )


def quantile_fit() -> Fit:
    """d^2 / w in w = -log(4 p (1 - p)), where p = Phi(-d). It climbs from pi / 2 to 2."""

    def w_of(d: Number) -> Number:
        return -mp.log(4 * mp.ncdf(d) * mp.ncdf(-d))

    def ratio(w: Number) -> Number:
        return mp.findroot(lambda square: w_of(mp.sqrt(square)) - w, (w, 2 * w), tol=1e-30) / w

    return fit(ratio, (0, 0.99), (3, 3), spread=lambda u: 6 * u / (1 - u), at_zero=mp.pi / 2)


def remainders() -> list[str]:
    half_log_two, root = mp.ln2 / 2, mp.sqrt
    log_range = (0, (3 - 2 * root(2)) ** 2)
    angle_range = (0, (mp.pi / 4) ** 2)
    exp = fit(
        lambda r: (mp.expm1(r) - r) / r**2, (-half_log_two, half_log_two), (9, 0), weight=lambda r, _: r
    )
    log = fit(
        lambda u: (2 * mp.atanh(root(u)) / root(u) - 2) / u, log_range, (6, 0), weight=lambda u, _: u / 2
    )
    sin = fit(lambda u: (mp.sinc(root(u)) - 1) / u, angle_range, (5, 0), weight=lambda u, _: u)
    cos = fit(lambda u: (mp.cos(root(u)) - 1) / u, angle_range, (6, 0), weight=lambda u, _: u)
    atan = fit(lambda u: (mp.atan(root(u)) / root(u) - 1) / u, (0, 0.25), (11, 0), weight=lambda u, _: u)
    erfcx = fit(lambda x: (mp.exp(x**2) * mp.erfc(x) - 1) / x, (-0.5, 0.5), (17, 0), weight=lambda x, _: x)
    return [
        cpp_fit("exp_remainder", "exp(r) = 1 + r + r^2 P(r) for |r| <= log(2) / 2.", exp),
        cpp_fit("log_remainder", "2 atanh(s) = 2 s + s^3 P(s^2) for |s| <= 3 - 2 sqrt(2).", log),
        cpp_fit("sin_remainder", "sin(r) = r + r^3 P(r^2) for |r| <= pi / 4.", sin),
        cpp_fit("cos_remainder", "cos(r) = 1 + r^2 P(r^2) for |r| <= pi / 4.", cos),
        cpp_fit("atan_remainder", "atan(t) = t + t^3 P(t^2) for |t| <= 1 / 2.", atan),
        cpp_fit("erfcx_remainder", "erfcx(x) = 1 + x P(x) for |x| <= 1 / 2.", erfcx),
    ]


def files() -> dict[str, str]:
    """The generated headers, by path in the repository."""
    mills = mills_fit(9, 0)
    sections = [
        f"inline constexpr double sqrt_two_pi = {float(mp.sqrt(2 * mp.pi))!r};\n"
        f"inline constexpr double inverse_sqrt_two_pi = {float(1 / mp.sqrt(2 * mp.pi))!r};\n",
        "// Constants as sums of short pieces, for exact argument reduction.\n"
        + cpp_array("log_two", pieces(+mp.ln2, 40, 2))
        + cpp_array("half_pi", pieces(mp.pi / 2, 33, 3)),
        *remainders(),
        cpp_fit("mills", "(1 - Phi(z)) / phi(z) = 1 / (z + P(z) / Q(z)) for z >= 0.", mills),
        cpp_fit("erfcx", "sqrt(pi) erfcx(x) = 1 / (x + P(x) / Q(x)) for x >= 0.", erfcx_fit(mills)),
    ]
    meaning = "(1 - Phi(z)) / phi(z) = 1 / (z + P(z) / Q(z)) for z >= -1/2."
    black = [
        cpp_fit("fine_mills", meaning, mills_fit(11, -0.5)),
        cpp_fit("coarse_mills", meaning, mills_fit(3, -0.5)),
        cpp_fit("quantile", "d^2 = w P(w) / Q(w), where w = -log(4 Phi(d) Phi(-d)).", quantile_fit()),
    ]
    return {
        "cpp/include/charlier/generated/approximations.hpp": cpp_header("approximations", sections),
        "cpp/include/charlier/generated/black_approximations.hpp": cpp_header("approximations", black),
    }
