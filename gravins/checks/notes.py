"""The warnings of a run."""

from collections.abc import Sequence
from typing import Protocol

from models.types import Array


class Source(Protocol):
    @property
    def source(self) -> str: ...
    @property
    def row_word(self) -> str: ...


class Notes:
    """Collects warnings in order. Repeats of one fault in one file are counted, not listed."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str, str], tuple[int, list[int]]] = {}

    def add(self, message: str) -> None:
        self._entries[message, "", ""] = (0, [])

    def count(
        self, table: Source, fault: str, lines: Sequence[int] | Array, total: int = 0
    ) -> None:
        """Note a fault, such as "repeated rows were left out", at each of `lines`."""
        if len(lines):
            key = (table.source, table.row_word, fault)
            count, first = self._entries.get(key, (0, []))
            self._entries[key] = (count + (total or len(lines)), [*first, *map(int, lines[:6])][:6])

    def texts(self) -> list[str]:
        texts = []
        for (start, word, fault), (count, first) in self._entries.items():
            places = ", ".join(map(str, first[:5])) + (", ..." if first[5:] else "")
            texts.append(f"{start}: {fault}: {count}, at {word} {places}" if fault else start)
        return texts
