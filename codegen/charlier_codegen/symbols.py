"""The symbols and functions that every declaration may use."""

import sympy as sp

SPOT = sp.Symbol("spot", real=True)
RATE = sp.Symbol("rate", real=True)
DIVIDEND = sp.Symbol("dividend", real=True)
TIME = sp.Symbol("t", nonnegative=True)
# The argument of a cumulant function. It is complex on a Fourier contour, so it carries no assumption.
POWER = sp.Symbol("p")

MARKET = (SPOT, RATE, DIVIDEND)


class DeclarationError(ValueError):
    """A model definition that cannot be used. The message says which part, and why."""


class exprel(sp.Function):  # type: ignore[misc]
    """(exp(x) - 1) / x, which is 1 at x = 0."""

    nargs = 1

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return sp.S.One if x.is_zero else None

    def _eval_is_extended_positive(self) -> bool | None:
        return True if self.args[0].is_real else None

    def _eval_rewrite_as_exp(self, x: sp.Expr, **_: object) -> sp.Expr:
        return (sp.exp(x) - 1) / x

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return exprel2(self.args[0], self.args[0])

    def _eval_evalf(self, prec: int) -> sp.Expr:
        return self.rewrite(sp.exp)._eval_evalf(prec)


class exprel2(sp.Function):  # type: ignore[misc]
    """(exprel(x) - exprel(y)) / (x - y), the divided difference of exp at 0, x and y. It is finite at x = y."""

    nargs = 2

    @classmethod
    def eval(cls, x: sp.Expr, y: sp.Expr) -> sp.Expr | None:
        return sp.S.Half if x.is_zero and y.is_zero else None

    def _eval_is_extended_positive(self) -> bool | None:
        return True if all(argument.is_real for argument in self.args) else None

    def _eval_rewrite_as_exp(self, x: sp.Expr, y: sp.Expr, **_: object) -> sp.Expr:
        closed = (sp.exp(x) - exprel(x)) / x if x == y else (exprel(x) - exprel(y)) / (x - y)
        return closed.rewrite(sp.exp)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        x, y = sp.Dummy("x"), sp.Dummy("y")
        slope = exprel2(x, y).rewrite(sp.exp).diff((x, y)[argindex - 1])
        if self.args[0] == self.args[1]:
            slope = exprel2(x, x).rewrite(sp.exp).diff(x) / 2
        return slope.xreplace({x: self.args[0], y: self.args[1]})

    def _eval_evalf(self, prec: int) -> sp.Expr:
        return self.rewrite(sp.exp)._eval_evalf(prec)
