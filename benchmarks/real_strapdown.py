"""The filter and both methods on real recordings: ``python benchmarks/real_strapdown.py``."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import RECORDINGS, rms

import gravins

CUT = 150.0  # s at each end of a pass


def victoria():
    """Real accelerometers, GNSS and gravity; the data set's script adds synthetic gyros."""
    folder, passes = RECORDINGS / "eastvic-airgrav", []
    with tempfile.TemporaryDirectory() as jobs:
        for path in folder.glob("*.xyz"):
            subprocess.run([sys.executable, folder / "as_strapdown.py", path, jobs], check=True)
        for job in sorted(Path(jobs).glob("*/job.toml")):
            result, theirs = gravins.process(job), pd.read_csv(job.with_name("contractor.csv"))
            table = pd.DataFrame(result.gravity).assign(name=job.parent.name)
            table["theirs"] = np.interp(table.time, theirs.time, theirs.disturbance_mgal)
            table["resolution"] = result.summary["gravity"]["methods"]["indirect"]["resolution_s"]
            passes.append(table[table.time.between(table.time.min() + CUT, table.time.max() - CUT)])
    table = pd.concat(passes)
    low, high = table.resolution.min(), table.resolution.max()
    print(f"{len(passes)} passes; the indirect resolution is {low:.0f} to {high:.0f} s")
    for method in ("indirect", "direct"):
        error = table[f"{method}_mgal"] - table.theirs
        print(
            f"{method} less the contractor: {rms(error):.2f} mGal rms, "
            f"{rms(error / table[f'{method}_sd_mgal']):.2f} sd; worst pass "
            f"{error.groupby(table.name).apply(rms).max():.2f}; at most "
            f"{error[table.name == '7001.22'].abs().max():.1f} on the turbulent pass"
        )


def mems():
    result = gravins.process(RECORDINGS / "mems-rtk-drive" / "job.toml")
    store, summary = result.store, result.summary
    antenna = store.smoothed.position.value + store.mat_eb @ store.lever_arm
    distance = np.linalg.norm(store.antenna - antenna, axis=1)[np.isfinite(store.antenna[:, 0])]
    print(
        f"MEMS: {rms(distance):.3f} m rms from the fixes, {np.sum(distance > 0.1)} of "
        f"{len(distance)} beyond 0.1 m, at most {distance.max():.2f}; offset "
        f"{summary['imu_time_offset_s']:.3f} s, drift {summary['imu_time_drift_ppm']:.0f} ppm"
    )


def kingston():
    folder = RECORDINGS / "kingston-drive"
    ours, theirs = (
        gravins.process(folder / "job.toml").trajectory,
        pd.read_csv(folder / "reference.csv"),
    )
    theirs = theirs[theirs.time > theirs.time[0] + 600]
    rows = np.searchsorted(ours["time"], theirs.time - 0.01)
    scale = {"lat_deg": 111_120, "lon_deg": 79_890}  # metres per degree there
    names = ("lat_deg", "lon_deg", "height_m", "roll_deg", "pitch_deg", "yaw_deg")
    errors = [rms((ours[n][rows] - theirs[n] + 180) % 360 - 180) * scale.get(n, 1) for n in names]
    print("Kingston, north, east, up in m and roll, pitch, yaw in deg:", np.round(errors, 3))


if __name__ == "__main__":
    victoria()
    mems()
    kingston()
