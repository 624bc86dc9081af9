"""What a file says outside its table: in the lines above and below it, and in its name."""

import re
from dataclasses import dataclass

from charlier.market.cells import Cells
from charlier.market.numbers import NumberReader
from charlier.market.table import Table

_VALUE = r"\b[ \t:=]*(.*\d.*)"
_STAMP = rf"(?:^[#\s]*(?:quote|trade|valuation)[ _](?:date|time)|\bas[ _]o[fn]){_VALUE}"
_SPOT = rf"^[#\s]*(?:spot|underlying)(?:[ _]price)?{_VALUE}"
_EXPIRATION = rf"^[#\s]*(?:expiration|expiry|expires)(?:[ _]date)?{_VALUE}"


@dataclass(frozen=True)
class Remarks:
    stamp: str | None
    spot: float | None
    expiration: str | None
    underlying: str | None


def read_remarks(table: Table, numbers: NumberReader) -> Remarks:
    text, vendor = table.remarks, table.vendor

    def found(*patterns: str) -> list[str]:
        """In some locales a date has commas of its own, and so spans cells."""
        values = (value for each in patterns if each for value in re.findall(each, text, re.I | re.M))
        return [value.replace("\t", " ").strip() for value in values]

    levels = (float(numbers.read(Cells.of([each])).values[0]) for each in found(vendor.spot, _SPOT))
    named = re.match(vendor.file_name, table.file_name, re.IGNORECASE)
    in_name = named.groupdict() if named else {}
    return Remarks(
        stamp=next(iter(found(vendor.stamp)[-1:] + found(_STAMP)), None),
        spot=next((level for level in levels if level > 0), None),
        expiration=next(iter(found(_EXPIRATION)), in_name.get("expiration")),
        underlying=in_name.get("underlying"),
    )
