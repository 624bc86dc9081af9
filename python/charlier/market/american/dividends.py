"""The cash dividends that American quotes show.

A dividend is a step down in the forwards, and it shows in the calls, which are exercised on the eve of it. The
slices are taken in order of expiry, and each gap between two may have one.
"""

from dataclasses import dataclass

import numpy as np

from charlier.market.american.ex_dates import ex_times
from charlier.market.american.gap import Carry, Gap
from charlier.market.american.pairs import TIE, Sample
from charlier.market.american.terms import Dividends, Terms
from charlier.market.options import Options
from charlier.market.parity import Floats, Line, allow_for_wide_spreads

# A step is looked into if it is this share of the spot, and this many errors of the forwards on either side.
_LEAST_STEP, _STEP_ERRORS = 7e-4, 3.0
# No more steps than this are looked into, which bounds the work: two for each quarter of six years.
_MAX_SEARCHES = 48
# Without a dividend, the carry between two slices differs from the rate by about this, for the cost of borrowing the
# share. A steady yield is believed up to the second.
_CARRY_ERROR, _MAX_YIELD = 0.005, 0.1
# Shares settle days after they trade, so a forward may have a weekend's interest more or less: about this share.
_SETTLEMENT_ERROR = 3e-4
# A dividend is at most this multiple of the steps to its slice and the next. One on the last day shows by half.
_MAX_AMOUNT = 2.5
# An inferred rate may be off by this much more than its error says, while the dividends are not yet known.
_RATE_BIAS = 0.005
# The best of many times is chosen, so a dividend must beat a yield by more than a tie. One whose step is certain
# needs less.
_EVIDENCE, _LEAST_EVIDENCE = 1.5 * TIE, TIE / 3
# A gap of more years than this may well hold several dividends, and only one is looked for.
_ONE_DIVIDEND = 0.3
# A slice with fewer pairs than this is passed over, if another has so many.
_ENOUGH_PAIRS = 4
# Readings that tie leave a dividend open if their forwards differ by this much in at-the-money vol.
_MAX_VOL_GAP = 0.0025


@dataclass(frozen=True)
class Step:
    """A dividend that was found. The last two are the ends of the times that fit about as well."""

    time: float
    amount: float
    earliest: float
    latest: float


class Inference:
    """`steps` are the dividends found, and `open_until` is the first expiry that the quotes leave in doubt."""

    def __init__(
        self, sample: Sample, terms: Terms, lines: dict[int, Line], rate_error: Floats, options: Options
    ) -> None:
        self.steps: list[Step] = []
        self.open_until: float | None = None
        self.forward = terms.forward.copy()
        self._sample, self._terms, self._options, self._searches = sample, terms, options, 0
        self._spot, self._has_rates = float(terms.spot[0]), bool((rate_error == 0).all())
        self._rate_error = rate_error if self._has_rates else np.hypot(np.nan_to_num(rate_error), _RATE_BIAS)
        enough = min(max(line.count for line in lines.values()), _ENOUGH_PAIRS)
        lines = allow_for_wide_spreads(lines)
        self._errors = {index: line.difference_error for index, line in lines.items() if line.count >= enough}
        order = list(self._errors)
        total = np.log(self._spot / (terms.forward * terms.discount)[order[-1]]) / terms.expiry[order[-1]]
        self._yield = float(np.clip(total, 0, _MAX_YIELD))
        for last, index, following in zip([None, *order], order, [*order[1:], None], strict=False):
            self._examine(last, index, following)

    @property
    def dividends(self) -> Dividends:
        return tuple((step.time, step.amount) for step in self.steps)

    def _carry(self, last: int | None, index: int) -> Carry:
        expiry, rate = self._terms.expiry, self._terms.rate
        since, level, error = 0.0, self._spot, 0.0
        if last is not None:
            since, level, error = expiry[last], self.forward[last], self._errors[last]
        # The difference of two inferred rates is mostly noise.
        growth = (
            rate[index] * expiry[index]
            - since * rate[last if self._has_rates and last is not None else index]
        )
        exposure = level * (expiry[index] - since)
        errors = (error, self._errors[index], exposure * _CARRY_ERROR, level * _SETTLEMENT_ERROR)
        return Carry(level * np.exp(growth), float(np.linalg.norm(errors)), exposure, exposure * self._yield)

    def _shortfall(self, last: int | None, index: int | None) -> float:
        """0 unless it is large enough to look into."""
        if index is None:
            return 0.0
        error = np.hypot(self._errors[index], 0.0 if last is None else self._errors[last])
        shortfall = self._carry(last, index).forward - self.forward[index]
        return float(shortfall) if shortfall > max(_LEAST_STEP * self._spot, _STEP_ERRORS * error) else 0.0

    def _examine(self, last: int | None, index: int, following: int | None) -> None:
        """Choose between a yield and a dividend for the time since the last slice."""
        terms, own, later = self._terms, self._shortfall(last, index), self._shortfall(index, following)
        expiry = float(terms.expiry[index])
        times = ex_times(self._options, 0.0 if last is None else terms.expiry[last], expiry)
        # A dividend on the last day hardly lowers a slice's own calls, and so shows mostly in the next forward.
        times = times if own else times[-1:] * bool(later)
        if times and self._searches >= _MAX_SEARCHES:
            self.open_until = self.open_until or expiry
        if not times or self._searches >= _MAX_SEARCHES:
            return
        self._searches += 1
        one = slice(index, index + 1)
        alone = Terms(terms.expiry[one], terms.forward[one], terms.rate[one], terms.level, self.dividends)
        sample = self._sample.take(self._sample.index == index).renumbered()
        most = min(_MAX_AMOUNT * (own + later), terms.forward[index] / 2)
        gap = Gap(sample, alone, self._carry(last, index), self._rate_error[index], most)
        as_yield, trials = gap.as_yield(), gap.search(times, own, own + later)
        time = min(trials, key=lambda each: trials[each].cost)
        best = trials[time]
        fitting = [
            each for each in (as_yield, *trials.values()) if each.cost < min(best.cost, as_yield.cost) + TIE
        ]
        # An error in the forward moves the vols of a call and a put at the money by this much.
        if (
            np.ptp([each.forward for each in fitting]) / best.forward * np.sqrt(np.pi / 2 / expiry)
            > _MAX_VOL_GAP
        ):
            self.open_until = self.open_until or expiry
        # If the next forward shows the step anyway, the only question is on which side of this expiry it falls.
        is_certain = following is not None and later > max(
            own, _STEP_ERRORS * self._carry(index, following).error
        )
        takes_later_step = is_certain and best.amount > (own + later) / 2
        is_dividend = best.cost < as_yield.cost - (_LEAST_EVIDENCE if takes_later_step else _EVIDENCE)
        # A share that pays in steps goes on doing so, and a long gap may hold several.
        if (is_dividend or self.steps) and times[-1] - times[0] > _ONE_DIVIDEND:
            self.open_until = self.open_until or expiry
        self.forward[index] = (best if is_dividend else as_yield).forward
        if is_dividend:
            likely = [each for each, trial in trials.items() if trial in fitting]
            self.steps.append(Step(time, best.amount, min(likely), max(likely)))
