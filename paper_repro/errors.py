"""The one error and the one warning that the package raises on purpose."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and what is allowed."""


class ConvergenceWarning(UserWarning):
    """A run ended before it met its tolerance."""
