"""A book for `charlier price`: a table whose rows are options, each with its own market and parameters."""

import dataclasses
import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from charlier._arguments import KINDS, Floats, kind_name, shown
from charlier._errors import InputError
from charlier._methods import Method
from charlier._model import Model
from charlier._pricer import Pricer
from charlier.cli.exercise import cash_dividends_of, exercise_of
from charlier.cli.options import ChainOptions, assignments
from charlier.cli.output import remarks
from charlier.market.columns import PRICES, VOLS, Column, check_mapping, listing
from charlier.market.hints import MAX_RATE, Hints
from charlier.market.identity import STYLES
from charlier.market.numbers import NumberReader
from charlier.market.source import Loaded, Table, load_table

_MARKET = ("spot", "rate", "dividend")
_QUOTES = (*PRICES, *VOLS, "last", "contract")
_FOR_A_BOOK = (*_MARKET, "kind", "column", "sheet", "decimal", "exercise", "cash_dividends", "quote_time")
# The role of a parameter's column is this, and then its name.
_PARAMETER = "parameter "
_DAYS_A_YEAR = 365


@dataclasses.dataclass(frozen=True)
class Rows:
    options: dict[str, Any]
    market: dict[str, Floats]
    parameters: dict[str, Floats]
    lines: NDArray[np.int64]

    @property
    def columns(self) -> dict[str, Any]:
        """A parameter that shares its name with a result, as Heston's theta does, is marked as the model's."""
        results = ("price", "implied_vol", "error", "method", "delta", "gamma", "theta", "rho", *self.options)
        named = {f"model_{name}" if name in results else name: each for name, each in self.parameters.items()}
        return self.options | self.market | named

    def pricer(
        self, model: type[Model], given: Mapping[str, float], flags: ChainOptions, method: Method
    ) -> tuple[Pricer, dict[str, Any], dict[str, Any]]:
        """A Pricer for the first complete row, the options, and their own inputs."""
        is_missing = np.isnan([self.options["strike"], *self.market.values(), *self.parameters.values()]).any(
            axis=0
        )
        if is_missing.all():
            raise InputError("every row has an empty cell")
        row = int(is_missing.argmin())
        market: dict[str, Any] = {
            "spot": flags.spot,
            "rate": flags.rate or 0.0,
            "dividend": flags.dividend or 0.0,
        }
        market |= {name: float(values[row]) for name, values in self.market.items()}
        if market["spot"] is None:
            raise InputError("the book has no column spot: add one, or pass --spot")
        first = {name: float(values[row]) for name, values in self.parameters.items()}
        try:
            pricer = Pricer(
                model(**{**given, **first}), **market, method=method, cash_dividends=cash_dividends_of(flags)
            )
        except InputError as error:
            is_the_rows = any(f"{name} must" in str(error) for name in (*first, *self.market))
            raise InputError(f"{error}{f' at position {row}' * is_the_rows}") from None
        return pricer, self.options, {**self.market, "parameters": self.parameters}

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        """Turns an error's position in an array into its line in the file."""
        try:
            yield
        except InputError as error:
            found = re.fullmatch(r"(.*) at position (\d+)", str(error))
            raise InputError(f"line {self.lines[int(found[2])]}: {found[1]}") if found else error from None


def read_book(
    file: str,
    content: bytes | None,
    model: type[Model],
    given: Mapping[str, float],
    flags: ChainOptions,
    *,
    is_forced: bool,
) -> Rows | Loaded | None:
    """A file of quotes is for the chain reader. None leaves it one that could not be read, for its own messages."""
    mapping = assignments(flags.column or (), "--column")

    def load(columns: Mapping[str, str]) -> Table:
        hints = Hints(columns=columns, sheet=flags.sheet, decimal=flags.decimal)
        return load_table(file if content is None else io.BytesIO(content), hints)

    try:
        own = {name: mapping.pop(name) for name in model.bounds if name in mapping}
        check_mapping(mapping)
        table = load(mapping)
    except InputError:
        if is_forced or model.bounds.keys() - given.keys() - model._info.defaults.keys():
            raise
        return None
    own = _headings(table, model) | own
    quotes = [column for column in table.find(*_QUOTES) if not _is_a_parameter(column, own, given, table)]
    if quotes and not is_forced:
        if quotes[0].name in own.values():
            remarks.append(f"{quotes[0].name} is read as a quote; pass --book if it is the model's parameter")
        return Loaded(file if content is None else None, table)
    for name, value in dataclasses.asdict(flags).items():
        if value and name not in _FOR_A_BOOK:
            raise InputError(
                f"--{name.replace('_', '-')} needs a file of quotes, and this one has no price or vol"
            )
    if own:
        table = load(mapping | {_PARAMETER + name: heading for name, heading in own.items()})
    return _rows(table, list(own), flags)


def _headings(table: Table, model: type[Model]) -> dict[str, str]:
    """The heading of each parameter that has one. Letter case counts only between parameters that differ in it."""
    headings = [str(cell).strip() for cell in table.header]
    loose = {heading.casefold(): heading for heading in headings if heading not in model.bounds}
    found = {name: name if name in headings else loose.get(name.casefold()) for name in model.bounds}
    return {name: heading for name, heading in found.items() if heading is not None}


def _is_a_parameter(column: Column, own: Mapping[str, str], given: Mapping[str, float], table: Table) -> bool:
    """A column sigma may hold implied vols. It is the parameter if nothing else gives that, or if the rows differ in
    their spot or have other parameters, as quotes of one moment do not."""
    spots = {str(cell) for spot in table.find("spot")[:1] for cell in table.cells[spot.position]}
    is_varied = len(own) > 1 or (len(spots) > 1 and not table.find("quote_time", "last_trade"))
    return any(heading == column.name and (name not in given or is_varied) for name, heading in own.items())


def _rows(table: Table, parameters: list[str], flags: ChainOptions) -> Rows:
    for line, reason in table.malformed:
        raise InputError(f"line {line} is {reason}")
    reader = NumberReader(table, flags.decimal)

    def column_of(*roles: str) -> Column:
        found = table.find(*roles)
        if not found:
            raise InputError(f"the book has no column {roles[0]}; its columns are {listing(table.header)}")
        if len(found) > 1 and (found[0].role, found[0].rank) == (found[1].role, found[1].rank):
            raise InputError(f"the book has two columns {found[0].name}: remove or rename one")
        return found[0]

    def numbers(column: Column, advice: str = "") -> Floats:
        cells = table.cells[column.position]
        read = reader.read(cells)
        for row in np.flatnonzero(read.unreadable):
            raise InputError(
                f"line {table.lines[row]}: {column.name} must be a number{advice}, got {shown(cells[row])}"
            )
        return read.values

    time = (
        column_of("days")
        if table.find("days")
        else column_of("years")
        if table.find("years")
        else column_of("expiry", "expiration")
    )
    expiry = numbers(time, " of years, or stand in a column days") / (
        _DAYS_A_YEAR if time.role == "days" else 1
    )
    kinds = (
        table.cells[column_of("kind").position]
        if table.find("kind")
        else [flags.kind or "call"] * len(expiry)
    )
    names = {kind: kind_name(str(kind).strip()) for kind in set(kinds)}
    for line, kind in zip(table.lines, kinds, strict=True):
        if names[kind] is None:
            raise InputError(f"line {line}: kind must be one of {', '.join(KINDS)}; got {shown(kind)}")
    options = {
        "expiry": expiry,
        "strike": numbers(column_of("strike")),
        "kind": np.array([names[kind] for kind in kinds]),
    }
    if table.find("exercise") or flags.exercise is not None:
        styles = (
            table.cells[column_of("exercise").position]
            if table.find("exercise")
            else [exercise_of(flags)] * len(expiry)
        )
        options["exercise"] = np.array([STYLES.get(str(style).strip().lower(), "") for style in styles])
        for row in np.flatnonzero(options["exercise"] == ""):
            raise InputError(
                f"line {table.lines[row]}: exercise must be european or american, got {shown(styles[row])}"
            )
    market = {name: numbers(column_of(name)) for name in _MARKET if table.find(name)}
    for name in market.keys() - {"spot"}:
        for row in np.flatnonzero(np.abs(market[name]) >= MAX_RATE):
            raise InputError(
                f"line {table.lines[row]}: {name} must be a decimal, got {market[name][row]:g} (a percentage?)"
            )
    return Rows(
        options, market, {name: numbers(column_of(_PARAMETER + name)) for name in parameters}, table.lines
    )
