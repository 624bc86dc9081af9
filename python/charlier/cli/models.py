"""`charlier models`."""

import math
from typing import Annotated

import typer

import charlier
from charlier._model import Model
from charlier.cli.model_options import find_model
from charlier.cli.output import Output, remarks


def _description(model: type[Model]) -> dict[str, object]:
    parameters = {
        name: {
            "min": low,
            "max": high,
            "typical": model.typical[name],
            "default": model._info.defaults.get(name),
        }
        for name, (low, high) in model.bounds.items()
    }
    return {
        "name": model.__name__,
        "equation": model.equation,
        "parameters": parameters,
        "methods": model.methods,
    }


def _one_line(equation: str) -> str:
    return "; ".join(line.strip() for line in equation.splitlines())


def models(
    out: Output,
    name: Annotated[str | None, typer.Argument(metavar="NAME|FILE", help="Describe this model only.")] = None,
) -> None:
    """List the models with their parameters and methods, or describe one."""
    out.check(name)
    if name is None:
        classes = list(charlier.models.values())
        table = {
            "name": [model.__name__ for model in classes],
            "parameters": [" ".join(model.bounds) for model in classes],
            "methods": [" ".join(model.methods) for model in classes],
        }
        out.show(table, [_description(model) for model in classes])
        return
    model, values = find_model(name)
    values = model._info.defaults | values
    lows, highs = zip(*model.bounds.values(), strict=True)
    columns = {
        "parameter": list(model.bounds),
        "min": [low if math.isfinite(low) else None for low in lows],
        "max": [high if math.isfinite(high) else None for high in highs],
        "typical": list(model.typical.values()),
        "value": [values.get(parameter) for parameter in model.bounds],
    }
    out.show(columns, _description(model))
    remarks.extend([f"{model.__name__}: {_one_line(model.equation)}", f"methods: {', '.join(model.methods)}"])
