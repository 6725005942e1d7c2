"""A parametrically driven quantum oscillator that radiates into the vacuum."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from redxr.core.arguments import finite_array, positive
from redxr.core.units import thermal_factor
from redxr.forces import Drive, Modulation
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError, Quantity, printed
from redxr.theory.scope import require_forces


class QuadratureVariances(NamedTuple):
    """What `quadrature_variances` returns."""

    squeezed: Annotated[np.ndarray, Quantity("squeezed variance", "1")]
    stretched: Annotated[np.ndarray, Quantity("stretched variance", "1")]

    def __repr__(self) -> str:
        return printed(self)


def quadrature_variances(
    system: Oscillator, times: ArrayLike, temperature: float = 0.0
) -> QuadratureVariances:
    """The variances of a damped quantum oscillator that a modulated spring squeezes.

    The quadratures are the two components of the motion in a frame that turns at the spring's
    frequency ω₀. From their value V₀ in equilibrium, their variances obey
    dV/dt = (∓depth·ω₀/2 − γ)V + γV₀, where γ is ``system.linewidth``. This is the master equation
    in the rotating-wave approximation, and the terms that it leaves out are of order depth/4.

    Parameters
    ----------
    system : Oscillator
        With one `Modulation` at 2ω₀. A `Drive` changes no variance.
    times : array_like
        In s.
    temperature : float
        Of the field and the start, in K.

    Returns
    -------
    squeezed, stretched : numpy.ndarray
        As multiples of the ground state's variance, and shaped like `times`. They are the fields of
        a named tuple.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator(forces=[redxr.Modulation(depth=0.01, omega=2e16)])
    >>> squeezed, stretched = redxr.theory.quadrature_variances(system, 32 * system.period)
    >>> print(f"{squeezed:.3f} {stretched:.3f}")
    0.398 2.611
    """
    require_forces("quadrature_variances", system, Modulation, Drive)
    pumps = [force for force in system.forces if isinstance(force, Modulation)]
    if len(pumps) != 1 or not math.isclose(pumps[0].omega, 2 * system.omega0):
        raise NotCoveredError(
            f"forces={system.forces} do not squeeze; give one Modulation at 2·omega0"
        )
    pump, seconds = pumps[0], finite_array("times", times, "s", "any")
    rest = thermal_factor(system.omega0, positive("temperature", temperature, "K", or_zero=True))
    damping, stop = system.linewidth * system.damping, pump.stop or math.inf
    during, after = seconds.clip(pump.start, stop) - pump.start, (seconds - stop).clip(0)

    def variance(sign: int) -> np.ndarray:
        exponent = (sign * abs(pump.depth) * system.omega0 / 2 - damping) * during
        pumped = np.exp(exponent) + damping * during * exprel(exponent)
        return rest * (1 + (pumped - 1) * np.exp(-damping * after))

    return QuadratureVariances(variance(-1), variance(1))
