"""What the readers of RINEX and its relatives share."""

import datetime
from dataclasses import dataclass

from models.errors import InputError
from models.units import DAY

SYSTEMS = "GERCJ"
BEIDOU_BEHIND_GPS = 14.0


@dataclass(frozen=True)
class Document:
    """A file's name, for messages, and its unpacked content with line feeds as line ends."""

    name: str
    content: bytes

    def lines(self) -> list[str]:
        return self.content.decode("latin-1").split("\n")

    def header(self, kind: str, letters: str) -> tuple[float, dict[str, list[str]], int]:
        """Return the RINEX version, the header's lines by label, and the offset of the body."""
        first, end = self.content[:100].decode("latin-1"), self.content.find(b"END OF HEADER")
        if (
            "RINEX VERSION / TYPE" not in first
            or not any(c in letters for c in first[20:22].strip()[:1])
            or end < 0
        ):
            raise InputError(f"{self.name}: is not a RINEX {kind} file")
        records: dict[str, list[str]] = {}
        for line in self.content[:end].decode("latin-1").split("\n"):
            records.setdefault(line[60:].strip(), []).append(line[:60])
        try:
            version = float(first[:9])
        except ValueError:
            raise self.fault(0, "its version is not a number") from None
        return version, records, self.content.find(b"\n", end) + 1 or len(self.content)

    def fault(self, line_index: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {line_index + 1}: {cause}")


def seconds(fields: list[str] | list[bytes], week: int) -> float:
    """Return year, month, day, hour, minute and second as seconds since the start of `week`."""
    year, month, day, hour, minute = map(int, fields[:5])
    year += 0 if year > 100 else 1900 if year >= 80 else 2000
    days = (datetime.date(year, month, day) - datetime.date(1980, 1, 6)).days - 7 * week
    return days * DAY + hour * 3600 + minute * 60 + float(fields[5])


def satellite_name(text: str, system: str = "G") -> str:
    """Return "G05" for "G05", "G 5", "  5" or " 5"."""
    text = text.rjust(3)
    return f"{text[0].strip() or system}{int(text[1:]):02d}"
