"""An HTML page with its pictures inside. Every text is escaped here."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import gravins

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; max-width: 1000px; margin: 2em auto;
  padding: 0 1em; }
h1 { font-size: 1.6em; margin-bottom: 0; } h2 { margin-top: 1.8em; border-bottom: 1px solid #ccd; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: .15em .7em; text-align: right; border-bottom: 1px solid #e3e5ea; }
th:first-child, td:first-child { text-align: left; } th { border-color: #667; }
figure { margin: 1.5em 0; } img { max-width: 100%; } figcaption { color: #556; font-size: .9em; }
ul.warnings { background: #fff6e0; border-left: 4px solid #d98e00; padding: .6em 1em .6em 2em; }
pre { background: #f4f5f7; padding: .8em; overflow-x: auto; } li { overflow-wrap: anywhere; }
"""


def _cell(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return " / ".join(map(_cell, value))
    if isinstance(value, float | np.floating):
        if not np.isfinite(value):
            return "\u2013"
        return f"{value:.1f}" if abs(float(value)) >= 100 else f"{value:#.3g}" if value else "0"
    return "\u2013" if value is None else escape(str(value))


class Page:
    def __init__(self, title: str, subtitle: str) -> None:
        self._title, self._figures = escape(title), 0
        self._parts = [f"<h1>{self._title}</h1>"]
        self.paragraph(subtitle)

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def listing(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def warnings(self, texts: Sequence[str]) -> None:
        if texts:
            items = "".join(f"<li>{escape(text)}</li>" for text in texts)
            self._parts.append(f'<ul class="warnings">{items}</ul>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        head = "".join(f"<th>{escape(name)}</th>" for name in header)
        body = "".join(f"<tr>{''.join(f'<td>{_cell(v)}</td>' for v in row)}</tr>" for row in rows)
        self._parts.append(f"<table><tr>{head}</tr>{body}</table>")

    def figures_table(self, figures: Mapping[str, Any]) -> None:
        """List figures by name, those of a nested mapping as ``outer.inner``."""
        rows = []
        for name, value in figures.items():
            inner = value.items() if isinstance(value, Mapping) else [("", value)]
            rows += [(f"{name}.{key}".rstrip("."), item) for key, item in inner]
        self.table(("figure", "value"), rows)

    def figure(self, figure: "Figure", caption: str) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", pil_kwargs={"compress_level": 2})
        self._figures += 1
        data, caption = base64.b64encode(picture.getvalue()).decode(), escape(caption)
        self._parts.append(
            f'<figure><img src="data:image/png;base64,{data}" alt="{caption}">'
            f"<figcaption>Figure {self._figures}. {caption}</figcaption></figure>"
        )

    def write(self, path: Path) -> None:
        path.write_text(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style></head><body>\n"
            + "\n".join(self._parts)
            + f"\n<p>Made by Gravins {gravins.__version__}.</p></body></html>\n",
            encoding="utf-8",
            errors="replace",
        )
