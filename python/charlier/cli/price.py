"""`charlier price`."""

import dataclasses
import math
import sys
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import typer

from charlier._arguments import KINDS, as_kinds
from charlier._errors import InputError
from charlier._methods import Method
from charlier._model import Model
from charlier._pricer import Pricer
from charlier.cli.exercise import cash_dividends_of, exercise_of
from charlier.cli.model_options import MethodOptions, ModelName, find_model, split_arguments
from charlier.cli.options import ChainOptions, PlotFile, number
from charlier.cli.output import Output, check_picture, write_picture

# A larger grid is most likely a mistyped step, and its table would fill the memory.
MAX_OPTIONS = 1_000_000
_WITHOUT_FILE = ("spot", "rate", "dividend", "kind", "exercise", "cash_dividends", "quote_time")


def _grid(text: str) -> Any:
    return typer.Option(metavar="LIST", help=text, rich_help_panel="Market")


def price(
    model: ModelName,
    method: MethodOptions,
    market: ChainOptions,
    out: Output,
    arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE... FILE", help="Parameters, and a file of quotes or a book."),
    ] = None,
    strike: Annotated[list[str] | None, _grid("Strikes: 100, or 90,100,110, or 80:120:5.")] = None,
    expiry: Annotated[list[str] | None, _grid("Expiries in years, written as strikes are.")] = None,
    book: Annotated[
        bool,
        typer.Option("--book", help="The file's columns are each option's inputs, whatever quotes it has."),
    ] = False,
    greeks: Annotated[bool, typer.Option("--greeks", help="Add delta, gamma, theta and rho.")] = False,
    plot: PlotFile = None,
) -> None:
    """Price every option in a file of quotes or a book, or those given by --spot, --strike and --expiry."""
    values, file = split_arguments(arguments)
    out.check(file, model)
    check_picture(plot, file)
    model_class, saved = find_model(model)
    given, chosen = saved | values, method.build()
    content = sys.stdin.buffer.read() if file == "-" else None
    source: Any = None
    if file is not None:
        from charlier.cli.book import Rows, read_book

        rows = read_book(file, content, model_class, given, market, is_forced=book)
        if isinstance(rows, Rows):
            if strike or expiry or plot:
                raise InputError(
                    "--strike, --expiry and --plot are not for a book, whose rows are the options"
                )
            with rows.naming_lines():
                out.show(rows.columns | _results(*rows.pricer(model_class, given, market, chosen), greeks))
            return
        source = rows or content
    instance = model_class(**given)
    if file is None:
        if book:
            raise InputError("--book needs a file")
        _refuse_file_options(market, plot is not None)
        out.show(_price_grid(instance, chosen, market, strike, expiry, greeks))
        return
    if strike or expiry or greeks:
        raise InputError("--strike, --expiry and --greeks are for pricing without a file of quotes")
    chain = market.read(file, source)
    table = chain.price(instance, chosen)
    if plot:
        from charlier.plot import smiles

        write_picture(smiles(chain, instance, method=chosen), plot)
    out.show(
        table.drop(
            columns=["mid", "bid_vol", "ask_vol"] if table["ask"].notna().any() else ["bid_vol", "ask_vol"]
        )
    )


def _refuse_file_options(market: ChainOptions, has_plot: bool) -> None:
    given = [
        name for name, value in dataclasses.asdict(market).items() if value and name not in _WITHOUT_FILE
    ]
    for name in given + ["plot"] * has_plot:
        raise InputError(f"--{name.replace('_', '-')} needs a file of quotes")


def _numbers(texts: list[str], name: str) -> list[float]:
    """Lists such as 90,100,110 and ranges such as 80:120:5, which include their end."""
    values: list[float] = []
    for item in ",".join(texts).split(","):
        parts = [number(part, name) for part in item.split(":")]
        if not all(map(math.isfinite, parts)):
            raise InputError(f"{name} must be finite, got {item!r}")
        if len(parts) == 1:
            values += parts
            continue
        if len(parts) != 3 or parts[2] <= 0 or parts[1] < parts[0]:
            raise InputError(f"a range for {name} is FIRST:LAST:STEP, rising, got {item!r}")
        first, last, step = parts
        steps = (last - first) / step
        if len(values) + steps >= MAX_OPTIONS:
            raise InputError(f"{name} {item} has more than the limit of {MAX_OPTIONS:,} values")
        values += [float(f"{first + i * step:.12g}") for i in range(int(round(steps, 9)) + 1)]
    return values


def _price_grid(
    model: Model,
    method: Method,
    market: ChainOptions,
    strike: list[str] | None,
    expiry: list[str] | None,
    greeks: bool,
) -> dict[str, Any]:
    if market.spot is None or not strike or not expiry:
        given = {"--spot": market.spot is not None, "--strike": strike, "--expiry": expiry}
        missing = ", ".join(name for name, value in given.items() if not value)
        raise InputError(f"give a file of quotes, or --spot, --strike and --expiry (missing: {missing})")
    axes: tuple[list[Any], ...] = (
        _numbers(expiry, "--expiry"),
        _numbers(strike, "--strike"),
        [KINDS[number] for number in as_kinds((market.kind or "call").split(","))],
    )
    if (count := math.prod(map(len, axes))) > MAX_OPTIONS:
        raise InputError(f"that is {count:,} options, and the limit is {MAX_OPTIONS:,}")
    expiries, strikes, kinds = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    pricer = Pricer(
        model,
        spot=market.spot,
        rate=market.rate or 0.0,
        dividend=market.dividend or 0.0,
        method=method,
        cash_dividends=cash_dividends_of(market),
    )
    options = {"expiry": expiries, "strike": strikes, "kind": kinds}
    if market.exercise is not None:
        options["exercise"] = np.full(count, exercise_of(market))
    return options | _results(pricer, options, {}, greeks)


def _results(pricer: Pricer, options: dict[str, Any], own: dict[str, Any], greeks: bool) -> dict[str, Any]:
    """`own` has the inputs that the options bring with them."""
    strikes, expiries = options["strike"], options["expiry"]
    is_american = np.asarray(options.get("exercise", "european")) == "american"

    def by_exercise(call: Callable[..., Any], names: tuple[str, ...]) -> dict[str, Any]:
        """Each exercise is asked for all rows, with no strike in the other's, so that errors keep their rows."""
        found: dict[str, Any] = {}
        for exercise, is_own in (("european", ~is_american), ("american", is_american)):
            if is_own.any() or not (found or is_american.any()):
                kinds = np.where(is_own, options["kind"], "call")
                result = call(np.where(is_own, strikes, np.nan), expiries, kinds, exercise=exercise, **own)
                found = {
                    name: np.where(is_own, getattr(result, name), found.get(name, getattr(result, name)))
                    for name in names
                }
        return found

    result = by_exercise(pricer.evaluate, ("price", "error", "method"))
    table = {"price": result.pop("price")}
    is_live = (expiries > 0) & (strikes > 0)  # the others have no vol, and that is no cause for a warning
    table["implied_vol"] = pricer.implied_vol(np.where(is_live, strikes, np.nan), expiries, **own)
    table |= result
    if greeks:
        table |= by_exercise(pricer.greeks, ("delta", "gamma", "theta", "rho"))
    return table
