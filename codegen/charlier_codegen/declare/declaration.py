"""What the derivations know about a model. `definition.declare` builds one from the form that users write."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import sympy as sp

from ..symbols import DIVIDEND, MARKET, RATE, SPOT, TIME
from ..tabulated import Tabulated, piecewise

Growth = Literal["carry", "zero", "other"]
# What makes a coefficient bend sharply, or jump.
KINKS = (sp.Abs, sp.sign, sp.Min, sp.Max, Tabulated)


@dataclass(frozen=True)
class Parameter:
    """A parameter and its range. `typical` is where a calibration starts."""

    name: str
    symbol: sp.Symbol
    lower: float
    upper: float
    lower_open: bool
    upper_open: bool
    typical: float
    default: float | None = None


@dataclass(frozen=True)
class State:
    """A state variable. `initial` is in the parameters and `spot`; the range is in the parameters, or infinite."""

    name: str
    symbol: sp.Symbol
    initial: sp.Expr
    lower: sp.Expr
    upper: sp.Expr
    is_domain_assumed: bool = False


@dataclass(frozen=True)
class NormalSize:
    """Normal jumps in the logarithm of the first state."""

    mean: sp.Expr
    std: sp.Expr

    def moment(self, power: sp.Expr) -> sp.Expr:
        """E[exp(power * size)]."""
        return sp.exp(power * self.mean + power**2 * self.std**2 / 2)


@dataclass(frozen=True)
class DoubleExponentialSize:
    """Jumps in the logarithm of the first state: up with probability p_up, and exponential on either side."""

    p_up: sp.Expr
    eta_up: sp.Expr
    eta_down: sp.Expr

    def moment(self, power: sp.Expr) -> sp.Expr:
        """E[exp(power * size)], for -eta_down < power < eta_up."""
        up = self.p_up * self.eta_up / (self.eta_up - power)
        return up + (1 - self.p_up) * self.eta_down / (self.eta_down + power)


@dataclass(frozen=True)
class Jumps:
    """Jumps that multiply the first state by exp(size). The intensity may depend on the states and on time.

    At the same moment state i rises by an independent exponential amount with mean `excitation[i]`, which is
    zero for the first state and for any that does not jump.
    """

    intensity: sp.Expr
    size: NormalSize | DoubleExponentialSize
    excitation: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Condition:
    """A requirement that the parameters' ranges cannot state: `expression` is above zero, or at least it."""

    expression: sp.Expr
    strict: bool
    message: str


@dataclass(frozen=True, eq=False)
class Declaration:
    """dX_i = drift_i dt + volatility_i dW_i + jumps, with d<W_i, W_j> = correlation[i][j] dt.

    `drift` is the drift between jumps, so it holds the first state's compensator. A model given by its cumulant
    function alone has one state and no drift or volatility. `growth` says what is known of the forward: it is
    spot * exp((rate - dividend) T) for "carry", spot for "zero", and has to be computed for "other".

    A model with a `discount_rate` or a `default_intensity` is *killed*: a method follows the paths that have not
    defaulted, and weighs each by exp(-integral of `killing`). That law keeps neither its mass nor a known mean, so
    `growth` is "other", and `whole_growth` is that of the underlying with its defaults.
    """

    name: str
    parameters: tuple[Parameter, ...]
    states: tuple[State, ...]
    drift: tuple[sp.Expr, ...]
    volatility: tuple[sp.Expr, ...]
    correlation: tuple[tuple[sp.Expr, ...], ...]
    underlying: sp.Expr
    jumps: Jumps | None
    cumulant_function: sp.Expr | None
    conditions: tuple[Condition, ...]
    growth: Growth
    definition: Mapping[str, Any] = field(repr=False)
    # Methods that a built-in model does not offer though they could be derived, with the reason.
    withheld: Mapping[str, str] = field(default_factory=dict, repr=False)

    discount_rate: sp.Expr | None = None
    default_intensity: sp.Expr | None = None
    whole_growth: Growth | None = None
    # With both of those: the same model with no default, whose killed mass is the bond.
    riskless: Declaration | None = field(default=None, repr=False)
    # Conditions that read the states, the market or the time, and are checked wherever those may go.
    limits: tuple[Condition, ...] = ()
    # By state, if any is rough: its equation is integrated against (t - s)^(hurst - 1/2) / Gamma(hurst + 1/2).
    hurst: tuple[sp.Expr, ...] = ()

    @property
    def has_equation(self) -> bool:
        """Whether it has one that today's state determines, as every method but a transform needs."""
        return bool(self.drift) and not self.hurst

    @property
    def without_equation(self) -> str:
        """For a refusal: what the model is, if it has no such equation."""
        return "is rough, and remembers its whole path" if self.hurst else "has only a cumulant function"

    @property
    def killed(self) -> bool:
        return self.discount_rate is not None or self.default_intensity is not None

    @cached_property
    def killing(self) -> sp.Expr:
        """The rate at which a path loses weight, beyond the market's discounting.

        A model that has its own rate and never reads `rate` is priced in a market where that is zero.
        """
        total = sp.Add(*(part for part in (self.discount_rate, self.default_intensity) if part is not None))
        return total if self.discount_rate is None or self.ignores_rate else total - RATE

    @property
    def ignores_rate(self) -> bool:
        others = (self.discount_rate, self.default_intensity, self.jumps.intensity if self.jumps else None)
        parts = (*self.drift, *self.volatility, *sum(self.correlation, ()), *others)
        return self.discount_rate is not None and not any(
            part is not None and part.has(RATE) for part in parts
        )

    @property
    def forward_growth(self) -> Growth:
        """What is known of the forward that a user sees."""
        return self.whole_growth or self.growth

    @cached_property
    def relative_drift(self) -> sp.Expr:
        """The first state's drift over its level."""
        return sp.powsimp(sp.expand_mul(self.drift[0] / self.symbols[0]))

    @property
    def factors(self) -> int:
        return len(self.states)

    @property
    def traded(self) -> bool:
        """Whether the underlying is an asset or a futures price, whose forward follows from the market alone."""
        return self.growth != "other"

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(state.symbol for state in self.states)

    @property
    def inputs(self) -> tuple[sp.Symbol, ...]:
        """The first inputs of every formula: the parameters, then spot, rate and dividend."""
        return (*(parameter.symbol for parameter in self.parameters), *MARKET)

    @property
    def today(self) -> dict[sp.Symbol, sp.Expr]:
        """Each state's value today."""
        return {state.symbol: state.initial for state in self.states}

    @property
    def growth_rate(self) -> sp.Expr:
        """The growth rate of a traded underlying."""
        return RATE - DIVIDEND if self.growth == "carry" else sp.S.Zero

    def covariance(self, i: int, j: int) -> sp.Expr:
        return sp.powsimp(self.correlation[i][j] * self.volatility[i] * self.volatility[j])

    @property
    def coefficients(self) -> tuple[sp.Expr, ...]:
        """Every expression of the equation that may depend on the states or on time."""
        intensity = (self.jumps.intensity,) if self.jumps else ()
        return (
            *self.drift,
            *self.volatility,
            *(entry for row in self.correlation for entry in row),
            *intensity,
            *([self.killing] if self.killed else []),
        )

    @property
    def correlation_varies(self) -> bool:
        return any(entry.has(TIME, *self.symbols, *MARKET) for row in self.correlation for entry in row)

    @property
    def moving_jumps(self) -> bool:
        """Whether a parameter or the market sets the time at which a coefficient jumps."""
        steps = (
            step for part in self.coefficients for step in part.atoms(piecewise) if step.argument.has(TIME)
        )
        return any(part.has(*self.inputs) for step in steps for part in (step.argument, *step.knots))

    @property
    def time_dependent(self) -> bool:
        return any(coefficient.has(TIME) for coefficient in self.coefficients)

    @property
    def smooth(self) -> bool:
        """Whether Taylor series describe the coefficients: a kink is invisible to them."""
        return not any(part.has(*KINKS) for part in (*self.coefficients, self.underlying))

    @cached_property
    def scale_free(self) -> bool:
        """Whether the law of underlying / forward depends on neither the spot nor the rates."""
        return not self.drift or (self.traded and self._only_scales(SPOT, RATE, DIVIDEND))

    @cached_property
    def proportional(self) -> bool:
        """Whether every path of the underlying is in proportion to the spot."""
        if not self.killed:
            return self.scale_free
        steady = not self.relative_drift.has(self.symbols[0], SPOT)
        return bool(self.states[0].lower == 0) and steady and self._only_scales(SPOT)

    def _only_scales(self, *absent: sp.Symbol) -> bool:
        """Whether the underlying's noise is in proportion to it, and only its drift may read it or `absent`."""
        if self.underlying != self.symbols[0] or self.states[0].upper.is_finite:
            return False
        relative = sp.powsimp(sp.factor_terms(self.volatility[0]) / self.symbols[0])
        others = [*self.coefficients[1 : self.factors], *self.coefficients[self.factors + 1 :]]
        starts = [state.initial for state in self.states[1:]]
        return not any(part.has(self.symbols[0], *absent) for part in (relative, *others, *starts))

    @property
    def flat_rates_exact(self) -> bool:
        """Whether a price under rate curves equals the price under the flat rates of its expiry."""
        if self.killed and self.proportional and self._only_scales(RATE, DIVIDEND):
            return all(self.relative_drift.diff(x).is_Number for x in (RATE, DIVIDEND))
        return self.scale_free or not any(part.has(RATE, DIVIDEND) for part in self.coefficients)


def level_range(
    declaration: Declaration, level: sp.Expr, symbols: Iterable[sp.Symbol]
) -> tuple[sp.Expr, sp.Expr]:
    """The least and greatest value of `level` over the corners of the states' domains."""
    if level == declaration.symbols[0]:
        return declaration.states[0].lower, declaration.states[0].upper
    corners = [level]
    for state in declaration.states:
        if state.symbol in symbols:
            corners = [
                corner.subs(state.symbol, end) for corner in corners for end in (state.lower, state.upper)
            ]
    # An end that SymPy cannot place, such as infinity times a parameter, counts as unbounded.
    unbounded = [corner for corner in corners if corner.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I, SPOT)]
    finite = [corner for corner in corners if corner not in unbounded]
    positive = level.is_nonnegative or (level.is_Pow and not level.exp.is_integer)
    if not finite:
        return (sp.S.Zero if positive else -sp.oo), sp.oo
    only_above = positive or all(corner == sp.oo for corner in unbounded)
    lower = sp.Min(*finite, evaluate=False) if len(finite) > 1 else finite[0]
    upper = sp.Max(*finite, evaluate=False) if len(finite) > 1 else finite[0]
    return lower if only_above else -sp.oo, sp.oo if unbounded else upper
