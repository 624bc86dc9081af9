"""Li's figures 1 and 3: the largest error over the strikes, order by order."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import charlier as ch


def worst_errors(model, spot, strikes, expiry, truth):
    true = ch.Pricer(model, spot=spot, rate=0.03, method=truth).price(strikes, expiry)
    terms = ch.Pricer(model, spot=spot, rate=0.03, method=ch.SmallTime(10)).terms(strikes, expiry)
    return np.abs(np.cumsum(terms, axis=0) - true).max(axis=1)


def draw(folder: Path) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
    for axis, expiry in zip(axes, (1, 2), strict=False):
        for beta in (1, 0.75, 0.5, 0):
            model = ch.CEV(sigma=0.25 * 100 ** (1 - beta), beta=beta)
            axis.semilogy(
                worst_errors(model, 100, np.arange(80, 121), expiry, "exact"), ".-", label=f"beta {beta}"
            )
        axis.set_title(f"CEV, {expiry} year{'s' * (expiry > 1)}")
    vix = ch.GarchVix(kappa=2, theta=0.09, xi=0.8, window=4 / 52)
    for months in (1, 2, 3, 6):
        errors = worst_errors(vix, 0.3, np.arange(25, 35) / 100, months / 12, ch.FiniteDifference(1e-9))
        axes[2].semilogy(errors, ".-", label=f"{months} month{'s' * (months > 1)}")
    axes[2].set_title("GarchVix")
    axes[0].set_ylabel("largest error in price")
    for axis in axes:
        axis.set_xlabel("order")
        axis.legend(frameon=False)
    figure.savefig(folder / "small_time.png", dpi=80)
    plt.close(figure)
