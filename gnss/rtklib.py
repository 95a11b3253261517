"""Positions by RTKLIB, with presets for flight.

The library keeps global state, writes to the terminal, and can crash on a damaged file, so it runs
in a process of its own, on copies of the files under plain names.
"""

import importlib.util
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from gnss.fixed_columns import Document
from models.errors import InputError
from models.types import Array

_SYSTEM_BITS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}
_COMMON = {
    "pos1-frequency": "l1+l2",
    "pos1-soltype": "combined-nophasereset",
    "pos1-elmask": "10",
    "pos1-dynamics": "off",  # a motion model would smooth away the acceleration that is wanted
    "pos1-ionoopt": "brdc",
    "pos1-tropopt": "saas",
    "pos2-gloarmode": "off",
    "ant1-anttype": "*",  # antenna types and heights come from the headers
    "ant2-anttype": "*",
    "out-solformat": "xyz",
    "out-outhead": "on",
    "out-timesys": "gpst",
    "out-timeform": "tow",
    "out-timendec": "7",
}
PRESETS = {
    "single": {"pos1-posmode": "single", "pos1-soltype": "forward"},
    # Near the base the atmosphere cancels, and ambiguities can be fixed.
    "near": {"pos1-posmode": "kinematic", "pos1-elmask": "15", "pos2-armode": "fix-and-hold"},
    # Far from it, a float solution that is smooth is better for gravity than one that jumps to
    # fixes.
    "far": {
        "pos1-posmode": "kinematic",
        "pos1-frequency": "l1+l2+l5",
        "pos1-ionoopt": "dual-freq",
        "pos1-tropopt": "est-ztd",
        "pos1-tidecorr": "1",
        "pos2-armode": "off",
    },
    "ppp": {
        "pos1-posmode": "ppp-kine",
        "pos1-frequency": "l1+l2+l5",
        "pos1-ionoopt": "dual-freq",
        "pos1-tropopt": "est-ztd",
        "pos1-tidecorr": "1",
        "pos2-armode": "off",
        **{f"pos1-posopt{number}": "on" for number in (1, 2, 3, 4)},  # antennas, wind-up, eclipses
    },
}


def post_process(
    folder: Path,
    preset: str,
    systems: str,
    files: Mapping[str, Sequence[Document]],
    base_position: Array | None = None,
) -> Path:
    """Compute the rover's positions with RTKLIB.

    Parameters
    ----------
    folder : Path
        An empty folder to work in.
    preset : str
        A key of `PRESETS`.
    systems : str
        The RINEX letters of the satellite systems to use.
    files : mapping of str to sequence of Document
        By role: rover, base, nav, sp3, clk and atx.
    base_position : ndarray, shape (3,), optional
        Of the base's marker, in the Earth frame, in m.

    Returns
    -------
    Path
        RTKLIB's solution file.
    """
    if importlib.util.find_spec("pyrtklib5") is None:
        raise InputError("positions from RINEX need the extra 'rtklib': pip install '.[rtklib]'")
    system_bits = sum(_SYSTEM_BITS[letter] for letter in systems)
    options = _COMMON | PRESETS[preset] | {"pos1-navsys": str(system_bits)}
    inputs = []
    for role in ("rover", "base", "nav", "sp3", "clk", "atx"):
        suffix = "obs" if role in ("rover", "base") else role
        for number, document in enumerate(files.get(role, ())):
            (folder / f"{role}{number:03d}.{suffix}").write_bytes(document.content)
        if files.get(role) and role != "atx":
            inputs.append(f"./{role}*.{suffix}")
    if files.get("sp3"):
        options["pos1-sateph"] = "precise"
    if files.get("atx"):
        options |= {"file-satantfile": "atx000.atx", "file-rcvantfile": "atx000.atx"}
    if base_position is not None:
        options["ant2-postype"] = "xyz"
        options |= {f"ant2-pos{i}": f"{value:.4f}" for i, value in enumerate(base_position, 1)}
    (folder / "options.conf").write_text(
        "".join(f"{key}={value}\n" for key, value in options.items())
    )
    done = subprocess.run([sys.executable, "-c", _CHILD, *inputs], cwd=folder, capture_output=True)
    solution = folder / "solution.pos"
    if not solution.exists() or not any(
        line[:1].strip() not in b"%" for line in solution.read_bytes().splitlines()
    ):
        reason = (
            f"it stopped with status {done.returncode}"
            if done.returncode
            else "check that the products cover it"
        )
        raise InputError(f"{files['rover'][0].name}: RTKLIB found no position; {reason}")
    return solution


_CHILD = """
import sys
import pyrtklib5 as rtk
rtk.resetsysopts()
rtk.loadopts("options.conf", rtk.sysopts[0])
options = rtk.prcopt_t(), rtk.solopt_t(), rtk.filopt_t()
rtk.getsysopts(*options)
files, whenever = sys.argv[1:], rtk.gtime_t()
rtk.postpos(whenever, whenever, 0.0, 0.0, *options, files, len(files), "solution.pos", "", "")
"""
