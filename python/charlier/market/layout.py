"""A table's columns to one row an option, whether calls and puts stand in rows or side by side."""

import dataclasses
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market.columns import KINDS, PRICES, VOLS, Column, listing
from charlier.market.exchange import ticker
from charlier.market.hints import Hints
from charlier.market.ledger import Ledger
from charlier.market.numbers import NumberReader, distinct, is_missing
from charlier.market.source import Table
from charlier.market.symbols import STRIKE_MULTIPLE, Contracts, holds_symbols, read_symbols

_SIGNS = dict.fromkeys(("c", "call", "calls", "ce", "true"), 1.0)
_SIGNS |= dict.fromkeys(("p", "put", "puts", "pe", "false"), -1.0)
# Numbers that tell calls from puts, by the column's name: without the name, 1 could be either.
_NUMERIC_SIGNS = {"iscall": {"1": 1.0, "0": -1.0}, "cp": {"1": 1.0, "-1": -1.0}}
_PRICE_SETS = (("bid", "ask"), ("mid",), ("last",))
_VOL_SETS = (("bid_vol", "ask_vol"), ("implied_vol",))
# A typical vol above this, 300%, is a percentage.
_MAX_TYPICAL_VOL = 3.0

Side = dict[str, Column]  # the columns that quote one kind, by role


class Layout:
    """Where a table keeps each fact about its options."""

    def __init__(self, table: Table, hints: Hints, ledger: Ledger) -> None:
        self.table = table
        self.hints = hints
        self.ledger = ledger
        self.numbers = NumberReader(table, hints.decimal)
        self.columns = [self._by_content(column) for column in table.columns if not self._is_empty(column)]
        self.is_cboe = any(holds_symbols(self.cells(column)) for column in table.find("contract"))
        self._signs = self._read_signs()
        self._sides, self._sides_are_labelled = self._find_sides()
        self.contracts = self._read_contracts()

    def find(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def cells(self, column: Column) -> NDArray[Any]:
        return self.table.cells[column.position]

    def values(self, role: str) -> NDArray[np.float64]:
        """The numbers in the best column for a role; all NaN if there is none."""
        columns = self.find(role)
        if not columns:
            return np.full(len(self.table.lines), np.nan)
        return self.numbers.read(self.cells(columns[0])).values

    def labels(self, *roles: str) -> NDArray[np.object_] | None:
        """The tickers in the best column for the first of these roles that has one."""
        columns = [column for role in roles for column in self.find(role)]
        if not columns:
            return None
        codes, names = distinct(self.cells(columns[0]))
        return np.array(["" if is_missing(name) else ticker(name) for name in names], dtype=object)[codes]

    def _is_empty(self, column: Column) -> bool:
        return column.role not in ("bid", "bid_vol") and all(map(is_missing, self.cells(column)))

    def _by_content(self, column: Column) -> Column:
        """Settle the headings that have two meanings."""
        role, cells = column.role, self.cells(column)
        if role in ("symbol", "contract") and not column.is_named:
            is_ticker = column.name.lower() in ("symbol", "ticker")
            otherwise = "mid" if role == "contract" else "ticker" if is_ticker else "unused"
            role = "symbol" if holds_symbols(cells) else otherwise
        elif role == "underlying" and column.name.lower() == "underlying" and not column.is_named:
            role = "spot" if np.isfinite(self.numbers.read(cells).values).any() else role
        return dataclasses.replace(column, role=role)

    def _read_contracts(self) -> Contracts | None:
        columns = self.find("symbol")
        if not columns:
            return None
        contracts = read_symbols(self.cells(columns[0]))
        unknown = np.isnan(contracts.strike)
        if len(columns) > 1 and unknown.any():  # a strike may have a put and no call
            return read_symbols(np.where(unknown, self.cells(columns[1]), self.cells(columns[0])))
        return contracts

    def _read_signs(self) -> NDArray[np.float64] | None:
        for column in self.find("kind"):
            codes, names = distinct(self.cells(column))
            plain = "".join(filter(str.isalpha, column.name.lower()))
            known = _SIGNS | _NUMERIC_SIGNS.get(plain, {})
            words = [_word(name) for name in names]
            signs = np.array([known.get(word, np.nan) for word in words])
            if (signs < 0).any() or any(word in _SIGNS for word in words):
                return np.asarray(signs[codes], dtype=np.float64)
            if column.is_named:
                raise InputError(f"the column {column.name!r} must hold call or put, got {listing(names, 5)}")
        return None

    def _find_sides(self) -> tuple[dict[str | None, Side], bool]:
        """The quote columns of each side, and whether the file says which side is the calls'."""
        quoting = self.find(*PRICES, "last", *VOLS)
        sides: dict[str | None, Side] = {"call": {}, "put": {}, None: {}}
        for column in quoting:
            sides[column.side].setdefault(column.role, column)
        shared = sides.pop(None)
        is_shared_named = any(column.is_named for column in shared.values())
        if (sides["call"] and sides["put"] and not is_shared_named) or not shared:
            return {kind: side for kind, side in sides.items() if side}, True
        pairs = {
            role: [column for column in quoting if (column.role, column.rank) == (role, best.rank)]
            for role, best in shared.items()
        }
        pairs = {role: pair for role, pair in pairs.items() if len(pair) == 2}
        if not pairs or self._signs is not None:
            return {None: shared}, True
        above = self.table.preamble[-1] if self.table.preamble else []
        for row in (self.table.header, above):
            words = [str(cell).strip().lower().split(" ")[0].removesuffix("s") for cell in row]
            if set(KINDS) <= set(words):
                order = sorted(KINDS, key=words.index)
                return {kind: {r: pair[i] for r, pair in pairs.items()} for i, kind in enumerate(order)}, True
        return {kind: {role: pair[i] for role, pair in pairs.items()} for i, kind in enumerate(KINDS)}, False

    def _choose_quote_roles(self) -> tuple[str, ...]:
        """Bids and asks before single prices, and prices before vols, unless the caller named columns."""
        if not self._sides:
            raise self._missing("prices or vols", '"bid": "NAME", "ask": "NAME"')
        knows_kind = None not in self._sides or any(
            fact is not None for fact in (self._signs, self.contracts, self.hints.kind)
        )
        sides = list(self._sides.values())
        complete = [roles for roles in (*_PRICE_SETS, *_VOL_SETS) if all(set(roles) <= set(s) for s in sides)]
        named = [roles for roles in complete if any(sides[0][role].is_named for role in roles)]
        for roles in named or complete:
            if roles in _VOL_SETS:
                has_all_three = all(set(VOLS) <= set(side) for side in sides)
                return VOLS if has_all_three and roles != ("implied_vol",) else roles
            if knows_kind:
                return roles
        if not complete:
            raise self._missing("pair of bid and ask", '"bid": "NAME", "ask": "NAME"')
        names = [sides[0][role].name for role in (named or complete)[0]]
        as_vols = zip(("bid_vol", "ask_vol") if len(names) == 2 else ("implied_vol",), names, strict=True)
        mapping = ", ".join(f'"{role}": "{name}"' for role, name in as_vols)
        raise InputError(
            f"no column tells calls from puts. If the numbers under {listing(names)} are vols, pass "
            f'columns={{{mapping}}}; if they are prices, pass kind="call", kind="put" '
            'or columns={"kind": "NAME"}'
        )

    def _missing(self, what: str, example: str) -> InputError:
        return InputError(
            f"found no {what} among the columns {listing(self.table.header)} "
            f"(an empty column does not count); name them, as in columns={{{example}}}"
        )

    def strikes(self) -> NDArray[np.float64]:
        """Strikes as the symbols spell them, which is never scaled, or else as their column does."""
        columns = self.find("strike")
        if not columns and self.contracts is None:
            raise self._missing("strikes", '"strike": "NAME"')
        listed = self.values("strike")
        if self.contracts is None or (columns and columns[0].is_named):
            return listed
        ratios = listed / self.contracts.strike.clip(min=np.finfo(float).tiny)
        ratios = ratios[np.isfinite(ratios)]
        if ratios.size and not np.isclose(np.median(ratios), STRIKE_MULTIPLE):
            return np.where(np.isnan(listed), self.contracts.strike, listed)
        return np.where(np.isnan(self.contracts.strike), listed / STRIKE_MULTIPLE, self.contracts.strike)

    def stack(self, rows: pd.DataFrame) -> pd.DataFrame:
        """One row an option: `rows`, which has the facts that both sides share, with the quotes beside it."""
        roles = self._choose_quote_roles()
        if roles == ("last",):
            self.ledger.notes.append("there are no bids and asks, so the last trades are the prices")
        parts = [self._side(rows, kind, side, roles) for kind, side in self._sides.items()]
        if not self._sides_are_labelled and _rises_with_strike(parts[0]) > _rises_with_strike(parts[1]):
            parts = [part.assign(sign=-part["sign"]) for part in parts]
            self.ledger.notes.append("the puts are on the left: their prices rise with the strike")
        quotes = pd.concat(parts, ignore_index=True)
        vols = [role for role in roles if role in VOLS]
        if vols and quotes[vols[-1]].median() > _MAX_TYPICAL_VOL:
            quotes[vols] /= 100
            self.ledger.notes.append("the vols are read as percentages")
        return quotes

    def _side(self, rows: pd.DataFrame, kind: str | None, side: Side, roles: tuple[str, ...]) -> pd.DataFrame:
        quotes = rows.assign(sign=self._side_signs(kind))
        problem = quotes["problem"].to_numpy(dtype=object, copy=True)
        for role in roles:
            cells = self.cells(side[role])
            numbers = self.numbers.read(cells)
            quotes["mid" if role == "last" else role] = numbers.values
            describe(problem, numbers.unreadable, side[role].name, cells)
        if kind is None and self._signs is not None and self.contracts is None:
            column = self.find("kind")[0]
            describe(problem, quotes["sign"].isna().to_numpy(), column.name, self.cells(column))
        elif roles in _PRICE_SETS:
            problem[quotes["sign"].isna().to_numpy() & (problem == "")] = "neither a call nor a put"
        quotes["problem"] = pd.Series(problem, dtype=object)
        return quotes

    def _side_signs(self, kind: str | None) -> NDArray[np.float64]:
        signs = np.full(len(self.table.lines), _SIGNS.get(kind or self.hints.kind or "", np.nan))
        if kind is None:
            for known in (self.contracts.sign if self.contracts else None, self._signs):
                if known is not None:
                    signs = np.where(np.isnan(known), signs, known)
        return signs


def _word(cell: object) -> str:
    return unicodedata.normalize("NFKC", str(cell)).strip().lower().removesuffix(".0").rstrip(".")


def describe(problem: NDArray[np.object_], where: NDArray[np.bool_], name: str, cells: NDArray[Any]) -> None:
    """Note the cells that cannot be read, in rows that have no earlier problem."""
    for index in np.flatnonzero(where & (problem == "")):
        problem[index] = f"{name} is {str(cells[index])[:40]!r}"


def _rises_with_strike(side: pd.DataFrame) -> float:
    """The share of steps between neighbouring rows in which price and strike move the same way."""
    price = next((side[role] for role in ("ask", "mid") if role in side), None)
    return 0.0 if price is None else float((price.diff() * side["strike"].diff() > 0).mean())
