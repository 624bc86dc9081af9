"""A model and a method from the command line."""

import difflib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import typer

import charlier
from charlier._errors import InputError
from charlier._methods import NAMES, Method, as_method
from charlier._model import Model
from charlier.cli.options import assignments, number

ModelName = Annotated[
    str,
    typer.Option(
        "--model", "-m", metavar="NAME|FILE", help="A model's name, a saved model or a TOML definition."
    ),
]


def find_model(name: str) -> tuple[type[Model], dict[str, float]]:
    """The class that a name or a file stands for, and the parameter values that came with it."""
    if (plain := name.replace("-", "_")) in charlier.models:
        return charlier.models[plain], {}
    if os.path.exists(name) or re.search(r"[./\\]", name):
        loaded = charlier.load_model(name)
        return (type(loaded), loaded.parameters) if isinstance(loaded, Model) else (loaded, {})
    known = {each.lower(): each for each in charlier.models}
    close = difflib.get_close_matches(name.lower(), known, n=1)
    advice = f"did you mean {known[close[0]]}?" if close else f"the models are {', '.join(charlier.models)}"
    raise InputError(f"there is no model or file called {name!r}; {advice}")


def parameter_values(words: Sequence[str]) -> dict[str, float]:
    return {name: number(text, name) for name, text in assignments(words, "a parameter").items()}


def split_arguments(words: Sequence[str] | None) -> tuple[dict[str, float], str | None]:
    """The NAME=VALUE words as parameters, and the one other word as a file."""
    files = [word for word in words or () if not re.match(r"\w+=", word) or os.path.exists(word)]
    if len(files) > 1:
        raise InputError(f"expected NAME=VALUE parameters and one file, got {', '.join(map(repr, files))}")
    return parameter_values([word for word in words or () if word not in files]), files[0] if files else None


def _setting(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Method")


@dataclass(frozen=True)
class MethodOptions:
    """A method's name and the fields of its class."""

    method: Annotated[str, _setting(f"One of {', '.join(NAMES)}.")] = "auto"
    order: Annotated[int | None, _setting("Order of a series.")] = None
    tol: Annotated[float | None, _setting("Tolerance, as a share of the spot.")] = None
    steps: Annotated[int | None, _setting("Time steps of adjoint.")] = None
    cumulants: Annotated[int | None, _setting("Cumulants of cumulant.")] = None
    base_vol: Annotated[float | None, _setting("Base vol of cumulant.")] = None
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Smooth cumulant by SVI.", rich_help_panel="Method")
    ] = False
    paths: Annotated[int | None, _setting("Paths of monte_carlo.")] = None
    seed: Annotated[int | None, _setting("Seed of monte_carlo.")] = None

    def build(self) -> Method:
        given = {
            name: value for name, value in vars(self).items() if value is not None and value is not False
        }
        wanted = re.sub(r"[-_]", "", given.pop("method").lower())
        name = next((name for name in NAMES if name.replace("_", "") == wanted), None)
        if name is None:
            raise InputError(f"--method must be one of {', '.join(NAMES)}; got {self.method!r}")
        for setting in given:
            takers = [each for each in NAMES if setting in _settings_of(each)]
            if name not in takers:
                flag = setting.replace("_", "-")
                raise InputError(
                    f"--{flag} does not apply to {name}; it needs --method {' or '.join(takers)}"
                )
        return type(as_method(name))(**given)


def _settings_of(name: str) -> list[str]:
    return list(as_method(name)._settings)
