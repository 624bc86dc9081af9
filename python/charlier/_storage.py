"""Models as JSON text, which is also what their pickles hold."""

import json
from typing import Any

from ._arguments import shown
from ._errors import InputError
from ._model import Model, models

FORMAT = 1
MAX_CHARACTERS = 1_000_000


def model_to_json(model: Model) -> str:
    stored: dict[str, Any] = {"format": FORMAT, "model": type(model).__name__, "parameters": model.parameters}
    if model._definition is not None:
        stored["definition"] = model._definition
    return json.dumps(stored)


def model_from_json(text: str | bytes) -> Model:
    """The model that `model.to_json()` wrote. A user's model is defined again if this process has not met it."""
    if not isinstance(text, str | bytes):
        raise InputError(f"text must be the JSON of a model, got {shown(text)}")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"a saved model has at most {MAX_CHARACTERS} characters, got {len(text)}")
    try:
        stored = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not a saved model: the text is not JSON ({error})") from None
    if not isinstance(stored, dict) or not {"format", "model", "parameters"} <= stored.keys():
        raise InputError('not a saved model: it needs "format", "model" and "parameters"')
    check_format(stored["format"])
    name, parameters = stored["model"], stored["parameters"]
    if not isinstance(parameters, dict):
        raise InputError(f'"parameters" must map names to numbers, got {shown(parameters)}')
    if "definition" in stored:
        from ._user_models import from_definition

        return from_definition(stored["definition"])(**parameters)
    if not isinstance(name, str) or name not in models:
        raise InputError(f"no model is called {shown(name)}; there are {', '.join(models)}")
    return models[name](**parameters)


def check_format(version: object) -> None:
    if version != FORMAT or isinstance(version, bool):
        raise InputError(
            f"format {shown(version)} is not one that this version reads ({FORMAT}): upgrade charlier"
        )


# Pickles name this function, so it keeps its public address wherever its code moves.
model_from_json.__module__ = "charlier"
