"""`charlier calibrate`."""

import contextlib
import json
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import charlier
from charlier._errors import InputError
from charlier.cli.model_options import MethodOptions, ModelName, find_model, parameter_values, split_arguments
from charlier.cli.options import ChainOptions, PlotFile
from charlier.cli.output import (
    Output,
    check_picture,
    check_target,
    remarks,
    write_picture,
    write_text,
)
from charlier.cli.smile import Window, check_window

if TYPE_CHECKING:
    from charlier.calibration import Fit

_NOT_CONVERGED = 1


@contextlib.contextmanager
def _progress_bar(name: str) -> Iterator[Callable[[int, float], None] | None]:
    """On a terminal only. It has no end, as the number of steps is not known."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import console, progress

    columns = (progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(f"Fitting {name}", total=None)
        yield lambda step, rmse: bar.update(task, description=f"Fitting {name}: step {step}, rmse {rmse:.5f}")


def _with_flags(note: str) -> str:
    """The arguments that a fit's notes recommend, as this command spells them."""
    note = re.sub(r"window=\((\S+), (\S+)\)", r"--window \1 \2", note)
    note = re.sub(r"chain\.select\(min_expiry=(\S+)\)", r"--min-expiry \1", note)
    return re.sub(r'weights="(\w+)"', r"--weights \1", note)


def _document(fit: "Fit") -> dict[str, object]:
    """The saved model with the report of its fit beside it, so that `--model` reads this too."""
    report = {
        "rmse": fit.rmse,
        "converged": fit.converged,
        "quotes": len(fit.residuals),
        "standard_errors": fit.standard_errors,
        "fixed": fit.fixed,
        "at_bounds": fit.at_bounds,
        "unidentified": fit.unidentified,
        "notes": [_with_flags(note) for note in fit.notes],
        "inside_spread": fit.inside_spread,
    }
    return {**json.loads(fit.model.to_json()), **report}


def calibrate(
    model: ModelName,
    arguments: Annotated[
        list[str], typer.Argument(metavar="NAME=VALUE... FILE", help="Starting values, and a file of quotes.")
    ],
    method: MethodOptions,
    reading: ChainOptions,
    fix: Annotated[
        list[str] | None,
        typer.Option("--fix", "--fixed", metavar="NAME=VALUE", help="Hold a parameter fixed."),
    ] = None,
    weights: Annotated[
        str, typer.Option(help="equal, spread to favour tight quotes, or vega to favour the money.")
    ] = "equal",
    window: Window = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the model, for --model.")
    ] = None,
    residuals: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each quote's model vol and residual.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON.")] = False,
    plot: PlotFile = None,
) -> None:
    """Fit a model to a file of quotes, by least squares in implied vol."""
    start, file = split_arguments(arguments)
    if file is None:
        raise InputError("give a file of quotes to fit")
    check_target(output, file, model if model.lower().endswith(".toml") else None)
    Output(residuals).check(file, model)
    check_picture(plot, file)
    check_window(window)
    model_class, saved = find_model(model)
    fixed = parameter_values(",".join(fix).split(",") if fix else [])
    for name, value in saved.items():
        if name not in start and name not in fixed:
            (fixed if name in model_class._info.defaults else start)[name] = value
    chosen, chain = method.build(), reading.read(file)
    with _progress_bar(model_class.__name__) as progress:
        fit = charlier.calibrate(
            model_class, chain, start, fixed, chosen, weights, window=window, progress=progress
        )

    if output:
        write_text(fit.model.to_json() + "\n", output)
    if residuals:
        Output(residuals).show(fit.quotes)
    if plot:
        from charlier.plot import smiles

        write_picture(smiles(chain, fit), plot)
    Output(as_json=as_json).show(fit.parameters.reset_index(), _document(fit))
    remarks.append(_with_flags(fit.summary))
    if not fit.converged:
        raise typer.Exit(_NOT_CONVERGED)
