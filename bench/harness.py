"""Times Charlier against a peer, turn and turn about in one run, so that the ratio survives a noisy machine."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# Each turn repeats its call for at least this long, so that the clock's resolution does not matter.
TURN_SECONDS = 0.004

# Cells by row, and by the name of their column.
Table = list[dict[str, str]]


@dataclass(frozen=True)
class Row:
    """One timed line. Times are seconds a unit. `target` is the least ratio aimed for, and `limit` the most time."""

    work: str
    peer: str = ""
    ours: float | None = None
    theirs: float | None = None
    target: float | None = None
    accuracy: str = ""
    limit: float | None = None

    @property
    def ratio(self) -> float | None:
        return None if self.ours is None or self.theirs is None else self.theirs / self.ours


def race(*calls: Callable[[], object], turns: int = 15) -> list[float]:
    """The least time that each call took, over interleaved turns."""
    repeats = [_repeats(call) for call in calls]
    rounds = [[_timed(call, count) for call, count in zip(calls, repeats, strict=True)] for _ in range(turns)]
    return [min(times) for times in zip(*rounds, strict=True)]


def compare(
    work: str,
    ours: Callable[[], object],
    peer: str,
    theirs: Callable[[], object],
    *,
    units: int = 1,
    peer_units: int | None = None,
    target: float | None = None,
    accuracy: str = "",
    turns: int = 15,
) -> Row:
    """`units` is how many options a call of ours handles, and `peer_units` the peer's if that differs."""
    own, other = race(ours, theirs, turns=turns)
    return Row(work, peer, own / units, other / (peer_units or units), target, accuracy)


def percent(flags: ArrayLike) -> str:
    """The share that is true, rounded away from all or none, so that 100% and 0% mean just that."""
    share = np.mean(flags)
    return f"{100 * (share if share in (0, 1) else np.clip(share, 1e-4, 1 - 1e-4)):.2f}%".replace(".00", "")


def _repeats(call: Callable[[], object]) -> int:
    return 1 if _timed(call, 1) > 100 * TURN_SECONDS else max(1, int(TURN_SECONDS / _timed(call, 3)))


def _timed(call: Callable[[], object], count: int) -> float:
    gc.disable()
    try:
        start = time.perf_counter()
        for _ in range(count):
            call()
        return (time.perf_counter() - start) / count
    finally:
        gc.enable()
