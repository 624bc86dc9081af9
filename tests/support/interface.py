"""The public Python interface as JSON values, and what a later version breaks of an earlier one's.

With a release installed, `python -m support.interface`, run in tests/, prints the snapshot to keep as a fixture.
"""

import contextlib
import importlib
import inspect
import io
import json

import typer

import charlier as ch
from charlier import cli
from support.paths import EXAMPLES

SUBMODULES = ("calibration", "hermite", "iterated", "market", "plot", "smile", "surface", "volatility")
CHAIN = str(EXAMPLES / "chain.csv")
CEV = "--model cev sigma=2 beta=0.5"
COMMANDS = (
    "models",
    "models heston",
    f"price {CEV} FILE",
    f"price {CEV} --spot 100 --strike 100 --expiry 1",
    f"price {CEV} --spot 100 --strike 100 --expiry 1 --greeks",
    "vols FILE",
    "vols FILE --slices",
    "vols FILE --dropped",
    "smile FILE",
    "smile FILE --form svi",
    "smile FILE --levy",
    "calibrate --model heston FILE",
)
REQUIRED = "<required>"


def snapshot():
    modules = [ch, *(importlib.import_module(f"charlier.{name}") for name in SUBMODULES)]
    public = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    public |= {"charlier.plot": ch.plot, "charlier.__version__": ch.__version__}
    public["symbolic_term(hermite)"] = type(ch.symbolic_term(ch.BlackScholes, "hermite", 0))
    classes = {name: value for name, value in public.items() if is_ours(value)}
    for name, cls in classes.items():
        public |= {f"{name}.{member}": getattr(cls, member, None) for member in members(cls)}
    callables = {name: value for name, value in public.items() if name in classes or is_function(value)}
    return {
        "names": {name: "callable" if name in callables else "value" for name in public},
        "arguments": {name: arguments(value) for name, value in callables.items()} | commands(),
        "bases": {
            name: [base.__name__ for base in cls.__mro__[1:] if is_public(base)]
            for name, cls in classes.items()
        },
        "tuples": {name: list(cls._fields) for name, cls in classes.items() if issubclass(cls, tuple)},
        "columns": columns(),
    }


def is_ours(value):
    return isinstance(value, type) and str(value.__module__).startswith("charlier")


def is_function(value):
    return inspect.isfunction(value) or inspect.ismethod(value)


def is_public(cls):
    return cls.__name__ in ch.__all__ or cls.__module__ == "builtins"


def members(cls):
    """Methods, properties and fields, but not those of Python's own classes."""
    own = [base for base in cls.__mro__ if is_ours(base)]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def arguments(function):
    """Each argument's kind, with its position if it has one, and its default."""
    if isinstance(function, type):
        if not any(inspect.isfunction(part) for part in (function.__init__, function.__new__)):
            return {}
        # The metaclass of the models hides their signatures.
        function = function.__init__ if inspect.isfunction(function.__init__) else function.__new__
    found = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        is_positional = each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        is_required = each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        kind = each.kind.description + f" {position}" * is_positional
        found[each.name] = f"{kind} = {REQUIRED if is_required else repr(each.default)}"
    return {name: description for name, description in found.items() if not name.startswith("_")}


def commands():
    group, found = typer.main.get_command(cli.app), {}
    for name, command in {"": group, **group.commands}.items():
        entry = found[f"$ charlier {name}".strip()] = {}
        positional = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            is_flag = getattr(each, "is_flag", False)
            kind = "flag" if is_flag else f"{each.nargs} value(s){', repeated' * each.multiple}"
            default = REQUIRED if each.required else str(each.default)
            for spelling in [f"argument {positional.index(each)}"] if each in positional else each.opts:
                entry[spelling] = f"{kind} = {default}"
    return found


def columns():
    chain = ch.read_chain(CHAIN)
    fit = ch.calibrate(ch.Heston, chain)
    tables = {
        **{f"Chain.{name}": getattr(chain, name) for name in ("quotes", "slices", "dropped")},
        **{f"Fit.{name}": getattr(fit, name) for name in ("parameters", "quotes", "forwards")},
        "Chain.with_forwards": chain.with_forwards(),
        "Chain.out_of_the_money": chain.out_of_the_money(),
        "Chain.price": chain.price(fit.model),
    }
    found = {name: list(table.columns) for name, table in tables.items()}
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            assert cli.main([CHAIN if word == "FILE" else word for word in command.split()]) == 0
        found[f"$ charlier {command}"] = output.getvalue().splitlines()[0].split(",")
    return found


def _keeps_arguments(old, new):
    added = (description for name, description in new.items() if name not in old)
    # An argument that was required may gain a default.
    kept = (
        was == new.get(name)
        or (new.get(name, "").startswith(was.removesuffix(REQUIRED)) and was.endswith(REQUIRED))
        for name, was in old.items()
    )
    return all(kept) and not any(description.endswith(REQUIRED) for description in added)


# For each part of a snapshot, whether a program written for the old entry works with the new one.
KEEPS = {
    "names": lambda old, new: old == new,
    "arguments": _keeps_arguments,
    "bases": lambda old, new: set(old) <= set(new),
    "tuples": lambda old, new: old == new,  # one more field would break unpacking
    "columns": lambda old, new: old == new[: len(old)],
}


def breaks(released, current):
    return [
        f"{part} of {name}: was {old}, is {current[part].get(name, 'gone')}"
        for part, entries in released.items()
        for name, old in entries.items()
        if name not in current[part] or not KEEPS[part](old, current[part][name])
    ]


if __name__ == "__main__":
    print(json.dumps(snapshot(), indent=1))
