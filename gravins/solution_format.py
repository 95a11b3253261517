"""The layout and the checksums of solution.nc, shared by its reader and its writer.

The file is NetCDF-4 with CF attributes. docs/results.md describes it.
"""

import zlib

import netCDF4
import numpy as np

from models.generated.layout import STATE_BLOCKS
from models.types import Array

# Version 2 lacks aiding sensors and tares. Version 1 also lacks checksums, the calibration and
# the series that may be None.
FORMAT_VERSION = 3

_LOCAL = "north, east, down"
BLOCKS = {name: (block.unit, block.about) for name, block in STATE_BLOCKS.items()} | {
    "position": ("m", f"position of the IMU, Earth frame (its sd is {_LOCAL})"),
    "velocity": ("m s-1", f"velocity, {_LOCAL}"),
    "attitude": ("rad", "roll, pitch, yaw"),
    "gravity": ("m s-2", f"gravity disturbance, {_LOCAL}"),
}
SERIES = {
    "reported": ("1", "epoch is a row of the result files"),
    "specific_force": ("m s-2", f"triangle-weighted specific force less sensor errors, {_LOCAL}"),
    "antenna": ("m", "GNSS fix, Earth frame"),
    "antenna_sd": ("m", f"white noise of the GNSS fix, {_LOCAL}"),
    "antenna_scatter": ("1", f"local scatter of the fixes over the typical, {_LOCAL}"),
    "antenna_weight": ("1", "weight of the GNSS fix, 0 if rejected or absent"),
    "antenna_acceleration": ("m s-2", "acceleration from the carrier phase, Earth frame"),
    "at_rest": ("1", "rest was detected"),
    "position_jump_sd": ("m", "possible jump of position in the step before"),
    "velocity_jump_sd": ("m s-1", "possible jump of velocity in the step before"),
    "tide": ("m s-2", "solid-earth tide, down"),
    "temperature": ("degC", "temperature of the IMU"),
    "field_roughness": ("1", "local factor of the short waves of the gravity field"),
}
GRAVIMETER = {
    "force": ("m s-2", "triangle-weighted upward specific force at the gravimeter"),
    "position": ("m", "measured position of the gravimeter, Earth frame"),
    "height_source": ("1", "0 GNSS, 1 radar, 2 pressure, 3 constant"),
    "line": ("1", "index into the line names, or -1"),
    "error_sd": ("m s-2", "size of the gravimeter's slow errors"),
}
INNOVATION_UNITS = {"position": "m", "zero_rotation": "rad s-1", "tie": "m s-2"}
CHUNK = 1 << 20  # bytes


def array_checksum(values: Array) -> str:
    """Return the CRC-32 of an array.

    NetCDF's own Fletcher-32 misses a chunk that is zeroed with its checksum, or lost from the
    index.
    """
    rows = max(len(values) * CHUNK // max(values.nbytes, 1), 1)
    total = 0
    for start in range(0, len(values), rows):
        part = np.ascontiguousarray(values[start : start + rows], values.dtype.newbyteorder("<"))
        total = zlib.crc32(part.data, total)
    return f"{total:08x}"


def text_checksum(file: netCDF4.Dataset) -> str:
    """Return the CRC-32 of the text attributes, which NetCDF stores without a checksum."""
    names = ("models_si", "gravimeter", "aiding", *file.notes.split())
    texts = "".join(str(file.getncattr(name)) for name in names if name in file.ncattrs())
    return f"{zlib.crc32(texts.encode()):08x}"
