"""The description of a block of the filter's states. `models.derivation` lists the blocks."""

from dataclasses import dataclass

BODY_AXES = ("forward", "right", "down")


@dataclass(frozen=True)
class Block:
    """A group of related states.

    Attributes
    ----------
    unit, about : str
        Its SI unit and its description, as in solution.nc.
    components : tuple of str
        The names of its states.
    prior : str or None
        The attribute of the filter's `ErrorModel` that holds its initial standard deviation, or
        None if it is initialised jointly with other blocks. A state with zero variance is not
        estimated.
    axes : float or tuple of float
        The factor of that standard deviation for each component.
    constant : bool
        Whether it is a random constant, which is cheap to filter and smooth.
    shown_as : (str, float) or None
        For a calibration parameter, the name and the SI value of the unit in which results show it.
    """

    unit: str
    about: str
    components: tuple[str, ...] = BODY_AXES
    prior: str | None = None
    axes: float | tuple[float, ...] = 1.0
    constant: bool = False
    shown_as: tuple[str, float] | None = None
