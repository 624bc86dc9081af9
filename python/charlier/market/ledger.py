"""The record of what a read left out and what it assumed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from charlier._errors import InputError


@dataclass
class Ledger:
    notes: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)  # notes that change the vols, so they are warned of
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
        if mask.all():
            raise InputError(f"no usable quotes{self.summary()}{_ADVICE.get(reason.partition(':')[0], '')}")
        return quotes[~mask]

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


_ADVICE = {
    "expired": "; if the quote date is wrong, pass quote_time=",
    "empty": '; to read another column, name it, as in columns={"mid": "NAME"}',
}


def tally(dropped: pd.DataFrame) -> str:
    """The causes in a table of dropped quotes, counted: "36 expired, 2 crossed"."""
    counts = dropped["reason"].map(lambda reason: reason.partition(":")[0]).value_counts()
    return ", ".join(f"{count:,} {cause}" for cause, count in counts.items())
