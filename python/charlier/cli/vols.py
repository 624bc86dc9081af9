"""`charlier vols`."""

from typing import Annotated

import typer

from charlier._errors import InputError
from charlier.cli.options import ChainFile, ChainOptions, PlotFile
from charlier.cli.output import Output, check_picture, write_picture


def vols(
    file: ChainFile,
    reading: ChainOptions,
    out: Output,
    slices: Annotated[
        bool, typer.Option("--slices", help="List each expiry's forward and discount.")
    ] = False,
    dropped: Annotated[bool, typer.Option("--dropped", help="List the quotes left out, and why.")] = False,
    plot: PlotFile = None,
) -> None:
    """Implied vols of a file of quotes, on forwards from put-call parity."""
    if slices and dropped:
        raise InputError("--slices and --dropped are different tables; ask for one")
    out.check(file)
    check_picture(plot, file)
    chain = reading.read(file)
    if plot:
        from charlier.plot import smiles

        write_picture(smiles(chain), plot)
    out.show(chain.slices if slices else chain.dropped if dropped else chain.with_forwards())
