"""The measurement interface. Every aiding source, built in or a user's, is a subclass."""

import copy
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from models.errors import InputError
from models.generated import layout
from models.types import Array

if TYPE_CHECKING:
    from models.state_symbols import StateSymbols
    from models.tape import Tape

OutlierPolicy = Literal["downweight", "reject", "keep"]
NAME_PATTERN = "[a-z][a-z0-9_]{0,35}"


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """Constant states of an aiding source, such as an offset or a boresight, with their prior.

    Attributes
    ----------
    value : float or sequence of float
        The prior mean, in SI units and radians. A sequence declares several components.
    sd : float or sequence of float
        The prior standard deviation, in the same units. Zero holds a component fixed.
    unit : str
        The unit in which results show it: "m", "s", "mps", "deg", "deg_per_s", "mgal", "percent"
        or "ppm". Any other text labels values that are shown unconverted.
    components : tuple of str
        The names of the components, if there are several. By default they are numbered.
    """

    value: ArrayLike = 0.0
    sd: ArrayLike
    unit: str = ""
    components: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each component, which is empty for a scalar."""
        size = max(np.size(self.value), np.size(self.sd))
        return self.components or (("",) if size == 1 else tuple(map(str, range(1, size + 1))))


class Measurement:
    """Measurements from one aiding source. Subclass it, and write `residual` in SymPy.

    Gravins differentiates the residual. Filtering, smoothing, outlier handling, tuning, the state
    store and the report follow from the declaration.

    Parameters
    ----------
    time : array_like, shape (m,)
        GPS seconds since the start of the job's week, at any times and any rate.
    values : array_like, shape (m,) or (m, k)
        What `residual` receives as `measured`, in SI units and radians.
    sd : float or array_like, shape (r,), (m,) or (m, r), optional
        The standard deviation of each of the residual's r rows, in SI units. `gravins.process`
        raises it where the innovations show more noise. If the class declares `default_sd`, it may
        be omitted or NaN, and is then estimated.
    name : str, optional
        The source's name in results, in place of the class's.
    fixed_noise : bool or sequence of bool, shape (r,)
        Use `sd` as it is, whatever the innovations show.
    **priors : Parameter
        A `value` and `sd` in place of those that the class declares under that name.

    Attributes
    ----------
    name : str
        Lower-case letters, digits and underscores. By default it follows from the class's name.
    rows : mapping of str to str
        The name of each row of the residual, and the unit in which results show it, as for
        `Parameter.unit`. A subclass must declare this.
    default_sd : tuple of float
        A rough standard deviation of each row, in SI units.
    parameters : mapping of str to Parameter
        The source's own constant states. One named "latency" is special: the state is then taken
        that many seconds before each stamp, and `residual` does not receive it.
    outliers : {"downweight", "reject", "keep"}
        What happens to a measurement whose normalised innovation squared is beyond the 99.9 %
        quantile. With "downweight", only those beyond about 7 sigmas are rejected.
    in_likelihood : bool
        False for pseudo-measurements, whose innovations say nothing about the noise.

    Raises
    ------
    InputError
        If the arrays do not fit each other or the declaration, or are not finite.

    Examples
    --------
    >>> class Depth(Measurement):
    ...     rows = {"depth": "m"}
    ...     parameters = {"surface": Parameter(sd=100.0, unit="m")}
    ...
    ...     def residual(self, state, measured, surface):
    ...         return measured[0] - (surface - state.height)
    >>> Depth([10.0, 10.5], [3.1, 3.2], sd=0.05)
    Depth('depth', 2 measurements)
    """

    name: str = ""
    rows: ClassVar[Mapping[str, str]] = {}
    default_sd: ClassVar[tuple[float, ...]] = ()
    parameters: ClassVar[Mapping[str, Parameter]] = {}
    outliers: ClassVar[OutlierPolicy] = "downweight"
    in_likelihood: ClassVar[bool] = True

    def __init__(
        self,
        time: ArrayLike,
        values: ArrayLike,
        sd: ArrayLike | None = None,
        *,
        name: str | None = None,
        fixed_noise: ArrayLike = False,
        **priors: Parameter,
    ) -> None:
        own_name = re.sub("(?<=[a-z0-9])(?=[A-Z])", "_", type(self).__name__).lower().strip("_")
        self.name = name or self.name or own_name
        for text in (self.name, *self.rows, *self.parameters):
            if not re.fullmatch(NAME_PATTERN, text):
                raise self._fault(f"{text!r} must be up to 36 lower-case letters, digits or '_'")
        if not self.rows:
            raise self._fault("declare `rows`, such as {'height': 'm'}")
        if self.outliers not in get_args(OutlierPolicy):
            raise self._fault(f"`outliers` must be one of {get_args(OutlierPolicy)}")
        self.time = self._finite("time", time)
        self.values = self._finite("values", values)
        self.values = self.values[:, None] if self.values.ndim == 1 else self.values
        if self.time.ndim != 1 or self.values.ndim != 2 or len(self.values) != len(self.time):
            raise self._fault(
                f"time has shape {self.time.shape} and values {np.shape(values)}, "
                "but they must be (m,) and (m,) or (m, k)"
            )
        self.sd, self.stated = self._sigmas(sd)
        self.fixed_noise = np.broadcast_to(np.asarray(fixed_noise, bool), len(self.rows))
        if unknown := priors.keys() - self.parameters.keys():
            raise self._fault(f"has no parameter {min(unknown)!r}, only {list(self.parameters)}")
        self.priors = {key: self._prior(key, priors.get(key)) for key in self.parameters}
        self._tapes: dict[bool, Tape] = {}

    def residual(self, state: "StateSymbols", measured: Any, *_: Any, **parameters: Any) -> Any:
        """Return measured less predicted, as SymPy expressions. A subclass must define this.

        Parameters
        ----------
        state : StateSymbols
            The true state at the time of the measurement.
        measured : sympy.Matrix, shape (k, 1)
            One row of `values`.
        **parameters : sympy.Expr or sympy.Matrix
            The source's own constant states, by their names.

        Returns
        -------
        sympy.Expr, or a sequence or matrix of r of them
            In SI units. Powers, the trigonometric and hyperbolic functions, exp, log, Abs, sign,
            Min, Max, Mod and Piecewise may be used.
        """
        raise TypeError("the class must define it")

    @property
    def typical_sd(self) -> Array:
        """(r,) the median standard deviation of each row."""
        return np.asarray(np.median(self.sd, axis=0)) if len(self.sd) else np.ones(len(self.rows))

    @property
    def state_slices(self) -> dict[str, slice]:
        """Where each parameter lies among the source's own states."""
        ends = np.cumsum([0, *(len(prior.names) for prior in self.priors.values())]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(self.priors)}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {len(self.time)} measurements)"

    def _fault(self, cause: str) -> InputError:
        return InputError(f"the measurement {self.name!r}: {cause}")

    def _numbers(self, what: str, given: ArrayLike) -> Array:
        try:
            if np.asarray(given).dtype.kind in "mM":
                raise TypeError("give times as GPS seconds")
            return np.array(given, float)
        except (TypeError, ValueError) as error:
            raise self._fault(f"{what} must be numbers ({error})") from None

    def _finite(self, what: str, given: ArrayLike) -> Array:
        array = np.atleast_1d(self._numbers(what, given))
        if not np.isfinite(array).all():
            raise self._fault(f"{what}[{np.argwhere(~np.isfinite(array))[0, 0]}] is not finite")
        return array

    def _sigmas(self, given: ArrayLike | None) -> tuple[Array, Array]:
        """Return (m, r) the sigmas, and (r,) whether they were stated."""
        sd, shape = (
            self._numbers("sd", np.nan if given is None else given),
            (len(self.time), len(self.rows)),
        )
        if sd.shape not in ((), shape[:1], shape[1:], shape):
            raise self._fault(
                f"sd has shape {sd.shape}, but there are {shape[0]} by {shape[1]} rows"
            )
        sd = np.broadcast_to(sd[:, None] if sd.ndim == 1 and len(sd) != shape[1] else sd, shape)
        if (wrong := (sd <= 0) | np.isinf(sd)).any():
            raise self._fault(f"sd[{np.argwhere(wrong)[0, 0]}] must be positive and finite")
        unknown = np.isnan(sd)
        if not unknown.any():
            return sd, np.ones(shape[1], bool)
        stated = np.asarray(~unknown.all(axis=0))
        if len(self.default_sd) != shape[1] and not stated.all():
            raise self._fault("give sd, or declare `default_sd` with a value for each row")
        typical = [
            np.nanmedian(sd[:, i]) if s else self.default_sd[i] for i, s in enumerate(stated)
        ]
        return np.where(unknown, typical, sd), stated

    def _prior(self, key: str, given: Parameter | None) -> Parameter:
        declared, size = self.parameters[key], len(self.parameters[key].names)
        chosen = declared if given is None else given
        if not isinstance(chosen, Parameter):
            raise self._fault(f"{key} must be a Parameter")
        value, sd = (
            self._finite(f"{key}.{part}", getattr(chosen, part)) for part in ("value", "sd")
        )
        if {value.shape, sd.shape} - {(1,), (size,)} or (sd < 0).any():
            raise self._fault(f"{key} needs a value and an sd >= 0 with {size} component(s)")
        value, sd = np.broadcast_to(value, size), np.broadcast_to(sd, size)
        return replace(declared, value=value, sd=sd, components=declared.names)


def with_noise(measurement: Measurement, typical_sd: ArrayLike) -> Measurement:
    """Return a copy whose sigmas are scaled to these, and fixed. A row with NaN stays as it is."""
    factor = np.asarray(typical_sd) / measurement.typical_sd
    other, given = copy.copy(measurement), np.isfinite(factor)
    other.sd = measurement.sd * np.where(given, factor, 1.0)
    other.stated, other.fixed_noise = measurement.stated | given, measurement.fixed_noise | given
    return other


def selected(measurement: Measurement, rows: Array) -> Measurement:
    """Return a copy with only these measurements."""
    other = copy.copy(measurement)
    other.time, other.values, other.sd = other.time[rows], other.values[rows], other.sd[rows]
    return other


def with_distinct_names(
    measurements: Iterable[Measurement], reserved: Iterable[str] = ()
) -> list[Measurement]:
    """Return copies with distinct names. One whose name is in use is numbered, as "heading_2"."""
    names, constants, sources = set(reserved), set(layout.SLICES), []
    for given in measurements:
        if not isinstance(given, Measurement):
            raise InputError(f"measurements: {given!r} is not an instance of Measurement")
        source = copy.copy(given)
        numbered = (f"{given.name}_{number}" for number in itertools.count(2))
        source.name = next(n for n in itertools.chain([given.name], numbered) if n not in names)
        own = {f"{source.name}_{parameter}" for parameter in source.priors}
        if clashes := own & constants:
            raise InputError(
                f"the measurement {source.name!r}: another constant is named {min(clashes)} "
                "already: give the measurement another name"
            )
        names.add(source.name)
        constants |= own
        sources.append(source)
    return sources
