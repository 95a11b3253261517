"""The platform methods on real passes in Victoria: ``python benchmarks/eastvic.py [PICTURE]``.

Each pass is processed alone and compared with the contractor's result. The four passes of the test
line also give repeat errors, and the picture in the docs.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import RECORDINGS, rms

from gravins.report import plots
from tests.gravity.gravimeter import test_real_passes as real

FOLDER = RECORDINGS / "eastvic-airgrav"


def main(picture=None):
    figure, axes = plots.panels(3, height=1.7)
    for length in (100, 120, 200, 150):
        with tempfile.TemporaryDirectory() as scratch:
            passes = real.passes(FOLDER, Path(scratch), length)
        line = [one for one in passes if one["file"] == "EastVicTest.xyz"]
        for ax, method in zip(axes, ("contractor", *real.METHODS), strict=True):
            repeat = real.repeat_error([(one["lon"], one[method]) for one in line])
            text = f"{method}, 100 s"
            if method != "contractor":
                error, ratio = real.against_the_contractor(passes, method)
                low, high = np.quantile([one["resolution", method] for one in passes], [0, 1])
                text = f"{method}, {low:.0f}" + f" to {high:.0f}" * bool(high - low > 1) + " s"
                each = [real.against_the_contractor([one], method) for one in passes]
                print(
                    f"{text}: {error:.2f} mGal from the contractor, {ratio:.2f} sigma; a pass has "
                    f"at most {np.max(each, axis=0).round(2)}; repeat error {repeat:.2f}"
                )
                apart = rms(np.concatenate([one[method] - one["contractor"] for one in line]))
                text += f": {apart:.2f} mGal from the contractor,"
            for number, one in enumerate(line if length == 150 else (), 1):
                ax.plot(one["lon"], one[method], linewidth=1, label=f"pass {number}")
            plots.label(ax, y="Disturbance (mGal)", title=f"{text} repeat error {repeat:.2f} mGal")
    plots.legend(axes[0])
    axes[2].set_xlabel("Longitude (deg)", fontsize=9)
    if picture:
        figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
