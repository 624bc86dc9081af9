"""`--exercise` and `--cash-dividends`, for options that come from no file of quotes."""

import datetime as dt

from charlier._errors import InputError
from charlier.cli.options import ChainOptions

_YEAR = dt.timedelta(days=365)


def exercise_of(flags: ChainOptions) -> str:
    exercise = (flags.exercise or "european").lower()
    if exercise not in ("european", "american"):
        raise InputError(f"--exercise must be european or american, got {flags.exercise!r}")
    return exercise


def cash_dividends_of(flags: ChainOptions) -> list[tuple[float, float]]:
    """A date counts from that of `--quote-time`, and one that has passed by then is left out."""
    given = flags.dividends()
    dated = [(when, amount) for when, amount in given if isinstance(when, str)]
    in_years = [(when, amount) for when, amount in given if not isinstance(when, str)]
    if not dated:
        if flags.quote_time is not None:
            raise InputError("--quote-time needs a file of quotes, or cash dividends with dates")
        return in_years
    if flags.quote_time is None:
        raise InputError(
            f"the dividend of {dated[0][0]!r} has a date: give today's as --quote-time, or the time in years"
        )
    today, *dates = _dates([flags.quote_time, *(when for when, _ in dated)])
    later = [((date - today) / _YEAR, amount) for date, (_, amount) in zip(dates, dated, strict=True)]
    return in_years + [(time, amount) for time, amount in later if time > 0]


def _dates(texts: list[str]) -> list[dt.date]:
    from charlier.market.dates import DateReader, infer_order

    reader, dates = DateReader(order=infer_order(texts)), []
    for text in texts:
        try:
            moment = reader.moment(text)
        except InputError:
            moment = None
        if moment is None:
            raise InputError(f"{text!r} is no date, or may be either of two: write it as 2026-03-20")
        dates.append(moment.date())
    return dates
