"""The files that earlier releases left, in one folder for each release."""

import lzma
import shutil
from pathlib import Path

V1, V2 = Path(__file__).parent / "v1", Path(__file__).parent / "v2"
RELEASES = {"0.1.0": V1, "0.3.0": V2}


def unpack(release, folder):
    """Copy a release's files into a folder, and decompress those that are packed."""
    for path in release.iterdir():
        if path.suffix == ".xz":
            (folder / path.stem).write_bytes(lzma.decompress(path.read_bytes()))
        else:
            shutil.copy(path, folder)
    return folder
