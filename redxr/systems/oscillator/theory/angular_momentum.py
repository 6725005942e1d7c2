"""The classical distribution of a bound charge's angular momentum, and of its time average."""

import numpy as np
from numpy.typing import ArrayLike

from redxr.core.arguments import finite_array, positive, shown
from redxr.core.units import HBAR
from redxr.fields.bands import Line
from redxr.fields.continuous.field import ContinuousField
from redxr.fields.plane_waves.modes import kept_shares
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import MagneticField
from redxr.model.results import NotCoveredError
from redxr.systems.oscillator.motion import linear_motion
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.potentials import require_forces

# The grid on which the characteristic function is inverted. More points cost time.
_POINTS = 2**17
_WIDTHS = 25  # standard deviations on each side; an exponential has e⁻²⁶ beyond them


def angular_momentum_density(
    system: Oscillator,
    field: VacuumField | ContinuousField,
    values: ArrayLike,
    *,
    duration: float = 0.0,
) -> np.ndarray:
    """The classical density of a bound charge's angular momentum, or of its average over a time.

    The angular momentum L_z is the canonical one about z, in the steady state. It is the difference
    of two independent parts, from the motions that turn each way, and each is exponentially
    distributed. Without a magnetic field it is also the mechanical L_z. For the charge q and the
    mass m, ``ds.red.deflection(gradient)`` is then (q/2m) · gradient · duration times its average.

    Parameters
    ----------
    system : Oscillator
        On a damped spring in two or three dimensions, with a `MagneticField` or no force.
    field : VacuumField or ContinuousField
        Without a boundary. Only its spectrum, temperature and polarisation count, as the modes are
        taken to be a continuum without a band's edges.
    values : array_like
        Of L_z, in J s.
    duration : float
        The time over which L_z is averaged, in s.

    Returns
    -------
    numpy.ndarray
        In 1/(J s), shaped like `values`.

    Notes
    -----
    The frequencies and the decay rates of the two motions are the simulation's own.

    Examples
    --------
    In the whole field, the density falls by e for each ħ/2 on either side of zero:

    >>> import redxr
    >>> from scipy.constants import hbar
    >>> planar, field = redxr.Oscillator(dimensions=2), redxr.VacuumField()
    >>> (redxr.theory.angular_momentum_density(planar, field, [0, hbar / 2]) * hbar).round(3)
    array([1.   , 0.368])
    """
    (anticlockwise, anticlockwise_width), (clockwise, clockwise_width) = _circular_motions(
        system, field
    )
    values = finite_array("values", values, "J s", "any") / HBAR
    duration = positive("duration", duration, "s", or_zero=True)
    if not duration:
        scale = np.where(
            (values > 0) | ((values == 0) & (anticlockwise > 0)), anticlockwise, clockwise
        )
        tail = np.exp(-abs(values) / np.where(scale > 0, scale, 1.0))
        return (scale > 0) * tail / (anticlockwise + clockwise) / HBAR
    gamma_ts = anticlockwise_width * duration, clockwise_width * duration
    variance = anticlockwise**2 * averaged_variance(gamma_ts[0]) + clockwise**2 * averaged_variance(
        gamma_ts[1]
    )
    step = 2 * _WIDTHS * variance**0.5 / _POINTS
    grid = anticlockwise - clockwise + step * (np.arange(_POINTS) - _POINTS // 2)
    kappa = 2 * np.pi * np.fft.rfftfreq(_POINTS, step)
    characteristic = _laplace_transform(
        1j * kappa * anticlockwise, gamma_ts[0]
    ) * _laplace_transform(-1j * kappa * clockwise, gamma_ts[1])
    # A blur of one step keeps the sharp edge of a very short flight from ringing.
    characteristic *= np.exp(1j * kappa * grid[0] - (kappa * step) ** 2 / 2)
    density = np.fft.irfft(characteristic).clip(0) / step
    return np.interp(values, grid, density, left=0, right=0) / HBAR


def averaged_variance(gamma_t: float) -> float:
    """Return the share of an action's variance that is left in its average over a time T.

    The action is correlated as exp(−γt), and `gamma_t` is γT.
    """
    if gamma_t < 1e-4:  # the series, as the closed form loses its digits here
        return 1 - gamma_t / 3
    return 2 * (gamma_t + np.expm1(-gamma_t)) / gamma_t**2


def _laplace_transform(s: np.ndarray, gamma_t: float) -> np.ndarray:
    """Return ⟨exp(−sJ)⟩, where J is an action of mean 1 averaged over a time T.

    `gamma_t` is the linewidth times T. The closed form is arranged so that it cannot overflow.
    """
    half = gamma_t / 2
    root = np.sqrt(half**2 + gamma_t * s)
    decayed = -np.expm1(-2 * root)
    coefficient = (half / root + root / half) / 2
    return 2 * np.exp(-gamma_t * s / (half + root)) / (2 - decayed + coefficient * decayed)


def _circular_motions(
    system: Oscillator, field: VacuumField | ContinuousField
) -> list[tuple[float, float]]:
    """Return the mean action in ħ and the linewidth in 1/s of each of the two circular motions.

    The anticlockwise motion comes first.
    """
    require_forces("angular_momentum_density", system, MagneticField)
    if not isinstance(field, VacuumField | ContinuousField):
        raise TypeError(f"field={shown(field)} is no field; give redxr.VacuumField()")
    if system.dimensions < 2 or not (system.omega0 and system.damping) or field.boundary:
        raise NotCoveredError(
            f"angular_momentum_density does not cover dimensions={system.dimensions}, "
            f"omega0={system.omega0:g}, damping={system.damping} and boundary={field.boundary}; "
            "give a damped spring in two or three dimensions, in free space"
        )
    motion = linear_motion(system, field)
    omega = system.scales.omega
    lines = motion.lines()[:2] if motion.gyration else motion.lines() * 2
    if motion.gyration > 0:  # the fast motion is then clockwise
        lines = lines[::-1]
    shares = kept_shares(field)[:2] if isinstance(field, VacuumField) else (1.0, 1.0)
    in_si = [Line(frequency * omega, width * omega) for frequency, width in lines]
    actions = [field.mode_energy.over_zero_point(line.frequency) / 2 for line in in_si]
    if not all(map(field.mode_energy.is_flat_across, in_si)):
        raise NotCoveredError(
            "angular_momentum_density needs a spectrum that is smooth across each resonance, and "
            "not 0 there; give another, or simulate"
        )
    return [
        (share * action, line.width)
        for share, action, line in zip(shares, actions, in_si, strict=True)
    ]
