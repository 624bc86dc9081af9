"""Time zones, half days, closures, and the order of day and month."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import charlier as ch
from support import made_up
from support.made_up import assert_true_market, read


def hours_left(stamp, day, root="SPXW", heading="quote_time", **arguments):
    table = {heading: stamp, "symbol": [f"{root}{day}C04000000"], "forward": 4000, "implied_vol": 0.2}
    return ch.read_chain(table | arguments.pop("more", {}), **arguments).slices["expiry"].item() * 365 * 24


@pytest.mark.parametrize(
    ("stamp", "day", "hours"),
    [
        ("2025-11-28 11:00", "251128", 2),  # the day after Thanksgiving
        ("2024-12-23", "241224", 21),
        ("2024-07-03", "240705", 51),  # a bare date is its close, here at 13:00
        ("2025-01-08 12:00", "250109", 4),  # a day of mourning, on whose eve its options settled
        ("2025-01-08 12:00", "250110", 52),
    ],
)
def test_half_days_and_closures(stamp, day, hours):
    assert hours_left(stamp, day) == pytest.approx(hours)


@pytest.mark.parametrize(
    ("stamp", "quoted"),
    [
        ("Oct 30 2012 @ 12:00 ET", dt.datetime(2012, 10, 26, 16, 15)),  # Hurricane Sandy
        ("Nov 24 2023 @ 15:00 ET", dt.datetime(2023, 11, 24, 13, 15)),
    ],
)
def test_a_download_while_the_market_is_closed_shows_the_last_close(stamp, quoted):
    assert read(made_up.cboe_2020(made_up.options("SPXW"), stamp)).quote_time == quoted


@pytest.mark.parametrize(
    "time",
    [
        *(
            "13:00 CT",
            "1:00 pm Central Time",
            "13:00 CDT",
            "11:00 PT",
            "13:00 America/Chicago",
            "13:00 (Chicago)",
        ),
        *(
            "13:00 -0500",
            "18:00 Z",
            "19:00 London",
            "02:00 PM ET",
            "14:00 Uhr",
            "13:00 Etc/GMT+5",
            "下午2:00",
        ),
    ],
)
def test_zones(time):
    assert hours_left(f"07/15/2025 {time}", "250715") == pytest.approx(2)


@pytest.mark.parametrize(
    "stamp",
    [
        "2025-07-15 13:00 XYZ",
        "2025-07-15 13:00 IST",
        "15 Jul 2025 NZST 13:00",
        "2025-07-15 13:00 Central European",
    ],
)
def test_an_unknown_zone_is_never_dropped(stamp):
    for arguments in ({"stamp": stamp}, {"stamp": "", "quote_time": stamp}):
        with pytest.raises(ch.InputError, match=r"time zone.*time_zone="):
            hours_left(day="250715", **arguments)
    assert hours_left(stamp, "250715", time_zone="America/Chicago") == pytest.approx(2)


@pytest.mark.parametrize(
    "arguments",
    [
        {"stamp": "2025-07-15 18:00", "heading": "Quote Time (UTC)"},
        {"stamp": "2025-07-15 18:00", "heading": "timestamp_utc"},
        {"stamp": "2025-07-15 13:00", "more": {"timezone": "US/Central"}},
        {"stamp": "2025-07-15 20:00", "time_zone": "Europe/Berlin"},
        {"stamp": "2025-07-15", "heading": "date", "more": {"time": "13:00 CT"}},
    ],
)
def test_a_zone_or_a_time_outside_the_cell(arguments):
    assert hours_left(day="250715", **arguments) == pytest.approx(2)


@pytest.mark.parametrize("form", ["text", "timestamps", "unix"])
def test_many_distinct_times_are_read_as_few_are(form):
    table = made_up.plain(strikes=np.arange(3600.0, 4400.0, 4.0))
    times = pd.Timestamp("2024-01-16 21:00", tz="UTC") - pd.to_timedelta(np.arange(len(table)), "s")
    cells = {"text": times.astype(str), "timestamps": times, "unix": times.as_unit("ms").asi8}[form]
    assert ch.read_chain(table.assign(quote_date=cells)).quote_time == made_up.QUOTE_TIME


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%d/%m/%Y"])
def test_symbols_show_the_order_of_day_and_month(form):
    table = made_up.options(quote_time=dt.datetime(2024, 1, 2, 16), expirations=[dt.date(2024, 3, 8)])
    dates = {
        "date": f"{table['quote_date'][0]:{form}}",
        "option_expiration": f"{table['expiration'][0]:{form}}",
    }
    assert_true_market(ch.read_chain(table[["symbol", "bid", "ask"]].assign(**dates)), 18)


def test_tenors():
    table = {"tenor": ["1W", "6M", "2Y"], "strike": 100, "forward": 100, "implied_vol": 0.2}
    assert ch.read_chain(table).slices["expiry"].tolist() == pytest.approx([7 / 365, 0.5, 2])
