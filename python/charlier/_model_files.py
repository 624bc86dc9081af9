"""Models from files: the JSON that `to_json` writes, and definitions in TOML."""

import codecs
import os
import re
import tomllib
from pathlib import Path

from ._arguments import shown
from ._errors import InputError
from ._model import Model, from_definition, model_from_json
from ._storage import MAX_CHARACTERS, check_format


def load_model(path: str | os.PathLike[str]) -> Model | type[Model]:
    """The model in a JSON or TOML file; or its class, if a TOML file does not give every parameter a value.

    A TOML file holds the arguments of `define_model`, and may add a table `[values]`. The values that it does give
    are the class's defaults.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, got {shown(path)}")
    text = _read(Path(path))
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        return model_from_json(text) if text.lstrip().startswith("{") else _from_toml(text, Path(path).stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot read {path}: it is not a file")
        with path.open("rb") as file:
            content = file.read(MAX_CHARACTERS + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or 'it is not a file'}"
        ) from None
    if len(content) > MAX_CHARACTERS:
        raise InputError(f"{path}: a model file has at most {MAX_CHARACTERS} bytes")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # A legacy code page. Anything but a comment that this misreads is then refused as a name or an expression.
        text = content.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _from_toml(text: str, default_name: str) -> Model | type[Model]:
    try:
        definition = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"neither a saved model (JSON) nor a definition (TOML): {error}") from None
    check_format(definition.pop("format", 1))
    values = definition.pop("values", {})
    if not isinstance(values, dict):
        raise InputError(f"values must be a table of parameters, got {shown(values)}")
    # A definition with no name takes the file's, which may be one like "3-2 model".
    model = from_definition({"name": re.sub(r"\W|^(?=\d)", "_", default_name)[:64], **definition})
    if model.bounds.keys() - model._info.defaults.keys() - values.keys():
        for name in values.keys() - model.bounds.keys():
            raise InputError(
                f"values has {name!r}, which is not one of the parameters {', '.join(model.bounds)}"
            )
        assert model._definition is not None
        ranges = model._definition["parameters"]
        with_defaults = {name: {**ranges[name], "default": values[name]} for name in values}
        return from_definition({**model._definition, "parameters": {**ranges, **with_defaults}})
    return model(**values)
