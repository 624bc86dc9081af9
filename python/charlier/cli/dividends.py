"""The value of `--cash-dividends`: a list on the command line, or a small file."""

import csv
import os
import re

from charlier._errors import InputError

# A century of quarterly dividends takes a few thousand bytes.
_MAX_BYTES = 2**20
_TIME_IN_YEARS = re.compile(r"[-+]?\d{0,4}(?:[.,]\d*)?(?:[eE][-+]?\d+)?")


def read_dividends(text: str) -> list[tuple[float | str, float]]:
    """Years, or an ex-date as it was written, with each amount."""
    if text.strip().lower() == "none":
        return []
    if os.path.isfile(text):
        return _from_file(text)
    items = [re.split("[=:]", item) for item in text.split(",")]
    if any(len(item) != 2 for item in items):
        raise InputError(
            f"--cash-dividends takes WHEN=AMOUNT, as in 0.25=1.5, or a file; {text!r} is neither"
        )
    return [_pair(when, amount, "--cash-dividends") for when, amount in items]


def _pair(when: str, amount: str, place: str) -> tuple[float | str, float]:
    when, amount = when.strip(), amount.strip()
    try:
        time = float(when.replace(",", ".")) if _TIME_IN_YEARS.fullmatch(when) else when
        return time, float(amount.strip("$€£ ").replace(",", "."))
    except ValueError:
        raise InputError(
            f"{place}: a dividend is a time or a date and an amount, got {when!r} and {amount!r}"
        ) from None


def _holds_data(row: list[str]) -> bool:
    """One bare number or date is enough, so that a first dividend with a bad cell is not taken for headings."""
    if len(row) > 1 and all(re.search(r"\d", cell) for cell in row[:2]):
        return True
    return any(re.fullmatch(r"\W*\d+[-/.,][\d\W]+", cell) for cell in row) or (
        len(row) == 2 and any(cell.strip().isdigit() for cell in row)
    )


def _from_file(path: str) -> list[tuple[float | str, float]]:
    """Two columns, perhaps under headings."""
    from charlier.market.formats.text import as_utf8

    try:
        with open(path, "rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"a file of dividends has at most {_MAX_BYTES >> 20} MiB")
        lines = as_utf8(data, "dividends are read from CSV").decode().splitlines()
        filled = [line for line in lines if line.strip()]
        separator = next((each for each in ";\t,=" if any(each in line for line in filled[-1:])), " ")
        rows = [[cell for cell in row if cell.strip()] for row in csv.reader(lines, delimiter=separator)]
    except (OSError, csv.Error, InputError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    is_amount = list(map(_holds_data, rows))
    if not any(is_amount):
        raise InputError(f"{path} has no rows of a time or a date and an amount")
    is_amount_first = bool(
        re.search("amount|dividend$", " ".join(rows[is_amount.index(True) - 1][:1]).lower())
    )
    pairs = []
    for line, row in list(enumerate(rows, 1))[is_amount.index(True) :]:
        if row and len(row) != 2:
            raise InputError(
                f"{path}, line {line}: a dividend has two cells, its time or date and its amount"
            )
        pairs += (
            [_pair(row[is_amount_first], row[not is_amount_first], f"{path}, line {line}")] if row else []
        )
    return pairs
