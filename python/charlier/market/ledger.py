"""The record of what a read left out and what it assumed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from charlier._errors import InputError
from charlier.market.cells import Cells


@dataclass
class Ledger:
    notes: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)  # notes that change the vols, so they are warned of
    problems: dict[str, int] = field(default_factory=lambda: {"": 0})  # the code of each reason
    _lines: list[int] = field(default_factory=list)
    _reasons: list[str] = field(default_factory=list)

    def record(self, line: int, reason: str) -> None:
        self._lines.append(line)
        self._reasons.append(reason)

    def drop(self, quotes: pd.DataFrame, where: ArrayLike, reason: str, *fields: str) -> pd.DataFrame:
        """Remove quotes. `reason` is "cause: detail", and is formatted with their `fields`."""
        mask = np.asarray(where, dtype=bool)
        if not mask.any():
            return quotes
        gone = quotes[mask]
        kinds = np.select([gone["sign"] > 0, gone["sign"] < 0], ["call", "put"], "quote").tolist()
        values: Sequence[list[object]] = [gone[name].tolist() for name in fields]
        self._lines += gone["line"].tolist()
        self._reasons += [reason.format(*row, kind=kind) for kind, *row in zip(kinds, *values, strict=True)]
        return self._remaining(quotes, mask)

    def drop_problems(self, quotes: pd.DataFrame) -> pd.DataFrame:
        """Remove the quotes that have a code of `Problems` in their column `problem`, and that column."""
        codes, reasons = quotes["problem"].to_numpy(), list(self.problems)
        mask = codes > 0
        self._lines += quotes["line"].to_numpy()[mask].tolist()
        self._reasons += [reasons[code] for code in codes[mask].tolist()]
        return self._remaining(quotes.drop(columns="problem"), mask)

    def _remaining(self, quotes: pd.DataFrame, is_dropped: NDArray[np.bool_]) -> pd.DataFrame:
        if is_dropped.all():
            advice = _ADVICE.get(self._reasons[-1].partition(":")[0], "")
            raise InputError(f"no usable quotes{self.summary()}{advice}")
        return quotes[~is_dropped] if is_dropped.any() else quotes

    def summary(self) -> str:
        """What has been dropped so far, to end a message with."""
        dropped = self.dropped()
        if dropped.empty:
            return ""
        line, reason = dropped.iloc[0]
        return f" (dropped {tally(dropped)}; line {line} is {reason})"

    def dropped(self) -> pd.DataFrame:
        frame = pd.DataFrame(
            {"line": np.array(self._lines, np.int64), "reason": pd.array(self._reasons, str)}
        )
        return frame.sort_values("line", kind="stable", ignore_index=True)


@dataclass(frozen=True)
class Problems:
    """For each row, the code of the first reason that was found to leave it out, or 0."""

    codes: NDArray[np.int32]
    ledger: Ledger

    def _code(self, reason: str) -> int:
        return self.ledger.problems.setdefault(reason, len(self.ledger.problems))

    def add(self, where: ArrayLike, reason: str, details: Cells | None = None) -> None:
        """`reason` is formatted with the row's cell of `details`."""
        rows = np.flatnonzero(np.asarray(where) & (self.codes == 0))
        if rows.size and details is not None:
            self.codes[rows] = details.take(rows).map(lambda cell: self._code(reason.format(cell)), np.int32)
        elif rows.size:
            self.codes[rows] = self._code(reason)

    def describe(self, where: ArrayLike, name: str, cells: Cells) -> None:
        """Note the cells of a column that cannot be read."""
        rows = np.flatnonzero(np.asarray(where) & (self.codes == 0))
        self.codes[rows] = cells.take(rows).map(
            lambda cell: self._code(f"unreadable: {name} is {str(cell)[:40]!r}"), np.int32
        )


_ADVICE = {
    "expired": "; if the quote date is wrong, pass quote_time=",
    "empty": '; to read another column, name it, as in columns={"mid": "NAME"}',
}


def tally(dropped: pd.DataFrame) -> str:
    """The causes in a table of dropped quotes, counted: "36 expired, 2 crossed"."""
    counts = dropped["reason"].map(lambda reason: reason.partition(":")[0]).value_counts()
    return ", ".join(f"{count:,} {cause}" for cause, count in counts.items())
