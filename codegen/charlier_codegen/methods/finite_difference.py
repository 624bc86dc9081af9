"""What the grid solver needs of a diffusion: its generator, its domain, and a few facts about both."""

import sympy as sp

from ..declare.declaration import KINKS, Declaration
from ..program.builder import Builder, from_expressions
from ..program.instructions import Recipe
from ..symbols import DIVIDEND, RATE, TIME
from ..tabulated import Tabulated
from .common import cell_average

# The engine has grids in one and two dimensions.
MAX_FACTORS = 2


def refusal(declaration: Declaration) -> str | None:
    if not declaration.has_equation:
        return f"it solves an equation, and this model {declaration.without_equation}"
    if declaration.jumps is not None:
        return "it jumps"
    if declaration.factors > MAX_FACTORS:
        return f"it has {declaration.factors} factors, and a grid takes at most {MAX_FACTORS}"
    if cell_average.has_too_many_regions(declaration.coefficients, declaration.symbols):
        return f"its piecewise coefficients cut the states into more than {cell_average.MAX_REGIONS} regions"
    return None


def is_scalable_asset(declaration: Declaration) -> bool:
    """Whether the first state is traded, and dividing it by its growth leaves its domain as it is."""
    first = declaration.states[0]
    if not declaration.traded or declaration.underlying != first.symbol:
        return False
    return declaration.growth == "zero" or all(
        end in (0, sp.oo, -sp.oo) for end in (first.lower, first.upper)
    )


def is_smooth(declaration: Declaration) -> bool:
    """Whether no coefficient has a kink in the states."""
    parts = (*declaration.coefficients, declaration.underlying)
    kinks = (kink for part in parts for kink in part.atoms(*KINKS))
    places = (kink.argument if isinstance(kink, Tabulated) else kink for kink in kinks)
    return not any(place.has(*declaration.symbols) for place in places)


def derive(declaration: Declaration, order: int) -> Recipe:
    """The formulas, after the usual inputs:

    generator   of t and the states: each state's drift and variance, then the covariance, then any killing.
                If one jumps at a level, each state's width of cell follows the states
    underlying  of the states
    landmarks   each state's lower and upper end

    The tables are flags. A scalable asset is solved for with its growth divided out, so its drift is zero.
    """
    inputs, symbols = declaration.inputs, declaration.symbols
    traded = is_scalable_asset(declaration)
    drift = (sp.S.Zero, *declaration.drift[1:]) if traded else declaration.drift
    generator = [
        part for i in range(declaration.factors) for part in (drift[i], declaration.covariance(i, i))
    ]
    if declaration.factors == 2:
        generator.append(declaration.covariance(0, 1))
    if declaration.killed:
        generator.append(declaration.killing)
    ends = [end for state in declaration.states for end in (state.lower, state.upper)]
    flags = {
        "traded": traded,
        "reads_time": declaration.time_dependent,
        "reads_rates": any(part.has(RATE, DIVIDEND) for part in generator),
        "second_is_free": not any(part.has(symbols[0]) for part in generator[2:4]),
        "blended": any(declaration.underlying.has(symbol) for symbol in symbols[1:]),
        "plain": declaration.underlying == symbols[0],
        "smooth": is_smooth(declaration),
    }
    formulas = {
        "generator": from_expressions((*inputs, TIME, *symbols), generator),
        "underlying": from_expressions((*inputs, *symbols), [declaration.underlying]),
        "landmarks": from_expressions(inputs, ends),
    }
    if cell_average.steps_in(declaration.coefficients, symbols) is not None:
        widths = {symbol: sp.Symbol(f"width.{symbol.name}", real=True) for symbol in symbols}
        builder = Builder((*inputs, TIME, *symbols, *widths.values()))
        formulas["generator"] = builder.finish(cell_average.averaged(builder, generator, widths))
    return Recipe(order, formulas, {name: [int(flag)] for name, flag in flags.items()})
