"""The one exception that users are meant to see."""


class InputError(ValueError):
    """The input is at fault. The message names the file, row or key, and the cause."""
