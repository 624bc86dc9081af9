"""`calibrate`: from its arguments to a search, and from the search to a checked `Fit`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from charlier._errors import InputError
from charlier._methods import Auto, Method, as_method
from charlier._model import Model, model_class
from charlier._reports import SERIES, warn
from charlier._specs import check_applies
from charlier.calibration import arguments
from charlier.calibration.comparison import better_of
from charlier.calibration.fit import Fit, diagnose
from charlier.calibration.influence import driving_quotes
from charlier.calibration.search import NEGLIGIBLE, Outcome, Progress, Search, Tally, is_cheap, stages
from charlier.calibration.space import Space
from charlier.calibration.starts import suggested_values, summarise
from charlier.market import Chain, read_chain
from charlier.market.arrays import Mask, QuoteArrays
from charlier.market.pricing import QuotePricer, model_unit

# Pricing errors are reported if they move the vols by more than this, one basis point, and are not
# negligible beside the rmse.
_VOL_TOLERANCE = 1e-4


def calibrate(
    model: type[Model] | Model | str,
    chain: Chain | Any,
    start: Mapping[str, float] | Model | None = None,
    fixed: Mapping[str, float] | None = None,
    method: Method | str = "auto",
    weights: str | ArrayLike | None = None,
    *,
    window: tuple[float, float] | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit a model to a chain's out-of-the-money quotes, by bounded least squares in implied vol.

    Args:
        model: a model class or its name. A model with values is also the start.
        chain: a `Chain`, or anything that `read_chain` reads without further arguments.
        start: values to start from, for some parameters or all. The rest are chosen to suit the chain.
            The default start is tried as well, and the better fit is kept; `Fit.notes` says which.
        fixed: values to hold. A parameter with a default, such as `window`, is held unless it is in `start`.
        method: a named series is used only where its own error estimate is small.
        weights: of the squared errors: "equal", "spread" (1 / spread in vol, squared), "vega" (squared, which
            fits prices to first order), or one number a quote.
        window: fit only this range of at-the-money standard deviations of log(strike / forward), as (-4, 2).
        progress: called after each step with the number of evaluations and the rmse so far.
    """
    model_type = model_class(model, by_name=True)
    chain = chain if isinstance(chain, Chain) else read_chain(chain)
    chosen = as_method(method)
    check_applies(model_type, chosen)
    if chosen.name == "monte_carlo":
        raise InputError("monte_carlo is too noisy to fit with; use method='auto'")
    given = arguments.parameter_values(model_type, model if isinstance(model, Model) else None, "model")
    given |= arguments.parameter_values(model_type, start, "start")
    released = start if isinstance(start, Mapping) else ()
    held = {
        name: given.get(name, value)
        for name, value in model_type._info.defaults.items()
        if name not in released
    }
    held |= arguments.parameter_values(model_type, fixed, "fixed")
    given |= held
    free = [name for name in model_type.bounds if name not in held]

    quotes = QuoteArrays.of(chain.quotes, chain.slices)
    quotes = quotes.take(quotes.informative())
    weighting = arguments.quote_weights(weights, chain, quotes)
    deviations = arguments.deviations(chain, quotes)
    is_fitted = (weighting > 0) & arguments.within(window, deviations)
    quotes, weighting, deviations = quotes.take(is_fitted), weighting[is_fitted], deviations[is_fitted]
    if quotes.size < max(len(free), 1):
        raise InputError(
            f"{model_type.__name__} has {len(free)} free parameters, and there are {quotes.size} quotes "
            f"out of the money with a bid and a weight{'' if window is None else ' within the window'}; "
            "hold some parameters with fixed="
        )
    summary = summarise(quotes, chain.spot, model_unit(model_type, chain.spot))
    plan = stages(model_type, quotes, None if chosen == Auto() else chosen)
    tally = Tally(progress)

    def space_about(values: dict[str, float]) -> Space:
        suggested = suggested_values(model_type, summary, values)
        return Space(model_type(**(suggested | values)), free, suggested)

    def search(space: Space, is_start_given: bool) -> Outcome:
        return Search(space, quotes, weighting / weighting.mean(), chain.spot, tally).run(
            plan, is_start_given
        )

    def refit(is_kept: Mask) -> float:
        if not is_cheap(model_type, plan):
            return math.inf  # On a grid that would take too long for a note.
        kept = weighting[is_kept]
        try:
            search = Search(
                space_about(held), quotes.take(is_kept), kept / kept.mean(), chain.spot, Tally(None)
            )
            return search.run(plan, is_start_given=True).rmse
        except InputError:
            return math.inf

    # A start that the model itself refuses is an error, whatever the default start would give.
    first = partial(search, space_about(given), given.keys() >= set(free))
    notes: tuple[str, ...]
    if given.keys() == held.keys():
        outcome, notes = first(), ()
    else:
        outcome, notes = better_of(first, lambda: search(space_about(held), False))
    space, objective, solution, rmse, _ = outcome

    errors = solution.trial.errors
    reasons = _reasons_to_warn(outcome)
    if model_type._definition is not None:  # Every built-in model declares its floors.
        # As puts, the quotes leave out any bubble, which is no fault of a fit.
        puts = quotes._replace(is_call=np.zeros_like(quotes.is_call))
        reasons += QuotePricer(model_type, puts, chain.spot).caveats(solution.trial.model, chosen)
    if reasons:
        warn(f"the fit of {model_type.__name__}: {'; '.join(reasons)}")
    diagnosis = diagnose(space, solution.point, solution.trial.jacobian, solution.cost, quotes.size)
    is_free = np.array([name not in diagnosis.at_bounds for name in space.free], dtype=bool)
    return Fit(
        model=solution.trial.model,
        rmse=rmse,
        residuals=pd.Series(
            errors[: quotes.size], index=chain.quotes.index.take(quotes.row), name="residual"
        ),
        converged=solution.converged,
        fixed=tuple(held),
        evaluations=tally.evaluations,
        method=chosen,
        chain=chain,
        notes=notes + driving_quotes(solution.trial, is_free, deviations, quotes.expiry, refit),
        _future_errors=dict(
            zip(objective.futures.slice.tolist(), errors[quotes.size :].tolist(), strict=True)
        ),
        **diagnosis._asdict(),
    )


def _reasons_to_warn(outcome: Outcome) -> list[str]:
    """The search stopped short, or its prices are not good enough."""
    _, objective, solution, rmse, effect = outcome
    reasons = []
    is_series = objective.method.name in SERIES
    if solution.is_blocked:
        reasons.append(f"it stopped short of the minimum, because beyond it {objective.refusal}")
    elif not solution.converged:
        reasons.append("it did not converge; try another start=, or hold a parameter with fixed=")
    if not effect <= max(_VOL_TOLERANCE, NEGLIGIBLE * rmse):
        advice = "; use method='auto'" if is_series else ""
        reasons.append(f"errors of {objective.method!r} may move its vols by {effect:.2g} (rms){advice}")
    return reasons
