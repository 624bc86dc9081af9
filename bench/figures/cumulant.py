"""Figures 1 to 3 of Jacquier and Lorig (2015): the series and its smoothing against the true smile."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import charlier as ch

# The model, and the paper's number of cumulants, base vol and range of log-strikes.
EXAMPLES = (
    (ch.Merton(sigma=0.25, intensity=1.5, jump_mean=-0.15, jump_std=0.3), 7, 0.55, 1.4),
    (ch.VarianceGamma.from_cgm(4.5, 6, 7), 8, 0.55, 1.4),
    (ch.Heston(v0=0.5, kappa=1, theta=0.3, xi=0.7, rho=-0.3), 6, 0.95, 2.0),
)
CURVES = (("order 2", 2, False, ":"), ("order 3", 3, False, "-."), ("order 3, smoothed", 3, True, "--"))


def draw(folder: Path) -> None:
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    panels = figure.subplots(2, len(EXAMPLES), sharex="col")
    for (model, cumulants, base_vol, reach), (above, below) in zip(EXAMPLES, panels.T, strict=True):
        k = np.linspace(-reach, reach, 141)
        true = ch.Pricer(model, spot=1).implied_vol(np.exp(k), 1)
        above.plot(k, 100 * true, color="black", linewidth=1, label="true")
        below.axhline(0, color="black", linewidth=1)
        for label, order, smooth, style in CURVES:
            pricer = ch.Pricer(model, spot=1, method=ch.Cumulant(order, cumulants, base_vol, smooth))
            with warnings.catch_warnings(action="ignore", category=ch.AccuracyWarning):
                vols = pricer.implied_vol(np.exp(k), 1)
            above.plot(k, 100 * vols, style, label=label)
            below.plot(k, 100 * (vols / true - 1), style)
        above.set_title(f"{type(model).__name__}, {cumulants} cumulants", fontsize="medium")
        below.set_xlabel("log(strike / forward)")
    panels[0, 0].set_ylabel("implied vol, %")
    panels[1, 0].set_ylabel("relative error, %")
    panels[0, 0].legend(frameon=False, fontsize="small")
    figure.savefig(folder / "cumulant.png", dpi=80)
