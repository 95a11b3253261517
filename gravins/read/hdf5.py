"""Detect damage in an HDF5 file that would make the library hang."""

import mmap
import re
import struct
from pathlib import Path


def check_heaps(path: Path) -> None:
    """Raise ValueError if a global heap of the HDF5 file has been overwritten with zeros.

    The heaps have no checksum, and the library loops for ever on a zeroed entry.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for start in [found.start() for found in re.finditer(b"GCOL\1\0\0\0", content)]:
            offset, end = start + 16, start + struct.unpack_from("<Q", content, start + 8)[0]
            while offset + 16 <= end:
                index, size = struct.unpack_from("<H6xQ", content, offset)
                if index == size == 0:
                    raise ValueError("a part of it is overwritten with zeros")
                offset += 16 + (size + 7) // 8 * 8 if index else size  # 0 marks the free space
