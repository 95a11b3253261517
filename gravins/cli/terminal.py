"""Progress bars and messages on the terminal."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def printable(text: str) -> str:
    """Replace control characters, so that text from users' files cannot act on the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def say(text: str) -> None:
    """Print to standard output."""
    print(printable(text), flush=True)


def warn(texts: Iterable[str]) -> None:
    """Print warnings to standard error."""
    for text in texts:
        print(printable(f"warning: {text}"), file=sys.stderr)


class _Once(logging.Handler):
    """A handler that prints only its first record."""

    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)
        print(record.getMessage(), file=sys.stderr)


def announce_compiling() -> None:
    """Print one message when kernels have to be compiled."""
    logger = logging.getLogger("gravins.compiling")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Once())


def wrote(path: Path, warnings: Iterable[str] = ()) -> None:
    """Print the warnings, and where the results are."""
    warn(warnings)
    say(f"Wrote {path} and the results beside it.")


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """Yield a progress callback that shows one bar for each stage, if stderr is a terminal."""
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
