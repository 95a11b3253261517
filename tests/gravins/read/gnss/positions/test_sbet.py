import numpy as np

from tests.gravins.read.gnss.positions.test_nmea import read


def test_an_sbet_gives_positions_across_the_end_of_the_week(tmp_path):
    records = np.zeros((400, 17))
    records[:, 0] = (604799 + np.arange(400) / 200) % 604800
    records[:, 1:4] = np.radians(50), np.radians(-9), 151.5
    (tmp_path / "sbet.out").write_bytes(records.tobytes()[:-9])
    fixes, warnings = read(tmp_path / "sbet.out", 2200)
    np.testing.assert_allclose(fixes.time, 604799 + np.arange(20) / 10, rtol=1e-12)
    np.testing.assert_allclose(fixes.position[-1], [50, -9, 151.5])
    assert "cut off" in warnings and "one record in 20" in warnings
