"""At which power of the expiry do mean reversion, a jump and contagion first reach a price? (Xiu, 4.4 and 4.5)

Each line changes one parameter, and finds the first part of the Hermite series that moves.
"""

import numpy as np

import charlier as ch

EXPIRY = 1 / 52


def report(feature: str, model: ch.Model, spot: float, kind: str, **changes: float) -> None:
    before, after = (
        ch.hermite.parts(ch.Pricer(each, spot=spot, rate=0.04, method="hermite"), 1.02 * spot, EXPIRY, kind)
        for each in (model.replace(**changes), model)
    )
    moves = [
        (order + shift, f"{letter}_{order}", move)
        for letter, shift, part in zip("BCD", (0, 0.5, 0), np.subtract(after, before), strict=True)
        for order, move in enumerate(part)
        if abs(move) > 1e-12 * spot
    ]
    first = min(moves)[0]
    parts = ", ".join(f"{name} by {move:+.2e}" for power, name, move in moves if power == first)
    print(f"{feature:<26} {kind:<13} T^{first:<4g} {parts}")


square_root = ch.SquareRoot(kappa=4, theta=0.2, sigma=0.2)
report("mean reversion", square_root, 0.25, "digital_call", kappa=0)
report("mean reversion", square_root, 0.25, "call", kappa=0)

double = ch.DoubleMeanReverting(
    kappa=2.5, sigma=0.25, level0=0.25, level_kappa=4, level_theta=0.3, level_sigma=0.2
)
report("the short-run level", double, 0.2, "call", level0=0.2)
report("the level's own reversion", double, 0.2, "call", level_kappa=0)

jumps = {"sigma": 0.2, "jump_mean": -0.03, "jump_std": 0.15}
report("a jump", ch.Merton(intensity=1, **jumps), 20, "call", intensity=0)
hawkes = ch.Hawkes(intensity0=1, decay=15, base_intensity=0.8, excitation=10, **jumps)
report("contagion", hawkes, 20, "call", excitation=0)
