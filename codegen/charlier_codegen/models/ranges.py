"""Short spellings of the usual parameter ranges. The argument is a typical value."""

GROWTH = "(rate - dividend) * S"


def positive(typical: float) -> dict[str, float]:
    return {"above": 0, "typical": typical}


def nonnegative(typical: float) -> dict[str, float]:
    return {"min": 0, "typical": typical}


def real(typical: float) -> dict[str, float]:
    return {"typical": typical}


def between(lower: float, upper: float, typical: float) -> dict[str, float]:
    return {"min": lower, "max": upper, "typical": typical}
