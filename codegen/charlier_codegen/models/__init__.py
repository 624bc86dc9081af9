"""The built-in models. Each is declared once, as a user would; its C++, its class and its docs are generated."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from ..declare.declaration import Declaration
from ..declare.definition import declare
from . import jumps, local_volatility, mean_reverting, stochastic_volatility

# Beside the arguments of `declare`, an entry has a "summary" and may name a Python "base" class.
# "yields_name" marks a model that is newer than the first release, so that a user's exported one may have its name.
DEFINITIONS: Mapping[str, Mapping[str, Any]] = {
    **local_volatility.MODELS,
    **stochastic_volatility.MODELS,
    **jumps.MODELS,
    **mean_reverting.MODELS,
}


_OWN_KEYS = ("summary", "base", "yields_name", "withheld")


@cache
def built_in(name: str) -> Declaration:
    entry = DEFINITIONS[name]
    declared = declare(name, **{key: part for key, part in entry.items() if key not in _OWN_KEYS})
    return replace(declared, withheld=entry.get("withheld", {}))
