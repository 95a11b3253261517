"""Progress bars and messages on the terminal."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def printable(text: str) -> str:
    """Keep control characters in users' files from acting on the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def say(text: str) -> None:
    print(printable(text), flush=True)


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        print(printable(f"warning: {text}"), file=sys.stderr)


class _Once(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)
        print(record.getMessage(), file=sys.stderr)


def announce_compiling() -> None:
    logger = logging.getLogger("gravins.compiling")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Once())


def wrote(path: Path, warnings: Iterable[str] = ()) -> None:
    warn(warnings)
    say(f"Wrote {path} and the results beside it.")


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """Yield a function that shows one bar for each stage, if there is a terminal to show it on."""
    if not sys.stderr.isatty():
        yield lambda stage, fraction: None
        return
    import rich.console
    import rich.progress

    tasks: dict[str, Any] = {}
    with rich.progress.Progress(console=rich.console.Console(stderr=True), transient=True) as bars:

        def report(stage: str, fraction: float) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=1.0)
            bars.update(tasks[stage], completed=fraction)

        yield report
