"""The `charlier` command. Each subcommand has a module, and imports slow libraries only when it runs."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import charlier
from charlier._errors import InputError
from charlier.cli import calibrate, export, models, price, smile, surface, vols
from charlier.cli.options import with_option_groups
from charlier.cli.output import as_flags, remarks, tell

_COMMANDS = (
    models.models,
    price.price,
    vols.vols,
    smile.smile,
    surface.surface,
    calibrate.calibrate,
    export.export,
)
_BAD_INPUT = 2
_INTERRUPTED = 130

app = typer.Typer(
    help="Price options, read option chains, and fit surfaces and models to them.",
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in _COMMANDS:
    app.command()(with_option_groups(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"charlier {charlier.__version__}")
        raise typer.Exit


@app.callback()
def _shared(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    remarks.append(f"warning: {as_flags(str(message))}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Errors and warnings take one line each on standard error."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    remarks.clear()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", charlier.AccuracyWarning)
            warnings.showwarning = _show_warning
            status = app(words or ["--help"], prog_name="charlier", standalone_mode=False)
        for remark in remarks:
            tell(remark)
        return int(status or 0)
    except InputError as error:
        tell(f"error: {as_flags(str(error))}")
    except typer.TyperException as error:
        tell(f"error: {error.format_message()} (see --help)")
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    return _BAD_INPUT
