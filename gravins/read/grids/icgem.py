"""Static gravity field models in ICGEM's .gfc format."""

from pathlib import Path

import numpy as np

from gravins import text_files
from gravity.reference.global_model import HarmonicModel
from models.errors import InputError

_MAX_DEGREE = 2800  # the synthesis loses accuracy beyond this degree


def _number(cell: str) -> float:
    value = float(cell.lower().replace("d", "e"))
    if not np.isfinite(value):
        raise ValueError
    return value


def read_model(path: Path, max_degree: int | None = None) -> HarmonicModel:
    """Read a model up to `max_degree`. Time-variable terms are taken at their reference epoch."""
    lines, header = text_files.lines(path), {}
    for _, line in lines:
        if line.lstrip().startswith("end_of_head"):
            break
        if len(words := line.split()) == 2:
            header[words[0].lower().replace("earth_", "")] = words[1]
    try:
        gm, radius, stated = (
            _number(header[key]) for key in ("gravity_constant", "radius", "max_degree")
        )
    except (KeyError, ValueError):
        raise InputError(
            f"{path}: is not an ICGEM model: it needs earth_gravity_constant, radius and max_degree"
        ) from None
    if header.get("norm", "fully_normalized") != "fully_normalized":
        raise InputError(f"{path}: its coefficients are not fully normalised")
    degree = min(int(stated), max_degree or int(stated))
    if degree > _MAX_DEGREE:
        raise InputError(f"{path}: has degree {degree}: give --max-degree {_MAX_DEGREE} or less")
    coefficients = np.full((2, degree + 1, degree + 1), np.nan)
    for number, line in lines:
        try:
            if (cells := line.split()) and cells[0] not in ("trnd", "dot", "asin", "acos"):
                n, m = int(cells[1]), int(cells[2])
                if cells[0] not in ("gfc", "gfct") or not 0 <= m <= n:
                    raise ValueError
                if n <= degree:
                    coefficients[:, n, m] = _number(cells[3]), _number(cells[4])
        except (ValueError, IndexError):
            raise InputError(
                f"{path}, line {number}: is not a coefficient: {line[:60]!r}"
            ) from None
    # The largest models leave out the high orders of their last degrees.
    missing = np.argwhere(np.tril(np.isnan(coefficients[0])))
    if len(missing := missing[(missing[:, 0] > 1) & (missing[:, 0] <= 2159)]):
        raise InputError(
            f"{path}: lacks degree {missing[0, 0]}, order {missing[0, 1]}: is it truncated?"
        )
    coefficients[0, 0, 0] = np.nan_to_num(coefficients[0, 0, 0], nan=1.0)
    return HarmonicModel(np.nan_to_num(coefficients), gm, radius)
