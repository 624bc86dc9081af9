"""Options that several commands share. A command takes a group as one argument, typed as its dataclass."""

import dataclasses
import functools
import inspect
import io
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from charlier._errors import InputError
from charlier.cli.dividends import read_dividends
from charlier.cli.output import as_flags, remarks

if TYPE_CHECKING:
    from charlier.market import Chain

ChainFile = Annotated[str, typer.Argument(metavar="FILE", help="Option quotes; - reads standard input.")]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw to a PNG, SVG or PDF file.")
]


def with_option_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show Typer the fields of each dataclass argument as options of their own."""
    signature = inspect.signature(command)
    groups: dict[str, Any] = {}
    flat = []
    for name, parameter in signature.parameters.items():
        members = [parameter]
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            members = list(inspect.signature(groups[name]).parameters.values())
        flat += [member.replace(kind=inspect.Parameter.KEYWORD_ONLY) for member in members]

    @functools.wraps(command)
    def run(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(
                **{field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            )
        return command(**values)

    run.__signature__ = signature.replace(parameters=flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run


def assignments(words: Iterable[str], what: str) -> dict[str, str]:
    """Words of the form name=value."""
    values: dict[str, str] = {}
    for word in words:
        name, sign, value = word.partition("=")
        if not sign or not name:
            raise InputError(f"{what} is written NAME=VALUE, got {word!r}")
        if name in values:
            raise InputError(f"{name} is given twice, as {values[name]} and {value}")
        values[name] = value
    return values


def number(text: str, name: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name} must be a number, got {text!r}") from None


def _market(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Market")


def _reading(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the file")


def _selecting(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Choosing quotes")


@dataclass(frozen=True)
class ChainOptions:
    """The arguments of `read_chain` and `Chain.select`."""

    spot: Annotated[float | None, _market("Level of the underlying.")] = None
    rate: Annotated[float | None, _market("Continuous rate, as a decimal.")] = None
    dividend: Annotated[float | None, _market("Continuous dividend yield, as a decimal.")] = None
    kind: Annotated[str | None, _market("call or put, where nothing else says.")] = None
    exercise: Annotated[str | None, _market("european or american.")] = None
    cash_dividends: Annotated[
        list[str] | None,
        typer.Option(
            "--cash-dividends",
            "--cash-dividend",
            metavar="WHEN=AMOUNT",
            help="By ex-date or years: 2026-03-20=1.5,2026-06-18=1.5; none; or a file of such rows.",
            rich_help_panel="Market",
        ),
    ] = None
    on_future: Annotated[
        bool | None,
        typer.Option(
            "--on-future/--on-spot", help="What the options are exercised into.", rich_help_panel="Market"
        ),
    ] = None
    quote_time: Annotated[
        str | None, _reading("When the quotes were made: 2026-01-30 or 2026-01-30T16:15.")
    ] = None
    column: Annotated[
        list[str] | None, _reading("Name a column: bid_vol=Bid. May be repeated.", metavar="OURS=THEIRS")
    ] = None
    underlying: Annotated[str | None, _reading("The one to read, of several.")] = None
    sheet: Annotated[str | None, _reading("The worksheet to read, of several.")] = None
    date_order: Annotated[str | None, _reading("dmy or mdy.")] = None
    decimal: Annotated[str | None, _reading("The decimal mark: a point or a comma.")] = None
    strike_scale: Annotated[float | None, _reading("Factor on the file's strikes.")] = None
    premium_scale: Annotated[str | None, _reading("Factor on the file's premiums, or 'underlying'.")] = None
    time_zone: Annotated[str | None, _reading("Of times that state none: America/Chicago.")] = None
    vol_type: Annotated[str | None, _reading("black or normal.")] = None
    delta_convention: Annotated[
        str | None, _reading("forward, spot, forward_premium_adjusted or spot_premium_adjusted.")
    ] = None
    root: Annotated[str | None, _selecting("Only this root, such as SPXW.")] = None
    expiration: Annotated[
        str | None, _selecting("Only this settlement day, or that of a file with none: 2026-03-20.")
    ] = None
    min_expiry: Annotated[float | None, _selecting("Least time to expiry, in years.")] = None
    max_expiry: Annotated[float | None, _selecting("Greatest time to expiry, in years.")] = None
    min_moneyness: Annotated[float | None, _selecting("Least strike / forward.")] = None
    max_moneyness: Annotated[float | None, _selecting("Greatest strike / forward.")] = None

    def dividends(self) -> list[tuple[float | str, float]]:
        """Each cash dividend's time in years or its ex-date, and its amount."""
        return [pair for text in self.cash_dividends or () for pair in read_dividends(text)]

    def read(self, file: str, source: Any = None) -> "Chain":
        """The chosen quotes of a file. What was read, dropped and inferred goes to standard error.

        `source` is the bytes or the table of a file that has been read already.
        """
        from charlier.market import read_chain

        settings = dataclasses.asdict(self)
        selection = ("root", "min_expiry", "max_expiry", "min_moneyness", "max_moneyness")
        limits = {name: settings.pop(name) for name in selection}
        settings["columns"] = assignments(settings.pop("column") or (), "--column")
        settings["cash_dividends"] = self.dividends() if self.cash_dividends else None
        if self.premium_scale not in (None, "underlying"):
            settings["premium_scale"] = number(settings["premium_scale"], "--premium-scale")
        if isinstance(source, bytes):
            source = io.BytesIO(source)
        source = source or (sys.stdin.buffer if file == "-" else file)
        chain = read_chain(source, **settings).select(**limits)
        summary = repr(chain).removeprefix("<").removesuffix(">")
        remarks.append(as_flags("; ".join([summary, *chain.notes])))
        return chain
