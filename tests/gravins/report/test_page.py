from html import unescape

from matplotlib.figure import Figure

from gravins.report.page import Page


def test_user_text_is_escaped_in_every_element(tmp_path):
    text = """<b>R&D "line" {{ 1 + 1 }}</b>"""
    page = Page(text, text)
    page.heading(text)
    page.paragraph(text)
    page.listing(text)
    page.warnings([text])
    page.table([text], [[text, [text]]])
    page.figures_table({text: text})
    page.figure(Figure((1, 1)), text)
    page.write(tmp_path / "page.html")
    html = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<b>" not in html
    assert '"line"' not in html
    assert unescape(html).count(text) == 14  # the title and the caption appear twice
