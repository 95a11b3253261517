"""Load a stored solution."""

import os

from gravins.read.solution import read_solution
from ins.store import StateStore


def load(path: str | os.PathLike[str]) -> StateStore:
    """Read the state store that a run saved.

    Parameters
    ----------
    path : str or path-like
        A solution.nc, written by this release or an earlier one.

    Returns
    -------
    StateStore
        The estimates at each of the filter's epochs, in SI units and radians.

    Raises
    ------
    InputError
        If the file is missing or damaged, is not a whole solution, or has a newer format version.
    """
    return read_solution(path)
