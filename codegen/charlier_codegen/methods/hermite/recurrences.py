"""The recurrences of Xiu's series, found by putting its form into the forward equation.

u is the strike's distance in units of volatility, mu its drift, and d the derivative in u.
"""

import sympy as sp

from ...declare.declaration import DoubleExponentialSize, NormalSize
from ..common.equation import Equation

d = sp.Function("d")
_U, _T = sp.symbols("u T", positive=True)
_P = sp.Symbol("p")


def unit_drift(drift: sp.Expr, per_volatility: sp.Expr, volatility_slope: sp.Expr) -> sp.Expr:
    """mu_Y of section 2.1."""
    return drift * per_volatility - volatility_slope / 2


def jump_exponent(p: sp.Expr, sigma: sp.Expr, drift: sp.Expr, intensity: sp.Expr) -> sp.Expr:
    """psi of appendix A.4: the rate at which exp(p log S) grows on the paths that do not jump."""
    return sigma**2 * p**2 / 2 + drift * p - intensity


def _with_d(expression: sp.Expr) -> sp.Expr:
    """Writes f(u) as the symbol f, and its derivatives with d."""

    def nested(derivative: sp.Derivative) -> sp.Expr:
        result = derivative.expr
        for _ in range(derivative.derivative_count):
            result = d(result)
        return result

    plain = expression.replace(lambda x: isinstance(x, sp.Derivative), nested)
    return plain.replace(lambda x: x.args == (_U,) and x.is_Function, lambda x: sp.Symbol(x.name))


def _per_gaussian(expression: sp.Expr, factor: sp.Expr) -> sp.Expr:
    slope = {sp.Function("m")(_U).diff(_U): sp.Function("mu")(_U)}
    return sp.expand(sp.expand(expression / factor).subs(slope).doit())


def _diffusion() -> dict[str, Equation]:
    a, c, m, mu = (sp.Function(name)(_U) for name in ("a", "c", "m", "mu"))
    gaussian = sp.exp(m - _U**2 / (2 * _T)) / sp.sqrt(_T)
    density = gaussian * a
    forward = _per_gaussian(density.diff(_U, 2) / 2 - (mu * density).diff(_U) - density.diff(_T), gaussian)
    pulled = _per_gaussian(-density.diff(_U), gaussian)
    integrated = _per_gaussian((_T * gaussian * c).diff(_U), gaussian)
    source = forward.coeff(_T, 0)
    potential = source.subs(a, 1).doit()
    (a_, c_, mu_, potential_), u = sp.symbols("a c mu potential"), _U
    general = sp.symbols("drift per_volatility volatility_slope")
    return {
        "unit_drift": Equation("Section 2.1: the drift at unit volatility.", general, unit_drift(*general)),
        "potential": Equation("Eq. 6.", (mu_, d), sp.factor(_with_d(potential))),
        "amplitude_source": Equation(
            "The adjoint of eq. 19: what a_(k-1) gives to k a_k + u d(a_k).",
            (a_, potential_, d),
            _with_d(sp.expand(source - potential * a)) + potential_ * a_,
        ),
        "pull_within_order": Equation(
            "Appendix A.5: the same from a second factor's drift times a moment of order k, which is a.",
            (a_, u),
            _with_d(pulled.coeff(_T, -1)),
        ),
        "pull_from_last_order": Equation(
            "Appendix A.5: and times a moment of order k - 1.", (a_, mu_, d), _with_d(pulled.coeff(_T, 0))
        ),
        "payoff_source": Equation(
            "Eq. 18, adjoint: what C_(k-1) = exp(m) c gives to u C_k, over exp(m).",
            (c_, mu_, d),
            _with_d(integrated.coeff(_T, 1)),
        ),
    }


def _generators() -> dict[str, Equation]:
    drift, variance, e, mu, i = sp.symbols("drift variance e mu i")
    z = sp.Symbol("z", positive=True)
    flow = sp.Function("flow")
    moment = drift * sp.simplify((z**i).diff(z) / z ** (i - 1))
    moment += variance * sp.factor(sp.simplify((z**i).diff(z, 2) / z ** (i - 2)) / 2)
    return {
        "forward_generator": Equation(
            "Eqs. 20 and 21, adjoint: from a density times the drift and times the variance. `flow` is minus d/dx.",
            (drift, variance, flow),
            flow(drift + flow(variance) / 2),
        ),
        "moment_generator": Equation(
            "Appendix A.5: on moment i of a second factor, from moment i - 1 times drift and i - 2 times variance.",
            (i, drift, variance),
            moment,
        ),
        "eta_from_last_degree": Equation(
            "Theorem 1: what e_(j-1) gives to de_j/dT.", (e, mu, d), d(e) + mu * e
        ),
        "eta_from_last_power": Equation(
            "Theorem 1: the generator, on e_j itself.", (e, mu, d), d(d(e)) / 2 + mu * d(e)
        ),
    }


def _jumps() -> dict[str, Equation]:
    normal, law = NormalSize(*sp.symbols("mean deviation")), sp.symbols("p_up eta_up eta_down")
    over_up, over_down, q = sp.symbols("over_up over_down q")
    moment = DoubleExponentialSize(*law).moment(_P)
    at_poles = (sp.factor(sp.cancel(moment * (_P - pole)).subs(_P, pole)) for pole in (law[1], -law[2]))
    between = sp.symbols("sigma drift intensity")
    exponent = jump_exponent(_P, *between)
    (vertex,) = sp.solve(exponent.diff(_P), _P)
    least = sp.expand(exponent.subs(_P, vertex))
    return {
        "normal_jump_growth": Equation(
            "Eq. 21: the log of the mean of the factor by which a normal jump moves the price.",
            (normal.mean, normal.std),
            normal.moment(sp.S.One).exp,
        ),
        "exponential_jump_transform": Equation(
            "Appendix A.4: M(p), given 1 / (p - eta_up) and 1 / (p + eta_down).",
            (*law, over_up, over_down),
            sp.Add(*(residue * over for residue, over in zip(at_poles, (over_up, over_down), strict=True))),
        ),
        "jump_exponent": Equation("Appendix A.4: psi(p).", (_P, *between), exponent),
        "jump_tilt": Equation("Appendix A.4: q - p, so that psi is even in q.", between[:2], -vertex),
        "jump_damping": Equation("Appendix A.4: kappa, which is minus psi at q = 0.", between, -least),
        "jump_spreading": Equation(
            "Appendix A.4: psi + kappa.", (q, between[0]), sp.expand(exponent.subs(_P, q + vertex) - least)
        ),
    }


def _series() -> dict[str, Equation]:
    parts = probability, density, root, b, c, jumps = sp.symbols("probability density root b c jumps")
    source = "Eq. 15: the coefficient of T^k in the price, from Phi, phi, sqrt(T), B_k, C_k and D_k."
    return {"term": Equation(source, parts, probability * b + root * density * c + jumps)}


def equations() -> dict[str, Equation]:
    return _series() | _diffusion() | _generators() | _jumps()
