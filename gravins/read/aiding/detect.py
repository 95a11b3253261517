"""Detect measured headings in files that are read for their positions or their IMU data."""

import re
from pathlib import Path

from gravins import text_files
from gravins.read.aiding.table import column_names
from gravins.read.tables.dialect import plain_name
from gravins.read.tables.table import Table

_VALID_HEADING = re.compile(rb"\$[A-Z]{2}(?:(HDT),[\d.]+,T|(THS),[\d.]+,A)")


def heading_column(table: Table) -> str:
    """Describe a table's heading column for a message, or return "" if it has none.

    A column that is not named `heading_deg` does not count beside a roll column, where it is the
    output of another navigation solution, or beside a speed, where it is the course over ground.
    """
    names = {plain_name(name): name for name in table.names}
    derived = any(re.search("roll|speed", name) for name in names)
    candidates = ["heading_deg"] if derived else column_names("heading_deg")
    return next((f"column {names[name]!r}" for name in candidates if name in names), "")


def heading_sentences(path: Path) -> str:
    """Describe an NMEA log's valid heading sentences for a message, or return "" without any."""
    for block, _ in text_files.blocks(path):
        if found := _VALID_HEADING.search(block):
            return f"{(found[1] or found[2]).decode()} sentences"
    return ""
