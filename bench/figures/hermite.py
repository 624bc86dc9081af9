"""The accuracy figures of Xiu's paper: each model's error by order, and section 5's errors in implied vol."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import charlier as ch
from support.heat_kernel import quadratic_model, section_five_models, vol_errors

ORDER_COLOURS = ("#a8c8e8", "#5b9bd5", "#2163a8", "#0b2c52")
PEER_COLOURS = ("#7a7a7a", "#e8a33d", "#b5541c")
FLOOR = 1e-13


def _cases() -> list[tuple[ch.Model, dict[str, float], float, str]]:
    """Figures 1 to 9: the model, its market, the expiry and the payoff."""
    stock = {"spot": 20, "rate": 0.04}
    double = ch.DoubleMeanReverting(
        kappa=2.5, sigma=0.25, level0=0.25, level_kappa=4, level_theta=0.25, level_sigma=0.2
    )
    nonlinear = ch.NonlinearMeanReverting(a=500, b=5, c=0.05, d=-0.05, sigma=0.05, gamma=1.5)
    contagion = {"intensity0": 1, "decay": 15, "base_intensity": 0.8, "excitation": 10}
    return [
        (ch.BlackScholes(sigma=0.2), {**stock, "dividend": 0.01}, 1, "call"),
        (ch.CEV(sigma=0.2, beta=1.4), {**stock, "dividend": 0.01}, 1, "call"),
        (quadratic_model(0.2, -0.5, -0.1, 20)[0], {"spot": 20}, 1, "call"),
        (ch.SquareRoot(kappa=4, theta=0.2, sigma=0.2), {"spot": 0.25, "rate": 0.05}, 0.25, "digital_call"),
        (double, {"spot": 0.2, "rate": 0.05}, 1 / 6, "call"),
        (nonlinear, {"spot": 20, "rate": 0.05}, 0.25, "call"),
        (ch.Merton(sigma=0.2, intensity=0.25, jump_mean=np.log(0.5) - 0.02, jump_std=0.2), stock, 1, "call"),
        (ch.Kou(sigma=0.2, intensity=1, p_up=0.4, eta_up=2.5, eta_down=3.2), stock, 0.5, "call"),
        (
            ch.Hawkes(sigma=0.2, **contagion, jump_mean=np.log(0.98) - 0.15**2 / 2, jump_std=0.15),
            stock,
            0.5,
            "call",
        ),
    ]


def _price_errors(axes: Axes, model: ch.Model, market: dict[str, float], expiry: float, kind: str) -> None:
    moneyness = np.linspace(0.6, 1.4, 161)
    strikes, unit = market["spot"] * moneyness, market["spot"] if kind == "call" else 1
    converged = next(name for name in ("exact", "fourier", "finite_difference") if name in model.methods)
    truth = ch.Pricer(model, **market, method=converged).price(strikes, expiry, kind)
    sums = ch.Pricer(model, **market, method=ch.Hermite(order=3)).terms(strikes, expiry, kind).cumsum(axis=0)
    for order, (price, colour) in enumerate(zip(sums, ORDER_COLOURS, strict=True)):
        axes.semilogy(
            moneyness, np.abs(price - truth) / unit + FLOOR, color=colour, label=f"Hermite({order})"
        )
    axes.set(title=f"{type(model).__name__}, T = {expiry:.2g}", xlabel="strike / spot")
    axes.set_ylabel("error / spot" if kind == "call" else "error of the digital")


def draw(folder: Path) -> None:
    figure = Figure(figsize=(11, 7), layout="constrained")
    panels = figure.subplots(3, 4).ravel()
    for axes, case in zip(panels, _cases(), strict=False):
        _price_errors(axes, *case)
    expiries = np.linspace(1 / 6, 1, 11)
    for axes, (name, local) in zip(panels[9:], section_five_models().items(), strict=False):
        errors = vol_errors(local, expiries)
        for (label, error), colour in zip(errors.items(), (*PEER_COLOURS, *ORDER_COLOURS[2:]), strict=True):
            axes.semilogy(expiries, error, "--" if colour in PEER_COLOURS else "-", color=colour, label=label)
        axes.set(title=f"{name}, implied vol", xlabel="expiry", ylabel="largest error")
    for axes in panels[:-1]:
        axes.title.set_fontsize(10)
        axes.grid(color="#e6e6e6")
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].axis("off")
    panels[-1].legend(
        handles=[*panels[0].lines, *panels[9].lines[:3]], loc="center", frameon=False, fontsize=9
    )
    figure.savefig(folder / "hermite.png", dpi=80)
