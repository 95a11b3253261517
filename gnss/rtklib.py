"""Positions by RTKLIB, with presets for kinematic surveys.

The library keeps global state, writes to the terminal, and can crash on a damaged file, so it runs
in a process of its own. Its readers ignore parts of RINEX, so `rtklib_input` rewrites its input.
"""

import importlib.util
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from gnss.rinex.text import Document
from models.errors import InputError
from models.types import Array

_SYSTEM_BITS = {"G": 1, "R": 4, "E": 8, "J": 16, "C": 32}
_TIMEOUT = 60.0, 1e-4  # s, and s per byte of input: a hundred times what it needs
_COMMON_OPTIONS = {
    "pos1-frequency": "l1+l2",
    "pos1-soltype": "combined-nophasereset",
    "pos1-elmask": "10",
    "pos1-dynamics": "off",  # a motion model would smooth away the acceleration that is wanted
    "pos1-ionoopt": "brdc",
    "pos1-tropopt": "saas",
    "pos2-gloarmode": "off",
    "ant1-anttype": "*",  # antenna types and offsets come from the headers
    "ant2-anttype": "*",
    "out-solformat": "xyz",
    "out-outhead": "on",
    "out-timesys": "gpst",
    "out-timeform": "tow",
    "out-timendec": "7",
}
PRESETS = {
    "single": {"pos1-posmode": "single", "pos1-soltype": "forward"},
    # On a short baseline the atmospheric delays cancel, and ambiguities can be fixed.
    "short_baseline": {
        "pos1-posmode": "kinematic",
        "pos1-elmask": "15",
        "pos2-armode": "fix-and-hold",
    },
    # On a long one, a smooth float solution is better for gravimetry than one that jumps whenever
    # ambiguities are fixed.
    "long_baseline": {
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
) -> Path | None:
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
        The ECEF position of the base station's marker, in m.

    Returns
    -------
    Path or None
        RTKLIB's solution file, if it contains a position.

    Raises
    ------
    InputError
        If RTKLIB is not installed, crashes or does not finish.
    """
    if importlib.util.find_spec("pyrtklib5") is None:
        raise InputError(
            "positions from RINEX need the extra 'rtklib': pip install '.[rtklib]'. Where its "
            "package pyrtklib5 has no wheel, give a file of positions from another program"
        )
    system_bits = sum(_SYSTEM_BITS[letter] for letter in systems)
    options = _COMMON_OPTIONS | PRESETS[preset] | {"pos1-navsys": str(system_bits)}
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
    name, size = files["rover"][0].name, sum(path.stat().st_size for path in folder.iterdir())
    limit = _TIMEOUT[0] + _TIMEOUT[1] * size
    command = [sys.executable, "-c", _SCRIPT, *inputs]
    try:
        process = subprocess.run(command, cwd=folder, capture_output=True, timeout=limit)
    except subprocess.TimeoutExpired:
        raise InputError(f"{name}: RTKLIB did not finish within {limit:.0f} s") from None
    if process.returncode:
        last_error = "".join(process.stderr.decode(errors="replace").strip().splitlines()[-1:])
        raise InputError(f"{name}: RTKLIB stopped with status {process.returncode}: {last_error}")
    solution = folder / "solution.pos"
    rows = solution.read_bytes().splitlines() if solution.exists() else []
    return solution if any(row[:1].strip() not in b"%" for row in rows) else None


_SCRIPT = """
import sys
import pyrtklib5 as rtk
rtk.resetsysopts()
rtk.loadopts("options.conf", rtk.sysopts[0])
options = rtk.prcopt_t(), rtk.solopt_t(), rtk.filopt_t()
rtk.getsysopts(*options)
files, no_limit = sys.argv[1:], rtk.gtime_t()
rtk.postpos(no_limit, no_limit, 0.0, 0.0, *options, files, len(files), "solution.pos", "", "")
"""
