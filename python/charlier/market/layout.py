"""A table's columns to one row an option, whether calls and puts stand in rows or side by side."""

import dataclasses
import datetime as dt
import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market.cells import Cells, is_missing
from charlier.market.columns import AT_THE_CLOSE, KINDS, PRICES, VOLS, Column, listing, missing_columns, plain
from charlier.market.dates import DateReader
from charlier.market.exchange import UNITED_STATES, ticker
from charlier.market.hints import Hints
from charlier.market.ledger import Ledger, Problems
from charlier.market.numbers import NumberReader
from charlier.market.symbols import STRIKE_MULTIPLE, Contracts, holds_symbols, read_symbols
from charlier.market.table import Table

_SIGNS = dict.fromkeys(("c", "call", "calls", "ce", "true"), 1.0)
_SIGNS |= dict.fromkeys(("p", "put", "puts", "pe", "false"), -1.0)
# Numbers that tell calls from puts, by the column's name: without the name, 1 could be either.
_NUMERIC_SIGNS = {"iscall": {"1": 1.0, "0": -1.0}, "cp": {"1": 1.0, "-1": -1.0}}
_PRICE_SETS = (("bid", "ask"), ("mid",), ("last",))
_VOL_SETS = (("bid_vol", "ask_vol"), ("implied_vol",))
_BID_AND_ASK = ("bid", "ask")
_STRIKE_WITH_KIND = re.compile(r"(.*\d) ?(call|put|ce|pe|c|p)", re.IGNORECASE)
# The rank of a column of numbers that is headed "Underlying": any other heading for the spot says more.
_LAST_RESORT = 99

Side = dict[str, Column]  # the columns that quote one kind, by role


class Layout:
    """Where a table keeps each fact about its options."""

    def __init__(self, table: Table, hints: Hints, ledger: Ledger) -> None:
        self.table = table
        self.hints = hints
        self.ledger = ledger
        self.numbers = NumberReader(table, hints.decimal)
        columns = [self._by_content(column) for column in table.columns if not self._is_empty(column)]
        self.columns = sorted(columns, key=lambda column: (column.rank, column.position))
        self.quoted_at = self._choose_quote_set()  # the time of day of the set that is read, if it has one
        self._signs = self._read_signs()
        self.contracts = self._read_contracts()
        self.strikes = self._read_strikes()
        self._choose_vol_type()
        self._sides, self._sides_are_labelled = self._find_sides()

    def find(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def cells(self, column: Column) -> Cells:
        return self.table.cells[column.position]

    def values(self, *roles: str) -> NDArray[np.float64]:
        """The numbers in the best column for these roles; all NaN if there is none."""
        columns = self.find(*roles)
        if not columns:
            return np.full(len(self.table.lines), np.nan)
        return self.numbers.read(self.cells(columns[0])).values

    def labels(self, *roles: str) -> "pd.Categorical[str] | None":
        """The tickers in the best column for the first of these roles that has one."""
        columns = [column for role in roles for column in self.find(role)]
        if not columns:
            return None
        codes, names = self.cells(columns[0]).distinct
        return pd.Categorical(["" if is_missing(name) else ticker(name) for name in names]).take(codes)

    def _is_empty(self, column: Column) -> bool:
        return column.role not in ("bid", "bid_vol") and self.cells(column).is_empty()

    def _by_content(self, column: Column) -> Column:
        """Settle the headings that have two meanings."""
        role, cells, heading = column.role, self.cells(column), plain(column.name)
        if column.is_named:
            return column
        if role in ("symbol", "contract", "root"):
            otherwise = {"contract": "mid", "root": "root"}.get(
                role, "ticker" if heading in ("symbol", "ticker") else ""
            )
            return dataclasses.replace(column, role="symbol" if holds_symbols(cells) else otherwise)
        if role == "underlying" and heading == role and np.isfinite(self.numbers.read(cells).values).any():
            return dataclasses.replace(column, role="spot", rank=_LAST_RESORT)
        return column

    def _choose_quote_set(self) -> dt.time | None:
        """Of quotes for several times of day, keep those that were named, or those nearest to the quote time."""
        quoting = self.find(*_BID_AND_ASK)
        names = {column.quote_set or AT_THE_CLOSE for column in quoting}
        if not any(column.quote_set for column in quoting):
            return None
        close = UNITED_STATES.close
        times = {
            name: close if name == AT_THE_CLOSE else dt.time(int(name[:2]), int(name[2:])) for name in names
        }
        given = DateReader("dmy", zone=self.hints.zone, is_zone_given=True).moment(self.hints.quote_time)
        wanted = given.time() if given and given.time() != dt.time() else close
        chosen = min(sorted(times), key=lambda name: abs(_minutes(times[name]) - _minutes(wanted)))
        chosen = (quoting[0].quote_set or AT_THE_CLOSE) if quoting[0].is_named else chosen
        self.columns = [
            column
            for column in self.columns
            if column.is_named
            or (column.quote_set or (AT_THE_CLOSE if column in quoting else chosen)) == chosen
        ]
        read = listing([column.name for column in self.find(*_BID_AND_ASK)])
        when = "the close" if chosen == AT_THE_CLOSE else f"{times[chosen]:%H:%M}"
        others = "; the time of day in quote_time= chooses another set" * (len(names) > 1)
        self.ledger.notes.append(f"the quotes of {when} are read, under {read}{others}")
        return None if chosen == AT_THE_CLOSE else times[chosen]

    def _choose_vol_type(self) -> None:
        """Of Black and normal vols, keep the kind that was asked for, or else the one that suits the strikes."""
        vols = self.find(*VOLS)
        if len({column.is_normal for column in vols}) == 2:
            is_normal = (
                self.hints.vol_type == "normal" if self.hints.vol_type else bool((self.strikes < 0).any())
            )
            is_normal = vols[0].is_normal if vols[0].is_named else is_normal
            self.columns = [each for each in self.columns if each not in vols or each.is_normal == is_normal]

    @property
    def is_by_delta(self) -> bool:
        deltas = self.find("delta", "put_delta")
        has_strikes = self.find("strike") or self.contracts is not None
        return bool(deltas) and (deltas[0].is_named or not has_strikes)

    def check_complete(self, has_expiration: bool) -> None:
        """Name at once all that the table lacks. `has_expiration` says that something outside it gives one."""
        wanted: dict[str, tuple[str, ...]] = {}
        if not (self.find("strike") or self.contracts or self.is_by_delta):
            wanted["strikes or option symbols"] = ("strike",)
        if not (has_expiration or self.contracts or self.find("expiration", "expiry", "days", "years")):
            wanted["expiration dates or times to expiry"] = ("expiration",)
        if not self._sides:
            wanted["prices or vols"] = _BID_AND_ASK
        if wanted:
            raise missing_columns(self.table.header, wanted)

    def _read_contracts(self) -> Contracts | None:
        columns = self.find("symbol")
        if not columns:
            return None
        contracts = read_symbols(self.cells(columns[0]))
        unknown = np.isnan(contracts.strike)
        if len(columns) > 1 and unknown.any():  # a strike may have a put and no call
            return read_symbols(Cells(np.where(unknown, *(self.cells(columns[i]).map(str) for i in (1, 0)))))
        return contracts

    def _signs_in(self, column: Column) -> NDArray[np.float64] | None:
        codes, names = self.cells(column).distinct
        known = _SIGNS | _NUMERIC_SIGNS.get(plain(column.name), {})
        words = [word(name) for name in names]
        signs = np.array([known.get(each, np.nan) for each in words])
        if (signs < 0).any() or any(each in _SIGNS for each in words):
            return np.asarray(signs[codes], dtype=np.float64)
        if column.is_named:
            raise InputError(f"the column {column.name!r} must hold call or put, got {listing(names, 5)}")
        return None

    def _read_signs(self) -> NDArray[np.float64] | None:
        return next((signs for signs in map(self._signs_in, self.find("kind")) if signs is not None), None)

    def _listed_strikes(self) -> NDArray[np.float64]:
        """A strike such as 54.00C says its kind too."""
        columns = self.find("strike")
        if not columns or not any(
            _STRIKE_WITH_KIND.fullmatch(str(cell).strip()) for cell in self.cells(columns[0]).sample()
        ):
            return self.values("strike")
        codes, cells = self.cells(columns[0]).distinct
        matches = [_STRIKE_WITH_KIND.fullmatch(str(cell).strip()) for cell in cells]
        if self._signs is None:
            self._signs = np.array([_SIGNS[match[2].lower()] if match else np.nan for match in matches])[
                codes
            ]
        bare = [match[1] if match else cell for match, cell in zip(matches, cells, strict=True)]
        return self.numbers.read(Cells.of(bare)).values[codes]

    def _read_strikes(self) -> NDArray[np.float64]:
        """Strikes as their column gives them, or as the symbols do where that is empty or in thousandths."""
        listed, columns = self._listed_strikes(), self.find("strike")
        if self.contracts is None or (columns and columns[0].is_named):
            return listed
        ratios = listed / np.where(self.contracts.strike > 0, self.contracts.strike, np.nan)
        ratio = np.median(ratios[np.isfinite(ratios)]) if np.isfinite(ratios).any() else 1.0
        if np.isclose(ratio, STRIKE_MULTIPLE):
            return np.where(np.isnan(self.contracts.strike), listed / STRIKE_MULTIPLE, self.contracts.strike)
        return np.where(np.isnan(listed), self.contracts.strike * ratio, listed)

    def signs(self, side: str | None = None) -> NDArray[np.float64]:
        """1 for a call and -1 for a put; NaN where nothing says."""
        signs = np.full(len(self.table.lines), _SIGNS.get(side or self.hints.kind or "", np.nan))
        if side is None:
            for known in (self.contracts.sign if self.contracts else None, self._signs):
                if known is not None:
                    signs = np.where(np.isnan(known), signs, known)
        return signs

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
        # Barchart gives each side a column that says which it is.
        kinds = [
            signs for signs in map(self._signs_in, self.find("kind") if pairs else ()) if signs is not None
        ]
        labels = [KINDS[int(np.nanmean(signs) < 0)] for signs in kinds if abs(np.nanmean(signs)) == 1]
        if not pairs or (self._signs is not None and set(labels) != set(KINDS)):
            return {None: shared}, True
        above = self.table.preamble[-1] if self.table.preamble else []
        for row in (labels, self.table.header, above):
            words = [str(cell).strip().lower().split(" ")[0].removesuffix("s") for cell in row]
            if set(KINDS) <= set(words):
                order = sorted(KINDS, key=words.index)
                return {kind: {r: pair[i] for r, pair in pairs.items()} for i, kind in enumerate(order)}, True
        return {kind: {role: pair[i] for role, pair in pairs.items()} for i, kind in enumerate(KINDS)}, False

    def _choose_quote_roles(self) -> tuple[str, ...]:
        """Bids and asks before single prices, and prices before vols, unless the caller named columns."""
        knows_kind = None not in self._sides or any(
            fact is not None for fact in (self._signs, self.contracts, self.hints.kind)
        )
        sides = list(self._sides.values())
        complete = [roles for roles in (*_PRICE_SETS, *_VOL_SETS) if all(set(roles) <= set(s) for s in sides)]
        named = [roles for roles in complete if any(sides[0][role].is_named for role in roles)]
        by_delta = [roles for roles in complete if roles in _VOL_SETS and self.is_by_delta]
        for roles in by_delta or named or complete:
            if roles in _VOL_SETS:
                has_all_three = all(set(VOLS) <= set(side) for side in sides)
                return VOLS if has_all_three and roles != ("implied_vol",) else roles
            if knows_kind:
                return roles
        if not complete:
            raise missing_columns(self.table.header, {"pair of bid and ask": _BID_AND_ASK})
        names = [sides[0][role].name for role in (named or complete)[0]]
        as_vols = zip(("bid_vol", "ask_vol") if len(names) == 2 else ("implied_vol",), names, strict=True)
        mapping = ", ".join(f'"{role}": "{name}"' for role, name in as_vols)
        raise InputError(
            f"no column tells calls from puts. If the numbers under {listing(names)} are vols, pass "
            f'columns={{{mapping}}}; if they are prices, pass kind="call", kind="put" '
            'or columns={"kind": "NAME"}'
        )

    @property
    def vol_column(self) -> Column | None:
        """A column of the vols that are read; `None` if prices are."""
        role = self._choose_quote_roles()[-1]
        return next(iter(self._sides.values()))[role] if role in VOLS else None

    def stack(self, rows: pd.DataFrame) -> pd.DataFrame:
        """One row an option: `rows`, which has the facts that both sides share, with the quotes beside it."""
        roles = self._choose_quote_roles()
        if roles == ("last",):
            self.ledger.notes.append("there are no bids and asks, so the last trades are the prices")
        parts = [self._side(rows, kind, side, roles) for kind, side in self._sides.items()]
        if not self._sides_are_labelled and _rises_with_strike(parts[0]) > _rises_with_strike(parts[1]):
            parts = [part.assign(sign=-part["sign"]) for part in parts]
            self.ledger.notes.append("the puts are on the left: their prices rise with the strike")
        return pd.concat(parts, ignore_index=True)

    def _side(self, rows: pd.DataFrame, kind: str | None, side: Side, roles: tuple[str, ...]) -> pd.DataFrame:
        quotes = rows.assign(sign=self.signs(kind))
        problems = Problems(rows["problem"].to_numpy(copy=True), self.ledger)
        for role in roles:
            cells = self.cells(side[role])
            numbers = self.numbers.read(cells)
            quotes["mid" if role == "last" else role] = numbers.values
            problems.describe(numbers.unreadable, side[role].name, cells)
        if kind is None and self._signs is not None and self.contracts is None and self.find("kind"):
            column = self.find("kind")[0]
            problems.describe(quotes["sign"].isna().to_numpy(), column.name, self.cells(column))
        elif roles in _PRICE_SETS:
            problems.add(quotes["sign"].isna().to_numpy(), "unreadable: neither a call nor a put")
        return quotes.assign(problem=problems.codes)


def word(cell: object) -> str:
    """A keyword, however it was typed."""
    return unicodedata.normalize("NFKC", str(cell)).strip().lower().removesuffix(".0").rstrip(".")


def _minutes(time: dt.time) -> int:
    return 60 * time.hour + time.minute


def _rises_with_strike(side: pd.DataFrame) -> float:
    """The share of steps between neighbouring rows in which price and strike move the same way."""
    price = next((side[role] for role in ("ask", "mid") if role in side), None)
    return 0.0 if price is None else float((price.diff() * side["strike"].diff() > 0).mean())
