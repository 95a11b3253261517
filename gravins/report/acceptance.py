"""The part of a page that holds each line against the specification."""

import numpy as np

from gravins.lines.acceptance import CHECKS, Acceptance
from gravins.lines.parts import short_flight
from gravins.report.page import Marked, Page
from gravins.wording import counted


def add_acceptance(page: Page, acceptance: Acceptance) -> None:
    verdicts, specification = acceptance.verdicts, acceptance.specification
    limits = [getattr(specification, check.key) for check in CHECKS]
    limited, figures = any(limit is not None for limit in limits), acceptance.figures()
    if limited or acceptance.again:
        page.heading("Lines to fly again")
        if acceptance.again:
            page.table(("line", "reason"), acceptance.again.items(), text_columns=2)
        else:
            page.paragraph("There are none.")
    page.heading("Lines")
    page.paragraph(
        f"Of {counted(len(verdicts), 'line')}, {figures['passed']} passed and {figures['failed']} "
        "failed the specification."
        if limited
        else "No specification was given, so no line passes or fails."
    )
    values = np.reshape([one.values for one in verdicts], (-1, len(CHECKS)))
    shown = [
        i for i, limit in enumerate(limits) if limit is not None or np.isfinite(values[:, i]).any()
    ]
    rows: list[list[object]] = [
        [one.line.name, short_flight(one.line.flight), one.line.kind, one.date or None]
        + [Marked(one.result) if one.failed else one.result] * limited
        + [Marked(one.values[i]) if CHECKS[i] in one.failed else one.values[i] for i in shown]
        for one in verdicts
    ]
    if limited:
        signs = ["≥" if check.key.startswith("min") else "≤" for check in CHECKS]
        cells = [None if limits[i] is None else f"{signs[i]}\xa0{limits[i]:g}" for i in shown]
        rows.insert(0, ["limit", *[""] * 4, *cells])
    header = ["line", "flight", "kind", "date", *["result"] * limited]
    page.table(
        [*header, *(f"{CHECKS[i].name} ({CHECKS[i].unit})" for i in shown)],
        rows,
        text_columns=len(header),
    )
    lasting = f" that lasts for {specification.excursion_m:g} m" * bool(specification.excursion_m)
    page.paragraph(
        f"Track, height, speed and turbulence (RMS-g) give the worst value{lasting}. The misfit is "
        "the rms of a line's crossovers, each left out of the levelling in turn."
        + " A line is unchecked if it lacks what a limit needs, such as a planned track."
        * any(one.unchecked for one in verdicts)
    )
