"""The function that ends a particle, which a user writes as that of a `Force`."""

import re
import types
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from redxr.core.arguments import shown
from redxr.core.description import Description
from redxr.core.errors import warn
from redxr.core.units import Scales
from redxr.forces.user.adapters import (
    STATE_NAMES,
    Adapter,
    adapter,
    parameter_values,
    plain_function,
)
from redxr.forces.user.code import UserCode, freeze
from redxr.forces.user.force import as_vector
from redxr.kernels.user_calls import users_number

_EXAMPLE = "such as lambda x: x - 1e-8"
_PURE_NUMBER = 1e3  # a condition without a unit is within this factor of 1


@dataclass(frozen=True, kw_only=True)
class Until(Description):
    """The argument `until` of `simulate`, as a run's system holds it."""

    function: UserCode
    parameters: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, function: Any) -> Self:
        """Return the description of a user's `function`, or raise if it is of no use."""
        if not callable(function):
            raise TypeError(
                f"until={shown(function)} is no function; give one of x, v and t that rises "
                f"through 0 where a particle is to end, {_EXAMPLE}. A run's length is its duration"
            )
        plain = plain_function("until", function)
        parameters: tuple[tuple[str, float], ...] = ()
        if isinstance(plain, types.FunctionType):
            parameters = parameter_values([plain], None, owner="until")
            plain = _without_defaults(plain)
        code = freeze("until", plain)
        if code.is_random:
            raise ValueError(
                f"until={code.name} draws random numbers, anew at every evaluation, so the time "
                "of an event would depend on the steps; let it depend only on x, v and t"
            )
        return cls(function=code, parameters=parameters)

    def __repr__(self) -> str:
        return f"until={self.function.name}"

    @classmethod
    def _restore(cls, arguments: dict[str, Any]) -> Self:
        function = UserCode.from_record(arguments["function"])
        return cls(function=function, parameters=arguments["parameters"])

    def coordinates(self) -> dict[str, tuple[float, str]]:
        """Return the value of each parameter, by the name of its coordinate."""
        return {f"until_{name}": (value, "") for name, value in self.parameters}

    def _adapted(self, scales: Scales, dimensions: int) -> tuple[Adapter, tuple[float, ...]]:
        """Return the compiled function, and the values to call it with."""
        values = dict(self.parameters)
        units = scales.length, scales.velocity, 1 / scales.omega, 1.0
        return adapter("until", self.function, (*values,), dimensions), (*units, *values.values())

    def warn_once_if_slow(self, scales: Scales, dimensions: int) -> None:
        """Say why the function cannot be vectorised, if it cannot."""
        self._adapted(scales, dimensions)[0].warn_once_if_slow()

    def _warn_of_mixed_units(self, value: float) -> None:
        """Warn if the function seems to join conditions in different units; it is `value` at first.

        Their max is then the one with the smallest numbers, which hides another that comes near 0.
        """
        joins = re.search(r"\b(f?max|f?min|maximum|minimum)\(", self.function.source)
        is_mixed = len({*self.function.used} & {*STATE_NAMES}) > 1
        if joins and is_mixed and not 1 / _PURE_NUMBER < -value < _PURE_NUMBER:
            warn(
                f"{self!r} seems to take the max or min of conditions in different units, as it is "
                f"{value:.3g} at the start. One then hides when another is nearly met, and brief "
                "events are missed: divide each by its scale, as in max(x / a - 1, t / t1 - 1)"
            )

    def verify(self, scales: Scales, dimensions: int, starts: np.ndarray, time: float) -> None:
        """Raise if it cannot be compiled, or would end all of these particles where they start.

        `starts` is x and p in SI over (particle, 2, axis), at the `time` in s. It may be empty.
        """
        adapted, values = self._adapted(scales, dimensions)
        natural = starts / np.array([[scales.length], [scales.momentum]])
        states = [(as_vector(x), as_vector(v), time * scales.omega) for x, v in natural]
        results = [users_number(*state, adapted.record(values)) for state in states]
        if below := [result for result in results if result < 0]:
            self._warn_of_mixed_units(below[0])
        if below or not results:
            return
        place = ", ".join(f"{part:.4g}" for part in starts[0, 0])
        where = f"at the start, where x = {place if dimensions == 1 else f'({place})'} m"
        if results[0] >= 0:
            raise ValueError(
                f"{self!r} is already {results[0]:.4g} {where}, so the particles would end at "
                "once. It must be below 0 there, and rise to 0 at the event: change its sign or "
                "its threshold (x is in m, v in m/s and t in s), or give another initial"
            )
        failure = adapted.failure(*states[0], values)
        reason = f"fails ({failure})" if failure else "returns NaN"
        raise ValueError(
            f"{self!r} {reason} {where}; make it return a number wherever a particle moves"
        )


def compiled_until(until: Until | None, scales: Scales, dimensions: int) -> int:
    """Return the address of the record through which kernels call `until`; 0 if there is none."""
    if until is None:
        return 0
    adapted, values = until._adapted(scales, dimensions)
    return adapted.record(values)[0]


def _without_defaults(function: types.FunctionType) -> types.FunctionType:
    """Return a copy without defaults, so that a sweep over those compiles the function once."""
    if hasattr(function, "__wrapped__"):  # the defaults are then another function's
        return function
    code, name = function.__code__, function.__name__
    return types.FunctionType(code, function.__globals__, name, None, function.__closure__)
