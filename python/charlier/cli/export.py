"""`charlier export`."""

from pathlib import Path
from typing import Annotated

import typer

import charlier
from charlier._errors import InputError
from charlier.cli.model_options import find_model
from charlier.cli.output import check_target, write_text


def export(
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="A TOML definition or a saved model.")
    ] = None,
    model: Annotated[
        str | None, typer.Option("--model", "-m", metavar="NAME|FILE", help="The same, or a model's name.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="The header to write.")
    ] = None,
) -> None:
    """Write a model as a C++ header, with which it works as a built-in one does."""
    name = file or model
    if name is None or (file and model):
        raise InputError("give one model to export, as FILE or as --model")
    check_target(output, name)
    write_text(charlier.export_cpp(find_model(name)[0]), output)
