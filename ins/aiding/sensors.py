"""The sensors that a job names under ``[[aiding]]``. After a change, run ``make generate``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ins.aiding.body_velocity import BodyVelocity
from ins.aiding.heading import Heading
from ins.aiding.speed import Speed
from ins.measurement import Measurement, Parameter, with_noise
from models.types import Array
from models.units import unit_of, with_unit


@dataclass(frozen=True)
class Sensor:
    """A kind of sensor. The columns of its files and the keys of its job follow from `source`.

    Attributes
    ----------
    source : type
        The subclass of `Measurement`.
    values : int
        The number of leading rows of its residual that have a column in its files.
    """

    source: type[Measurement]
    values: int

    @property
    def noise_keys(self) -> tuple[str, ...]:
        return tuple(with_unit(*row) for row in self.source.rows.items())

    @property
    def columns(self) -> tuple[str, ...]:
        return self.noise_keys[: self.values]

    @property
    def unit(self) -> str:
        """The unit of all its columns."""
        return next(iter(self.source.rows.values()))

    @property
    def sd_column(self) -> str:
        return with_unit("sd", self.unit)

    def measurement(
        self, time: Array, values: Array, sd: Array | float | None, keys: Mapping[str, Any]
    ) -> Measurement:
        """Return the measurements for (m, k) `values` and their (m,) `sd`, both in SI units.

        `keys` are those of its table in a job, such as "boresight_deg" and "boresight_sd_deg".
        """
        priors = {}
        for name, declared in self.source.parameters.items():
            size = unit_of(declared.unit)[0]
            value, prior_sd = (keys.get(key) for key in prior_keys(name, declared))
            priors[name] = Parameter(
                value=declared.value if value is None else np.multiply(value, size),
                # A component that the source declares as fixed is not observable.
                sd=declared.sd
                if prior_sd is None
                else np.multiply(prior_sd, size) * np.sign(declared.sd),
            )
        sigmas = np.full((len(time), len(self.source.rows)), np.nan)
        sigmas[:, : self.values] = np.reshape(np.nan if sd is None else sd, (-1, 1))
        sizes = [unit_of(unit)[0] for unit in self.source.rows.values()]
        noise = [keys.get("noise", {}).get(key, np.nan) for key in self.noise_keys]
        measurement = self.source(
            time, values, sigmas, name=keys.get("name"), fixed_noise=False, **priors
        )
        return with_noise(measurement, np.multiply(noise, sizes))


def prior_keys(name: str, parameter: Parameter) -> tuple[str, str]:
    """Return the job's keys for a parameter's value and for its standard deviation."""
    return with_unit(name, parameter.unit), with_unit(f"{name}_sd", parameter.unit)


SENSORS = {
    sensor.source.name: sensor
    for sensor in (Sensor(Heading, 1), Sensor(Speed, 1), Sensor(BodyVelocity, 3))
}
