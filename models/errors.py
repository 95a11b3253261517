"""The one exception that users are meant to see."""


class InputError(ValueError):
    """Invalid input: a job, a scenario, a file or an argument.

    Parameters
    ----------
    message : str
        Names the file, row or key, and the cause.

    Notes
    -----
    It is a `ValueError`. The command line prints its message without a traceback, and exits with
    status 2.
    """
