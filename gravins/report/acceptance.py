"""The report section that compares each line with the specification."""

import numpy as np

from gravins.lines.acceptance import CHECKS, Acceptance
from gravins.lines.records import short_flight
from gravins.report.page import Marked, Page
from gravins.wording import counted


def add_acceptance(page: Page, acceptance: Acceptance) -> None:
    verdicts, specification = acceptance.verdicts, acceptance.specification
    limits = [getattr(specification, check.key) for check in CHECKS]
    limited, summary = any(limit is not None for limit in limits), acceptance.summary()
    if limited or acceptance.reflights:
        page.heading("Lines to fly again")
        if acceptance.reflights:
            page.table(("line", "reason"), acceptance.reflights.items(), text_columns=2)
        else:
            page.paragraph("There are none.")
    page.heading("Lines")
    page.paragraph(
        f"Of {counted(len(verdicts), 'line')}, {summary['passed']} passed and {summary['failed']} "
        "failed the specification."
        if limited
        else "No specification was given, so no line passes or fails."
    )
    values = np.reshape([verdict.values for verdict in verdicts], (-1, len(CHECKS)))
    shown = [
        i for i, limit in enumerate(limits) if limit is not None or np.isfinite(values[:, i]).any()
    ]
    rows: list[list[object]] = [
        [
            verdict.line.name,
            short_flight(verdict.line.flight),
            verdict.line.kind,
            verdict.date or None,
        ]
        + [Marked(verdict.result) if verdict.failed else verdict.result] * limited
        + [
            Marked(verdict.values[i]) if CHECKS[i] in verdict.failed else verdict.values[i]
            for i in shown
        ]
        for verdict in verdicts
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
    duration = f" that persists over {specification.excursion_m:g} m" * bool(
        specification.excursion_m
    )
    page.paragraph(
        f"Track, height, speed and turbulence (RMS-g) give the worst value{duration}. The "
        "crossover misfit is the rms of a line's leave-one-out residuals."
        + " A line is unchecked if data needed for a limit are missing, such as a planned track."
        * any(verdict.unchecked for verdict in verdicts)
    )
