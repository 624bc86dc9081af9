"""The adjoint series under CEV: its density, its error beside Hagan and Woodward's, and the gain from steps."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import charlier as ch
from accuracy import hagan_woodward

MODEL = ch.CEV(sigma=0.3, beta=0.5)


def pricer(method):
    return ch.Pricer(MODEL, spot=1, method=method)


def draw(folder: Path) -> None:
    figure, (density, by_strike, by_steps) = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
    levels, exact = np.linspace(0.02, 3, 300), pricer("exact")
    density.plot(levels, exact.density(levels, 3), "k", label="exact")
    for order in (0, 2, 4):
        density.plot(levels, pricer(ch.Adjoint(order)).density(levels, 3), "--", label=f"order {order}")
    density.set(title="Density at 3 years", xlabel="level")

    strikes = np.linspace(0.4, 2, 161)
    true = exact.price(strikes, 3)
    by_strike.semilogy(strikes, np.abs(hagan_woodward(MODEL, strikes, 3) - true), "k", label="Hagan-Woodward")
    for order in (2, 4, 8):
        by_strike.semilogy(
            strikes, np.abs(pricer(ch.Adjoint(order)).price(strikes, 3) - true), label=f"order {order}"
        )
    by_strike.set(title="Error of a call at 3 years", xlabel="strike", ylim=(1e-12, None))

    steps = 2 ** np.arange(8)
    for order in (2, 4):
        errors = [abs(pricer(ch.Adjoint(order, int(n))).price(1, 30) - exact.price(1, 30)) for n in steps]
        by_steps.loglog(steps, errors, ".-", label=f"order {order}")
    by_steps.set(title="Error at the money at 30 years", xlabel="steps")
    for axis in (density, by_strike, by_steps):
        axis.legend(frameon=False, loc="lower left" if axis is by_strike else "upper right")
    figure.savefig(folder / "adjoint.png", dpi=80)
    plt.close(figure)
