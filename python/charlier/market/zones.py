"""Time zones as files name them: by offset, by abbreviation, in words, by city, or as the IANA database does."""

import datetime as dt
import functools
import re
import zoneinfo
from collections.abc import Set

from charlier._errors import InputError

_REGIONS = {
    "America/New_York": "et est edt eastern ny nyc",
    "America/Chicago": "ct central",
    "America/Denver": "mt mountain",
    "America/Los_Angeles": "pt pacific",
    "Europe/Berlin": "frankfurt",
    "Asia/Kolkata": "india mumbai",
    "UTC": "z utc gmt",
}
_REGION_OF = {word: region for region, words in _REGIONS.items() for word in words.split()}
_HOURS = {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "brt": -3, "wet": 0, "bst": 1}
_HOURS |= {"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "msk": 3}
_HOURS |= {"hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_FROM_GREENWICH = re.compile(r"(?:gmt|utc)(?:\s*([-+])(\d{1,2}):?(\d\d)?)?")
_OFFSET = re.compile(r"\s*([-+])(\d\d):?(\d\d)?(?![-/.\d])")
_IANA = re.compile(r"[a-z]+(?:/[a-z_-]+)+(?:[-+]?\d+)?")
_WORDS = re.compile(r"[^\W\d]+(?:[ /][^\W\d]+)*")


@functools.cache
def _database() -> dict[str, str]:
    """Each zone's key, by that key and by its city, in lower case."""
    keys = sorted(key for key in zoneinfo.available_timezones() if "/" in key)
    cities = {key.rpartition("/")[2].lower().replace("_", " "): key for key in keys}
    return cities | {key.lower(): key for key in keys}


def _fixed(offset: re.Match[str]) -> dt.tzinfo:
    span = dt.timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
    return dt.timezone(-span if offset[1] == "-" else span)


def take_stated(text: str) -> tuple[str, dt.tzinfo | None]:
    """Remove "america/chicago" or "gmt-5" from anywhere in a text in lower case."""
    if (match := _IANA.search(text)) and match[0] in _database():
        return text.replace(match[0], " "), zoneinfo.ZoneInfo(_database()[match[0]])
    if match := _FROM_GREENWICH.search(text):
        return text.replace(match[0], " "), _fixed(match)
    return text, None


def take_offset(text: str) -> tuple[str, dt.tzinfo | None]:
    """Remove "-06:00" from the start of the text that follows a time."""
    match = _OFFSET.match(text)
    return (text[match.end() :], _fixed(match)) if match else (text, None)


def name_beside(before: str, after: str, other_words: Set[str]) -> str:
    """The words around a time of day that stand where a zone would. Before it, only an abbreviation does."""
    words = [word for phrase in _WORDS.findall(after) for word in phrase.split() if word not in other_words]
    earlier = [word for word in re.findall(r"[a-z]+", before) if word not in other_words]
    is_zone = [word in _REGION_OF or word in _HOURS or re.fullmatch("[a-z]{2,3}t", word) for word in earlier]
    return " ".join(words or [word for word, found in zip(earlier, is_zone, strict=True) if found])


def find(name: str, clock: dt.tzinfo | None = None) -> dt.tzinfo | None:
    """`clock` is the exchange's zone. It settles IST, which Ireland and Israel use as well as India."""
    rest, zone = take_stated(name.lower())
    rest, offset = take_offset(rest)
    if zone or offset:
        return None if rest.strip() else zone or offset
    words = re.sub(r"^us |(?: standard| daylight)? time$", "", rest.strip())
    if words == "local" or (words == "ist" and str(clock) == "Asia/Kolkata"):
        return clock
    # "CST delayed" is in Chicago, but "central european" is not.
    for each in (words, *(word for word in words.split()[:1] if len(word) <= len("cest"))):
        if each in _HOURS:
            return dt.timezone(dt.timedelta(hours=_HOURS[each]))
        if key := _REGION_OF.get(each) or _database().get(each):
            return zoneinfo.ZoneInfo(key)
    return None


def unknown(text: str) -> InputError:
    return InputError(
        f"the time zone in {text!r} is not known, or is the name of several; "
        'say which it is, as in time_zone="America/Chicago"'
    )
