"""The height reference of each format, and the geoid grids that convert it."""

import netCDF4
import numpy as np
import pytest

from gravins import InputError
from gravins.read.grids.files import read_grid
from tests.gravins.read.gnss.positions.test_nmea import gga, log, read, zda
from tests.helpers import invoke


def test_the_geoid_is_applied_once_and_only_to_heights_above_sea_level(tmp_path):
    zero = log(tmp_path / "zero", lambda t: [zda(t), gga(f"{t:%H%M%S}", separation="0.0")])
    assert "separation is 0 throughout" in read(zero)[1]
    whole = log(tmp_path / "whole", lambda t: [zda(t), gga(f"{t:%H%M%S}")])
    fixes, warnings = read(whole, geoid_height_m=47)
    assert fixes.position[0, 2] == 151.5 and "geoid_height_m was not used" in warnings
    invoke("convert", zero, "--geoid-height", 47, "--out", tmp_path / "once.csv")
    assert read(tmp_path / "once.csv")[0].position[0, 2] == 151.5
    (tmp_path / "named.csv").write_text("# at sea level\ntime,lat,lon,h_ell\n1,50,9,9\n2,50,9,9\n")
    assert read(tmp_path / "named.csv", 2200)[0].position[0, 2] == 9
    for name in ("once.csv", "named.csv"):
        with pytest.raises(InputError, match="heights are ellipsoidal: remove"):
            read(tmp_path / name, 2200, geoid_height_m=47)


def test_only_rtklibs_legend_line_gives_its_height_reference(tmp_path):
    (tmp_path / "a.pos").write_text(
        "% inp file  : /data/geodetic/rover.obs\n% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix)\n"
        "%  GPST  latitude(deg) longitude(deg)  height(m)   Q  ns\n"
        "2200 302400.000 50.0 9.0 151.5 1 9 0.01 0.01 0.02 0 0 0 0.0 9.9\n"
    )
    assert read(tmp_path / "a.pos")[0].position[0, 2] == 151.5


@pytest.mark.parametrize(("frame", "named"), [("NAD83", True), ("IGS20", False)])
def test_a_regional_frame_gives_a_warning(frame, named, tmp_path):
    (tmp_path / "a.pos").write_text(
        "NOTE: positions in NAD83 or ITRF, as chosen\nDIR FRAME YEAR-MM-DD HR:MN:SS.SS SDLAT(95%) "
        "SDLON(95%) SDHGT(95%) LATDD LATMN LATSS LONDD LONMN LONSS HGT(m)\n"
        f"BWD {frame} 2022-03-09 12:00:00.00 0.02 0.02 0.08 45 25 0.0 -75 42 0.0 100.0000\n"
    )
    assert ("in the frame NAD83" in read(tmp_path / "a.pos")[1]) == named


def write_grid(path, axes, values, mapping=None, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        for name, (nodes, unit) in axes.items():
            file.createDimension(name, len(nodes))
            file.createVariable(name, "f8", (name,)).units = unit
            file[name][:] = nodes
        if mapping:
            file.createVariable("crs", "i4").setncatts(mapping)
            attributes["grid_mapping"] = "crs"
        file.createVariable("z", "f8", tuple(axes)).setncatts({"units": "m"} | attributes)
        file["z"][:] = values
    return path


def test_a_geoid_grid_is_interpolated_smoothly(tmp_path):
    lat, lon = np.arange(45.0, 56), np.arange(5.0, 15)
    axes = {"lat": (lat, "degrees_north"), "lon": (lon, "degrees_east")}
    grid = write_grid(tmp_path / "n.nc", axes, 40 + (lat[:, None] - 50) ** 2 + 0 * lon)
    (tmp_path / "a.csv").write_text("time,lat,lon,h_msl\n1,50.5,9,100\n2,51.25,9,100\n")
    fixes, _ = read(tmp_path / "a.csv", 2200, geoid=str(grid))
    np.testing.assert_allclose(fixes.position[:, 2], [140.25, 141.5625])


def test_a_grid_of_depths_with_one_time_and_axes_in_kilometres(tmp_path):
    mapping = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": 9.0,
        "latitude_of_projection_origin": 0.0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 500.0,
    }
    x, y = np.arange(490.0, 511), np.arange(5530.0, 5551)
    axes = {"time": ([0.0], "days"), "x": (x, "km"), "y": (y, "km")}
    depth = (3000 + x[:, None] - 500 + 0 * y)[None]
    grid = read_grid(
        write_grid(tmp_path / "d.nc", axes, depth, mapping, positive="down"), heights=True
    )
    assert grid.sample(*np.radians([[50.0], [9.0]])) == pytest.approx([-3000])
