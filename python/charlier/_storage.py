"""The JSON text of a saved model, which is also what its pickle holds."""

import json
from collections.abc import Mapping
from typing import Any

from ._arguments import shown
from ._errors import InputError

FORMAT = 1
# A saved model takes a few thousand characters. A file this large is something else, and is not read into memory.
MAX_CHARACTERS = 1_000_000


def to_text(name: str, parameters: Mapping[str, float], definition: Mapping[str, Any] | None) -> str:
    stored: dict[str, Any] = {"format": FORMAT, "model": name, "parameters": parameters}
    if definition is not None:
        stored["definition"] = definition
    return json.dumps(stored)


def parse_json(text: str | bytes, what: str, limit: int) -> Any:
    """The content of a saved model or surface, of at most `limit` characters."""
    if not isinstance(text, str | bytes):
        raise InputError(f"text must be the JSON of a {what}, got {shown(text)}")
    if len(text) > limit:
        raise InputError(f"a saved {what} has at most {limit} characters, got {len(text)}")
    try:
        return json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a saved {what}: the text is not JSON ({error})") from None


def from_text(text: str | bytes) -> dict[str, Any]:
    """The "model", its "parameters" and perhaps its "definition", in a format that this version reads."""
    stored = parse_json(text, "model", MAX_CHARACTERS)
    if not isinstance(stored, dict) or not {"format", "model", "parameters"} <= stored.keys():
        raise InputError('not a saved model: it needs "format", "model" and "parameters"')
    check_format(stored["format"])
    parameters = stored["parameters"]
    if not isinstance(parameters, dict):
        raise InputError(f'"parameters" must map names to numbers, got {shown(parameters)}')
    return stored


def check_format(version: object) -> None:
    if version != FORMAT or isinstance(version, bool):
        raise InputError(
            f"format {shown(version)} is not one that this version reads ({FORMAT}): upgrade charlier"
        )
