"""What the quotes say of themselves: whether they are European, American on a share, or American on futures."""

import dataclasses

import numpy as np
import pandas as pd

from charlier._errors import InputError
from charlier.market.american.pairs import RATES, Sample, solve
from charlier.market.american.search import Search, first_guess, usable_lines
from charlier.market.hints import Hints
from charlier.market.ledger import Ledger
from charlier.market.options import Options
from charlier.market.parity import Floats, Line, find_pairs

# So many slices are looked at, from the first to the last.
_SLICES = 8
# Two pairs fit any line, so a slice needs more.
_LEAST_PAIRS = 3
# One reading wins if its cost is lower by the first of these, and by the second as a share of the other's cost.
_EVIDENCE, _SHARE = 4.0, 0.2
# Premiums in another currency give a straight line of the wrong slope too. Against that, it takes this share.
_DECISIVE = 0.5
# Mids that lie within their spreads cannot miss parity by this share of a pair's. It plainly fails if this share
# of the pairs do. Only then are dividends looked for, which is slow, and which would also fit mere noise.
_ARBITRAGE, _FAILING_SHARE = 0.75, 0.1


def _wins(costs: Floats, others: Floats, share: float = _SHARE) -> bool:
    """A pair that has no American vol counts alike for both."""
    known = np.isfinite(costs + others)
    return bool((others - costs)[known].sum() > max(_EVIDENCE, share * np.nansum(others)))


class _Readings:
    """The misfit of some pairs under each reading, with the forwards and the rates that suit that reading best."""

    def __init__(
        self,
        quotes: pd.DataFrame,
        slices: pd.DataFrame,
        lines: dict[int, Line],
        options: Options,
        hints: Hints,
    ) -> None:
        chosen = np.unique(np.linspace(0, len(lines) - 1, _SLICES).round().astype(int))
        # Early exercise shows best deep in the money, where the other option of a pair has no bid.
        deep = find_pairs(quotes[quotes["slice"].isin(np.array(list(lines))[chosen])], False, is_deep=True)
        self._lines = {index: dataclasses.replace(lines[index], pairs=pairs) for index, pairs in deep.items()}
        self._slices, self._options, self._hints = (
            slices,
            dataclasses.replace(options, on_future=False),
            hints,
        )
        self._guess = first_guess(slices, self._lines, self._options, hints).smoothed
        self._sample = Sample.of(self._lines, self._guess.spot)
        # Early exercise can also leave parity straight, but with a slope that no rate has.
        free = solve(self._sample, self._guess, is_american=False)[0]
        held = solve(self._sample, free.replace(rate=free.rate.clip(*RATES)), True, is_american=False)[0]
        misses = self._sample.european_misses(held)
        self._costs = {"european": self._sample.costs(misses)}
        is_straight = _wins(
            self._sample.costs(self._sample.european_misses(free)), self._costs["european"], _DECISIVE
        )
        self._share = _DECISIVE if is_straight else _SHARE
        self._parity_fails = bool(np.mean(np.abs(misses) > _ARBITRAGE * self._sample.spread) > _FAILING_SHARE)

    def _misses(self, reading: str) -> Floats:
        if reading == "share with dividends":
            terms = Search(self._slices, self._lines, self._options, self._hints).terms
        elif reading == "share" and self._options.spot is None:  # which the search looks for too
            without = dataclasses.replace(self._options, cash_dividends=())
            terms = Search(self._slices, self._lines, without, self._hints).terms
        else:
            terms = solve(
                self._sample, self._guess.replace(level=None) if reading == "future" else self._guess
            )[0]
        return self._sample.misses(terms)

    def costs(self, reading: str) -> Floats:
        if reading not in self._costs:
            self._costs[reading] = self._sample.costs(self._misses(reading))
        return self._costs[reading]

    def is_american(self, on_future: bool | None) -> bool:
        european = self.costs("european")
        readings = ["share"] * (not on_future) + ["future"] * (on_future is not False)
        readings += ["share with dividends"] * (not on_future and self._parity_fails)
        return european.sum() > _EVIDENCE and any(
            _wins(self.costs(each), european, self._share) for each in readings
        )

    def is_in_doubt(self) -> bool:
        """After `is_american` has said no: parity fails, and some American reading does a little better."""
        european = self.costs("european")
        gains = (np.nansum(european - costs) for costs in self._costs.values())
        return self._parity_fails and bool(max(gains) > _EVIDENCE)

    def is_on_future(self, otherwise: bool) -> bool:
        share, future = self.costs("share"), self.costs("future")
        if _wins(future, share):
            return not _wins(self.costs("share with dividends"), future)
        return otherwise and not _wins(share, future)


def with_style(
    quotes: pd.DataFrame,
    slices: pd.DataFrame,
    lines: dict[int, Line],
    options: Options,
    hints: Hints,
    ledger: Ledger,
) -> Options:
    """The options, with their exercise and what it delivers settled by the quotes where nothing else says."""
    if options.exercise == "american" and options.is_normal:
        raise InputError(
            'American options are read with Black vols only; to read these as European, pass exercise="european"'
        )
    if options.exercise == "european" or options.is_normal or not (options.exercise or options.is_priced):
        return dataclasses.replace(options, exercise="european")
    on_future = options.on_future
    if on_future is None and (options.lists_futures or options.cash_dividends or hints.dividend is not None):
        on_future = options.lists_futures and not options.cash_dividends
    lines = {
        index: line for index, line in usable_lines(lines).items() if line.pairs.strike.size >= _LEAST_PAIRS
    }
    readings = _Readings(quotes, slices, lines, options, hints) if lines else None
    if options.exercise is None and not (readings and readings.is_american(on_future)):
        notes, finding = ledger.notes, "the quotes show no early exercise"
        if readings is None:
            finding = "there are too few calls and puts of one strike to show early exercise"
        elif readings.is_in_doubt():
            notes, finding = ledger.assumptions, "put-call parity fails, perhaps because of early exercise"
        notes.append(f'{finding}; the options are read as European unless exercise="american"')
        return dataclasses.replace(options, exercise="european")
    if options.exercise is None:
        ledger.notes.append("the options are read as American, as their quotes show early exercise")
    if on_future is None:
        has_forwards_only = options.spot is None and bool(slices["forward"].notna().all())
        on_future = readings.is_on_future(has_forwards_only) if readings else has_forwards_only
    if on_future and hints.on_future is None:
        ledger.notes.append("the options are read as options on futures")
    return dataclasses.replace(options, exercise="american", on_future=on_future)
