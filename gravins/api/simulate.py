"""Read a scenario, and write its recordings, truth and job."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gravins.job.keys import Gnss
from gravins.job.toml_file import read_toml, validate
from gravins.notes import Notes
from gravins.read.gnss.positions import read_positions
from gravins.read.gnss.positions.plain import SD, VELOCITY, VELOCITY_SD
from gravins.read.gnss.positions.repair import repair_fixes
from gravins.write import output
from gravins.write.trajectory import motion_columns, named, position_columns
from ins.aiding.sensors import SENSORS
from models.errors import InputError
from models.types import Array, Progress, no_progress
from models.units import DEGREE, MGAL, unit_of
from scenarios.coordinates import ecef_to_geodetic, geodetic_to_ecef
from scenarios.description import BUILT_IN, Scenario
from scenarios.imu import temperature
from scenarios.rinex_writer import base_station, rinex_files
from scenarios.simulation import Simulation, nominal_installation

Track = tuple[Array, Array]  # (m,) times in s and (m, 3) ECEF positions in m


def read_scenario(name: str | os.PathLike[str]) -> tuple[Scenario, Track | None]:
    """Return a scenario, by file or built-in name, and the recorded track that it follows."""
    built_in = {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}
    path = Path(name) if Path(name).is_file() else built_in.get(str(name))
    if path is None:
        raise InputError(
            f"{name}: is not a file, and is none of the scenarios {', '.join(built_in)}"
        )
    scenario = validate(Scenario, read_toml(path), str(path))
    if scenario.track is None:
        return scenario, None
    notes = Notes()
    fixes = repair_fixes(
        [read_positions(path.parent / scenario.track, Gnss(), scenario.gps_week, notes)], notes
    )
    if len(fixes.time) < 20 or np.diff(fixes.time).max() > 120:
        raise InputError(f"{fixes.source}: a track needs 20 fixes or more, and no gap over 120 s")
    lat, lon, height = fixes.position.T
    return scenario, (fixes.time, geodetic_to_ecef(lat * DEGREE, lon * DEGREE, height))


def job_content(simulation: Simulation) -> dict[str, Any]:
    """Return the job that a user who knew the datasheet, lever arm and ties would write."""
    scenario = simulation.scenario
    imu: dict[str, Any] = {
        "path": "imu.csv",
        "kind": "increments",
        "axes": "FRD",
        "sensor": scenario.imu.sensor,
    }
    if scenario.imu.time_offset_s or scenario.imu.time_drift_ppm:
        imu["time_offset_s"] = "estimate"
    if noise := scenario.imu.noise.given():
        imu["noise"] = noise
    job: dict[str, Any] = {
        "title": f"Simulated, seed {simulation.seed}. {scenario.description}".strip(),
        "gps_week": scenario.gps_week,
        "imu": imu,
        "gnss": {"path": "gnss.csv", "lever_arm_m": simulation.measured_lever_arm()},
        "gravity": {
            "methods": ["indirect", "direct"],
            "filter_length_s": scenario.filter_length_s,
            "tides": scenario.field.tides,
        },
        "ties": [
            {"start": tie.start, "end": tie.end, "disturbance_mgal": round(tie.value / MGAL, 4)}
            for tie in simulation.ties()
        ],
    }
    if scenario.aiding:
        job["aiding"] = [
            {"kind": keys.kind, "path": f"{name}.csv"} | nominal_installation(keys)
            for name, keys in zip(scenario.aiding_names, scenario.aiding, strict=True)
        ]
    if scenario.gnss.rinex:
        job["gnss"] = {
            "path": "rover.obs",
            "base": "base.obs",
            "nav": "orbits.nav",
            "lever_arm_m": simulation.measured_lever_arm(),
            "base_position_m": [base_station(simulation).round(4).tolist()],
        }
        job["gravity"]["acceleration"] = "phase"
    if platform := scenario.platform:
        job["gravity"]["methods"] += ["platform", "platform_kalman"]
        job["gravimeter"] = {
            "path": "gravimeter.csv",
            "lever_arm_m": platform.lever_arm_m,
            "rc_time_constants_s": platform.rc_time_constants_s,
            "time_offset_s": "estimate" if platform.time_offset_s else 0.0,
            "cross_coupling": "regress" if platform.cross_coupling_mgal else "none",
            "off_level": True,
        }
    if absolute := scenario.absolute:
        job["gravity"]["methods"] += ["absolute"]
        drops = {"accelerometer": "mirror.csv", "vibration_hz": [f for f, _ in absolute.vibration]}
        job["gravimeter"] = {"path": "drops.csv", "drops": drops}
    return job


def gnss_columns(simulation: Simulation) -> dict[str, Array]:
    """Return the columns of gnss.csv."""
    gnss = simulation.gnss
    columns = position_columns(gnss.time, *ecef_to_geodetic(gnss.position))
    for names, values in (
        (SD, gnss.sd),
        (VELOCITY, gnss.velocity),
        (VELOCITY_SD, gnss.velocity_sd),
    ):
        if values is not None:
            columns |= named(names, values)
    return columns


def truth_columns(simulation: Simulation) -> dict[str, Array]:
    """Return the columns of truth.csv."""
    truth = simulation.truth()
    columns = position_columns(truth.time, *ecef_to_geodetic(truth.position))
    columns |= motion_columns(truth.velocity, truth.attitude)
    names = ("disturbance_north_mgal", "disturbance_east_mgal", "disturbance_mgal")
    return columns | named(names, truth.gravity / MGAL) | {"line": truth.line}


def aiding_tables(simulation: Simulation) -> dict[str, dict[str, Array]]:
    """Return the columns of each aiding sensor's file by its name, in the scenario's order."""
    tables = {}
    for name, record in zip(simulation.scenario.aiding_names, simulation.aiding, strict=True):
        sensor = SENSORS[record.keys.kind]
        names, sd_name, unit = sensor.columns, sensor.sd_column, unit_of(sensor.unit)[0]
        tables[f"{name}.csv"] = {
            "time": record.time.round(6),
            **named(names, (record.values / unit).round(7)),
            sd_name: np.full(len(record.time), getattr(record.keys, sd_name)),
        }
    return tables


def gravimeter_tables(simulation: Simulation) -> dict[str, dict[str, Array]]:
    """Return the columns of the gravimeter's and the altimeter's files, by file name."""
    from scenarios import meters

    scenario, tables = simulation.scenario, {}
    if scenario.platform:
        tables["gravimeter.csv"] = meters.platform_readings(simulation, scenario.platform)
    if scenario.absolute:
        tables["drops.csv"], tables["mirror.csv"] = meters.drop_readings(
            simulation, scenario.absolute
        )
    if scenario.altimeter:
        arm = np.array(scenario.platform.lever_arm_m if scenario.platform else (0.0, 0.0, 0.0))
        tables["altimeter.csv"] = meters.altimeter_readings(simulation, scenario.altimeter, arm)
    return tables


def write_simulation(
    simulation: Simulation, folder: Path, progress: Progress = no_progress
) -> Path:
    """Write the recordings, the truth and the job to `folder`, and return the job file."""
    output.check_free(folder, ("imu.csv", "gnss.csv", "truth.csv", "job.toml"))
    with output.staged(folder) as scratch:
        with (scratch / "imu.csv").open("wb") as file:
            for chunk in simulation.imu_chunks():
                increments = chunk.rates / simulation.scenario.imu.rate_hz
                columns = {"time": chunk.time.round(7)}
                columns |= named(("gyro_x", "gyro_y", "gyro_z"), increments[:, :3].round(13))
                columns |= named(("accel_x", "accel_y", "accel_z"), increments[:, 3:].round(11))
                if thermal := simulation.scenario.imu.thermal:
                    columns["temperature_c"] = temperature(
                        thermal, chunk.time - simulation.scenario.start_s
                    ).round(3)
                output.append_csv(file, columns, rounded=False)
                progress(
                    "Simulating",
                    (chunk.time[-1] - simulation.scenario.start_s) / simulation.duration,
                )
        output.write_csv(scratch / "gnss.csv", gnss_columns(simulation))
        for name, lines in (
            rinex_files(simulation).items() if simulation.scenario.gnss.rinex else ()
        ):
            with (scratch / name).open("w", encoding="ascii") as text:
                text.writelines(f"{line}\n" for line in lines)
        for name, columns in (aiding_tables(simulation) | gravimeter_tables(simulation)).items():
            output.write_csv(scratch / name, columns, rounded=False)
        output.write_csv(scratch / "truth.csv", truth_columns(simulation))
        (scratch / "job.toml").write_text(tomli_w.dumps(job_content(simulation)), encoding="utf-8")
    return folder / "job.toml"


def simulate(
    scenario: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    seed: int = 1,
    progress: Progress = no_progress,
) -> Path:
    """Simulate a survey, and write its recordings, its truth and a job that processes it.

    Parameters
    ----------
    scenario : str or path-like
        A scenario file, or the name of a built-in scenario such as ``"repeat"``.
    folder : str or path-like
        Receives imu.csv, gnss.csv, truth.csv and job.toml, and the files of any other instruments
        that the scenario has. It is created if necessary.
    seed : int, default 1
        The seed of the random numbers. The same seed always gives the same files.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done, from 0 to 1.

    Returns
    -------
    pathlib.Path
        The job file, for `process`.

    Raises
    ------
    InputError
        If the scenario cannot be found or is not valid, or if a file that Gravins did not write
        would be replaced.
    """
    description, track = read_scenario(scenario)
    return write_simulation(Simulation(description, seed, track=track), Path(folder), progress)
