"""Which methods apply to a model, and the native description of it that each one needs."""

from functools import lru_cache

from . import _core
from ._errors import InputError
from ._methods import Method
from ._model import Model


def check_applies(model: Model | type[Model], method: Method) -> None:
    """Refuses a method that does not apply to the model, or an order past its limit."""
    info = model._info
    owner = (model if isinstance(model, type) else type(model)).__name__
    if method.name != "auto" and method.name not in info.orders:
        reason = info.refusals.get(method.name, "this build does not have it")
        raise InputError(
            f"{method.name} does not apply to {owner}: {reason}. These do: {', '.join(model.methods)}"
        )
    order, limit = method._settings.get("order", 0), info.orders.get(method.name, (0, 0))[1]
    if order > limit:
        raise InputError(f"{type(method).__name__}: order must be at most {limit} for {owner}, got {order}")


def spec_for(model: Model, method: Method) -> _core.Spec:
    """The compiled model if it has what the method needs, and otherwise one derived for the purpose."""
    order = method._settings.get("order", 0)
    compiled = 0 if method.name == "auto" else model._info.orders.get(method.name, (-1, -1))[0]
    if order <= compiled and model._definition is None:
        return model._spec
    check_applies(model, method)
    return _derived_spec(type(model), method.name, max(order, compiled))


def has_transform_on_a_grid(model: type[Model]) -> bool:
    """Whether its transform is that of one dimension less, and so costs milliseconds and has fewer digits."""
    if "fourier" not in model.methods:
        return False
    return (
        model._spec if model._definition is None else _derived_spec(model, "fourier", 0)
    ).transform_on_a_grid


@lru_cache(maxsize=256)
def _derived_spec(model: type[Model], method: str, order: int) -> _core.Spec:
    """The model with one method's recipe to `order`; for "auto", with every recipe that Auto may need."""
    from ._derived import derived_spec

    declaration = model._declared()
    wanted = {method: order}
    if method == "auto":
        orders = model._info.orders
        # The slowest derivations are left out where a converged engine makes them needless.
        converges = "fourier" in orders or "finite_difference" in orders
        unused = ("cumulant", "hermite") if converges else ("cumulant",)
        wanted = {name: compiled for name, (compiled, _) in orders.items() if name not in unused}
    if method == "monte_carlo" and not declaration.has_equation:
        wanted["fourier"] = 0  # It samples the distribution that the transform gives.
    return derived_spec(declaration, wanted.items())
