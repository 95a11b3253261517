"""The warnings of a run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from models.errors import InputError
from models.types import Array


class Source(Protocol):
    """A file or table that a warning refers to, with its word for a row, such as "line"."""

    @property
    def source(self) -> str: ...
    @property
    def row_word(self) -> str: ...


class Notes:
    """Collects warnings in order. Repeats of one fault in one file are counted, not listed."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str, str], tuple[int, list[int]]] = {}
        self._assumed: set[str] = set()

    def add(self, message: str) -> None:
        """Record a warning. A repeated one is kept once."""
        self._entries[message, "", ""] = (0, [])

    def assume(self, message: str) -> None:
        """Record an assumption made about ambiguous input, which may explain a later error."""
        self.add(message)
        self._assumed.add(message)

    @contextmanager
    def in_refusals(self) -> Iterator[None]:
        """Append the assumptions, such as the order of unnamed columns, to any InputError."""
        try:
            yield
        except InputError as error:
            assumed = [text for text in sorted(self._assumed) if text not in str(error)]
            error.args = ("\nnote: ".join([str(error), *assumed]),)
            raise

    def count(
        self, table: Source, fault: str, lines: Sequence[int] | Array, total: int = 0
    ) -> None:
        """Record a fault, such as "repeated rows were left out", at each of `lines`."""
        if len(lines):
            key = (table.source, table.row_word, fault)
            count, first = self._entries.get(key, (0, []))
            self._entries[key] = (count + (total or len(lines)), [*first, *map(int, lines[:6])][:6])

    def texts(self) -> list[str]:
        """Return the warnings in the order in which they first occurred."""
        texts = []
        for (start, word, fault), (count, first) in self._entries.items():
            places = ", ".join(map(str, first[:5])) + (", ..." if first[5:] else "")
            texts.append(f"{start}: {fault}: {count}, at {word} {places}" if fault else start)
        return texts
