"""Which contracts a table's rows are: their roots, the one underlying to read, and their style of exercise."""

import re
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from charlier._errors import InputError
from charlier.market.arrays import Mask
from charlier.market.cells import Cells
from charlier.market.columns import listing
from charlier.market.exchange import INDEX_OF_ROOT, UNITED_STATES, Exchange, Index, ticker, underlying_of
from charlier.market.layout import Layout, word
from charlier.market.ledger import Problems

# ESH6 and CLZ26: a product, a month's letter and a year.
_FUTURE = re.compile(r"([A-Z0-9]{1,3})[FGHJKMNQUVXZ](?:[0-3]?\d)")
STYLES = dict.fromkeys(("a", "am", "amer", "american"), "american")
STYLES |= dict.fromkeys(("e", "eu", "eur", "euro", "european"), "european")
_YES = ("1", "true", "y", "yes")

Labels: TypeAlias = "pd.Categorical[str]"


@dataclass(frozen=True)
class Identity:
    roots: Labels
    underlying: str
    exchange: Exchange
    index: Index | None
    has_several_futures: bool


def _renamed(labels: Labels, names: list[str]) -> Labels:
    """With these names for its categories, of which some may be the same."""
    return pd.Categorical(names).take(labels.codes)


def _present(labels: Labels, where: Mask) -> list[str]:
    """The names in these rows, the commonest first."""
    counts = np.bincount(labels.codes[where], minlength=len(labels.categories))
    return [name for i in np.argsort(-counts, kind="stable") if counts[i] and (name := labels.categories[i])]


def _roots(layout: Layout, named: str | None) -> Labels:
    roots = layout.labels("root")
    if roots is None and layout.contracts is not None:
        roots = cast("Labels", pd.Categorical(layout.contracts.root))
    if roots is None:
        roots = layout.labels("ticker", "underlying")
    if roots is None:
        roots = pd.Categorical([ticker(named or "")]).take(np.zeros(len(layout.table.lines), np.intp))
    return roots


def _adjusted_roots(roots: list[str], families: list[str]) -> list[str]:
    """After a split or a merger the old contracts deliver something else, and their root gains a digit."""
    plain = {*roots, *families}
    return [root for root in roots if root[-1].isdigit() and root[:-1].isalpha() and root[:-1] in plain]


def _drop_adjusted(layout: Layout, roots: Labels, adjusted: list[str], problems: Problems) -> None:
    """Those that the root, a flag or the contract's size shows, if there are others to read."""
    is_adjusted = np.array(roots.isin(adjusted))
    for column in layout.find("nonstandard")[:1]:
        is_adjusted |= layout.cells(column).map(lambda cell: word(cell) in _YES, bool)
    sizes = layout.values("contract_size")
    if (sizes > 0).any():
        is_adjusted |= (sizes > 0) & (sizes != pd.Series(sizes[(sizes > 0)]).mode().max())
    is_adjusted &= problems.codes == 0
    if not is_adjusted.any() or (is_adjusted == (problems.codes == 0)).all():
        return
    names = _present(roots, is_adjusted & roots.isin(adjusted))
    advice = f' ({", ".join(names[:5])}); to read them, pass underlying="{names[0]}"' if names else ""
    layout.ledger.notes.append(f"adjusted contracts deliver something else, and are left out{advice}")
    problems.add(is_adjusted, "adjusted: the contract does not deliver the usual shares")


def identify(layout: Layout, named: str | None, is_readable: Mask, problems: Problems) -> Identity:
    """`named` is the underlying in the file's name. Rows of other underlyings get a problem."""
    roots = _roots(layout, named)
    stated = layout.labels("underlying", "ticker")
    identifiers = layout.labels("identifier")
    own = stated
    if own is None:
        own = roots if identifiers is None or _present(roots, is_readable) else identifiers
    present = _present(own, is_readable)
    futures = {name: match[1] for name in present if (match := _FUTURE.fullmatch(name))}
    futures = futures if stated is not None and len(futures) == len(present) > 1 else {}
    adjusted = [] if futures else _adjusted_roots(_present(roots, is_readable), present)
    names = [futures.get(name) or (name[:-1] if name in adjusted else name) for name in own.categories]
    family = _renamed(own, list(map(underlying_of, names)))
    families, wanted = _present(family, is_readable), layout.hints.underlying

    underlying = underlying_of(ticker(wanted or ""))
    if wanted is not None and families:
        # The caller may also name one future, one adjusted root, or the vendor's number for the underlying.
        others = (each for each in (family, own, roots, identifiers) if each is not None)
        labels = next((each for each in others if underlying in _present(each, is_readable)), None)
        if labels is None:
            raise InputError(f"underlying must be one of {listing(families + adjusted)}, got {wanted!r}")
        problems.add(~labels.isin([underlying, ""]), "other underlying: {}", Cells(labels))
        if labels is identifiers:
            underlying = _present(family, is_readable & (problems.codes == 0))[0]
    elif len(families) > 1:
        raise InputError(
            f"the quotes are on {len(families)} underlyings, {listing(families, 8)}; "
            f'choose one, as in underlying="{families[0]}"'
        )
    elif families:
        underlying = families[0]
    _drop_adjusted(layout, roots, adjusted, problems)
    index = INDEX_OF_ROOT.get(underlying)
    venue = layout.table.vendor.exchange or (index.exchange if index else UNITED_STATES)
    return Identity(roots, underlying, venue, index, bool(futures))


def exercise_style(layout: Layout, identity: Identity, problems: Problems) -> str | None:
    """As the caller, the file or the underlying says; `None` if only the quotes can tell."""
    given = layout.hints.exercise
    for column in layout.find("exercise"):
        cells = layout.cells(column)
        codes, words = cells.distinct
        styles = pd.Categorical([STYLES.get(word(each), "") for each in words]).take(codes)
        present = _present(styles, problems.codes == 0)
        if not present and column.is_named:
            raise InputError(
                f"the column {column.name!r} must hold American or European, got {listing(words, 5)}"
            )
        if len(present) > 1 and given is None:
            raise InputError(
                f"the column {column.name!r} has both American and European options; "
                f'choose one, as in exercise="{present[0]}"'
            )
        if len(present) > 1:
            problems.add(~styles.isin([given, ""]), "other exercise: {}", Cells(styles))
        if present and given is None:
            layout.ledger.notes += [f"the options are American, as the column {column.name!r} says"] * (
                present == ["american"]
            )
            return present[0]
    return given or ("european" if identity.index or identity.exchange.is_european else None)
