"""The library's one error and one warning."""


class InputError(ValueError):
    """An argument, a parameter or a file that cannot be used. The message names it and says what is allowed."""

    __module__ = "charlier"


class AccuracyWarning(UserWarning):
    """A result was returned, but it is not known to be as accurate as asked."""

    __module__ = "charlier"
