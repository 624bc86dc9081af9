"""`charlier smile`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from charlier._errors import InputError
from charlier._spreads import share_inside
from charlier.cli.options import ChainFile, ChainOptions, PlotFile
from charlier.cli.output import Output, check_picture, remarks, write_picture

if TYPE_CHECKING:
    import pandas as pd

    from charlier.smile import Smile

# In at-the-money standard deviations. Quotes further out cost a tick or two, so their vols are mostly noise.
_FAR_WING = 6


Window = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="LOW HIGH", help="Fit only this range of at-the-money standard deviations, as -4 2."
    ),
]


def check_window(window: tuple[float, float] | None) -> None:
    if window is not None and not window[0] < window[1]:
        raise InputError(f"--window takes the lower end and then the upper, got {window[0]:g} {window[1]:g}")


class Form(StrEnum):
    cumulant = "cumulant"
    svi = "svi"


def smile(
    file: ChainFile,
    reading: ChainOptions,
    out: Output,
    form: Annotated[
        Form, typer.Option(help="Jacquier and Lorig's series, or arbitrage-free SVI.")
    ] = Form.cumulant,
    window: Window = None,
    levy: Annotated[
        bool, typer.Option("--levy", help="List the cumulants a year, which a Levy model keeps constant.")
    ] = False,
    plot: PlotFile = None,
) -> None:
    """Fit each expiry's smile: its parameters, its error, and whether its density stays positive."""
    from charlier.smile import CumulantSmile, fit_smile

    check_window(window)
    if levy and form != Form.cumulant:
        raise InputError(f"--levy needs --form cumulant, got --form {form}")
    out.check(file)
    check_picture(plot, file)
    chain = reading.read(file)
    quotes = chain.out_of_the_money().merge(
        chain.slices[["root", "expiry", "atm_vol"]], on=["root", "expiry"]
    )
    if (least := min(quotes["forward"].min(), quotes["strike"].min())) <= 0:
        raise InputError(
            f"these smiles are in Black vols, and need strikes and forwards above 0; got {least:g}"
        )
    quotes["log_moneyness"] = np.log(quotes["strike"] / quotes["forward"])
    quotes["deviations"] = quotes["log_moneyness"] / (quotes["atm_vol"] * np.sqrt(quotes["expiry"]))
    if window is None and (reach := quotes["deviations"].abs().max()) > _FAR_WING:
        remarks.append(
            f"Quotes reach {reach:.0f} standard deviations; --window -4 2 fits the middle more closely"
        )

    rows, fits, refusals = [], {}, []
    for _, part in quotes.groupby(["root", "expiry"]):
        first = part.iloc[0]
        if window is not None:
            part = part[part["deviations"].between(*window)]
        try:
            fit = fit_smile(part["log_moneyness"], part["implied_vol"], first["expiry"], form.value)
        except InputError as error:
            refusals.append(f"{_title(first)}: {_reason(error)}")
            continue
        row = {name: first[name] for name in ("root", "expiration", "expiry")} | _quality(fit, part)
        if levy and isinstance(fit, CumulantSmile):
            rows.append(row | {f"rate{k}": rate for k, rate in fit.levy_rates.items()})
        else:
            rows.append(row | fit.parameters)
        fits[first["root"], first["expiry"]] = fit
    if not rows:
        raise InputError(f"no expiry could be fitted; {refusals[0] if refusals else 'no quote has a vol'}")
    remarks.extend(f"warning: left out {refusal}" for refusal in refusals)
    if faulty := sum(not row["arbitrage_free"] for row in rows):
        remarks.append(
            f"warning: {faulty} of {len(rows)} slices have butterfly arbitrage; "
            "`charlier surface` fits them all with none"
        )

    import pandas as pd

    if plot:
        from charlier.plot import smiles

        write_picture(smiles(chain, fits), plot)
    out.show(pd.DataFrame(rows))


def _title(quote: "pd.Series[Any]") -> str:
    import pandas as pd

    when = (
        f"{quote['expiry']:.4g} years" if pd.isna(quote["expiration"]) else f"{quote['expiration']:%Y-%m-%d}"
    )
    return f"{quote['root']} {when}".strip()


def _reason(error: InputError) -> str:
    """The refusal without the names that only a Python caller has."""
    return (
        str(error)
        .removeprefix("fit_smile: ")
        .replace("log_moneyness and vol need", "it needs")
        .split(" (cum")[0]
    )


def _quality(fit: "Smile", quotes: "pd.DataFrame") -> dict[str, Any]:
    fitted = quotes["implied_vol"] + fit.residuals
    return {
        "quotes": fit.quotes,
        "lowest": fit.fitted_range[0],
        "highest": fit.fitted_range[1],
        "rmse": fit.rmse,
        "inside_spread": share_inside(fitted, quotes["bid_vol"], quotes["ask_vol"]),
        "arbitrage_free": fit.is_arbitrage_free,
    }
