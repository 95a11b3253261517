"""Type aliases shared by every layer."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

Progress = Callable[[str, float], None]
"""Called with the name of a stage and the fraction of it that is done."""


def no_progress(stage: str, fraction: float) -> None:
    """Ignore a progress report."""
