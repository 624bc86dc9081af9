"""The stored form of a definition: plain JSON values, checked for shape. Its expressions are still text."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..symbols import DeclarationError
from .parser import as_text

MAX_FACTORS = 4
MAX_PARAMETERS = 32  # charlier::model::max_parameters

_EQUATION = ("state", "drift", "volatility")
_EXPRESSIONS = ("underlying", "discount_rate", "default_intensity")
_WITH_EQUATION = ("correlation", *_EXPRESSIONS, "jumps", "domain", "hurst")
_PARTS = (*_EQUATION, *_WITH_EQUATION, "parameters", "conditions", "cumulant_function")
_RANGE_KEYS = ("min", "above", "max", "below", "typical", "default")
_JUMP_SIZES = {"normal": ("mean", "std"), "double_exponential": ("p_up", "eta_up", "eta_down")}
_NAME = re.compile(r"[^\W\d]\w{0,63}")


def normalise(name: object, parts: Mapping[str, Any]) -> dict[str, Any]:
    """The definition as JSON values. Normalising the result again changes nothing."""
    parts = {key: value for key, value in parts.items() if value is not None}
    _only(parts, _PARTS, "the definition")
    reserved = {"t", "spot", "rate", "dividend"} | ({"p"} if "cumulant_function" in parts else set())
    ranges = _mapping(parts.get("parameters", {}), "parameters")
    if len(ranges) > MAX_PARAMETERS:
        raise DeclarationError(f"{len(ranges)} parameters; the limit is {MAX_PARAMETERS}")
    stored: dict[str, Any] = {
        "name": _name(name, "the model's name", set()),
        "parameters": {_name(key, "a parameter", reserved): _range(key, ranges[key]) for key in ranges},
    }
    if "conditions" in parts:
        stored["conditions"] = [as_text(c, "a condition") for c in _list(parts["conditions"], "conditions")]
    if "cumulant_function" in parts:
        stored["cumulant_function"] = as_text(parts["cumulant_function"], "cumulant_function")
        if not any(part in parts for part in (*_EQUATION, *_WITH_EQUATION)):
            return stored
    missing = [part for part in _EQUATION if part not in parts]
    if missing:
        raise DeclarationError(f"missing {', '.join(missing)}: give the equation, or cumulant_function alone")
    return stored | _equation(parts, reserved | set(ranges))


def _equation(parts: Mapping[str, Any], taken: set[str]) -> dict[str, Any]:
    states = _mapping(parts["state"], "state")
    if not 1 <= len(states) <= MAX_FACTORS:
        raise DeclarationError(f"{len(states)} states; a model has 1 to {MAX_FACTORS}")
    stored: dict[str, Any] = {
        "state": {_name(key, "a state", taken): as_text(states[key], f"state {key}") for key in states}
    }
    for part in ("drift", "volatility"):
        entries = parts[part]
        if isinstance(entries, Mapping):
            _only(entries, tuple(states), part)
            entries = [entries[key] for key in states if key in entries]
        entries = _list(entries, part)
        if len(entries) != len(states):
            raise DeclarationError(f"{part} has {len(entries)} entries for {len(states)} states")
        stored[part] = [as_text(entry, part) for entry in entries]
    if "correlation" in parts:
        stored["correlation"] = _correlation(parts["correlation"], tuple(states))
    stored |= {part: as_text(parts[part], part) for part in _EXPRESSIONS if part in parts}
    if "hurst" in parts:
        exponents = _mapping(parts["hurst"], "hurst")
        _only(exponents, tuple(states)[1:], "hurst")
        stored["hurst"] = {key: as_text(exponent, "hurst") for key, exponent in exponents.items()}
    if "domain" in parts:
        domains = _mapping(parts["domain"], "domain")
        _only(domains, tuple(states), "domain")
        stored["domain"] = {
            key: [
                None if _is_open_end(end) else as_text(end, "domain") for end in _pair(ends, f"domain {key}")
            ]
            for key, ends in domains.items()
        }
    if "jumps" in parts:
        stored["jumps"] = _jumps(_mapping(parts["jumps"], "jumps"), tuple(states))
    return stored


def _correlation(given: object, states: Sequence[str]) -> list[list[str]]:
    """Accepts {("S", "v"): "rho"}, {"S, v": "rho"} and [["S", "v", "rho"]]."""
    if isinstance(given, Mapping):
        given = [
            [*(key.replace(",", " ").split() if isinstance(key, str) else _list(key, "a pair")), value]
            for key, value in given.items()
        ]
    stored, seen = [], set()
    for entry in _list(given, "correlation"):
        *pair, value = _list(entry, "a correlation") or [None]
        if len(pair) != 2 or pair[0] == pair[1] or any(name not in states for name in pair):
            raise DeclarationError(f"a correlation names two of the states {', '.join(states)}; got {pair!r}")
        if frozenset(pair) in seen:
            raise DeclarationError(f"the correlation of {pair[0]} and {pair[1]} is given twice")
        seen.add(frozenset(pair))
        stored.append([*pair, as_text(value, "a correlation")])
    return stored


def _jumps(given: Mapping[str, Any], states: Sequence[str]) -> dict[str, Any]:
    law = given.get("distribution", "double_exponential" if "p_up" in given else "normal")
    if not isinstance(law, str) or law not in _JUMP_SIZES:
        raise DeclarationError(f"the jump distribution must be 'normal' or 'double_exponential', got {law!r}")
    needed = ("intensity", *_JUMP_SIZES[law])
    _only(given, ("distribution", *needed, "excitation"), "jumps")
    if any(key not in given for key in needed):
        raise DeclarationError(f"{law} jumps need {', '.join(needed)}")
    stored: dict[str, Any] = {"distribution": law, **{key: as_text(given[key], key) for key in needed}}
    if "excitation" in given:
        excitation = _mapping(given["excitation"], "excitation")
        _only(excitation, states[1:], "excitation")
        stored["excitation"] = {key: as_text(mean, "excitation") for key, mean in excitation.items()}
    return stored


def _range(name: str, given: object) -> dict[str, float]:
    where = f"the range of {name}"
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        given = dict(zip(("min", "max"), _pair(given, where), strict=True))
    _only(given, _RANGE_KEYS, where)
    if {"min", "above"} <= given.keys() or {"max", "below"} <= given.keys():
        raise DeclarationError(f"{where} gives one end twice")
    stored = {}
    for key, value in given.items():
        if not _is_open_end(value):
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_finite(value):
                raise DeclarationError(f"{where} holds {value!r}, which is not a number")
            stored[key] = float(value)
    return stored


def _is_finite(value: Any) -> bool:
    """Also for an integer too large to be a float."""
    return bool(abs(value) < 1e308)


def _is_open_end(end: object) -> bool:
    return end is None or (isinstance(end, float) and math.isinf(end))


def _name(name: object, what: str, taken: set[str]) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise DeclarationError(
            f"{what} must be a name of at most 64 letters, digits and underscores: {name!r}"
        )
    if name in taken:
        raise DeclarationError(f"{what} cannot be called {name!r}: that name has another meaning here")
    return name


def _mapping(value: object, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise DeclarationError(f"{what} must be a dict, got {value!r}")
    return value


def _list(value: object, what: str) -> list[Any]:
    if not isinstance(value, list | tuple):
        raise DeclarationError(f"{what} must be a list, got {value!r}")
    return list(value)


def _pair(value: object, what: str) -> list[Any]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise DeclarationError(f"{what} must be (lower, upper), with None for no limit; got {value!r}")
    return list(value)


def _only(given: Mapping[str, Any], allowed: Sequence[str], what: str) -> None:
    for key in given:
        if key not in allowed:
            raise DeclarationError(
                f"{what} has an unknown entry {key!r} (allowed: {', '.join(allowed) or 'none'})"
            )
