"""A model in Xiu's terms: the underlying, at most one other factor, and a coordinate for strikes."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from ...declare.declaration import Declaration, DoubleExponentialSize, level_range
from ...symbols import RATE, SPOT, exprel, exprel2
from .recurrences import unit_drift

# Runs over the whole line as the underlying runs over its range: log(level / anchor) for a positive one.
POSITION = sp.Symbol("_position", real=True)


@dataclass(frozen=True)
class Form:
    """d level = drift dt + volatility dW between jumps, and a second factor with independent noise."""

    level: sp.Symbol
    lower: sp.Expr
    upper: sp.Expr
    drift: sp.Expr
    volatility: sp.Expr
    intensity: sp.Expr
    second: sp.Symbol
    second_today: sp.Expr
    second_drift: sp.Expr
    second_variance: sp.Expr
    excitation: sp.Expr
    killing: sp.Expr
    # The market's, or zero for a model that never reads it.
    rate: sp.Expr

    @property
    def bounded(self) -> tuple[bool, bool]:
        return self.lower != -sp.oo, self.upper != sp.oo

    def width(self, anchor: sp.Expr) -> sp.Expr:
        """The derivative of the level in the position."""
        below, above = self.level - self.lower, self.upper - self.level
        match self.bounded:
            case True, True:
                return below * above / (self.upper - self.lower)
            case True, False:
                return below
            case False, True:
                return above
        return sp.Abs(self.volatility.xreplace({self.level: anchor}))

    def position(self, anchor: sp.Expr) -> sp.Expr:
        if not any(self.bounded):
            return (self.level - anchor) / self.width(anchor)
        below = (self.level - self.lower) / (anchor - self.lower) if self.bounded[0] else 1
        above = (self.upper - self.level) / (self.upper - anchor) if self.bounded[1] else 1
        return sp.log(below / above)

    def at_position(self, expression: sp.Expr, anchor: sp.Expr) -> sp.Expr:
        """The expression with the level written in `POSITION`, which is zero at the anchor."""
        below, above, growth = sp.Dummy(positive=True), sp.Dummy(positive=True), sp.exp(POSITION)
        match self.bounded:
            case True, True:
                level = (self.upper * below * growth + self.lower * above) / (below * growth + above)
            case True, False:
                level = self.lower + below * growth
            case False, True:
                level = self.upper - above / growth
            case _:
                level = anchor + self.width(anchor) * POSITION
        placed = sp.powsimp(sp.expand_power_base(expression.xreplace({self.level: level})), combine="exp")
        return placed.xreplace({below: anchor - self.lower, above: self.upper - anchor})

    def relative(self, expression: sp.Expr, anchor: sp.Expr) -> sp.Expr:
        """The expression over the width, with what cancels cancelled."""
        ratio = sp.powsimp(sp.factor_terms(expression) / self.width(anchor))
        if all(self.bounded) and ratio.is_rational_function(self.level):
            return sp.factor(ratio)
        return ratio

    def standardised(self, anchor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The drift and the volatility of the position, by Itô's formula, still written in the level."""
        volatility = self.relative(self.volatility, anchor)
        width_slope = self.width(anchor).diff(self.level)
        return self.relative(self.drift, anchor) - width_slope * volatility**2 / 2, volatility

    @property
    def unit_drift(self) -> sp.Expr:
        """The drift of the level once it is transformed to unit volatility: mu_Y of section 2.1."""
        return unit_drift(self.drift, 1 / self.volatility, self.volatility.diff(self.level))

    @property
    def potential(self) -> sp.Expr:
        """lambda_Y of eq. 6."""
        potential = -(self.unit_drift**2 + self.volatility * self.unit_drift.diff(self.level)) / 2
        return (
            sp.factor(potential)
            if all(self.bounded) and potential.is_rational_function(self.level)
            else potential
        )

    @property
    def others(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The rate at which paths stop being ones with no jump; the second factor's drift and variance."""
        return self.intensity + self.killing, self.second_drift, self.second_variance

    @property
    def homogeneous(self) -> bool:
        """Whether the position moves in the same way wherever it is."""
        return not any(part.has(self.level) for part in (*self.standardised(SPOT), *self.others))


def standard_form(declaration: Declaration) -> Form:
    """The form of a model that `refusal` accepts."""
    first, *rest = declaration.states
    level, jumps = first.symbol, declaration.jumps
    drift, volatility, killing = declaration.drift[0], declaration.volatility[0], declaration.killing
    lower, upper = level_range(declaration, declaration.underlying, declaration.symbols[:1])
    second_drift = declaration.drift[1] if rest else sp.S.Zero
    second_variance = declaration.covariance(1, 1) if rest else sp.S.Zero
    if declaration.underlying != level:
        slope = declaration.underlying.diff(level)
        drift, volatility = slope * drift + slope.diff(level) * volatility**2 / 2, slope * volatility
        level = sp.Dummy("level", positive=True) if lower.is_nonnegative else sp.Dummy("level", real=True)
        inverse = {first.symbol: first.initial.xreplace({SPOT: level})}
        drift, volatility, second_drift, second_variance, killing = (
            part.xreplace(inverse) for part in (drift, volatility, second_drift, second_variance, killing)
        )
    return Form(
        level=level,
        lower=lower,
        upper=upper,
        drift=drift,
        volatility=volatility,
        intensity=jumps.intensity if jumps else sp.S.Zero,
        second=rest[0].symbol if rest else sp.Dummy("absent"),
        second_today=rest[0].initial if rest else sp.S.Zero,
        second_drift=second_drift,
        second_variance=second_variance,
        excitation=jumps.excitation[1] if jumps and rest else sp.S.Zero,
        killing=killing,
        rate=sp.S.Zero if declaration.ignores_rate else RATE,
    )


def refusal(declaration: Declaration) -> str | None:
    """Why Xiu's series does not exist for a model, or is not worked out here."""
    if not declaration.has_equation:
        return f"it expands a stochastic differential equation, and this model {declaration.without_equation}"
    others = declaration.symbols[1:]
    for symbol in others:
        if declaration.volatility[0].has(symbol) or declaration.underlying.has(symbol):
            return (
                "it needs the variance of the underlying to depend on the underlying alone"
                f" (Xiu's condition (24)), and this model's depends on {symbol}"
            )
    if len(others) > 1:
        return f"it takes at most two factors, and this model has {declaration.factors}"
    if others and declaration.covariance(0, 1) != 0:
        return "it needs the second factor's noise to be independent of the underlying's"
    if declaration.time_dependent:
        return "it needs coefficients that do not depend on time"
    if not declaration.smooth:
        return "it needs smooth coefficients, and this model's have a kink (abs, min, max, piecewise or interpolate)"
    if declaration.volatility[0] == 0:
        return "it expands about the underlying's diffusion, and this model's volatility is zero"
    special = set().union(
        *(
            part.atoms(exprel, exprel2, sp.gamma)
            for part in (*declaration.coefficients, declaration.underlying)
        )
    )
    if any(call.has(declaration.symbols[0]) for call in special):
        return "it cannot expand gamma, exprel or exprel2 of the underlying; write the last two with exp"
    return _jump_refusal(declaration) if declaration.jumps else None


def _jump_refusal(declaration: Declaration) -> str | None:
    form = standard_form(declaration)
    one_sided = declaration.jumps is not None and isinstance(declaration.jumps.size, DoubleExponentialSize)
    if one_sided and (declaration.factors > 1 or not form.homogeneous):
        return "with double-exponential jumps it needs one factor, whose logarithm has constant coefficients"
    if form.excitation != 0 and not all(
        part.is_polynomial(form.second) for part in (form.drift, *form.others)
    ):
        return f"it needs coefficients that are polynomials in a factor that jumps, as {form.second} does"
    return None
