"""The report's pages on navigation: track, attitude, biases, sigmas and innovations."""

import numpy as np

from gravins.checks.self_calibration import calibration_figures
from gravins.report import plots
from gravins.report.page import Page
from gravins.wording import words
from ins.store import StateStore
from models.units import DEGREE, HOUR, MGAL

_LOCAL, _BODY = ("north", "east", "down"), ("forward", "right", "down")
_ANGLES = ("roll", "pitch", "yaw")


def _track(page: Page, store: StateStore) -> None:
    lat, lon, height = store.geodetic
    figure, axes = plots.panels(2, 2, share=False, height=1.9)
    grid = axes[0].get_gridspec()
    axes[2].remove()
    axes[0].set_subplotspec(grid[:, 0])
    every = len(lat) // 5000 + 1
    east, north, labels = plots.map_kilometres(lat[::every] / DEGREE, lon[::every] / DEGREE)
    plots.track(axes[0], store.time[::every], east, north, linewidth=0.9)
    axes[0].plot(east[0], north[0], "o", label="start")
    axes[0].set_aspect("equal", adjustable="datalim")
    plots.label(axes[0], *labels)
    plots.legend(axes[0])
    x, name = plots.elapsed(store.time, store.gps_week)
    plots.curves(axes[1], x, height.round(6))
    plots.label(axes[1], y="Height (m)")
    plots.curves(axes[3], x, np.linalg.norm(store.smoothed.velocity.value, axis=1))
    plots.label(axes[3], name, "Speed (m/s)")
    page.figure(figure, "The track, its ellipsoidal height and its speed.")


def _states(page: Page, store: StateStore) -> None:
    smoothed, (x, name) = store.smoothed, plots.elapsed(store.time, store.gps_week)
    figure, axes = plots.panels(4, height=1.45)
    attitude = smoothed.attitude.value / DEGREE
    yaw = np.where(
        np.abs(np.diff(attitude[:, 2], prepend=attitude[0, 2])) > 180, np.nan, attitude[:, 2]
    )
    plots.curves(axes[0], x, attitude[:, :2], _ANGLES)
    plots.label(axes[0], y="Tilt (deg)")
    plots.curves(axes[1], x, yaw, color=plots.COLOURS[2])
    plots.label(axes[1], y="Yaw (deg)")
    plots.curves(axes[2], x, smoothed.gyro_bias.value / (DEGREE / HOUR), _BODY)
    plots.label(axes[2], y="Gyro bias (deg/h)")
    plots.curves(axes[3], x, smoothed.accel_bias.value / MGAL, _BODY)
    plots.label(axes[3], name, "Accel. bias (mGal)")
    page.figure(figure, "Smoothed attitude and sensor biases.")


def _quality(page: Page, store: StateStore) -> None:
    smoothed, (x, name) = store.smoothed, plots.elapsed(store.time, store.gps_week)
    figure, axes = plots.panels(4, height=1.45)
    for ax, sd, names, title in (
        (axes[0], smoothed.position.sd, _LOCAL, "Position sigma (m)"),
        (axes[1], smoothed.velocity.sd, _LOCAL, "Velocity sigma (m/s)"),
        (axes[2], smoothed.attitude.sd / DEGREE, _ANGLES, "Attitude sigma (deg)"),
    ):
        plots.curves(ax, x, sd, names)
        plots.logarithmic(ax)
        plots.label(ax, y=title)
    fixes = store.innovations["position"]
    when, normalised = np.interp(fixes.time, store.time, x), np.clip(fixes.value / fixes.sd, -9, 9)
    plots.curves(axes[3], when, normalised, _LOCAL, linestyle="", marker=".", markersize=1.5)
    axes[3].plot(
        when[fixes.weight == 0], np.full(np.sum(fixes.weight == 0), -9.5), "kx", markersize=4
    )
    axes[3].set_ylim(-10.5, 10.5)
    plots.label(axes[3], name, "Innovation / sigma")
    page.figure(
        figure,
        "Standard deviations of the smoothed states, and the forward filter's position innovations "
        "divided by theirs, clipped at 9. Long runs are decimated to their extremes. Crosses mark "
        "rejected fixes.",
    )


def add_calibration(page: Page, store: StateStore) -> None:
    """Add the table of the estimated calibration parameters."""
    page.heading("Self-calibration")
    page.paragraph(
        "The constants that the filter estimated. The last "
        "column is the fraction of the prior's variance that this survey removed. Near 0 %, the "
        "estimate equals the prior, whose uncertainty is then part of the results' sigmas."
    )
    page.table(
        ("constant", "estimate", "sigma", "prior", "prior's sigma", "determined"),
        (
            [
                words(name),
                row["value"],
                row["sd"],
                row["prior"],
                row["prior_sd"],
                f"{row['determined']:.0%}",
            ]
            for name, row in calibration_figures(store).items()
        ),
    )


def add_navigation(page: Page, store: StateStore) -> None:
    """Add the plots of the track and, with an IMU, of the states and their uncertainty."""
    page.heading("Navigation")
    _track(page, store)
    if store.has_imu:
        _states(page, store)
        _quality(page, store)
