"""A force that the user writes or tabulates, and its trial evaluations before a run."""

import copy
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from redxr.core.arguments import positive
from redxr.core.description import written
from redxr.core.units import Scales
from redxr.forces.base import ForceTerm, Law
from redxr.forces.user.adapters import Adapter, adapter, functions_of, parameter_values
from redxr.forces.user.code import UserCode, freeze
from redxr.forces.user.splines import Spline, table_splines
from redxr.kernels.compilation import inline
from redxr.kernels.user_calls import users_number, users_vector
from redxr.kernels.vectors import ZERO, Vector

# `Force.likely_times` combines a function's numbers. These limits bound how many times it tries.
_MAX_PAIRED = 24  # numbers that are combined in pairs
_MAX_SUMMED = 8  # parameters whose sums are paired with those numbers too

# The potential's slope is compared with the force at these places, in natural units.
_TRIAL_PLACES = (0.7, -0.9, 1.6, -1.9, 2.7)
# These are tried if the force has no value at any of those, as a table may not.
_FALLBACK_PLACES = np.outer(np.geomspace(1e-3, 1e4, 400), (1, -1)).ravel()
_DIFFERENCE_STEP = 1e-4  # of the finite differences that give the slope
_RELATIVE_TOLERANCE = 1e-3
_ABSOLUTE_TOLERANCE = 1e-9  # for rounding; it grows with a potential above 1

# The fit to the mean of a random force, in natural units.
_DRAWS = 4096  # at each place; the mean is then known to 2% of the noise
_TIME_SPAN = 400.0  # over which the draws are spread
_FAR = 3.0  # the mean is taken at the origin, at a distance of 1, and at this one
_SIGNIFICANT = 6  # standard errors; a smaller mean is taken for zero

Trial = tuple[Vector, float, Vector]  # a place, a time and the force there, in natural units


@dataclass(frozen=True, init=False, repr=False)
class Force(ForceTerm):
    """Your own force on an `Oscillator`, from a Python function or a SciPy spline.

    The force adds to the spring, so give the oscillator ``omega0=0`` if it is the whole well. The
    radiation reaction follows it. Numba compiles the function, which may therefore use arithmetic,
    ``math``, most of NumPy, splines and other such functions.

    Parameters
    ----------
    function : callable, SciPy spline or None
        The force, in N. A function names the arguments that it needs among the position ``x`` in m,
        the velocity ``v`` in m/s and the time ``t`` in s. Any others are `parameters`. In two or
        three dimensions, ``x``, ``v`` and the result are tuples. A spline is a function of x in one
        dimension, and its integral serves as the potential. None takes the force from a spline that
        is given as `potential`.
    potential : callable or SciPy spline, optional
        The potential of this force alone, in J, with the same kinds of argument. `simulate` checks
        it against the force and stores it as the variable ``potential``. Without it, energies leave
        this force out.
    parameters : mapping, optional
        The values of the functions' other arguments, in SI. They take the place of any defaults.
        Each becomes a coordinate, such as ``force_k`` for ``k``, and can be swept without compiling
        again.
    omega : float, default 0
        The highest angular frequency in the function's dependence on ``t``, in rad/s. All steps are
        then short enough to follow it. Without it, `simulate` samples the function in time,
        shortens the steps where it changes fast, and warns if that cannot be done.

    Methods
    -------
    from_table
        A smooth force through tabulated values.

    Notes
    -----
    The functions are copied here, with every global, table and helper that they read, so later
    changes to those have no effect. An archive keeps their source as text, and never executes it.

    The force has no value where the function raises, as on reading beyond a table. A spline has
    none beyond its data, unless it is periodic or has ``ext="zeros"`` or ``ext="const"``. A
    particle that gets to such a place is NaN from then on, and a warning says where that happened.

    Examples
    --------
    >>> import redxr
    >>> def cubic(x, k=1e13):
    ...     return -k * x**3
    >>> def quartic(x, k):
    ...     return k * x**4 / 4
    >>> force = redxr.Force(cubic, potential=quartic)
    >>> force
    Force(cubic, potential=quartic, parameters={'k': 1e+13})
    >>> system = redxr.Oscillator(forces=[force])

    A force may also depend on the velocity or the time, here in a plane.

    >>> redxr.Force(lambda v, drag: (-drag * v[0], -drag * v[1]), parameters={"drag": 1e-22})
    Force(<lambda>, parameters={'drag': 1e-22})
    """

    function: UserCode
    potential: UserCode | None
    parameters: tuple[tuple[str, float], ...]
    omega: float

    label = "force"
    _always_written = ("function", "potential", "parameters", "omega")

    def __init__(
        self,
        function: Callable[..., Any] | None,
        *,
        potential: Callable[..., Any] | None = None,
        parameters: Mapping[str, float] | None = None,
        omega: float = 0.0,
    ) -> None:
        functions = functions_of(function, potential)
        codes = {name: freeze(name, function) for name, function in functions.items()}
        in_python = [each for each in functions.values() if not isinstance(each, Spline)]
        self._settle(
            function=codes["function"],
            potential=codes.get("potential"),
            parameters=parameter_values(in_python, parameters),
            omega=positive("omega", omega, "rad/s", or_zero=True),
        )

    @classmethod
    def from_table(
        cls, x: Any, *, force: Any = None, potential: Any = None, outside: str = "stop"
    ) -> "Force":
        """Make a smooth force in one dimension, through tabulated values of it or its potential.

        Give one of `force` and `potential`, without the spring's part. The other is derived.

        Parameters
        ----------
        x : array_like
            At least four different places in m, in any order and at any spacing.
        force : array_like, optional
            The force at each place, in N. A cubic spline joins the values. The potential is zero at
            the origin, or at the nearer end if the force has no value there.
        potential : array_like, optional
            The potential at each place, in J. A quintic spline joins the values, or a cubic one if
            there are fewer than six. It passes through each, so smooth noisy values with SciPy and
            give that spline to `Force` instead.
        outside : {"stop", "zero", "linear"}, default "stop"
            What happens beyond the table's ends. With "stop", a particle is NaN from then on and a
            warning says where. With "zero" there is no force, and with "linear" the force goes on
            along its tangent.

        Returns
        -------
        Force
            The force, with its potential.

        Examples
        --------
        >>> import redxr
        >>> import numpy as np
        >>> x = np.linspace(-5e-8, 5e-8, 101)
        >>> table = redxr.Force.from_table(x, potential=1e11 * x**4, outside="linear")
        >>> table
        Force(spline, potential=spline)
        >>> system = redxr.Oscillator(forces=[table])
        """
        splines: Any = table_splines(x, force, potential, outside)
        return cls(splines[0], potential=splines[1])

    def __repr__(self) -> str:
        potential = f", potential={self.potential.name}" if self.potential else ""
        values = ", ".join(f"{name!r}: {written(value)}" for name, value in self.parameters)
        parameters = f", parameters={{{values}}}" if values else ""
        omega = f", omega={written(self.omega)}" if self.omega else ""
        return f"Force({self.function.name}{potential}{parameters}{omega})"

    @classmethod
    def _restore(cls, arguments: dict[str, Any]) -> Self:
        force = cls.__new__(cls)
        force._settle(**arguments)
        for name in ("function", "potential"):
            force._settle(**{name: arguments[name] and UserCode.from_record(arguments[name])})
        return force

    def _adapted(
        self, name: str, scales: Scales, dimensions: int, factor: float
    ) -> tuple[Adapter, tuple[float, ...]]:
        """Return the compiled "function" or "potential", and the parameters to call it with.

        `factor` multiplies its result in SI.
        """
        values = dict(self.parameters)
        return adapter(name, getattr(self, name), tuple(values), dimensions), (
            scales.length,
            scales.velocity,
            1 / scales.omega,
            factor,
            *values.values(),
        )

    @property
    def shapes_well(self) -> bool:
        return True

    @property
    def is_random(self) -> bool:
        """True if the function draws random numbers."""
        return self.function.is_random

    @property
    def _codes(self) -> list[UserCode]:
        """The records of the function and of any potential."""
        return [code for code in (self.function, self.potential) if code]

    def check(self, omega0: float, dimensions: int) -> None:
        if dimensions > 1 and any(code.is_spline for code in self._codes):
            raise ValueError(
                f"{self!r} is a table of x alone, and dimensions={dimensions}; call a SciPy spline "
                "from a function, as in lambda x: (spline(x[0]), 0.0)"
            )

    def warnings(self, duration: float, scales: Scales) -> list[str]:
        names = dict.fromkeys(name for code in self._codes for name in code.originals.changed())
        messages = [
            f"{name} has changed since {self!r} was made, which keeps the earlier values: "
            "make the Force again for the new ones, or give it a copy of the array"
            for name in names
        ]
        if self.is_random:
            messages.append(
                f"{self!r} draws random numbers, anew at every evaluation. So the seed does not "
                "fix the result, the noise's effect depends on the step, and the band and the "
                "step follow only a rough fit to the mean of this force: draw the "
                "noise beforehand, and let the function read it from a spline over t"
            )
        return messages

    def law(self, scales: Scales, dimensions: int) -> Law:
        adapted, values = self._adapted("function", scales, dimensions, 1 / scales.force)
        uses_velocity = "v" in self.function.used
        return Law(
            users_vector(dimensions, dimensions, uses_velocity),
            adapted.record(values),
            role="well",
            uses_velocity=uses_velocity,
            uses_time="t" in self.function.used,
            can_fail=True,
        )

    def warn_once_if_slow(self, scales: Scales, dimensions: int) -> None:
        """Say why the force cannot be vectorised, if it cannot."""
        self._adapted("function", scales, dimensions, 1.0)[0].warn_once_if_slow()

    def planning_law(self, scales: Scales, dimensions: int) -> Law:
        law = self.law(scales, dimensions)
        return mean_law(law, dimensions) if self.is_random else law

    def with_ones_for_zeros(self) -> Self:
        """Return the force with 1 in place of each parameter that is 0, and may switch it off."""
        other = copy.copy(self)
        other._settle(parameters=tuple((name, value or 1.0) for name, value in self.parameters))
        return other

    def likely_times(self) -> np.ndarray:
        """Return times in s at which the function may do something brief.

        The time of a kick is nearly always a number that the function reads, or is made of two, as
        in ``t / period - 10.5``, or of three, as in ``t / period - first - gap``. Most of the
        results mean nothing, and cost only a look.
        """
        given = [abs(value) for _, value in self.parameters if value]
        numbers = [*given, *self.function.numbers]
        paired = np.array(numbers[:_MAX_PAIRED])
        sums = [a + b for a, b in itertools.combinations(given[:_MAX_SUMMED], 2)]
        with np.errstate(all="ignore"):
            pairs = [
                operation.outer(paired, paired).ravel()
                for operation in (np.add, np.multiply, np.divide)
            ]
            pairs += [
                operation.outer(sums, paired).ravel() for operation in (np.multiply, np.divide)
            ]
        return np.concatenate([[0.0], numbers, self.function.entries, *pairs])

    def potential_record(self, scales: Scales, dimensions: int) -> tuple[int]:
        """Return the parameters with which `users_number` is the potential, in natural units."""
        adapted, values = self._adapted("potential", scales, dimensions, 1 / scales.energy)
        return adapted.record(values)

    def failure(
        self, name: str, scales: Scales, dimensions: int, x: Any, v: Any = ZERO, t: float = 0.0
    ) -> str:
        """Return what the "function" or "potential" raises at a state in natural units, or ""."""
        adapted, values = self._adapted(name, scales, dimensions, 1.0)
        state = as_vector(x), as_vector(v), float(t)
        function = users_vector(dimensions, dimensions if name == "function" else 1, True)
        has_value = not np.isnan(function(*state, adapted.record(values))).any()
        return "" if has_value else adapted.failure(*state, values)

    def verify(self, scales: Scales, dimensions: int) -> None:
        verify_force(self, scales, dimensions)

    @property
    def top_frequency(self) -> float:
        return self.omega

    def coordinates(self) -> dict[str, tuple[float, str]]:
        return {f"force_{name}": (value, "") for name, value in self.parameters}


@dataclass(frozen=True, kw_only=True)
class Table(ForceTerm):
    """A tabulated force as a run file describes it, with the arguments of `Force.from_table`."""

    x: Any
    force: Any = None
    potential: Any = None
    outside: str = "stop"

    label = "table"

    def resolved(self) -> ForceTerm:
        given = {"force": self.force, "potential": self.potential}
        return Force.from_table(self.x, **given, outside=self.outside)


# Trial evaluations of a `Force` before a run.


def as_vector(parts: Any) -> Vector:
    """Return up to three components as a `Vector`, padded with zeros."""
    x, y, z = map(float, (*parts, *ZERO)[:3])
    return x, y, z


def verify_force(force: "Force", scales: Scales, dimensions: int) -> None:
    """Raise if `force` has no value anywhere, or is not minus the slope of its potential."""
    trials = _trials(force, scales, dimensions)
    if force.potential is not None and not force.is_random:
        _compare_with_potential(force, trials, scales, dimensions)


def _trials(force: "Force", scales: Scales, dimensions: int) -> list[Trial]:
    """Evaluate the force at trial places, and raise if it is finite at none.

    The fallback places are tried only if it is finite at none of the usual ones.
    """
    law = force.law(scales, dimensions)
    for along, t in ((_TRIAL_PLACES, 1.0), (_FALLBACK_PLACES, 0.0)):
        places = [as_vector((x, 0.6 * x, -0.3 * x)[:dimensions]) for x in along]
        trials = [(place, t, law.force(place, ZERO, t, law.parameters)) for place in places]
        if any(np.isfinite(value).all() for _, _, value in trials):
            return trials
    place = (_TRIAL_PLACES[0], 0.0, 0.0)
    if reason := force.failure("function", scales, dimensions, place):
        found = f"fails ({reason})"
    else:
        found = f"returns {law.force(place, ZERO, 0.0, law.parameters)[0]}"
    raise ValueError(
        f"{force!r} {found} at x = {place[0] * scales.length:.3g} m; "
        "make it finite where the particle moves"
    )


def _compare_with_potential(
    force: "Force", trials: list[Trial], scales: Scales, dimensions: int
) -> None:
    """Raise if the force at one of the `trials` is not minus the slope of its potential."""
    record = force.potential_record(scales, dimensions)
    for place, t, value in trials:
        for axis in range(dimensions):
            steps = np.outer([-_DIFFERENCE_STEP, 0, _DIFFERENCE_STEP], np.eye(3)[axis])
            energies = [users_number(tuple(place + step), ZERO, t, record) for step in steps]
            if not np.isfinite(energies).all():
                continue
            # At a kink the force may be either slope, or anything between them.
            slopes = -np.diff(energies) / _DIFFERENCE_STEP
            tolerance = _RELATIVE_TOLERANCE * abs(slopes).max() + _ABSOLUTE_TOLERANCE * max(
                abs(energies[1]), 1
            )
            if value[axis] < slopes.min() - tolerance or value[axis] > slopes.max() + tolerance:
                raise ValueError(
                    f"potential does not belong to {force!r}: at x = "
                    f"{place[0] * scales.length:.3g} m, −dV/d{'xyz'[axis]} is "
                    f"{slopes.mean() * scales.force:.4g} N and the force "
                    f"{value[axis] * scales.force:.4g} N; give the potential of this force alone, "
                    "in J, without the spring's"
                )


# What stands in for a force that draws random numbers, while a run is planned.


@inline
def _cubic_force(x: Vector, v: Vector, t: float, p: tuple[float, ...]) -> Vector:
    """Return a constant, a linear and a cubic force along each axis, with the coefficients `p`."""
    return (
        p[0] - (p[1] + p[2] * x[0] ** 2) * x[0],
        p[3] - (p[4] + p[5] * x[1] ** 2) * x[1],
        p[6] - (p[7] + p[8] * x[2] ** 2) * x[2],
    )


@lru_cache(maxsize=64)
def mean_law(law: Law, dimensions: int) -> Law:
    """Return a constant, a linear and a cubic force along each axis that fit a random `law`.

    Equilibria, normal modes and orbits cannot be measured on a random force, as they would follow
    the noise. They are measured on this smooth fit to its mean. All is in natural units.
    """
    times = np.linspace(0, _TIME_SPAN, _DRAWS).tolist()
    terms = np.zeros((3, 3))

    def draws(axis: int, distance: float) -> np.ndarray:
        place = tuple((distance * np.eye(3)[axis]).tolist())
        return np.array([law.force(place, ZERO, t, law.parameters)[axis] for t in times])

    for axis in range(dimensions):
        near = (draws(axis, -1) - draws(axis, 1)) / 2
        far = (draws(axis, -_FAR) - draws(axis, _FAR)) / (2 * _FAR)
        # A cubic term that softens would open a way out of the well, which may not be there.
        cubic = max(_significant_mean(far - near), 0.0) / (_FAR**2 - 1)
        terms[axis] = _significant_mean(draws(axis, 0)), _significant_mean(near) - cubic, cubic
    return Law(_cubic_force, tuple(terms.ravel().tolist()), role="well")


def _significant_mean(draws: np.ndarray) -> float:
    """Return the mean of the draws that have a value, or 0 if it could be chance."""
    draws = draws[np.isfinite(draws)]
    if not draws.size or abs(draws.mean()) <= _SIGNIFICANT * draws.std() / draws.size**0.5:
        return 0.0
    return float(draws.mean())
