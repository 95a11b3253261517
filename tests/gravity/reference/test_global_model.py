"""Global models, against ICGEM's own synthesis and against finite differences."""

import numpy as np
import pytest

import gravins
from gravins.read.grids.icgem import read_model
from gravity.maps.anomalies import normal_magnitude
from models.earth import GRS80, WGS84
from tests.helpers import (
    real_data,
)


def jgm3_errors():
    """Return our gravity from JGM3 minus that of ICGEM's grid, in mGal."""
    folder = real_data("grids-models")
    rows = (folder / "JGM3_gravity_ell.gdf").read_text().split("end_of_head")[1].splitlines()[1:]
    lon, lat, theirs = np.loadtxt(rows).T
    lat, lon, zero = np.radians(lat), np.radians(lon), 0 * lat
    ours = read_model(folder / "JGM3.gfc").disturbance(WGS84, lat, lon, zero) + normal_magnitude(
        WGS84, lat, zero
    )
    return ours * 1e5 - theirs


def test_jgm3_agrees_with_icgems_own_grid():
    error = jgm3_errors()
    assert len(error) == 703 and np.abs(error).max() < 0.0013


def test_a_truncated_model_file_is_refused(tmp_path):
    lines = (real_data("grids-models") / "JGM3.gfc").read_text().splitlines()
    (tmp_path / "m.gfc").write_text("\n".join(lines[:-9]))
    with pytest.raises(gravins.InputError, match="lacks degree 68, order 67"):
        read_model(tmp_path / "m.gfc")
    assert read_model(real_data("grids-models") / "EGM96-degree10.gfc").coefficients.shape == (
        2,
        11,
        11,
    )


def test_a_models_vector_is_the_gradient_of_its_potential():
    model, step = read_model(real_data("grids-models") / "JGM3.gfc"), 1e-4
    lat, lon, height = np.array([[0.7, -0.4], [0.3, 2.5], [0.0, 3000.0]])
    down, north, east, potential = model.disturbing(GRS80, lat, lon, height)
    np.testing.assert_allclose(down, model.disturbance(GRS80, lat, lon, height), atol=2e-7)
    for component, move in ((north, (step, 0, 0)), (east, (0, step, 0)), (-down, (0, 0, 100.0))):
        there = np.add([lat, lon, height], np.array(move)[:, None])
        distance = np.linalg.norm(GRS80.to_earth(*there) - GRS80.to_earth(lat, lon, height), axis=1)
        np.testing.assert_allclose(
            (model.disturbing(GRS80, *there)[3] - potential) / distance, component, atol=1e-6
        )
