"""`charlier surface`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import charlier
from charlier.cli.options import ChainFile, ChainOptions, PlotFile
from charlier.cli.output import Output, check_picture, records, remarks, write_picture, write_text

_OUTSIDE_COLUMNS = ["root", "expiration", "expiry", "strike", "kind", "bid", "ask", "model_vol", "miss"]


def surface(
    file: ChainFile,
    reading: ChainOptions,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save the surface, or the table if named .csv."),
    ] = None,
    residuals: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each quote's model vol, residual and miss.")
    ] = None,
    outside: Annotated[
        bool,
        typer.Option("--outside", help="List the quotes that could not be held, in place of the slices."),
    ] = False,
    calendar: Annotated[
        bool | None,
        typer.Option(
            help="Whether prices must rise with the expiry. By default they must, except on futures."
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Write the surface and its report as JSON.")
    ] = False,
    plot: PlotFile = None,
) -> None:
    """Fit one surface with no arbitrage to all the quotes, inside their spreads."""
    for target in (output, residuals):
        Output(target).check(file)
    check_picture(plot, file)
    fitted = charlier.fit_surface(reading.read(file), calendar=calendar)
    slices, missed = fitted.slices, fitted.outside[_OUTSIDE_COLUMNS]
    table = missed if outside else slices

    if plot:
        from charlier.plot import surface as draw

        write_picture(draw(fitted), plot)
    if output and output.suffix.lower() == ".csv":
        Output(output).show(table)
    elif output:
        write_text(fitted.to_json() + "\n", output)
    if residuals:
        Output(residuals).show(fitted.quotes)
    report = {"quotes": int(slices["quotes"].sum()), "slices": records(slices), "outside": records(missed)}
    Output(as_json=as_json).show(table, report | json.loads(fitted.to_json()) if as_json else None)
    remarks.append(fitted.summary + "; --outside lists them" * (len(missed) > 0 and not outside))
