"""An HTML page with embedded figures. The templates escape all text."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

import gravins
from gravins.wording import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("gravins.report"), autoescape=True, keep_trailing_newline=True
)
_PARTS: Any = _TEMPLATES.get_template("parts.html").module


@dataclass(frozen=True)
class Marked:
    """A table cell that is highlighted as a failure."""

    value: Any


def _cell(value: Any) -> str:
    if isinstance(value, Marked):
        return _cell(value.value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple | np.ndarray):
        return " / ".join(map(_cell, value))
    if isinstance(value, float | np.floating):
        if not np.isfinite(value):
            return "\u2013"
        return f"{value:.1f}" if abs(float(value)) >= 100 else f"{value:#.3g}" if value else "0"
    return "\u2013" if value is None else str(value)


class Page:
    """A report with a title and a subtitle. Each method appends one element, from plain text."""

    def __init__(self, title: str, subtitle: str) -> None:
        self._title, self._figures, self._parts = title, 0, [_PARTS.paragraph(subtitle)]

    def heading(self, text: str) -> None:
        self._parts.append(_PARTS.heading(text))

    def paragraph(self, text: str) -> None:
        self._parts.append(_PARTS.paragraph(text))

    def listing(self, text: str) -> None:
        self._parts.append(_PARTS.listing(text))

    def warnings(self, texts: Sequence[str]) -> None:
        if texts:
            self._parts.append(_PARTS.warnings(texts))

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: int = 1
    ) -> None:
        """Add a table. Floats are rounded, and a missing value is shown as a dash."""
        cells = ([(_cell(one), isinstance(one, Marked)) for one in row] for row in rows)
        self._parts.append(_PARTS.table(header, cells, text_columns))

    def figures_table(self, figures: Mapping[str, Any]) -> None:
        """Add a table of values, labelled by their keys. Nested mappings are flattened."""
        rows = []
        for name, value in figures.items():
            inner = value.items() if isinstance(value, Mapping) else [("", value)]
            rows += [
                (words(f"{name}.{key}".rstrip(".")), item) for key, item in inner if np.size(item)
            ]
        self.table(("quantity", "value"), rows)

    def figure(self, figure: "Figure", caption: str) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", pil_kwargs={"compress_level": 2})
        self._figures += 1
        png = base64.b64encode(picture.getvalue()).decode()
        self._parts.append(_PARTS.figure(self._figures, png, caption))

    def write(self, path: Path) -> None:
        template = _TEMPLATES.get_template("page.html")
        text = template.render(title=self._title, parts=self._parts, version=gravins.__version__)
        path.write_text(text, encoding="utf-8", errors="replace")
