"""An American chain's slices and quotes, and what is said of all that had to be inferred."""

import dataclasses
import datetime as dt

import pandas as pd

from charlier.market.american.dividends import Inference, Step
from charlier.market.american.search import MAX_UNEXPLAINED, Search, knows_dividends, usable_lines
from charlier.market.american.spot import SpotRange
from charlier.market.american.terms import Terms
from charlier.market.forwards import find_curves, implied_spot
from charlier.market.hints import Hints
from charlier.market.ledger import Ledger
from charlier.market.options import Options
from charlier.market.parity import Line
from charlier.market.timing import DAYS_A_YEAR

# The quotes do not determine a rate with a larger error than this, or a spot that may differ by this share.
_MAX_RATE_ERROR, _MAX_SPOT_RANGE = 0.01, 0.01
# The caller's own dividends are questioned only if they leave this share of the pairs unexplained.
_MAX_UNEXPLAINED_AS_GIVEN = 0.35


def _day(time: float, options: Options) -> str:
    """A time after the close belongs to the next trading day."""
    now, venue = options.quote_time, options.exchange
    if now is None:
        return f"day {time * DAYS_A_YEAR:.0f}"
    moment = now + dt.timedelta(seconds=round(time * DAYS_A_YEAR * 86_400))
    day = moment.date()
    while moment.time() > venue.close and (day == moment.date() or not venue.is_open(day)):
        day += dt.timedelta(1)
    return str(day)


def _described(step: Step, options: Options) -> str:
    first, last = _day(step.earliest, options), _day(step.latest, options)
    return f"{step.amount:.3g} " + (f"on {first}" if first == last else f"between {first} and {last}")


def _report_dividends(inference: Inference, unexplained: float, options: Options, ledger: Ledger) -> None:
    found = ", ".join(_described(step, options) for step in inference.steps)
    ledger.notes.append(
        f"the dividends are inferred from the quotes: {found}, and a yield for the rest"
        if found
        else "the quotes show no ex-dividend date, so any dividends are inferred as a yield"
    )
    if inference.open_until is not None:
        ledger.assumptions.append(
            f"the quotes do not determine the dividends, first those up to {_day(inference.open_until, options)}, "
            "which move the forwards and the vols; set them with cash_dividends="
        )
    elif unexplained > MAX_UNEXPLAINED:
        ledger.assumptions.append(
            f"what was inferred leaves {unexplained:.0%} of the call and put pairs unexplained, "
            "as several dividends between two expiries would; set them with cash_dividends="
        )


def _report_spot(
    spots: SpotRange, level: float, search: Search, stated: float | None, ledger: Ledger
) -> None:
    if stated and level != stated:
        notes = ledger.assumptions if abs(level / stated - 1) > _MAX_SPOT_RANGE else ledger.notes
        notes.append(
            f"the quotes rule out the spot of {stated:g}, so exercise is valued at {level:.6g}; see spot="
        )
    elif not stated and spots.most - spots.least > _MAX_SPOT_RANGE * level and search.inference:
        ledger.assumptions.append(
            f"the quotes put the spot between {spots.least:.6g} and {spots.most:.6g}, "
            f"and it is taken as {level:.6g}; set it with spot="
        )


def _report_rates(slices: pd.DataFrame, ledger: Ledger) -> None:
    first, last = (f"{slices['rate'].iloc[each]:.2%}" for each in (0, -1))
    span = first if first == last else f"{first} at the first expiry to {last} at the last"
    ledger.notes.append(f"the rate is inferred from the quotes: {span}")
    if (error := slices["rate_error"].iloc[-1]) > _MAX_RATE_ERROR:
        ledger.assumptions.append(
            f"the quotes do not determine the rate: it is taken as {last}, give or take {error:.1%}; "
            "set it with rate="
        )


def find_market(
    slices: pd.DataFrame, lines: dict[int, Line], options: Options, hints: Hints, ledger: Ledger
) -> tuple[pd.DataFrame, Terms]:
    """The slices with their forwards and rates, and with the spot and the yield that each one's options have."""
    lines, level, dividends, spots = usable_lines(lines), options.spot, options.cash_dividends or (), None
    if lines:
        search = Search(slices, lines, options, hints)
        level, dividends = search.terms.level, search.terms.cash_dividends
        known = dataclasses.replace(options, cash_dividends=dividends)
        slices = find_curves(slices, search.lines, known, hints, ledger, search.rates)
        if search.spots and level:
            _report_spot(search.spots, level, search, options.spot, ledger)
            spots = None if level == options.spot else search.spots
        if search.inference:
            _report_dividends(search.inference, search.unexplained_share(), options, ledger)
        elif (share := search.unexplained_share()) > _MAX_UNEXPLAINED_AS_GIVEN:
            ledger.assumptions.append(
                f"{share:.0%} of the calls and puts of one strike do not share an American vol; "
                "check rate=, cash_dividends=, spot= and exercise="
            )
        if not search.has_rates and slices["rate_error"].notna().all():
            _report_rates(slices, ledger)
    else:
        slices = find_curves(slices, {}, options, hints, ledger)
        if not knows_dividends(slices, options, hints):
            ledger.assumptions.append(
                "with no call and put of one strike the quotes do not determine any dividends, "
                "so no ex-date is allowed for; set them with cash_dividends= or dividend="
            )
        level = level or implied_spot(slices.dropna(subset="forward"), options.is_carried)
    expiry, forward, rate = (slices[name].to_numpy() for name in ("expiry", "forward", "rate"))
    terms = Terms(expiry, forward, rate, None if options.on_future else level, dividends)
    least, most = (spots.least, spots.most) if spots else (terms.spot, terms.spot)
    return slices.assign(spot=terms.spot, dividend=terms.dividend, least_spot=least, most_spot=most), terms
