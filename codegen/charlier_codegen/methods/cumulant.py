"""Jacquier and Lorig's series (2015): a model's cumulants, and the solution of their eq. 14.

A recipe holds one of three formulas for the Taylor coefficients of the cumulant function (eq. 11), in
runs of COEFFICIENTS values. The header methods/cumulant/cumulants.hpp evaluates them.
"""

from collections.abc import Iterable

import sympy as sp

from ..declare.declaration import Declaration
from ..program.builder import Builder, Value, from_expressions
from ..program.instructions import Program, Recipe
from ..program.taylor import Taylor
from ..symbols import POWER, TIME
from .common.affine import Riccati, fractional_orders, riccati
from .common.equation import Equation

# The highest order that `Cumulant` accepts, and so the length of the printed inversion.
MAX_ORDER = 5
# Powers 0 to 14 of p: the series takes up to 12 cumulants, and its error estimate the next two.
COEFFICIENTS = 15


def refusal(declaration: Declaration) -> str | None:
    if declaration.killed:
        return "it expands about Black-Scholes' vol, and takes no discount_rate or default_intensity"
    if declaration.moving_jumps:
        return "its Greeks cannot follow a jump whose time depends on a parameter"
    if not declaration.traded:
        return "it needs a traded price, and this model's underlying is not one"
    equations = _equations(declaration)
    if declaration.hurst and not (equations and _is_square_root(equations)):
        return "a rough model needs square-root factors that do not depend on each other or on time"
    if declaration.cumulant_function is None and equations is None:
        return "it needs cumulants, and this model neither declares them nor is affine in its log price"
    return None


def compiled_order(declaration: Declaration) -> int:
    return MAX_ORDER


order_limit = compiled_order


def derive(declaration: Declaration, order: int) -> Recipe:
    """The cumulants do not depend on the order. An equation is preferred, as a closed form may cancel."""
    equations = _equations(declaration)
    if equations is None:
        return Recipe(MAX_ORDER, {"cumulants": _declared(declaration)})
    if _is_square_root(equations):
        return _square_root(declaration, equations)
    start = from_expressions(declaration.inputs, equations.start)
    return Recipe(MAX_ORDER, {"rates": _rates(declaration, equations), "start": start})


def _equations(declaration: Declaration) -> Riccati | None:
    equations = riccati(declaration)
    return equations if equations is not None and equations.logarithmic else None


def _in_powers(builder: Builder) -> Taylor:
    return Taylor(builder, {POWER: builder.value(0)}, COEFFICIENTS - 1)


def _coefficients(taylor: Taylor, expression: sp.Expr) -> list[Value]:
    series = taylor.expand(expression)
    return [series.get((power,), taylor.builder.value(0)) for power in range(COEFFICIENTS)]


def _declared(declaration: Declaration) -> Program:
    """The coefficients of a declared cumulant function, with the expiry as a last input."""
    builder = Builder((*declaration.inputs, TIME))
    return builder.finish(_coefficients(_in_powers(builder), declaration.cumulant_function))


def _is_square_root(equations: Riccati) -> bool:
    """Whether each factor has its own B' = α(p) + (β₀ + β₁ p) B + γ B², and adds a constant times B to A'."""
    loadings = equations.loadings
    if any(side.has(TIME) for side in (equations.constant, *equations.linear)):
        return False
    return all(
        not (side.free_symbols & set(loadings)) - {own}
        and not side.diff(own, 2).has(POWER, own)
        and not side.diff(own).diff(POWER).has(POWER)
        and not equations.constant.diff(own).has(POWER, *loadings)
        for own, side in zip(loadings, equations.linear, strict=True)
    )


def _square_root(declaration: Declaration, equations: Riccati) -> Recipe:
    """The Lévy part of A'; then for each factor its start, its weight in A', β₀, β₁, γ and α.

    The table "sizes" says how many coefficients of each α can differ from zero. A Lévy model has no factor.
    The formula "orders" has the order of each rough factor's derivative.
    """
    builder = Builder(declaration.inputs)
    taylor = _in_powers(builder)
    unloaded = dict.fromkeys(equations.loadings, sp.S.Zero)
    outputs = _coefficients(taylor, equations.constant.xreplace(unloaded))
    sizes = []
    for own, side, start in zip(equations.loadings, equations.linear, equations.start, strict=True):
        beta = side.diff(own).xreplace(unloaded)
        scalars = (
            start,
            equations.constant.diff(own),
            beta.subs(POWER, 0),
            beta.diff(POWER),
            side.diff(own, 2) / 2,
        )
        alpha = _coefficients(taylor, side.xreplace(unloaded))
        outputs += [*map(builder.lower, scalars), *alpha]
        sizes.append(1 + max((power for power, value in enumerate(alpha) if value.constant != 0), default=0))
    formulas = {"square_root": builder.finish(outputs)}
    if declaration.hurst:
        formulas["orders"] = from_expressions(declaration.inputs, fractional_orders(declaration))
    return Recipe(MAX_ORDER, formulas, {"sizes": sizes} if sizes else {})


def _rates(declaration: Declaration, equations: Riccati) -> Program:
    """The coefficients of A' and each B', from calendar time and the coefficients of each B."""
    unknowns = [[sp.Symbol(f"{own}_{power}") for power in range(COEFFICIENTS)] for own in equations.loadings]
    builder = Builder((*declaration.inputs, TIME, *(symbol for row in unknowns for symbol in row)))
    taylor = _in_powers(builder)
    # Every B vanishes at p = 0.
    series = {own: _power_series(row[1:]) for own, row in zip(equations.loadings, unknowns, strict=True)}
    sides = (equations.constant, *equations.linear)
    return builder.finish(value for side in sides for value in _coefficients(taylor, side.xreplace(series)))


def _power_series(coefficients: Iterable[sp.Expr]) -> sp.Expr:
    return sp.Add(*(coefficient * POWER**power for power, coefficient in enumerate(coefficients, start=1)))


STRIKE, VARIANCE = sp.symbols("z2 s2")


def black_inversion(order: int) -> list[sp.Expr]:
    """Eq. 14, solved for every model at once: the vol changes by the share r = Σ c_j U^j.

    U is the change of price over vega times the base vol. The c_j, from j = 1, are polynomials in the
    base total variance s² and in z² = (log-moneyness / s)².
    """
    r = sp.Dummy("r")
    # The vega at (1 + r) times the base vol, over that at the base vol. Its integral in r is U (eq. 4).
    vega = sp.exp(STRIKE / 2 * (1 - (1 + r) ** -2) + VARIANCE / 8 * (1 - (1 + r) ** 2))
    # dr/dU = 1 / vega, so the j-th derivative in U is a polynomial times vega^-j.
    decay = -vega.diff(r) / vega
    derivative, coefficients = sp.S.One, []
    for j in range(1, order + 1):
        coefficients.append(sp.expand(derivative.subs(r, 0) / sp.factorial(j)))
        derivative = derivative.diff(r) + j * decay * derivative
    return coefficients


def equations() -> dict[str, Equation]:
    """The steps from the cumulants to the terms of the vol. d is s (d/dx - 1/2), for the base total vol s."""
    d, quotient, excess, variance, per_variance, last, step, share = sp.symbols(
        "d quotient excess variance per_variance last step share"
    )
    # The generator times T is (D^2 - D) times the quotient, and Black's is (D^2 - D) s^2 / 2.
    derivative = d / sp.sqrt(variance) + sp.S.Half
    martingale = sp.expand((derivative**2 - derivative) * variance)
    found = {
        "excess": Equation(
            "Eq. 6: the generator less Black's, over (D^2 - D) s^2.",
            (quotient, per_variance),
            sp.expand((quotient - variance / 2) / variance).subs(1 / variance, per_variance),
        ),
        "perturbation": Equation(
            "Eq. 6: the generator less Black's.", (d, variance, excess), martingale * excess
        ),
        "next_price": Equation(
            "Eq. 10: the operator of u_n, from that of u_(n-1), the perturbation and 1 / n.",
            (last, step, share),
            last * step * share,
        ),
    }
    size = sp.Dummy()
    prices, inverse = sp.symbols(f"u1:{MAX_ORDER + 1}"), (sp.S.One, *sp.symbols(f"c2:{MAX_ORDER + 1}"))
    change = sp.Poly([*reversed(prices), 0], size)
    vol = sum((change ** (j + 1) * c for j, c in enumerate(inverse)), sp.Poly(0, size))
    for n in range(2, MAX_ORDER + 1):
        found[f"term_{n}"] = Equation(
            f"Eq. 14: term {n} of the vol, from the prices' terms and the c_j of `black_inversion`.",
            (*prices[:n], *inverse[1:n]),
            sp.horner(vol.nth(n), *prices[:n]),
        )
    return found | _svi()


def _svi() -> dict[str, Equation]:
    """Eq. 20 and its derivatives in x = k - m, written with the radius sqrt(x^2 + sigma^2)."""
    a, b, rho, x = sp.symbols("a b rho x", real=True)
    sigma, radius, per_radius, sine = sp.symbols("sigma radius per_radius sine", positive=True)
    root = sp.sqrt(x**2 + sigma**2)
    variance = a + b * (rho * x + root)
    slope = variance.diff(x).subs(root, 1 / per_radius)
    curvature = sp.factor(variance.diff(x, 2)).subs(root, 1 / per_radius).subs(sigma, sine / per_radius)
    return {
        "svi_variance": Equation(
            "Eq. 20: SVI's total variance at x = k - m, where the radius is sqrt(x^2 + sigma^2).",
            (a, b, rho, x, radius),
            variance.subs(root, radius),
        ),
        "svi_slope": Equation("Eq. 20: its derivative in k.", (b, rho, x, per_radius), slope),
        "svi_curvature": Equation(
            "Eq. 20: its second derivative, where the sine is sigma / radius.",
            (b, sine, per_radius),
            curvature,
        ),
    }
