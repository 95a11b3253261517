"""What there is to say about a block of the filter's states. `models.derivation` lists them."""

from dataclasses import dataclass

BODY_AXES = ("forward", "right", "down")


@dataclass(frozen=True)
class Block:
    """A few states that belong together.

    Attributes
    ----------
    unit, about : its SI unit and its description, as solution.nc has them.
    components : the names of its states.
    prior : the attribute of the filter's `ErrorModel` that holds its sigma at the start, or None
        if that is set up with other blocks'. A state with a sigma of zero is not estimated.
    axes : the factor of that sigma for each component.
    constant : whether it stays as it is, which makes it cheap to filter and smooth.
    shown_as : for a calibration, the name and the SI value of the unit in which users see it.
        Calibrations are listed in the results, and one beyond its prior gives a warning.
    """

    unit: str
    about: str
    components: tuple[str, ...] = BODY_AXES
    prior: str | None = None
    axes: float | tuple[float, ...] = 1.0
    constant: bool = False
    shown_as: tuple[str, float] | None = None
