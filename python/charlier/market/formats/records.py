"""JSON: the records of options, wherever they stand in a document, with what the levels above them say."""

import collections
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from charlier._errors import InputError
from charlier.market import table
from charlier.market.columns import HAS_STRIKES, header_score, listing, meaning, plain
from charlier.market.formats import frame
from charlier.market.hints import Hints
from charlier.market.table import Table

_KINDS = dict.fromkeys(("call", "calls", "ce"), "call") | dict.fromkeys(("put", "puts", "pe"), "put")
# A level above the records may have a bid, an ask or a last trade too, but those are the underlying's.
_INHERITED = (
    *("strike", "expiration", "expiry", "days", "years", "kind", "underlying", "ticker", "root", "exercise"),
    *("quote_time", "zone", "spot", "forward", "future", "discount", "rate", "dividend"),
)
# A code fence or a comment, which come along when JSON is copied from a page.
_WRAPPING = r"(?:\s|(?:```|//)[^\r\n]*+)*+"
_DATE = re.compile(r"\d{4}-\d\d-\d\d")

Record = dict[str, Any]


def is_json(data: bytes) -> bool:
    """A table's first heading may be in square brackets too."""
    return bool(re.match(_WRAPPING.encode() + rb'(\{\s*["}]|\[\s*[\[\]{])', data))


def _parse(data: bytes) -> Any:
    """One document, or a list of those that follow each other, as in JSON Lines."""
    text, decoder, gap, documents = data.decode(), json.JSONDecoder(), re.compile(_WRAPPING), []
    position = 0
    while (skipped := gap.match(text, position)) and skipped.end() < len(text):
        document, position = decoder.raw_decode(text, skipped.end())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _is_nested(value: object) -> bool:
    return isinstance(value, dict | list)


def _facts(node: Record) -> Record:
    """A node's plain values, with those of the plain groups in it, such as "details" and "last_quote"."""
    facts = {key: value for key, value in node.items() if not _is_nested(value)}
    for key, group in node.items():
        if isinstance(group, dict) and plain(key) not in _KINDS:
            facts = {name: value for name, value in group.items() if not _is_nested(value)} | facts
    return facts


class _Walk:
    def __init__(self, mapping: Mapping[str, str]) -> None:
        self._mapping = mapping
        self._named = {plain(name): role for role, name in mapping.items()}
        self._scores: dict[tuple[str, ...], int] = {}

    def _has_options(self, names: tuple[str, ...]) -> bool:
        if names not in self._scores:
            self._scores[names] = header_score(names, self._mapping)
        return self._scores[names] > HAS_STRIKES

    def _inherited(self, facts: Record) -> Record:
        roles = {key: self._named.get(plain(key)) or (meaning(key) or ("",))[0] for key in facts}
        roles |= {key: "ticker" for key in facts if plain(key) in ("symbol", "ticker")}
        names = {key: "underlying" if role == "ticker" else key for key, role in roles.items()}
        return {names[key]: facts[key] for key, role in roles.items() if role in _INHERITED}

    def _table(self, node: Record) -> list[Record] | None:
        """The rows of a table that is stored by column, or as a header with lists of cells."""
        if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
            return [dict(zip(map(str, node["columns"]), row, strict=False)) for row in node["data"]]
        columns = {key: value for key, value in node.items() if _is_nested(value)}
        values = (each.values() if isinstance(each, dict) else each for each in columns.values())
        if len(set(map(len, columns.values()))) != 1 or not self._has_options(tuple(columns)):
            return None
        if set(map(plain, columns)) <= _KINDS.keys() or any(
            _is_nested(cell) for cells in values for cell in cells
        ):
            return None
        return pd.DataFrame(columns).to_dict("records")  # type: ignore[return-value]

    def records(self, node: Any, context: Record) -> Iterator[Record]:
        if isinstance(node, list):
            if node and isinstance(node[0], list) and self._has_options(tuple(map(str, node[0]))):
                node = self._table({"columns": node[0], "data": node[1:]})
            for each in node:
                yield from self.records(each, context)
        elif isinstance(node, dict):
            yield from self._in_object(node, context)

    def _in_object(self, node: Record, context: Record) -> Iterator[Record]:
        nested = {key: value for key, value in node.items() if _is_nested(value)}
        facts, found = _facts(node) if nested else node, False
        if nested:
            rows = self._table(node)
            # Groups with the same keys are records, under labels of their own.
            shapes = collections.Counter(tuple(child) for child in nested.values() if isinstance(child, dict))
            inner = context | self._inherited(facts)
            for key, child in (nested if rows is None else {"": rows}).items():
                label: Record = {"kind": _KINDS[plain(key)]} if plain(key) in _KINDS else {}
                label |= {"expiration": date[0]} if (date := _DATE.match(key)) else {}
                is_plain = isinstance(child, dict) and not any(map(_is_nested, child.values()))
                is_group = is_plain and not label and shapes[tuple(child)] == 1
                for record in () if is_group else self.records(child, inner | label):
                    found = True
                    yield record
        if not found and self._has_options(tuple(record := context | facts)):
            yield record


def read(data: bytes, hints: Hints) -> Table:
    try:
        document = _parse(data)
        records = []
        for record in _Walk(hints.columns).records(document, {}):
            records.append(record)
            table.check_rows(len(records))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"this JSON is damaged or cut short: {error}") from None
    except (RecursionError, ValueError, TypeError) as error:
        raise InputError(f"this JSON does not hold a table: {error}") from None
    if not records:
        first = document[0] if isinstance(document, list) and document else document
        keys = f" (its keys are {listing(list(first))})" if isinstance(first, dict) and first else ""
        raise InputError(
            f"this JSON has no records with a strike or an option symbol{keys}; "
            'if they have other names, pass them, as in columns={"strike": "NAME", "expiration": "NAME"}'
        )
    return frame.read(pd.DataFrame(records), hints)
