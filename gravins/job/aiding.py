"""The keys of a job's ``[[aiding]]`` tables, which follow from the sources' declarations."""

from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, create_model, field_validator, model_validator

from gravins.job.columns import AidingSource
from ins.aiding.sensors import SENSORS, Sensor, prior_keys
from ins.measurement import NAME_PATTERN
from models.schema import NotNegative, Number, Positive, Table


def _prior_fields(sensor: Sensor) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, parameter in sensor.source.parameters.items():
        size, (value, sd) = len(parameter.names), prior_keys(name, parameter)
        values, sigmas = (tuple[(kind,) * size] for kind in (Number, NotNegative))  # type: ignore[misc]
        fields[value] = (Number if size == 1 else values) | None, None
        fields[sd] = (NotNegative if size == 1 else NotNegative | sigmas) | None, None
    return fields


class _Aiding(AidingSource):
    kind: str
    name: Annotated[str, Field(pattern=f"^{NAME_PATTERN}$")] | None = None

    @property
    def sensor(self) -> Sensor:
        return SENSORS[self.kind]

    @field_validator("kind")
    @classmethod
    def _check_kind(cls, kind: str) -> str:
        if kind not in SENSORS:
            raise ValueError(f"should be one of {', '.join(map(repr, SENSORS))}, not {kind!r}")
        return kind

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not self.paths:
            raise ValueError("path: is missing")
        sensor, given = self.sensor, self.model_dump(exclude_unset=True)
        # Any sensor may be given a lever arm, even if its reading is the same all over the vehicle.
        own = [*_Aiding.model_fields, "noise", "lever_arm_m", *_prior_fields(sensor)]
        for prefix, keys, known in (
            ("", given, own[len(_Aiding.model_fields) :]),
            ("noise.", given.get("noise", ()), sensor.noise_keys),
            ("columns.", self.columns.model_extra or (), (*sensor.columns, sensor.sd_column)),
        ):
            if foreign := set(keys) - set(known if prefix else own):
                raise ValueError(
                    f'{prefix}{min(foreign)} does not apply to kind = "{self.kind}", which has '
                    + ", ".join(known)
                )
        return self


if TYPE_CHECKING:
    Aiding = _Aiding
else:
    _Noise = create_model(
        "AidingNoise",
        __base__=Table,
        **{key: (Positive | None, None) for s in SENSORS.values() for key in s.noise_keys},
    )
    Aiding = create_model(
        "Aiding",
        __base__=_Aiding,
        __doc__="An aiding sensor: its files, the priors of its parameters, and its noise.",
        __module__=__name__,
        noise=(_Noise | None, None),
        **{key: kind for s in SENSORS.values() for key, kind in _prior_fields(s).items()},
    )
